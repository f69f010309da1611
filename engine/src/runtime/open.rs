//! Opening: take the lock, read the files, and set aside what a crash left half written.

use std::io;

use xudanu_format::file::Manifest;
use xudanu_recovery::{
    Claim, Context,
    folder::{self, DataName},
    tail,
};

use super::{core::Core, state::Writer};
use crate::{
    Error, Result,
    indexing::checkpoints,
    loading::{
        joins::writer_after,
        replay::{Loaded, OpenTail, load, replaced},
        report::Report,
        strays::{Census, StrayFile},
    },
    settings::{location::Location, options::Options},
    streams::shared::bump,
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
    /// For a store that was just cloned: [`Imported::missing`](crate::Imported::missing).
    pub missing: u64,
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

/// Takes the writer's lock.
pub(crate) fn claim(location: &Location) -> Result<Claim> {
    let lock = match location.disk.lock() {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            return Err(Error::Locked { path: location.path.clone() });
        }
        locked => locked.during("lock", &location.path.to_string_lossy())?,
    };
    Ok(Claim::new(location.disk.clone(), lock)?)
}

/// Opens a store.
pub(crate) fn open(location: Location, options: &Options) -> Result<(Core, OpenReport)> {
    let disk = &*location.disk;
    let path = || location.path.clone();
    // Looked at before locking, since the lock is a file and must not appear in a stranger's folder.
    let vacant = folder::is_vacant(disk)?;
    match folder::read_manifest(disk)? {
        None if options.read_only || !options.create => {
            return Err(Error::NoStore { path: path() });
        }
        None if !vacant => return Err(Error::NotEmpty { path: path() }),
        _ => {}
    }
    let mut report = OpenReport::default();
    let random = || disk.random().during("make", "a random id");
    let claim = (!options.read_only).then(|| claim(&location)).transpose()?;
    if let Some(claim) = &claim
        && folder::read_manifest(disk)?.is_none()
    {
        // It was there a moment ago, and has been removed.
        if !vacant || !options.create {
            return Err(Error::NoStore { path: path() });
        }
        let mut manifest = Manifest::default();
        manifest.store.0.copy_from_slice([random()?, random()?].as_flattened());
        claim.write_manifest(&manifest)?;
        report.created = true;
    }
    let mut loaded = load(&location, options, None)?;
    report.replayed_commits = loaded.replayed;
    // Before anything new is written: after a crash on a full disk, a leftover may hold the room.
    if let Some(claim) = &claim
        && !report.created
    {
        clear_leftovers(&mut loaded, claim)?;
    }
    if let Some(OpenTail { entry, torn: (offset, bytes), .. }) = &loaded.open_tail
        && !bytes.is_empty()
    {
        let file = DataName::from(entry).to_string();
        let kept_as =
            claim.as_ref().map(|_| folder::quarantine(disk, &file, *offset, bytes)).transpose()?;
        tracing::warn!(file, offset, len = bytes.len(), "the tail ends with an unfinished write");
        report.torn_tail =
            Some(TornTail { file, offset: *offset, len: bytes.len() as u64, kept_as });
    }
    report.strays = loaded.census.strays();
    for stray in &report.strays {
        tracing::warn!(%stray, "a stray file is left as it is");
    }
    if let Some(claim) = &claim {
        take_over(&mut loaded, claim)?;
        report.rebuilt_indexes = checkpoints::rebuild_missing(&loaded.view)?;
    }
    let number = u64::from_le_bytes(random()?);
    let writer = Writer::new(match options.read_only {
        true => number,
        false => writer_after(&loaded.view, number)?,
    });
    let core = Core::new(loaded.manifest.clone(), loaded.view.clone(), writer, claim);
    bump(&core.shared.counters.stray_files, report.strays.len() as u64);
    loaded.census = Census::default();
    *core.loaded.lock() = options.read_only.then_some(loaded);
    Ok((core, report))
}

/// Makes durable all that was found, and then removes what that makes needless. It takes no room.
fn clear_leftovers(loaded: &mut Loaded, claim: &Claim) -> Result<()> {
    let disk = loaded.view.shared().disk();
    claim.confirm()?;
    // First, since on a file system that copies on write, even writing a tail over takes room.
    loaded.census.remove_unfinished(disk)?;
    if let Some(OpenTail { entry, unsynced: (offset, bytes), .. }) = &loaded.open_tail {
        tail::make_durable(disk, entry, *offset, bytes)?;
    }
    // The last writer may have died between renaming the manifest and syncing the folder.
    disk.sync_folder("").during("sync", "the store's folder")?;
    loaded.census.keep_needed_spares(&loaded.view)?;
    claim.confirm()?;
    loaded.census.remove_leftovers(disk)
}

/// Closes the tail that the last writer left open. Its frames must be durable.
fn take_over(loaded: &mut Loaded, claim: &Claim) -> Result<()> {
    let manifest = &mut loaded.manifest;
    if let (Some(_), Some(listed)) = (loaded.open_tail.take(), manifest.tails.last_mut()) {
        listed.last = Some(loaded.view.totals.lsn);
        claim.write_manifest(manifest)?;
    }
    // Version 0.1 did not name the files that it staged. They must not come to look like later commits.
    manifest.staging &= !loaded.census.diverged.is_empty();
    manifest.disposable.clear();
    Ok(())
}

/// Has a read-only store catch up with the writer.
pub(crate) fn refresh(core: &Core) -> Result<()> {
    if let Some(loaded) = &mut *core.loaded.lock() {
        let next = load(&core.shared.location, &core.shared.options, Some(loaded))?;
        // The caches, and the snapshots that share them, know commits by number.
        if next.view.totals.lsn < loaded.view.totals.lsn || !next.view.agrees_with(&loaded.view)? {
            return Err(replaced());
        }
        *loaded = next;
        *core.manifest.lock() = loaded.manifest.clone();
        let mut state = core.state.lock();
        let totals = loaded.view.totals;
        state.layers = loaded.view.layers.clone();
        state.written = totals;
        state.visible = totals;
        state.synced = totals;
        core.advanced.notify_all();
    }
    Ok(())
}
