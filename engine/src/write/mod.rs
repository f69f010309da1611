//! The draft of a transaction. Every change to a store is made as appends to one.

pub(crate) mod annotations;
pub(crate) mod blobs;
pub(crate) mod byline;
pub(crate) mod caret;
pub(crate) mod content;
pub(crate) mod dedup;
pub(crate) mod draft;
pub(crate) mod editions;
mod landing;
pub(crate) mod marking;
pub(crate) mod merging;
pub(crate) mod naming;
pub(crate) mod plan;
pub(crate) mod purge;
mod replay;
pub(crate) mod revert;
pub(crate) mod revise;
pub(crate) mod revisions;
pub(crate) mod shadows;
pub(crate) mod stamps;
pub(crate) mod stored_later;
pub(crate) mod sweep;
pub(crate) mod works;
pub(crate) mod workspace_merge;
