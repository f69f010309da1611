//! The indexes. All of them are derived from the streams, layer by layer.
//!
//! A layer's entries depend only on its own records, and later layers override earlier ones. So
//! each pack has checkpoints of its own, and one that is missing or damaged is rebuilt alone.

pub(crate) mod anchors;
pub(crate) mod canopy;
pub(crate) mod checkpoints;
pub(crate) mod chunks;
pub(crate) mod derive;
pub(crate) mod heads;
pub(crate) mod index;
pub(crate) mod joining;
pub(crate) mod keys;
pub(crate) mod new_content;
pub(crate) mod numbers;
pub(crate) mod passage_lookup;
pub(crate) mod passages;
mod posting_set;
pub(crate) mod postings;
pub(crate) mod revisions;
