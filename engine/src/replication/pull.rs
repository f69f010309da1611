//! The three ways to read a remote: pull, clone and repair.

use std::{fs, path::Path, sync::Arc};

use xudanu_recovery::{Context, folder::is_vacant};

use super::{
    Remote,
    logs::Logs,
    replay::{Purpose, Replay},
};
use crate::{Error, Imported, Options, Repair, Result, Store};

impl Store {
    /// Adds, durably, what other stores have pushed to the remote, checking every hash and id.
    ///
    /// It commits as it goes. After an error the store is whole, and pulling again goes on.
    pub fn pull(&self, remote: &Remote) -> Result<Imported> {
        if self.core.shared.options.read_only {
            return Err(Error::ReadOnly);
        }
        Replay::new(Logs::open(remote)?, self, Purpose::Pull)?.run()
    }
}

/// Takes away a store that was just made, but for the names that were there before it.
fn remove_new(path: &Path, earlier: &[String], had_folder: bool) -> std::io::Result<()> {
    for entry in fs::read_dir(path)? {
        let entry = entry?;
        if !earlier.iter().any(|name| entry.file_name() == **name) {
            let remove =
                if entry.file_type()?.is_dir() { fs::remove_dir_all } else { fs::remove_file };
            remove(entry.path())?;
        }
    }
    if had_folder { Ok(()) } else { fs::remove_dir(path) }
}

impl Options {
    /// Makes a store with an id of its own, and with all that the remote has, in the folder `path`,
    /// which must be absent or empty. If one store wrote it all, revisions keep their numbers.
    ///
    /// If it fails it leaves nothing, so that a part never passes for the whole. To keep what has
    /// arrived over a poor connection, open a new store and [`Store::pull`] until that succeeds.
    pub fn open_clone(&self, remote: &Remote, path: impl AsRef<Path>) -> Result<Store> {
        let (path, disk) = (path.as_ref(), self.locate(path.as_ref()).disk);
        let not_empty = || Error::NotEmpty { path: path.into() };
        if self.read_only || self.salvage {
            return Err(Error::ReadOnly);
        }
        if !is_vacant(&*disk)? {
            return Err(not_empty());
        }
        let logs = Logs::open(remote)?;
        let earlier = disk.list("").during("list", "the store's folder")?;
        let (had_folder, store) = (path.exists(), self.clone().create(true).open(path)?);
        if !store.opened().created {
            return Err(not_empty());
        }
        let Err(error) = Replay::new(logs, &store, Purpose::Pull).and_then(Replay::run) else {
            return Ok(store);
        };
        drop(store);
        if self.disk.is_none()
            && let Err(error) = remove_new(path, &earlier, had_folder)
        {
            tracing::warn!(%error, "an unfinished clone could not be removed");
        }
        Err(error)
    }
}

impl Repair {
    /// Takes what is destroyed from a remote that this store pushes to or pulls from, and what an
    /// earlier repair lost too. If anything is missing, this brings all else that a pull would.
    pub fn from_remote(mut self, remote: Remote) -> Self {
        self.restorer = Some(Arc::new(move |store, unnamed| {
            let logs = Logs::open(&remote)?;
            if !logs.writers()?.contains(&store.id())
                && store.core.view().cursors(logs.id)?.is_empty()
            {
                let problem = "this store has neither pushed to it nor pulled from it";
                return Err(Error::invalid("the remote to repair from", problem));
            }
            // Asked first, since the replay adds commits.
            let complete_to = match logs.last(store.id())? {
                Some(last) => match logs.check_own(&last, &store.core.view()) {
                    Err(Error::Diverged { .. }) => 0,
                    checked => checked.map(|_| last.last.lsn)?,
                },
                None => 0,
            };
            let mut replay = Replay::new(logs, store, Purpose::Repair)?;
            replay.unnamed.clone_from(unnamed);
            replay.run().map(|_| complete_to)
        }));
        self
    }
}
