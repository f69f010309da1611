//! Streams, in layers: each layer is a run of commits with its own index.
//!
//! The newest layers are tails, held in memory. Sealing turns a tail into a pack, and merging
//! turns several packs into one. A view is a list of layers and the last commit to look at.

pub(crate) mod cache;
mod dictionary;
pub(crate) mod erasure;
pub(crate) mod extent_set;
pub(crate) mod gather;
pub(crate) mod memory;
pub(crate) mod packing;
pub(crate) mod reading;
pub(crate) mod recent_passages;
pub(crate) mod sealed;
pub(crate) mod shared;
pub(crate) mod view;

#[cfg(test)]
pub(crate) mod tests;
