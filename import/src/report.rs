//! What an import tells its caller.

use std::fmt;

/// What an import did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// Works that the store did not have.
    pub works: u64,
    /// Revisions that it did not have.
    pub revisions: u64,
    /// Works that [`Import::delete`](crate::Import::delete) has deleted.
    pub deleted: u64,
    /// Revisions, blobs and stored editions that the store needs and that an export did not have.
    /// All else is saved, but if this is not 0, some of it does not read.
    pub missing: u64,
    /// What a person should know, in the order in which it came up.
    pub notes: Vec<Note>,
}

/// Something that an import left out, guessed or settled. The texts are for people, and may change.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Note {
    /// What was left out, such as a file or a branch. It is none in any other note.
    pub skipped: Option<String>,
    /// Why that was left out, or else the whole note.
    pub text: String,
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.skipped {
            Some(what) => write!(f, "skipped {what}: {}", self.text),
            None => f.write_str(&self.text),
        }
    }
}
