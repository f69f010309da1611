use std::{
    fmt,
    io::Read,
    path::Path,
    sync::{Arc, atomic::Ordering},
};

use crate::{
    Blob, Options, Report, Result, Snapshot, StoreId, Transaction,
    options::Location,
    storage::{self, Core, StrayFile, Workers},
};

/// What opening a store found and did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct OpenReport {
    /// Whether the store is new.
    pub created: bool,
    /// The commits that were read from tails. A store that was closed has none.
    pub replayed_commits: u64,
    /// An unfinished write that was cut off.
    pub torn_tail: Option<TornTail>,
    /// The index checkpoints that were missing and were rebuilt.
    pub rebuilt_indexes: u64,
    /// The files in the folder that are no part of the store. They were left as they are.
    pub strays: Vec<StrayFile>,
    /// What [`Options::salvage`] found.
    pub salvage: Option<Report>,
}

/// Bytes after the last valid commit, which nothing shows to have been synced.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TornTail {
    /// The file, relative to the store.
    pub file: String,
    /// Where they start.
    pub offset: u64,
    /// How many they are.
    pub len: u64,
    /// The file that keeps them now. None for a read-only store, which may just have come upon a
    /// write in progress.
    pub kept_as: Option<String>,
}

/// An open store. Share it between threads, in an `Arc` if need be.
///
/// Dropping it closes it, but only [`Store::close`] can say whether that went well.
pub struct Store {
    pub(crate) core: Arc<Core>,
    pub(crate) workers: Workers,
    pub(crate) report: OpenReport,
    /// Whether it is a writer, and has yet to be closed.
    is_writing: bool,
}

impl Store {
    /// Opens the store in the folder `path` for writing, with the default [`Options`]. It makes one
    /// if the folder is absent or empty.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    pub(crate) fn open_at(location: Location, options: &Options) -> Result<Self> {
        let (core, report) = storage::open(location, options)?;
        let core = Arc::new(core);
        let store =
            Self { workers: Workers::start(&core)?, core, report, is_writing: !options.read_only };
        if store.is_writing && !store.core.view().layers.tails.is_empty() {
            store.workers.wake(&store.core);
        }
        Ok(store)
    }

    /// What opening found and did.
    pub fn opened(&self) -> &OpenReport {
        &self.report
    }

    /// The store's id. A backup has the same; a clone has its own.
    pub fn id(&self) -> StoreId {
        self.core.shared.id
    }

    /// The store as of its last commit.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.core.view())
    }

    /// Starts a transaction, after waiting for any other to end.
    ///
    /// If background work has failed since the last call, this says so, once.
    pub fn transaction(&self) -> Result<Transaction<'_>> {
        self.core.report_background_error()?;
        Transaction::begin(self)
    }

    /// Makes every deferred commit durable.
    pub fn flush(&self) -> Result<()> {
        self.core.flush().map(drop)
    }

    /// Has a read-only store catch up with its writer, and returns the new snapshot. It sees whole
    /// commits only, though perhaps one whose sync has yet to end.
    pub fn refresh(&self) -> Result<Snapshot> {
        self.core.refresh().map(|()| self.snapshot())
    }

    /// Streams in a blob of any size, durably, in bounded memory. It shares whatever stretches
    /// earlier blobs have, and lets other transactions run in between.
    ///
    /// If the disk fills up, the space that the blob has taken so far is given back before this
    /// fails. After any other failure, the next compaction does that.
    pub fn put_blob(&self, from: impl Read) -> Result<Blob> {
        let outcome = crate::write::put_blob(self, from);
        if outcome.as_ref().is_err_and(|error| error.is_out_of_space())
            && let Err(error) = crate::maintenance::make_room(&self.core)
        {
            tracing::warn!(%error, "the bytes of a blob that failed are left for compaction");
        }
        outcome
    }

    /// Empties the caches.
    pub fn clear_caches(&self) {
        self.core.shared.cache.clear();
    }

    /// Makes every commit durable, seals the tail, and releases the lock. Unless the error is
    /// [`Error::Poisoned`](crate::Error::Poisoned), every commit is durable even if this fails.
    pub fn close(mut self) -> Result<()> {
        self.shut_down()
    }

    fn shut_down(&mut self) -> Result<()> {
        let core = &self.core;
        let sealed = std::mem::take(&mut self.is_writing).then(|| {
            core.lock_writer()?.close_tail()?;
            core.seal_closed_tails().inspect_err(|_| {
                // Without room to seal, at least say where the tail ends.
                core.publish(|_| (), |_| ()).ok();
            })
        });
        // Freeing full caches takes about as long as a merge, so the two go on together.
        let stopped = self.workers.stop(|| core.shared.cache.clear());
        let outcome = sealed.map_or(Ok(()), |sealed| {
            sealed.and(stopped)?;
            core.merge_due_packs()
        });
        core.shared.writable.store(false, Ordering::Relaxed);
        core.state.lock().closed = true;
        core.advanced.notify_all();
        core.release();
        outcome
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if let Err(error) = self.shut_down() {
            tracing::error!(%error, "the store was not closed cleanly");
        }
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store")
            .field("path", &self.core.shared.location.path)
            .finish_non_exhaustive()
    }
}
