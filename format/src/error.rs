/// Why some bytes could not be decoded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FormatError {
    /// The bytes are not what any writer produces.
    #[error("{0}")]
    Malformed(&'static str),
    /// The bytes are sound, but use something that this version does not know.
    #[error("{0}")]
    Unsupported(String),
}

/// The result of decoding.
pub type Result<T> = std::result::Result<T, FormatError>;

/// Fails with `problem` unless `holds`.
pub(crate) fn require(holds: bool, problem: &'static str) -> Result<()> {
    if holds { Ok(()) } else { Err(FormatError::Malformed(problem)) }
}
