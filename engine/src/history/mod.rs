//! The ancestry of revisions, and what follows from it: merges, blame, links and the Merkle tree.

pub(crate) mod ancestry;
pub(crate) mod edits;
pub(crate) mod heads_tree;
pub(crate) mod links;
pub(crate) mod merge;
pub(crate) mod provenance;
pub(crate) mod updates;
pub(crate) mod weaving;
