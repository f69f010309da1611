//! An open store: committing, syncing, sealing and merging, and the threads that do so.
//!
//! Its locks are private to it.

pub(crate) mod background;
mod buffering;
pub(crate) mod core;
pub(crate) mod feed;
mod handover;
pub(crate) mod merge;
pub(crate) mod open;
pub(crate) mod open_store;
mod pacing;
pub(crate) mod pending;
pub(crate) mod queue;
pub(crate) mod seal;
pub(crate) mod state;
pub(crate) mod stats;
pub(crate) mod streaming;
pub(crate) mod sweeping;
pub(crate) mod sync;
pub(crate) mod writer;

/// What `handover` is built on. Its test puts a model checker's in their place.
mod primitives {
    pub use std::{
        sync::{Condvar, Mutex, MutexGuard},
        thread::yield_now,
    };
}
