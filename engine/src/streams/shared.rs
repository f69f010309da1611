//! What lasts from one view of a store to the next: its settings, caches and counters.

use std::sync::{
    Arc, Weak,
    atomic::{AtomicU64, Ordering},
};

use parking_lot::Mutex;
use xudanu_format::{Extent, StoreId};
use xudanu_recovery::disk::Disk;

use super::cache::Cache;
use crate::{
    graph::{merkle::MerkleCache, weave::WeaveCache},
    settings::{location::Location, options::Options},
    tables::checkpoint::IndexFolder,
};

/// What every view of a store shares.
pub(crate) struct Shared {
    pub id: StoreId,
    pub location: Location,
    pub options: Options,
    pub cache: Cache,
    pub counters: Counters,
    pub index_folder: IndexFolder,
    pub blobs_in_flight: BlobsInFlight,
    pub merkle: MerkleCache,
    pub weaves: WeaveCache,
}

/// What a store has done since it was opened, for its statistics.
#[derive(Default)]
pub(crate) struct Counters {
    pub syncs: AtomicU64,
    pub blocks_read: AtomicU64,
    pub dedup_hits: AtomicU64,
    pub dedup_bytes: AtomicU64,
    pub crums_visited: AtomicU64,
    pub index_rebuilds: AtomicU64,
    pub stray_files: AtomicU64,
    pub background_errors: AtomicU64,
}

pub(crate) fn bump(counter: &AtomicU64, by: u64) {
    counter.fetch_add(by, Ordering::Relaxed);
}

impl Shared {
    pub fn new(id: StoreId, location: Location, options: &Options) -> Self {
        Self {
            id,
            index_folder: IndexFolder::new(location.disk.clone(), options),
            location,
            cache: Cache::new(options.cache_bytes),
            counters: Counters::default(),

            blobs_in_flight: BlobsInFlight::default(),
            merkle: MerkleCache::default(),
            weaves: WeaveCache::default(),
            options: options.clone(),
        }
    }

    pub fn disk(&self) -> &dyn Disk {
        &*self.location.disk
    }

    pub fn report(&self, stage: &'static str, done: u64, total: u64) {
        self.options.progress.report(stage, done, total);
    }
}

/// The blobs that span transactions, whose bytes compaction must keep meanwhile.
#[derive(Default)]
pub(crate) struct BlobsInFlight(Mutex<Vec<Weak<Mutex<Vec<Extent>>>>>);

impl BlobsInFlight {
    /// Keeps the bytes that `extents` come to list, for as long as its owner has it.
    pub fn add(&self, extents: &Arc<Mutex<Vec<Extent>>>) {
        let mut all = self.0.lock();
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(extents));
    }

    /// The bytes of all blobs that are still being written.
    pub fn extents(&self) -> Vec<Extent> {
        self.0
            .lock()
            .iter()
            .filter_map(Weak::upgrade)
            .flat_map(|extents| extents.lock().clone())
            .collect()
    }
}
