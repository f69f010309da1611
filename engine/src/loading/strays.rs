//! The files in a store's folder that its manifest does not list.
//!
//! A *leftover* is provably the store's own, and holds nothing that the store lacks. The writer
//! removes it. Any other file is a *stray*: it is kept, and reported.

use std::fmt;

use xudanu_format::{Extent, FileId, file::Manifest, records::CommitRecord};
use xudanu_recovery::{
    Context,
    disk::Disk,
    folder::{self, DataName, INDEX, MANIFEST, PART, QUARANTINE, UNFINISHED},
};

use super::{
    graft::graft,
    unlisted::{Body, Unlisted},
};
use crate::{Error, Result, audit::losses::has_losses, error::unless_damaged, streams::view::View};

/// A file in the store's folder that is no part of the store. The engine leaves it alone.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StrayFile {
    /// Its name, relative to the store.
    pub file: String,
    /// Whether it comes from a copy of this store, and holds commits that this one lacks.
    /// [`Store::import_strays`](crate::Store::import_strays) brings those in.
    pub diverged: bool,
}

impl StrayFile {
    pub(crate) fn problem(&self) -> &'static str {
        if self.diverged {
            "it comes from a copy of this store, and holds commits that this one lacks"
        } else {
            "it is no part of this store"
        }
    }
}

impl fmt::Display for StrayFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.file, self.problem())
    }
}

/// All that a manifest does not list.
#[derive(Default)]
pub(crate) struct Census {
    leftovers: Vec<String>,
    /// The strays that hold commits which the store lacks.
    pub diverged: Vec<Unlisted>,
    others: Vec<String>,
}

impl Census {
    /// Sorts out the folder of `view`, which shows all that `manifest` lists. It writes nothing.
    pub fn take(view: &View, manifest: &Manifest) -> Result<Self> {
        let disk = view.shared().disk();
        let mut census = Self::default();
        let listed = DataName::listed(manifest);
        let quarantined = list_if_allowed(disk, QUARANTINE)?;
        for name in disk.list("").during("list", "the store's folder")? {
            let is_listed = DataName::parse(&name).is_some_and(|data| listed.contains(&data));
            if !is_listed && !folder::is_expected(&name) {
                census.add(view, manifest, name, &quarantined)?;
            }
        }
        for name in list_if_allowed(disk, INDEX)? {
            let path = format!("{INDEX}/{name}");
            match checkpoint_owner(name.strip_suffix(PART).unwrap_or(&name)) {
                // A checkpoint is only ever derived from a pack, so it is the one copy of nothing.
                Some(id) if name.ends_with(PART) || !listed.iter().any(|data| data.id == id) => {
                    census.leftovers.push(path)
                }
                None if !folder::is_clutter(&name) => census.others.push(path),
                _ => {}
            }
        }
        let is_foreign =
            |name: &&String| folder::quarantined_file(name).is_none() && !folder::is_clutter(name);
        let foreign = quarantined.iter().filter(is_foreign);
        census.others.extend(foreign.map(|name| format!("{QUARANTINE}/{name}")));
        Ok(census)
    }

    fn add(
        &mut self,
        view: &View,
        manifest: &Manifest,
        name: String,
        quarantined: &[String],
    ) -> Result<()> {
        let disk = view.shared().disk();
        let is_unfinished = name.strip_suffix(UNFINISHED).and_then(DataName::parse).is_some();
        let is_disposable = DataName::parse(&name)
            .is_some_and(|data| data.sealed && manifest.disposable.contains(&data.id));
        let may_be_kept =
            quarantined.iter().any(|kept| folder::quarantined_file(kept) == Some(&name));
        if is_unfinished || is_disposable || (may_be_kept && folder::is_quarantined(disk, &name)?) {
            self.leftovers.push(name);
            return Ok(());
        }
        let Some(file) = Unlisted::read(disk, manifest.store, &name)? else {
            self.others.push(name);
            return Ok(());
        };
        let has_our_name = DataName::parse(name.strip_suffix(PART).unwrap_or(&name)).is_some();
        match unless_damaged(holds_nothing_new(view, &file))? {
            Some(true) if has_our_name => self.leftovers.push(name),
            Some(false) if !matches!(file.body, Body::CutPack) => self.diverged.push(file),
            _ => self.others.push(name),
        }
        Ok(())
    }

