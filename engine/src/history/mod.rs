//! The ancestry of revisions, and what follows from it: merges, blame, links and the Merkle tree.

pub(crate) mod ancestry;
pub(crate) mod changes;
mod commit_content;
pub(crate) mod conflict;
pub(crate) mod derive;
pub(crate) mod drafted;
pub(crate) mod edits;
pub(crate) mod heads_tree;
pub(crate) mod identity;
pub(crate) mod links;
pub(crate) mod merge;
pub(crate) mod merge_base;
pub(crate) mod merge_text;
pub(crate) mod origin_map;
pub(crate) mod provenance;
pub(crate) mod steps;
pub(crate) mod undo;
pub(crate) mod updates;
pub(crate) mod weaving;
