//! Reading the files that the manifest lists: the packs are opened, and the tails replayed.

use std::sync::Arc;

use xudanu_format::{
    FileId,
    file::{Manifest, TailEntry, frame},
    records::Totals,
};
use xudanu_recovery::{
    Context,
    folder::{self, DataName},
    pack::Pack,
    tail::{self, Ending, Frame},
};

use super::{frames::frame_totals, strays::Census};
use crate::{
    Error, Result,
    indexing::derive,
    settings::{location::Location, options::Options},
    streams::{
        memory::MemoryLayer,
        sealed::SealedLayer,
        shared::Shared,
        view::{Layers, View},
    },
    tables::entries::Entries,
};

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
    pub open_tail: Option<OpenTail>,
}

/// The end of a tail that was not closed.
pub(crate) struct OpenTail {
    pub entry: TailEntry,
    /// Where the frames start that may not be durable, and those frames.
    pub unsynced: (u64, Vec<u8>),
    /// Where the bytes start that follow the last valid frame, and those bytes.
    pub torn: (u64, Vec<u8>),
}

/// The error of a reader whose store is no longer the one that it opened.
pub(crate) fn replaced() -> Error {
    Error::invalid("the store", "it was restored or replaced while it was open; reopen it")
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
        checkpoint.load(&layers.shared.index_folder);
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
        let store = self.manifest.store;
        let next = self.view.totals.lsn + 1;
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
            let unsynced = slice(found.unsynced, found.end);
            let torn = slice(found.end, found.end + torn);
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
        let out_of_order =
            || FileError::damaged(name, frame.offset, "a commit does not follow the one before it");
        self.view.totals = totals.ok_or_else(out_of_order)?;
        let mut entries = Entries::default();
        derive::add_records(&mut entries, &self.view, before, self.view.totals)?;
        appends
            .iter()
            .for_each(|(extent, bytes)| derive::add_anchors(&mut entries, *extent, bytes));
        layer.update(|content| {
            content.totals = self.view.totals;
            content.index(entries, content.totals.lsn);
        });
        self.replayed += 1;
        Ok(())
    }
}
