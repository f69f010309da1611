//! The three ways to read a remote: pull, clone and repair.

use std::{collections::BTreeSet, fs, path::Path, sync::Arc};

use xudanu_recovery::{Context, folder::is_vacant};

use super::{
    cursors,
    logs::Logs,
    part::Part,
    remote::Remote,
    replay::{Purpose, Replay},
};
use crate::{
    Error, Result, exchange::import::Imported, maintenance::repair::restore::Restorer,
    runtime::open_store::OpenStore, settings::options::Options,
};

/// See [`crate::Store::pull`].
pub(crate) fn pull(store: &OpenStore, remote: &Remote) -> Result<Imported> {
    if store.core.shared.options.read_only {
        return Err(Error::ReadOnly);
    }
    Replay::new(Logs::open(remote)?, store, Purpose::Pull)?.run()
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

/// See [`crate::Options::open_clone`].
pub(crate) fn clone(
    options: &Options,
    remote: &Remote,
    path: impl AsRef<Path>,
    prefix: &str,
) -> Result<OpenStore> {
    let path = path.as_ref();
    let disk = options.locate(path).disk;
    let not_empty = || Error::NotEmpty { path: path.into() };
    if options.read_only || options.salvage {
        return Err(Error::ReadOnly);
    }
    if !is_vacant(&*disk)? {
        return Err(not_empty());
    }
    let logs = Logs::open(remote)?;
    let earlier = disk.list("").during("list", "the store's folder")?;
    let had_folder = path.exists();
    let mut store = OpenStore::open(options.locate(path), &options.clone().create(true))?;
    if !store.report.created {
        return Err(not_empty());
    }
    let fill = || {
        if !prefix.is_empty() {
            let mut tx = store.transaction()?;
            Part { prefix: prefix.into(), arriving: Default::default() }.save(&mut tx.draft)?;
            tx.commit()?;
        }
        Replay::new(logs, &store, Purpose::Pull)?.run()
    };
    let error = match fill() {
        Ok(imported) => {
            // The remote may be the only copy, so all that it does have is worth keeping.
            store.report.missing = imported.missing;
            return Ok(store);
        }
        Err(error) => error,
    };
    drop(store);
    if options.disk.is_none()
        && let Err(error) = remove_new(path, &earlier, had_folder)
    {
        tracing::warn!(%error, "an unfinished clone could not be removed");
    }
    Err(error)
}

/// How a repair takes what it lacks from `remote`.
pub(crate) fn restorer(remote: Remote) -> Restorer {
    Arc::new(move |store, unnamed| {
        let problem = "this store has neither pushed to it nor pulled from it";
        restore(&remote, store, unnamed)?
            .ok_or_else(|| Error::invalid("the remote to repair from", problem))
    })
}

/// The same for the place of a backup, which may hold a remote of this store too, another's, or none.
pub(crate) fn restorer_if_any(remote: Remote) -> Restorer {
    Arc::new(move |store, unnamed| match restore(&remote, store, unnamed) {
        Err(Error::NoRemote { .. }) => Ok(0),
        restored => restored.map(|complete_to| complete_to.unwrap_or(0)),
    })
}

/// Returns the last commit that the remote has with all before it; none if the store does not use it.
fn restore(remote: &Remote, store: &OpenStore, unnamed: &BTreeSet<u32>) -> Result<Option<u64>> {
    let logs = Logs::open(remote)?;
    if !logs.writers()?.contains(&store.id())
        && cursors::cursors(&store.core.view(), logs.id)?.is_empty()
    {
        return Ok(None);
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
    replay.run().map(|_| Some(complete_to))
}
