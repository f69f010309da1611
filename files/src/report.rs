//! What a checkout or an export has to say.

use std::fmt;

/// What was written.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Written {
    /// The live works that are files now.
    pub files: u64,
    /// The commits of an export.
    pub commits: u64,
    /// The works that are not there as they are in the store, by name.
    pub remarks: Vec<Remark>,
}

/// How a work's file differs from the work.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remark {
    /// The name of the work.
    pub work: String,
    /// What differs.
    pub kind: RemarkKind,
}

/// What a [`Remark`] says.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RemarkKind {
    /// Its name is no safe path, or collides with another. This is the path that it has instead.
    Escaped(String),
    /// It has elements that are not text, and only its text was written.
    OnlyText,
    /// Its encoding cannot express its text, which was written as UTF-8.
    AsUtf8,
    /// Its main line is all purged, so there is nothing to write.
    Purged,
    /// It was not written, for this reason.
    Refused(String),
}

impl fmt::Display for Remark {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} ", self.work)?;
        match &self.kind {
            RemarkKind::Escaped(path) => write!(f, "cannot be a path, and is written as {path:?}"),
            RemarkKind::OnlyText => {
                f.write_str("has elements that are not text, which are left out")
            }
            RemarkKind::AsUtf8 => f.write_str("does not fit its encoding, and is written as UTF-8"),
            RemarkKind::Purged => f.write_str("has only purged revisions, and is left out"),
            RemarkKind::Refused(why) => write!(f, "is not written: {why}"),
        }
    }
}
