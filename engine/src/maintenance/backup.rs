//! Copying a store while it is in use.

use std::path::Path;

use xudanu_format::{
    Extent,
    catalog::{BlobEntry, StandaloneEntry},
    file::Manifest,
    records::{CommitRecord, Totals},
};
use xudanu_recovery::{
    Context,
    disk::{Disk, OverlayDisk},
    folder::{self, DataName},
    pack::Pack,
};

use crate::{
    Error, Result,
    audit::losses::is_lost,
    catalog::{lineage::Lineage, lookup, recipes::RecipesIn},
    indexing::{index, keys},
    runtime::{open, open_store::OpenStore, sync},
    settings::{location::Location, options::Options},
    streams::{packing::write_pack, view::View},
};

/// What a backup did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BackupReport {
    /// The last commit in the backup.
    pub lsn: u64,
    /// The bytes that were written.
    pub copied_bytes: u64,
    /// The bytes that an earlier backup had there already.
    pub kept_bytes: u64,
}

fn has_what_is_lost(backup: &View, view: &View) -> Result<bool> {
    if view.totals.purges == 0 {
        return Ok(false);
    }
    for entry in index::scan(view, keys::GONE) {
        let (home, rev) = entry.map(|(key, _)| (keys::home_in(&key), keys::last_number(&key)))?;
        if is_lost(view, home, rev)? && Lineage::at(backup, home)?.readable(rev).is_ok() {
            return Ok(true);
        }
    }
    let blobs = lookup::entries::<BlobEntry>(view, keys::BLOBS).collect::<Result<Vec<_>>>()?;
    let editions =
        lookup::entries::<StandaloneEntry>(view, keys::STANDALONES).collect::<Result<Vec<_>>>()?;
    // A repair that could not name what it lost leaves records that no writer made.
    let mut made_up = false;
    for number in 0..backup.totals.lsn {
        made_up |= view.record::<CommitRecord>(number)?.writer == 0
            && backup.record::<CommitRecord>(number)?.writer != 0;
    }
    Ok(made_up
        || blobs.iter().any(|blob| blob.lost && lookup::blob(backup, blob.hash).is_ok())
        || editions
            .iter()
            .any(|edition| edition.lost && lookup::standalone(backup, edition.hash).is_ok()))
}

fn refusal(place: &Path, problem: &str) -> Error {
    Error::invalid("the place for the backup", format!("{} {problem}", place.display()))
}

/// Fails unless replacing the backup `earlier` loses nothing. `agrees` tells whether the store has its
/// last commit.
pub(crate) fn check_replaceable(
    earlier: &View,
    view: &View,
    agrees: impl FnOnce() -> Result<bool>,
) -> Result<()> {
    let problem = if earlier.shared().id != view.shared().id {
        "holds another store"
    } else if earlier.totals.lsn > view.totals.lsn || !agrees()? {
        "has commits that this store does not have"
    } else if has_what_is_lost(earlier, view)? {
        "has what this store has lost; repair from it first, or back up elsewhere"
    } else {
        return Ok(());
    };
    Err(refusal(&earlier.shared().location.path, problem))
}

/// The manifest of the earlier backup at `to`, once it is clear that replacing it loses nothing.
fn earlier_backup(view: &View, to: &Location, options: &Options) -> Result<Manifest> {
    let store = view.shared().id;
    let Some(manifest) = folder::read_manifest(&*to.disk)? else {
        return Ok(Manifest { store, ..Manifest::default() });
    };
    if manifest.store != store {
        return Err(refusal(&to.path, "holds another store"));
    }
    if !manifest.packs.is_empty() || !manifest.tails.is_empty() {
        let earlier = open::open(to.clone(), &options.clone().read_only(true))?.0.view();
        check_replaceable(&earlier, view, || earlier.agrees_with(view))?;
    }
    Ok(manifest)
}

/// A store's durable commits at one moment.
pub(crate) struct Frozen {
    pub view: View,
    /// Copied out, so that no commit waits while they are compressed.
    pub tails: Vec<TailCopy>,
}

pub(crate) struct TailCopy {
    pub start: Totals,
    pub totals: Totals,
    extents: Vec<(Extent, Vec<u8>)>,
}

