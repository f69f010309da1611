//! Looking after a store: compacting, checking and copying it.

use std::{io::BufRead, path::Path};

use super::store::Store;
#[cfg(feature = "replication")]
use crate::replication::{
    pull,
    push::{self, Pushed},
    remote::Remote,
    replicator::{self, Direction, Replicator},
};
use crate::{
    Result,
    exchange::{import::Imported, lines},
    maintenance::{
        adopt,
        backup::{self, BackupReport},
        compact::{self, Compaction},
        repair::{report::Report, run},
    },
    settings::options::Options,
};

impl Store {
    /// Erases what was purged or overwritten, and compresses the rest as far as it goes.
    ///
    /// Readers and writers go on meanwhile, and open snapshots keep what they need. It needs free
    /// space for what it keeps, and fails with [`Error::NoSpace`] if there is less, after erasing
    /// the dead blobs that it can. The new files are read back before the old are removed, and a
    /// crash leaves either. After a purge it also empties the quarantine, which may hold purged
    /// bytes.
    pub fn compact(&self) -> Result<Compaction> {
        compact::compact(&self.inner)
    }

    /// Makes the folder `to` a consistent copy of the store, which opens like any other.
    ///
    /// It works while the store is written, and from a read-only store. Into an earlier backup it
    /// copies only the files that are new; a crash leaves the earlier one. Every byte is checked on
    /// the way, so damage is mended from parity or reported, never copied.
    ///
    /// The copy takes the store's modes and, where this user may give files away, its owner. `to`
    /// must be a path: a URL fails with [`Error::Invalid`].
    pub fn backup(&self, to: impl AsRef<Path>) -> Result<BackupReport> {
        self.backup_with(to.as_ref(), &Options::new())
    }

    /// [`Self::backup`] to a simulated disk. For this project's tests; not a stable interface.
    #[doc(hidden)]
    pub fn backup_with(&self, to: &Path, options: &Options) -> Result<BackupReport> {
        backup::backup_with(&self.inner, to, options)
    }

    /// Adds what an export has and this store lacks, checking every id and hash. Into an empty
    /// store, revisions keep their numbers; commits are numbered anew.
    ///
    /// It commits as it goes. After an error the store is whole, and importing again goes on.
    ///
    /// What is purged here stays purged. It is held in memory meanwhile, since a new revision may
    /// build on it, or hold a blob that is purged here. Beyond 1 GiB of such blobs, the import adds
    /// all else and fails with [`Error::NoSuchBlob`]; store that blob again.
    pub fn import(&self, from: impl BufRead) -> Result<Imported> {
        lines::import(&self.inner, from)
    }

    /// Brings in the commits of every [`StrayFile`](crate::StrayFile) that has diverged, as a pull
    /// from that copy would: a work that both have edited gets two heads. The files then move to the
    /// quarantine.
    ///
    /// It fails with [`Error::Invalid`] if a file builds on commits that are neither in the store
    /// nor in another stray. After any error or crash the store is whole, no commit of either side
    /// is lost, and calling it again goes on.
    pub fn import_strays(&self) -> Result<Imported> {
        adopt::import_strays(&self.inner)
    }

    /// Checks this store's files, as [`Options::check`] does, while it goes on working.
    pub fn check(&self) -> Result<Report> {
        run::check(&self.inner.core.shared.location, &self.inner.core.shared.options)
    }
}

#[cfg(feature = "replication")]
impl Store {
    /// Publishes the commits that the remote lacks, making them durable here first. It creates the
    /// remote if there is none. After any failure it can simply be repeated.
    ///
    /// It writes nothing to the store, so a read-only one can push beside the writer. If another
    /// copy of this store has pushed other commits, it fails with
    /// [`Error::Diverged`](crate::Error::Diverged).
    pub fn push(&self, remote: &Remote) -> Result<Pushed> {
        push::push(&self.inner, remote)
    }

    /// Adds, durably, what other stores have pushed to the remote, checking every hash and id.
    ///
    /// It commits as it goes. After an error the store is whole, and pulling again goes on.
    pub fn pull(&self, remote: &Remote) -> Result<Imported> {
        pull::pull(&self.inner, remote)
    }

    /// Starts a thread that pushes, pulls or does both: at once, and then after each `interval`.
    /// It holds the store until it is stopped.
    pub fn replicate(
        self: &std::sync::Arc<Self>,
        remote: &Remote,
        direction: Direction,
        interval: std::time::Duration,
    ) -> Result<Replicator> {
        /// Holds the caller's own `Arc`, so that the store cannot be closed under the thread.
        struct Held(std::sync::Arc<Store>);

        impl std::ops::Deref for Held {
            type Target = crate::runtime::open_store::OpenStore;

            fn deref(&self) -> &Self::Target {
                &self.0.inner
            }
        }

        replicator::start(Box::new(Held(self.clone())), remote, direction, interval)
    }
}
