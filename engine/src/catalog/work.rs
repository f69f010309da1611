//! What a reader is told of a work.

use xudanu_format::WorkId;

/// A document with its history, as [`Snapshot::work`](crate::Snapshot::work) describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Its id, which no rename changes and which is the same in every store.
    pub id: WorkId,
    /// Its name. Where several works bear one name, as replication or a deletion can bring about,
    /// all but one are called `name~id`.
    pub name: String,
    /// The number of its revisions; they are numbered from 0.
    pub revisions: u32,
    /// The open heads of its main line, the current one first. Concurrent saves leave several,
    /// until they are merged. It is empty only if no revision can be read.
    pub heads: Vec<u32>,
    /// Whether it is deleted. Its history is still there, and a new revision brings it back.
    pub deleted: bool,
    /// The clubs that may read it; empty for everyone.
    pub read_clubs: Vec<u64>,
    /// The numbers that were given to
    /// [`Transaction::set_endorsements`](crate::Transaction::set_endorsements).
    pub endorsements: Vec<u64>,
}

/// A named line of revisions beside a work's main line. See
/// [`Transaction::create_branch`](crate::Transaction::create_branch).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Branch {
    /// Its name.
    pub name: String,
    /// Its open heads, the current one first.
    pub heads: Vec<u32>,
}
