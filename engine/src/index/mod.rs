//! The indexes. All of them are derived from the streams, layer by layer.
//!
//! A layer's entries depend only on its own records, and later layers override earlier ones. So
//! each pack has checkpoints of its own, and one that is missing or damaged is rebuilt alone.

mod anchors;
mod bits;
mod checkpoint;
mod entries;
mod file;
mod filter;
mod hashed;
pub(crate) mod keys;
mod lookup;
mod merge;
mod passages;
mod postings;
mod sorted;

pub(crate) use self::{
    anchors::{ANCHOR_WINDOW, anchors, unpack_place},
    checkpoint::{Checkpoint, CheckpointKind, rebuild_missing},
    entries::{Bytes, Entries, Table, short_hash},
    file::encode,
    merge::Joined,
    passages::{RecentPassages, encode_recent_passages},
    postings::mentions,
};
