//! The draft of a transaction. Every change to a store is made as appends to one.

pub(crate) mod annotations;
pub(crate) mod blobs;
pub(crate) mod content;
pub(crate) mod dedup;
pub(crate) mod draft;
pub(crate) mod editions;
pub(crate) mod merging;
pub(crate) mod plan;
pub(crate) mod purge;
pub(crate) mod revise;
pub(crate) mod revisions;
pub(crate) mod stamps;
pub(crate) mod stored_later;
pub(crate) mod sweep;
pub(crate) mod works;
