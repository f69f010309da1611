//! What a reader is told of a revision.

use std::collections::BTreeMap;

use xudanu_format::{
    RevisionId, StoreId, WorkId,
    catalog::{Details, Source},
};

/// Whether a revision's content can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Availability {
    /// It can.
    Readable,
    /// Somebody purged it.
    Purged,
    /// Damage destroyed it, and a repair could not bring it back.
    Lost,
}

/// What is known of one saved version of a work, beside its content. Of a revision that is purged
/// or lost, little more remains than its number and ancestry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Revision {
    /// The name of its work.
    pub work: String,
    /// The id of its work.
    pub work_id: WorkId,
    /// Its number within its work, from 0. Another store may give it another number.
    pub number: u32,
    /// Its id, which is the same in every store.
    pub id: RevisionId,
    /// The numbers of its parents.
    pub parents: Vec<u32>,
    /// When it was made, in milliseconds since 1970.
    pub time_ms: i64,
    /// The commit that added it to this store.
    pub lsn: u64,
    /// The store that made it.
    pub origin: StoreId,
    /// Who made it.
    pub author: String,
    /// Why it was made, as given to [`Revise::message`](crate::Revise::message).
    pub message: String,
    /// The keys and values that were given to [`Revise::property`](crate::Revise::property).
    pub properties: BTreeMap<String, String>,
    /// The named branch that it was saved on, if not the main line.
    pub branch: Option<String>,
    /// The clubs that may read it, provided they may read its work; empty for everyone.
    pub read_clubs: Vec<u64>,
    /// The numbers that were given to [`Revise::endorsements`](crate::Revise::endorsements).
    pub endorsements: Vec<u64>,
    /// What it was forked from, or copied by reference.
    pub sources: Vec<Source>,
    /// The length of its text in bytes.
    pub text_bytes: u64,
    /// The length of its text in code points.
    pub text_chars: u64,
    /// Whether its content can be read.
    pub availability: Availability,
}

/// What remains of a purged revision's details: its place in history, and who may know of it.
pub(crate) fn remnant(details: Details) -> Details {
    let Details { branch, read_clubs, more_parents, origin, .. } = details;
    Details { branch, read_clubs, more_parents, origin, ..Details::default() }
}
