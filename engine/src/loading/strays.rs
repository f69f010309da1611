//! The files in a store's folder that its manifest does not list.
//!
//! A *leftover* is provably the store's own, and holds nothing that the store lacks. The writer
//! removes it. Any other file is a *stray*: it is kept, and reported.

use std::{fmt, ops::RangeInclusive};

use xudanu_format::{Extent, FileId, file::Manifest, records::CommitRecord};
use xudanu_recovery::{
    Context,
    disk::{Disk, Stamp, is_lasting},
    folder::{self, DataName, INDEX, MANIFEST, PART, QUARANTINE, UNFINISHED},
    pack::Pack,
};

use super::{
    graft::graft,
    joins::is_linked,
    unlisted::{Body, Unlisted, list_if_allowed},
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

/// A file that the writer is to remove.
struct Leftover {
    name: String,
    /// Taken before the file was judged.
    stamp: Option<Stamp>,
    kind: LeftoverKind,
}

enum LeftoverKind {
    /// A pack, a tail or a checkpoint that was being written. Nothing ever depends on one.
    Unfinished,
    /// It has no commit, or the quarantine has it whole.
    Needless,
    /// A second copy of commits in this range of LSNs.
    Spare(RangeInclusive<u64>),
}

impl Leftover {
    fn remove(&self, disk: &dyn Disk) -> Result<()> {
        // What has taken its place is for the next open to judge.
        if disk.stamp(&self.name).ok() == self.stamp {
            folder::remove(disk, &self.name)?;
        }
        Ok(())
    }
}

/// All that a manifest does not list.
#[derive(Default)]
pub(crate) struct Census {
    leftovers: Vec<Leftover>,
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
                    let is_unfinished = name.ends_with(PART);
                    let kind = if is_unfinished {
                        LeftoverKind::Unfinished
                    } else {
                        LeftoverKind::Needless
                    };
                    census.leftovers.push(Leftover {
                        stamp: disk.stamp(&path).ok(),
                        name: path,
                        kind,
                    });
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
        let stamp = disk.stamp(&name).ok();
        if let Some(kind) = leftover_by_name(view, manifest, &name, quarantined)? {
            self.leftovers.push(Leftover { name, stamp, kind });
            return Ok(());
        }
        let Some(file) = Unlisted::read(disk, manifest.store, &name)? else {
            self.others.push(name);
            return Ok(());
        };
        let has_our_name = DataName::parse(name.strip_suffix(PART).unwrap_or(&name)).is_some();
        match unless_damaged(holds_nothing_new(view, &file))? {
            // A torn end may be an acknowledged commit that is damaged, or only half copied.
            Some(true) if has_our_name && !file.is_torn => {
                let kind = match file.commits.is_empty() {
                    true => LeftoverKind::Needless,
                    false => LeftoverKind::Spare(file.first..=file.last()),
                };
                self.leftovers.push(Leftover { name, stamp, kind });
            }
            Some(false) if !matches!(file.body, Body::CutPack) => self.diverged.push(file),
            _ => self.others.push(name),
        }
        Ok(())
    }

    /// Makes a stray of each leftover whose commits are in a listed pack that is damaged, since it
    /// may be their only good copy. This reads those packs whole, so a reader does without it.
    pub fn keep_needed_spares(&mut self, view: &View) -> Result<()> {
        for layer in &view.layers.sealed {
            let entry = layer.pack.entry();
            let overlaps = |leftover: &Leftover| {
                matches!(&leftover.kind, LeftoverKind::Spare(commits)
                    if *commits.start() <= entry.totals.lsn && entry.first <= *commits.end())
            };
            if self.leftovers.iter().any(overlaps) && !reads_whole(&layer.pack)? {
                let needed = self.leftovers.iter().filter(|leftover| overlaps(leftover));
                self.others.extend(needed.map(|leftover| leftover.name.clone()));
                self.leftovers.retain(|leftover| !overlaps(leftover));
            }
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
        if file.first != last + 1 {
            return Ok(false);
        }
        let before = last.checked_sub(1).map(|number| view.record(number)).transpose()?;
        if !before.zip(file.commits.first()).is_some_and(|(before, next)| is_linked(&before, next))
        {
            // Its records do not say which commit it follows, so any other that fits may be the one.
            let imported = Unlisted::imported(view.shared().disk(), manifest.store)?;
            for rival in self.diverged.iter().chain(&imported).filter(|rival| rival.last() == last)
            {
                if file.follows(rival.totals().unwrap_or_default())? {
                    return Ok(false);
                }
            }
        }
        Ok(graft(view, &[file])?.is_some())
    }

    /// Removes the files that were never finished. That is safe at any time, and takes no room.
    pub fn remove_unfinished(&mut self, disk: &dyn Disk) -> Result<()> {
        let is_unfinished = |leftover: &Leftover| matches!(leftover.kind, LeftoverKind::Unfinished);
        for leftover in self.leftovers.iter().filter(|leftover| is_unfinished(leftover)) {
            leftover.remove(disk)?;
        }
        self.leftovers.retain(|leftover| !is_unfinished(leftover));
        Ok(())
    }

    /// Removes the leftovers. The manifest and all that it lists must be durable, and its packs
    /// checked, by a repair or by [`Self::keep_needed_spares`].
    pub fn remove_leftovers(&self, disk: &dyn Disk) -> Result<()> {
        self.leftovers.iter().try_for_each(|leftover| leftover.remove(disk))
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

/// What kind of leftover a file is, if that shows without its commits being read.
fn leftover_by_name(
    view: &View,
    manifest: &Manifest,
    name: &str,
    quarantined: &[String],
) -> Result<Option<LeftoverKind>> {
    if name.strip_suffix(UNFINISHED).and_then(DataName::parse).is_some() {
        return Ok(Some(LeftoverKind::Unfinished));
    }
    if let Some(data) = DataName::parse(name)
        && data.sealed
        && manifest.disposable.contains(&data.id)
    {
        // The packs that were replaced together may have become several.
        return Ok(Some(LeftoverKind::Spare(data.first..=u64::MAX)));
    }
    let is_kept_as = |kept_as: &str| -> Result<bool> {
        if !quarantined.iter().any(|kept| folder::quarantined_file(kept) == Some(kept_as)) {
            return Ok(false);
        }
        let disk = view.shared().disk();
        match folder::read(disk, name) {
            Ok(Some(bytes)) => Ok(folder::is_quarantined(disk, kept_as, 0, &bytes)?),
            Ok(None) => Ok(false),
            Err(xudanu_recovery::Error::Io { cause, .. }) if is_lasting(&cause) => Ok(false),
            Err(error) => Err(error.into()),
        }
    };
    // After a loss, a file that was imported once may have been put back to be imported again.
    let is_kept = is_kept_as(name)?
        || (is_kept_as(&folder::as_imported(name))?
            && unless_damaged(has_losses(view))? == Some(false));
    Ok(is_kept.then_some(LeftoverKind::Needless))
}

/// Whether all of a pack's content can be read, if need be from parity.
fn reads_whole(pack: &Pack) -> Result<bool> {
    if pack.is_sound() {
        return Ok(true);
    }
    // This is slower, but tells damage from a read that only failed.
    let survey = pack.survey()?;
    Ok(survey.destroyed.is_empty() && survey.fault.is_none())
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
