use std::{io, sync::Arc};

use xudanu_format::FormatError;

/// What went wrong with a file.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// The disk refused.
    #[error("cannot {action} {file}: {cause}")]
    Io {
        /// What was tried.
        action: &'static str,
        /// The file, relative to the store.
        file: String,
        /// What the disk said.
        cause: Arc<io::Error>,
    },
    /// The file is missing, or its bytes are wrong.
    #[error("{file} is damaged at offset {offset}: {problem}")]
    Damaged {
        /// The file, relative to the store.
        file: String,
        /// Where in it.
        offset: u64,
        /// What is wrong there.
        problem: String,
    },
    /// Someone else removed or replaced it under the writer.
    #[error("{file} was removed or replaced while the store was open")]
    Changed {
        /// The file, relative to the store.
        file: String,
    },
    /// The file is sound, but a newer version wrote it.
    #[error("{file} needs {feature}")]
    Unsupported {
        /// The file, relative to the store.
        file: String,
        /// What this version does not know.
        feature: String,
    },
}

/// The result of work on a store's files.
pub type Result<T> = std::result::Result<T, Error>;

impl Error {
    /// Damage at `offset` of `file`.
    pub fn damaged(file: &str, offset: u64, problem: impl ToString) -> Self {
        Self::Damaged { file: file.into(), offset, problem: problem.to_string() }
    }

    /// A decoding failure at `offset` of `file`.
    pub fn decoding(file: &str, offset: u64, error: FormatError) -> Self {
        match error {
            FormatError::Malformed(problem) => Self::damaged(file, offset, problem),
            FormatError::Unsupported(feature) => Self::Unsupported { file: file.into(), feature },
        }
    }
}

/// Adds the action and the file to an I/O error.
pub trait Context<T> {
    /// Names what failed.
    fn during(self, action: &'static str, file: &str) -> Result<T>;
}

impl<T> Context<T> for io::Result<T> {
    fn during(self, action: &'static str, file: &str) -> Result<T> {
        self.map_err(|cause| Error::Io { action, file: file.into(), cause: cause.into() })
    }
}
