//! Opening: list the packs, replay the tails, and set aside what a crash left half written.

use std::{io, sync::Arc};

use xudanu_format::{
    Extent, FileId, StoreId,
    file::{Manifest, TailEntry, frame},
    records::{CommitRecord, Record, Totals},
};
use xudanu_recovery::{
    Claim, Context,
    folder::{self, DataName},
    pack::Pack,
    tail::{self, Ending, Frame},
};

use super::{Census, Core, Layers, MemoryLayer, SealedLayer, Shared, View, Writer, bump};
use crate::{Error, OpenReport, Options, Result, TornTail, index, options::Location};

/// How often a reader starts again because the writer changed the files under it.
const READ_ATTEMPTS: usize = 100;

/// The files of a store, as they were found.
pub(crate) struct Loaded {
    pub manifest: Manifest,
    pub view: View,
    pub replayed: u64,
    /// The other files in the folder. A refresh does not look at them.
    pub census: Census,
    /// How far each tail has been read.
    ends: foldhash::HashMap<FileId, u64>,
    open_tail: Option<OpenTail>,
}

/// The end of a tail that was not closed.
struct OpenTail {
    entry: TailEntry,
    /// Where the frames start that may not be durable, and those frames.
    unsynced: (u64, Vec<u8>),
    torn: (u64, Vec<u8>),
}

fn replaced() -> Error {
    Error::invalid("the store", "it was restored or replaced while it was open; reopen it")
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
    let (disk, path) = (&*location.disk, || location.path.clone());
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
        take_over(&mut loaded, claim, report.created)?;
        report.rebuilt_indexes = index::rebuild_missing(&loaded.view)?;
    }
    let writer = Writer::new(u64::from_le_bytes(random()?) | 1);
    let core = Core::new(loaded.manifest.clone(), loaded.view.clone(), writer, claim);
    bump(&core.shared.counters.stray_files, report.strays.len() as u64);
    loaded.census = Census::default();
    *core.loaded.lock() = options.read_only.then_some(loaded);
    Ok((core, report))
}

impl Core {
    /// Has a read-only store catch up with the writer.
    pub fn refresh(&self) -> Result<()> {
        if let Some(loaded) = &mut *self.loaded.lock() {
            let next = load(&self.shared.location, &self.shared.options, Some(loaded))?;
            // The caches, and the snapshots that share them, know commits by number.
            if next.view.totals.lsn < loaded.view.totals.lsn
                || !next.view.agrees_with(&loaded.view)?
            {
                return Err(replaced());
            }
            *loaded = next;
            *self.manifest.lock() = loaded.manifest.clone();
            let (mut state, totals) = (self.state.lock(), loaded.view.totals);
            state.layers = loaded.view.layers.clone();
            (state.written, state.visible, state.synced) = (totals, totals, totals);
            self.advanced.notify_all();
        }
        Ok(())
    }
}

/// Makes durable all that was found, before anything is built on it or removed because of it.
fn take_over(loaded: &mut Loaded, claim: &Claim, created: bool) -> Result<()> {
    let disk = loaded.view.shared().disk();
    let manifest = &mut loaded.manifest;
    if let (Some(OpenTail { entry, unsynced: (offset, bytes), .. }), Some(listed)) =
        (loaded.open_tail.take(), manifest.tails.last_mut())
    {
        tail::make_durable(disk, &entry, offset, &bytes)?;
        listed.last = Some(loaded.view.totals.lsn);
        claim.write_manifest(manifest)?;
    } else if !created {
        // The last writer may have died between renaming the manifest and syncing the folder.
        disk.sync_folder("").during("sync", "the store's folder")?;
    }
    claim.confirm()?;
    loaded.census.remove_leftovers(disk)?;
    // Version 0.1 did not name the files that it staged. They must not come to look like later commits.
    manifest.staging &= !loaded.census.diverged.is_empty();
    manifest.disposable.clear();
    Ok(())
}

/// Reads the files, going on from `earlier` if there is one. It writes nothing.
pub(crate) fn load(
    location: &Location,
    options: &Options,
    mut earlier: Option<&mut Loaded>,
) -> Result<Loaded> {
    let disk = &*location.disk;
    let read =
        || folder::read_manifest(disk)?.ok_or(Error::NoStore { path: location.path.clone() });
    let mut manifest = read()?;
    let mut last_failure = None;
    for _ in 0..READ_ATTEMPTS {
        let error = match load_listed(location, options, manifest.clone(), earlier.as_deref_mut()) {
            Err(error) if options.read_only && error.is_damage() => error,
            outcome => return outcome,
        };
        // Beside a writer, a file can vanish or be read in mid-write. Damage stays as it is.
        let failure = Some((std::mem::replace(&mut manifest, read()?), error.to_string()));
        if std::mem::replace(&mut last_failure, failure) == last_failure {
            return Err(error);
        }
    }
    Err(Error::Locked { path: location.path.clone() })
}