    /// For a reader, beside which a writer may have added and removed files since it read
    /// `manifest`. Forgets those, and returns whether the manifest has changed.
    pub fn allow_for_writer(&mut self, view: &View, manifest: &Manifest) -> Result<bool> {
        if self.diverged.is_empty() && self.others.is_empty() {
            return Ok(false);
        }
        let disk = view.shared().disk();
        // In this order, since a writer removes a file only after its manifest has dropped it.
        let latest = folder::read_manifest(disk)?;
        let present = disk.list("").during("list", "the store's folder")?;
        let listed = latest.as_ref().map(DataName::listed).unwrap_or_default();
        let has_changed = latest.as_ref() != Some(manifest);
        let stays = |name: &String| match DataName::parse(name) {
            Some(data) => present.contains(name) && !listed.contains(&data),
            None => true,
        };
        self.diverged.retain(|file| stays(&file.name));
        self.others.retain(stays);
        if has_changed {
            // A file that only goes on beyond `view` may be one that the writer is about to list.
            let last = view.totals.lsn;
            self.diverged
                .retain(|file| !common_commits(view, file).is_ok_and(|common| common >= last));
        }
        Ok(has_changed)
    }

    /// Fails if a file goes on where `view` ends. Then the manifest is an old copy, and trusting it
    /// would pass an older state for the current one.
    pub fn refuse_stale_manifest(&self, view: &View, manifest: &Manifest) -> Result<()> {
        for file in self.diverged.iter().filter(|_| !manifest.staging) {
            if unless_damaged(self.continues(view, manifest, file))? == Some(true) {
                let problem = format!("it is out of date: {} holds later commits", file.name);
                return Err(Error::Damaged { file: MANIFEST.into(), offset: 0, problem });
            }
        }
        Ok(())
    }

    fn continues(&self, view: &View, manifest: &Manifest, file: &Unlisted) -> Result<bool> {
        let last = view.totals.lsn;
        if file.last() <= last || DataName::parse(&file.name).is_none() {
            return Ok(false);
        }
        if file.first <= last {
            // The frame of a commit that failed can follow the last commit of an old tail.
            let is_pack = matches!(file.body, Body::Pack(_));
            let replaces =
                DataName::listed(manifest).iter().any(|listed| listed.first == file.first);
            return Ok(is_pack && replaces && common_commits(view, file)? == last);
        }
        // A file does not name the commit before its first, so it has to be tried on.
        for rival in self.diverged.iter().filter(|rival| rival.last() == last) {
            if file.follows(rival.totals().unwrap_or_default())? {
                return Ok(false);
            }
        }
        Ok(file.first == last + 1 && graft(view, &[file])?.is_some())
    }

    /// Removes the leftovers. The manifest must be durable.
    pub fn remove_leftovers(&self, disk: &dyn Disk) -> Result<()> {
        Ok(self.leftovers.iter().try_for_each(|name| folder::remove(disk, name))?)
    }

    /// The strays, by name.
    pub fn strays(&self) -> Vec<StrayFile> {
        let stray = |file: &String, diverged| StrayFile { file: file.clone(), diverged };
        let mut strays = Vec::from_iter(self.diverged.iter().map(|file| stray(&file.name, true)));
        strays.extend(self.others.iter().map(|name| stray(name, false)));
        strays.sort_by(|a, b| a.file.cmp(&b.file));
        strays
    }
}

/// A reader needs neither subfolder, and may not be allowed into them.
fn list_if_allowed(disk: &dyn Disk, folder: &str) -> Result<Vec<String>> {
    match disk.list(folder) {
        Err(error) if error.kind() == std::io::ErrorKind::PermissionDenied => Ok(Vec::new()),
        names => Ok(names.during("list", folder)?),
    }
}

/// The pack that a checkpoint of this name belongs to.
fn checkpoint_owner(name: &str) -> Option<FileId> {
    let id = name.strip_suffix(".catalog").or(name.strip_suffix(".passages"))?;
    id.parse().ok()
}

/// The LSN up to which the commits of `file` are those of `view`, record for record.
fn common_commits(view: &View, file: &Unlisted) -> Result<u64> {
    let mut common = file.first - 1;
    for commit in &file.commits {
        if common >= view.totals.lsn || view.record::<CommitRecord>(common)? != *commit {
            break;
        }
        common += 1;
    }
    Ok(common)
}

fn holds_nothing_new(view: &View, file: &Unlisted) -> Result<bool> {
    if common_commits(view, file)? < file.last() {
        return Ok(false);
    }
    if file.commits.is_empty() || !has_losses(view)? {
        return Ok(true);
    }
    // The store may have kept the record of a commit and lost its content, which this file has.
    let is_held = |extent: Extent, bytes: &[u8]| {
        unless_damaged(view.read(extent)).map(|held| held.as_deref() == Some(bytes))
    };
    let mut holds_all = true;
    match &file.body {
        Body::Pack(pack) => {
            for block in pack.blocks()? {
                let block = block?;
                let bytes = pack.unpack(&block)?;
                for &(extent, start) in &block.extents {
                    holds_all &= is_held(extent, &bytes[start..][..extent.len as usize])?;
                }
            }
        }
        Body::Tail(layer) => {
            for (extent, bytes) in layer.content().extents() {
                holds_all &= is_held(extent, bytes)?;
            }
        }
        Body::CutPack => holds_all = false,
    }
    Ok(holds_all)
}
