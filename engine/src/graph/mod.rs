//! Algorithms on histories: ancestry, merging by recorded edits, and Merkle trees. Nothing here
//! knows a store.

pub(crate) mod dagwood;
pub(crate) mod identity;
pub(crate) mod merkle;
pub(crate) mod run_tree;
pub(crate) mod weave;