fn load_listed(
    location: &Location,
    options: &Options,
    manifest: Manifest,
    mut earlier: Option<&mut Loaded>,
) -> Result<Loaded> {
    let disk = &*location.disk;
    if manifest.staging && manifest.packs.is_empty() && manifest.tails.is_empty() {
        return Err(Error::invalid("the store", "it is a backup that was never finished"));
    }
    let known = earlier.as_ref().map(|earlier| earlier.view.layers.clone());
    let shared = match &known {
        Some(known) if known.shared.id == manifest.store => known.shared.clone(),
        Some(_) => return Err(replaced()),
        None => Arc::new(Shared::new(manifest.store, location.clone(), options)),
    };
    let mut layers = Layers { shared, sealed: Vec::new(), tails: Vec::new() };
    let mut totals = Totals::default();
    for entry in &manifest.packs {
        let mut open = known.iter().flat_map(|known| &known.sealed);
        layers.sealed.push(match open.find(|layer| layer.pack.entry() == entry) {
            Some(layer) => layer.clone(),
            None => Arc::new(SealedLayer::new(Pack::open(disk, *entry)?, totals)),
        });
        totals = entry.totals;
    }
    // A reader maps them now, since the writer may remove them while it still has use for them.
    for checkpoint in
        layers.sealed.iter().filter(|_| options.read_only).flat_map(|layer| layer.checkpoints())
    {
        checkpoint.load(&layers.shared);
    }
    let view = View::new(Arc::new(layers), totals);
    let mut loaded = Loaded {
        manifest,
        view,
        replayed: 0,
        census: Census::default(),
        ends: Default::default(),
        open_tail: None,
    };
    for entry in loaded.manifest.tails.clone() {
        let mut open = known.iter().flat_map(|known| &known.tails);
        let layer = open.find(|layer| layer.tail.is_some_and(|tail| tail.id == entry.id)).cloned();
        // Taken, so that a failure halfway through this tail has it read afresh next time.
        let resumed =
            layer.zip(earlier.as_mut().and_then(|earlier| earlier.ends.remove(&entry.id)));
        loaded.replay(entry, resumed)?;
    }
    if earlier.is_none() {
        let Loaded { view, manifest, census, .. } = &mut loaded;
        *census = Census::take(view, manifest)?;
        let has_moved_on = options.read_only && census.allow_for_writer(view, manifest)?;
        if !has_moved_on {
            census.refuse_stale_manifest(view, manifest)?;
        }
    }
    Ok(loaded)
}

/// The store after a frame's commit, by the commit record in it.
pub(crate) fn frame_totals(
    store: StoreId,
    lsn: u64,
    appends: &[(Extent, &[u8])],
) -> Option<Totals> {
    let (_, bytes) = appends.iter().find(|(extent, _)| *extent == CommitRecord::extent(lsn - 1))?;
    let totals = CommitRecord::decode(bytes, store, lsn - 1).ok()?.totals;
    let ends_there = |(extent, _): &(Extent, &[u8])| match totals.log_len(extent.stream.kind) {
        Some(len) => extent.stream.home == 0 && len == extent.end(),
        None => (1..=totals.homes).contains(&extent.stream.home),
    };
    (totals.lsn == lsn && appends.iter().all(ends_there)).then_some(totals)
}

impl Loaded {
    fn replay(&mut self, entry: TailEntry, resumed: Option<(Arc<MemoryLayer>, u64)>) -> Result<()> {
        let fresh = || (Arc::new(MemoryLayer::new(Some(entry), self.view.totals)), 0);
        let (layer, start) = resumed.unwrap_or_else(fresh);
        Arc::make_mut(&mut self.view.layers).tails.push(layer.clone());
        self.view.totals = layer.content().totals;

        if entry.last.is_some_and(|last| last < self.view.totals.lsn) {
            return Err(replaced());
        }
        let name = DataName::from(&entry).to_string();
        let file = folder::open_listed(self.view.shared().disk(), &name)?;
        let mut bytes = file.read_from(start).during("read", &name)?;
        let (store, next) = (self.manifest.store, self.view.totals.lsn + 1);
        let mut found = tail::recover(&bytes, start, store, &entry, next)?;
        // One flipped bit in the last commit need not cost it. A writer then writes it again.
        if let (Ending::Torn(_), end) = (found.ending, found.end) {
            tail::mend(&mut bytes, start, entry.id, end);
            found = tail::recover(&bytes, start, store, &entry, next)?;
        }
        for (index, frame) in found.commits.iter().enumerate() {
            if index % 1024 == 0 {
                self.view.shared().report(
                    "replaying the tail",
                    index as u64,
                    found.commits.len() as u64,
                );
            }
            self.apply(&layer, &name, frame)?;
        }
        self.ends.insert(entry.id, found.end);
        if entry.last.is_none() {
            let slice = |from: u64, to: u64| {
                (from, bytes[(from - start) as usize..(to - start) as usize].to_vec())
            };
            let torn = if let Ending::Torn(len) = found.ending { len } else { 0 };
            let (unsynced, torn) =
                (slice(found.unsynced, found.end), slice(found.end, found.end + torn));
            self.open_tail = Some(OpenTail { entry, unsynced, torn });
        }
        Ok(())
    }

    fn apply(&mut self, layer: &MemoryLayer, name: &str, frame: &Frame<'_>) -> Result<()> {
        use xudanu_recovery::Error as FileError;
        let appends = frame::appends(frame.payload)
            .map_err(|e| FileError::decoding(name, frame.offset, e))?;
        let before = self.view.totals;
        let totals =
            frame_totals(self.manifest.store, frame.header.lsn, &appends).filter(|totals| {
                before.precedes(totals)
                    && layer.update(|content| {
                        appends.iter().all(|(at, bytes)| content.append(*at, bytes))
                    })
            });
        let misfit =
            || FileError::damaged(name, frame.offset, "a commit does not follow the one before it");
        self.view.totals = totals.ok_or_else(misfit)?;
        let mut entries = index::Entries::default();
        entries.add_records(&self.view, before, self.view.totals)?;
        appends.iter().for_each(|(extent, bytes)| entries.add_anchors(*extent, bytes));
        layer.update(|content| {
            content.totals = self.view.totals;
            content.index(entries, content.totals.lsn);
        });
        self.replayed += 1;
        Ok(())
    }
}
