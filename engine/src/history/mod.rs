//! The ancestry of revisions, and what follows from it: merges, blame, links and the Merkle tree.

mod dagwood;
mod links;
mod merge;
mod merkle;
mod provenance;
mod queries;
mod updates;
mod weave;

pub(crate) use self::{dagwood::position, merkle::MerkleCache, weave::WeaveCache};
pub use self::{
    links::{Link, Linked, Span},
    merge::{Conflict, Merged, Policy},
    merkle::HeadsTree,
    provenance::Attribution,
};
