//! An open store: where snapshots, transactions and feeds come from.

use std::{io::Read, path::Path};

use xudanu_format::StoreId;

use super::{snapshot::Snapshot, transaction::Transaction};
use crate::{
    Result,
    history::updates::Commit,
    maintenance::{
        make_room::put_blob_or_make_room,
        usage::{self, Usage},
    },
    runtime::{
        feed::{self, Feed, Follow},
        open::OpenReport,
        open_store::OpenStore,
        stats::{self, Stats},
    },
    search::watch::Appearance,
    settings::options::Options,
    write::blobs::Blob,
};

/// An open store. Share it between threads, in an `Arc` if need be.
///
/// Dropping it closes it, but only [`Store::close`] can say whether that went well.
pub struct Store {
    pub(crate) inner: OpenStore,
}

impl Store {
    /// Opens the store in the folder `path` for writing, with the default [`Options`]. It makes one
    /// if the folder is absent or empty.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// What opening found and did.
    pub fn opened(&self) -> &OpenReport {
        &self.inner.report
    }

    /// The store's id. A backup has the same; a clone has its own.
    pub fn id(&self) -> StoreId {
        self.inner.id()
    }

    /// The store as of its last commit.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.inner.core.view())
    }

    /// Starts a transaction, after waiting for any other to end.
    ///
    /// If background work has failed since the last call, this says so, once.
    pub fn transaction(&self) -> Result<Transaction<'_>> {
        Ok(Transaction { pending: self.inner.transaction()? })
    }

    /// Makes every deferred commit durable.
    pub fn flush(&self) -> Result<()> {
        self.inner.flush()
    }

    /// Has a read-only store catch up with its writer, and returns the new snapshot. It sees whole
    /// commits only, though perhaps one whose sync has yet to end.
    pub fn refresh(&self) -> Result<Snapshot> {
        self.inner.refresh().map(Snapshot::new)
    }

    /// Streams in a blob of any size, durably, in bounded memory. It shares whatever stretches
    /// earlier blobs have, and lets other transactions run in between.
    ///
    /// If the disk fills up, the space that the blob has taken so far is given back before this
    /// fails. After any other failure, the next compaction does that.
    pub fn put_blob(&self, from: impl Read) -> Result<Blob> {
        put_blob_or_make_room(&self.inner, from)
    }

    /// Empties the caches.
    pub fn clear_caches(&self) {
        self.inner.core.shared.cache.clear();
    }

    /// Makes every commit durable, seals the tail, and releases the lock. Unless the error is
    /// [`Error::Poisoned`](crate::Error::Poisoned), every commit is durable even if this fails.
    pub fn close(self) -> Result<()> {
        self.inner.close()
    }

    /// Every commit, in order, once it is durable. A feed for clubs leaves out the commits that
    /// show them nothing.
    pub fn subscribe(&self, follow: Follow) -> Result<Feed<Commit>> {
        feed::subscribe(&self.inner, follow)
    }

    /// A standing query: fires whenever a durable commit makes `passage` appear.
    pub fn watch(&self, passage: &str, follow: Follow) -> Result<Feed<Appearance>> {
        feed::watch(&self.inner, passage, follow)
    }

    /// The counters, for a server's metrics.
    pub fn stats(&self) -> Stats {
        stats::stats(&self.inner)
    }

    /// Sizes and counts. This reads all records, though no content.
    pub fn usage(&self) -> Result<Usage> {
        usage::usage(&self.inner)
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store")
            .field("path", &self.inner.core.shared.location.path)
            .finish_non_exhaustive()
    }
}
