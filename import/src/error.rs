//! How an import fails. Inside the crate an error gathers its place, such as a line or a commit,
//! as it passes up. It gets its type here.

use std::{fmt, io};

use crate::Report;

/// An import that did not reach its end. What it saved stays in the store.
///
/// Its message names the place and the cause.
#[derive(Clone, Debug)]
pub struct Error(Box<Failure>);

#[derive(Clone, Debug)]
struct Failure {
    cause: Cause,
    message: String,
    saved: Report,
}

/// Why an import failed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Cause {
    /// The callback of [`Import::cancel_if`](crate::Import::cancel_if) asked for it.
    Cancelled,
    /// The source could not be read.
    Io(io::ErrorKind),
    /// The source is malformed or incomplete, or an option does not suit it.
    Invalid,
    /// The store failed, or refused what it was given.
    Store(xudanu_engine::Error),
}

/// Stops an import that was cancelled.
#[derive(Debug)]
pub(crate) struct Cancelled;

impl fmt::Display for Cancelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the import was cancelled")
    }
}

impl std::error::Error for Cancelled {}

impl Error {
    pub(crate) fn new(error: &anyhow::Error, is_cancelled: bool, saved: Report) -> Self {
        let of_store = error.chain().find_map(|link| link.downcast_ref::<xudanu_engine::Error>());
        let of_source = error.chain().find_map(|link| link.downcast_ref::<io::Error>());
        let cause = match (of_store, of_source) {
            _ if is_cancelled => Cause::Cancelled,
            (Some(xudanu_engine::Error::Stream { cause }), _) => Cause::Io(cause.kind()),
            (Some(error), _) => Cause::Store(error.clone()),
            (None, Some(error)) => Cause::Io(error.kind()),
            (None, None) => Cause::Invalid,
        };
        let message = if is_cancelled { Cancelled.to_string() } else { format!("{error:#}") };
        Self(Box::new(Failure { cause, message, saved }))
    }

    /// Why it failed.
    pub fn cause(&self) -> &Cause {
        &self.0.cause
    }

    /// How far it got. If the store itself has failed, the last of this may not have reached the disk.
    pub fn saved(&self) -> &Report {
        &self.0.saved
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}
