//! The counters of an open store.

use std::sync::atomic::{AtomicU64, Ordering};

use super::open_store::OpenStore;
use crate::Error;

/// A store's counters, from [`Store::stats`](crate::Store::stats). Reading them costs nothing.
/// Those that count events start at 0 when the store is opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// All commits since the store was made, which is also the number of the last.
    pub commits: u64,
    /// How often commits were synced to disk. Concurrent commits share a sync.
    pub syncs: u64,
    /// Stretches of content that were found elsewhere in the store and not stored again. What a
    /// revision keeps of its parent is not counted.
    pub dedup_hits: u64,
    /// The bytes in those stretches.
    pub dedup_bytes: u64,
    /// The bytes in the caches.
    pub cache_bytes: u64,
    /// The most that the caches may hold: [`Options::cache_bytes`](crate::Options::cache_bytes).
    pub cache_limit: u64,
    /// Blocks that were read from disk.
    pub blocks_read: u64,
    /// The revision records that [`Snapshot::revisions_where`](crate::Snapshot::revisions_where)
    /// had to look at.
    pub crums_visited: u64,
    /// Index checkpoints that were rebuilt.
    pub index_rebuilds: u64,
    /// Reads of the present files that met damage and were saved by parity. If it is not 0, repair
    /// the store.
    pub mended_reads: u64,
    /// The files of older commits, sorted and compressed.
    pub packs: u64,
    /// The files of recent commits, which have yet to be sealed into packs.
    pub tails: u64,
    /// The files that [`OpenReport::strays`](crate::OpenReport::strays) lists, less those that have
    /// been imported since.
    pub stray_files: u64,
    /// Failures of background work.
    pub background_errors: u64,
    /// The last of those, or the failure after which the store refuses writes.
    pub last_error: Option<Error>,
}

/// See [`crate::Store::stats`].
pub(crate) fn stats(store: &OpenStore) -> Stats {
    let shared = &store.core.shared;
    let state = store.core.state.lock();
    let counters = &shared.counters;
    let read = |counter: &AtomicU64| counter.load(Ordering::Relaxed);
    Stats {
        commits: state.visible.lsn,
        syncs: read(&counters.syncs),
        dedup_hits: read(&counters.dedup_hits),
        dedup_bytes: read(&counters.dedup_bytes),
        cache_bytes: shared.cache.used(),
        cache_limit: shared.options.cache_bytes,
        blocks_read: read(&counters.blocks_read),
        crums_visited: read(&counters.crums_visited),
        index_rebuilds: read(&counters.index_rebuilds),
        mended_reads: state.layers.sealed.iter().map(|layer| layer.pack.mended_reads()).sum(),
        packs: state.layers.sealed.len() as u64,
        tails: state.layers.tails.len() as u64,
        stray_files: read(&counters.stray_files),
        background_errors: read(&counters.background_errors),
        last_error: state.poison.clone().or(state.background_error.clone().map(|(error, _)| error)),
    }
}
