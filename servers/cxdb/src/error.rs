//! Why a request failed, and the code that says so in both protocols.

use std::io::Write;

use xudanu_engine::Error as StoreError;

/// The result of a request.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request failed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The request cannot be parsed.
    #[error("{0}")]
    Malformed(String),
    /// It names something that is not there.
    #[error("{0} not found")]
    NotFound(String),
    /// It names a turn that is not there.
    #[error("turn {0} not found")]
    NoSuchTurn(u64),
    /// Its parts contradict each other, as a hash does the bytes.
    #[error("{0}")]
    Mismatch(String),
    /// It or its reply passes a limit.
    #[error("{what} is over the limit of {limit}")]
    TooLarge {
        /// What was measured.
        what: &'static str,
        /// The most that is allowed.
        limit: usize,
    },
    /// It can be parsed, but not carried out.
    #[error("{0}")]
    Invalid(String),
    /// A typed view needs a type that the registry lacks.
    #[error("type descriptor {0} not found")]
    Unregistered(String),
    /// The server is at a limit of its own. The request may be repeated.
    #[error("the server is out of {0}; try again")]
    Busy(&'static str),
    /// A reply needs this many bytes, which others hold. It is built again once they are free.
    #[error("the server is out of memory for a reply of {0} bytes; try again")]
    NoRoom(usize),
    /// The store's records contradict each other, as after a repair that lost some.
    #[error("the store is inconsistent: {0}")]
    Inconsistent(String),
    /// The engine failed.
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Error {
    /// The message for the client. A failure of the server's own is logged too.
    pub fn report(&self) -> String {
        if self.code() == 500 {
            writeln!(std::io::stderr(), "xudanu-cxdb: {self}").ok();
        }
        self.to_string()
    }

    /// The HTTP status, which is also the code in an ERROR frame.
    pub fn code(&self) -> u16 {
        match self {
            Self::Malformed(_) => 400,
            Self::NotFound(_) | Self::NoSuchTurn(_) => 404,
            Self::Mismatch(_) => 409,
            Self::Store(StoreError::Purged { .. } | StoreError::NoSuchWork { .. }) => 410,
            Self::TooLarge { .. } | Self::Store(StoreError::TooLarge { .. }) => 413,
            Self::Invalid(_) => 422,
            Self::Unregistered(_) => 424,
            Self::Busy(_) | Self::NoRoom(_) | Self::Store(StoreError::Background { .. }) => 503,
            Self::Inconsistent(_) | Self::Store(_) => 500,
        }
    }
}
