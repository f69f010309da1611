//! The ways to open a store, and to check or repair one that is not open.

use std::path::Path;

use super::store::Store;
#[cfg(feature = "replication")]
use crate::replication::{pull, remote::Remote};
use crate::{
    Result,
    maintenance::repair::{plan::Repair, report::Report, run},
    runtime::open_store::OpenStore,
    settings::options::Options,
};

impl Options {
    /// Opens the store in the folder `path`, recovering it if it was not closed.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Store> {
        let open = if self.salvage { run::open_salvaged } else { OpenStore::open };
        Ok(Store { inner: open(self.locate(path.as_ref()), self)? })
    }

    /// Checks every checksum, hash, id and reference of the store at `path`. It writes nothing,
    /// takes no lock, and works beside a writer. For damage it says what a repair would lose.
    pub fn check(&self, path: impl AsRef<Path>) -> Result<Report> {
        run::check(&self.locate(path.as_ref()), self)
    }

    /// Repairs the store at `path`, which no writer may have open.
    ///
    /// It restores what checksums, parity and a backup can, saves all else that is intact, and
    /// keeps the damaged bytes in the store's `quarantine` folder. It changes nothing in a sound
    /// store, and after a crash it can simply be run again. The files that it rebuilds are held in
    /// memory until it is done.
    pub fn repair(&self, path: impl AsRef<Path>, repair: &Repair) -> Result<Report> {
        run::repair(self.locate(path.as_ref()), self, repair)
    }

    /// Makes a store with an id of its own, and with all that the remote has, in the folder `path`,
    /// which must be absent or empty. If one store wrote it all, revisions keep their numbers.
    ///
    /// If it fails it leaves nothing, so that a part never passes for the whole. To keep what has
    /// arrived over a poor connection, open a new store and [`Store::pull`] until that succeeds.
    #[cfg(feature = "replication")]
    pub fn open_clone(&self, remote: &Remote, path: impl AsRef<Path>) -> Result<Store> {
        Ok(Store { inner: pull::clone(self, remote, path)? })
    }
}

#[cfg(feature = "replication")]
impl Repair {
    /// Takes what is destroyed from a remote that this store pushes to or pulls from, and what an
    /// earlier repair lost too. If anything is missing, this brings all else that a pull would.
    pub fn from_remote(mut self, remote: Remote) -> Self {
        self.restorer = Some(pull::restorer(remote));
        self
    }
}