impl Frozen {
    pub fn take(store: &OpenStore) -> Result<Self> {
        let mut view = sync::flush(&store.core)?;
        let tails = view.layers.tails.iter().map(|tail| {
            let content = tail.content();
            let extents =
                content.extents().map(|(extent, bytes)| (extent, bytes.to_vec())).collect();
            TailCopy { start: tail.start, totals: content.totals, extents }
        });
        let tails = Vec::from_iter(tails.filter(|tail| tail.totals.lsn > tail.start.lsn));
        view.totals = tails.last().map_or(view.totals, |tail| tail.totals);
        sync::make_durable(&store.core, &view).map(|()| Self { view, tails })
    }
}

impl TailCopy {
    pub fn seal(&self, disk: &dyn Disk, view: &View) -> Result<Pack> {
        let extents = self.extents.iter().map(|(extent, bytes)| (*extent, &bytes[..]));
        write_pack(
            disk,
            view.shared().id,
            self.start.lsn + 1,
            self.totals,
            extents,
            Some(&RecipesIn(view)),
        )
    }
}

/// See [`crate::Store::backup_with`].
pub(crate) fn backup_with(store: &OpenStore, to: &Path, options: &Options) -> Result<BackupReport> {
    let to = options.locate(to);
    let options = options.clone().cache_bytes(32 << 20);
    let disk = &*to.disk;
    to.refuse_url()?;
    if !folder::is_vacant(disk)? && folder::read_manifest(disk)?.is_none() {
        return Err(Error::NotEmpty { path: to.path });
    }
    let claim = open::claim(&to)?;
    let Frozen { view, tails } = Frozen::take(store)?;
    let shared = view.shared();
    let earlier = earlier_backup(&view, &to, &options)?;
    if let Some(access) = shared.disk().access().during("look at", folder::THE_FOLDER)? {
        disk.adopt(access).during("open", &to.path.to_string_lossy())?;
    }
    let is_there = |entry: &&_| Pack::open(disk, **entry).is_ok_and(|pack| pack.is_sound());
    let mut manifest = Manifest { store: shared.id, ..Manifest::default() };
    // The packs to copy, each with the names of its checkpoints.
    let mut missing = Vec::new();
    for layer in &view.layers.sealed {
        let entry = layer.pack.entry();
        if !earlier.packs.iter().filter(|pack| *pack == entry).any(|pack| is_there(&pack)) {
            let checkpoints = Vec::from(layer.checkpoints().map(|checkpoint| &checkpoint.name));
            missing.push((layer.pack.reopen(), checkpoints));
        }
        manifest.packs.push(*entry);
    }
    // Tails are sealed in memory, so that every new file can be named before it is written.
    let memory = OverlayDisk::over(to.disk.clone());
    for tail in &tails {
        let commits = (tail.start.lsn + 1, tail.totals);
        let mut same = earlier.packs.iter().filter(|pack| (pack.first, pack.totals) == commits);
        if let Some(entry) = same.find(is_there) {
            manifest.packs.push(*entry);
            continue;
        }
        let pack = tail.seal(&memory, &view)?;
        manifest.packs.push(*pack.entry());
        missing.push((pack, Vec::new()));
    }

    let mut staging = Manifest { staging: true, ..earlier.clone() };
    staging.disposable.extend(missing.iter().map(|(pack, _)| pack.entry().id));
    staging.disposable.sort_unstable();
    staging.disposable.dedup();
    claim.write_manifest(&staging)?;
    for (pack, checkpoints) in &missing {
        shared.report("backing up", pack.entry().first - 1, view.totals.lsn);
        pack.copy_mended(disk)?;
        checkpoints.iter().for_each(|name| folder::copy_checkpoint(shared.disk(), disk, name));
    }
    // The earlier backup has nothing that this one lacks, even where its packs are damaged.
    let is_dropped = |id: &_| !manifest.packs.iter().any(|pack| pack.id == *id);
    let old = staging.disposable.iter().copied().chain(earlier.packs.iter().map(|pack| pack.id));
    let present = DataName::all(disk)?;
    let is_present = |id: &_| present.iter().any(|name| name.id == *id);
    manifest.disposable = old.filter(is_dropped).filter(is_present).collect();
    claim.write_manifest(&manifest)?;
    drop(claim);
    let copied_bytes = missing.iter().map(|(pack, _)| pack.entry().len).sum();
    let all: u64 = manifest.packs.iter().map(|pack| pack.len).sum();
    let report =
        BackupReport { lsn: view.totals.lsn, copied_bytes, kept_bytes: all - copied_bytes };
    // Opening removes the files that are no longer listed, and indexes the new ones.
    open::open(to, &options).map(|_| report)
}
