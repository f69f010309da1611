//! Streams, in layers: each layer is a run of commits with its own index.
//!
//! The newest layers are tails, held in memory. Sealing turns a tail into a pack, and merging
//! turns several packs into one. A [`View`] is a list of layers and the last commit to look at.

mod background;
mod cache;
mod commit;
mod core;
mod gather;
mod graft;
mod memory;
mod merge;
mod open;
mod seal;
mod sealed;
mod strays;
mod unlisted;
mod view;

pub use self::strays::StrayFile;
pub(crate) use self::{
    background::Workers,
    cache::Cache,
    commit::{Due, Writer, WriterGuard},
    core::{Core, Shared, bump},
    gather::{Gather, MISSING},
    graft::graft,
    memory::MemoryLayer,
    merge::{Erasure, merge_limit, merge_packs},
    open::{Loaded, claim, frame_totals, load, open},
    seal::write_pack,
    sealed::SealedLayer,
    strays::Census,
    unlisted::{Body, Unlisted},
    view::{DraftLayer, Layers, View},
};
