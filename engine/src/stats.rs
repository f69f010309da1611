use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering},
};

use xudanu_recovery::{
    Context,
    folder::{self, DataName},
};

use crate::{Error, Result, Store, catalog::Numbers, index::keys, maintenance::Garbage};

/// A store's counters. Reading them costs nothing. Those of events count from when it was opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stats {
    /// Commits ever, which is the last LSN.
    pub commits: u64,
    /// Syncs of the tail.
    pub syncs: u64,
    /// Stretches of content that were found elsewhere in the store and not stored again. What a
    /// revision keeps of its parent is not counted.
    pub dedup_hits: u64,
    /// The bytes of those.
    pub dedup_bytes: u64,
    /// The bytes in the caches.
    pub cache_bytes: u64,
    /// Their bound.
    pub cache_limit: u64,
    /// Blocks that were read from disk.
    pub blocks_read: u64,
    /// Crums that filtered queries looked at.
    pub crums_visited: u64,
    /// Index checkpoints that were rebuilt.
    pub index_rebuilds: u64,
    /// Reads of the present files that met damage and were saved by parity. If it is not 0, repair
    /// the store.
    pub mended_reads: u64,
    /// Sealed files.
    pub packs: u64,
    /// Files that are not sealed yet.
    pub tails: u64,
    /// The files that [`OpenReport::strays`](crate::OpenReport::strays) lists, less those that have
    /// been imported since.
    pub stray_files: u64,
    /// Failures of background work.
    pub background_errors: u64,
    /// The last of those, or the failure after which the store refuses writes.
    pub last_error: Option<Error>,
}

/// What a store holds and where its space goes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Usage {
    /// Live works.
    pub works: u64,
    /// Deleted works.
    pub deleted_works: u64,
    /// Revisions of both, purged and lost ones included.
    pub revisions: u64,
    /// The size of the manifest, packs and tails.
    pub file_bytes: u64,
    /// The size of the index checkpoints.
    pub index_bytes: u64,
    /// The size of the quarantine.
    pub quarantine_bytes: u64,
    /// The bytes of each kind of stream, before compression.
    pub raw_bytes: BTreeMap<&'static str, u64>,
    /// The same as stored, without parity.
    pub stored_bytes: BTreeMap<&'static str, u64>,
    /// The bytes that compaction would erase, before compression.
    pub reclaimable_bytes: u64,
}

impl Store {
    /// The counters, for a server's metrics.
    pub fn stats(&self) -> Stats {
        let (shared, state) = (&self.core.shared, self.core.state.lock());
        let (counters, read) =
            (&shared.counters, |counter: &AtomicU64| counter.load(Ordering::Relaxed));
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
            last_error: state
                .poison
                .clone()
                .or(state.background_error.clone().map(|(error, _)| error)),
        }
    }

    /// Sizes and counts. This reads all records, though no content.
    pub fn usage(&self) -> Result<Usage> {
        let (view, mut usage) = (self.core.view(), Usage::default());
        for entry in view.scan(&keys::name("")) {
            for home in Numbers::of(&entry?.1) {
                let heads = view.heads(home as u32)?;
                usage.revisions += u64::from(heads.count);
                *if heads.is_deleted() { &mut usage.deleted_works } else { &mut usage.works } += 1;
            }
        }
        let mut count = |kind: &'static str, raw: u64, stored: u64| {
            *usage.raw_bytes.entry(kind).or_default() += raw;
            *usage.stored_bytes.entry(kind).or_default() += stored;
        };
        for layer in &view.layers.sealed {
            for block in layer.pack.blocks()? {
                let block = block?;
                count(
                    block.extents[0].0.stream.kind.name(),
                    block.header.raw_len.into(),
                    block.header.block_len(),
                );
            }
        }
        for tail in &view.layers.tails {
            tail.content()
                .extents()
                .for_each(|(extent, _)| count(extent.stream.kind.name(), extent.len, extent.len));
        }
        usage.reclaimable_bytes =
            Garbage::find(&view, &view.shared().blobs_in_flight.extents())?.reclaimable(&view)?;

        let disk = view.shared().disk();
        let size = |name: String| -> Result<u64> {
            let file = folder::open_if_present(disk, &name)?;
            Ok(file.map_or(Ok(0), |file| file.size().during("read", &name))?)
        };
        let folder_size = |folder: &str| -> Result<u64> {
            disk.list(folder)
                .during("list", folder)?
                .iter()
                .map(|name| size(format!("{folder}/{name}")))
                .sum()
        };
        let tails = view
            .layers
            .tails
            .iter()
            .filter_map(|layer| Some(DataName::from(&layer.tail?).to_string()));
        let unsealed: Result<u64> = tails.chain([folder::MANIFEST.into()]).map(size).sum();
        usage.file_bytes =
            unsealed? + view.layers.sealed.iter().map(|layer| layer.pack.entry().len).sum::<u64>();
        (usage.index_bytes, usage.quarantine_bytes) =
            (folder_size(folder::INDEX)?, folder_size(folder::QUARANTINE)?);
        Ok(usage)
    }
}
