//! An open store: committing, syncing, sealing and merging, and the threads that do so.
//!
//! Its locks are private to it.

pub(crate) mod background;
pub(crate) mod core;
pub(crate) mod feed;
pub(crate) mod merge;
pub(crate) mod open;
pub(crate) mod open_store;
pub(crate) mod pending;
pub(crate) mod seal;
pub(crate) mod state;
pub(crate) mod stats;
pub(crate) mod streaming;
pub(crate) mod sweeping;
pub(crate) mod sync;
pub(crate) mod writer;
