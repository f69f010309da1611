//! A pack's index on disk: loaded when first needed, and rebuilt whenever it proves unsound.

use std::sync::{Arc, OnceLock, atomic::Ordering};

use parking_lot::{Mutex, RwLock};
use xudanu_format::{FileId, StreamKind};
use xudanu_recovery::{
    Context,
    disk::{Disk, File, Mapping},
    folder, parallel,
};

use super::{
    Bytes, Entries,
    file::{Checked, Encoded, IndexFile, Owner, Unsound, encode},
    passages::encode_passages,
    sorted,
};
use crate::{
    Error, Result,
    storage::{SealedLayer, Shared, View, bump},
};

/// A smaller checkpoint is read, which is about as quick as mapping it and safe from other programs.
const SMALLEST_MAPPED: u64 = 32 << 10;

/// A page is checked only the first time that it is read. So if another program changes a mapped
/// file, as by cutting it within a page, the new bytes pass for sound. A copy cannot change.
fn is_mapped(shared: &Shared, len: u64) -> bool {
    shared.options.map_indexes && len >= SMALLEST_MAPPED
}

fn map_or_read(shared: &Shared, file: &dyn File) -> std::io::Result<Mapping> {
    if is_mapped(shared, file.size()?) { file.map() } else { Ok(Box::new(file.read_from(0)?)) }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CheckpointKind {
    /// Everything but passages.
    Catalog,
    /// Apart, since it is most of the bytes and only searches need it.
    Passages,
}

pub(crate) struct Checkpoint {
    pub name: String,
    kind: CheckpointKind,
    owner: Owner,
    /// The first that was loaded or built. Reading it takes no lock.
    first: OnceLock<IndexFile>,
    /// What took its place when it proved unsound.
    replacement: RwLock<Option<Arc<IndexFile>>>,
    /// Held while building. True once the pack is gone, so that no file is written for it.
    retired: Mutex<bool>,
}

impl Checkpoint {
    pub fn new(pack: FileId, kind: CheckpointKind) -> Self {
        let ending = if kind == CheckpointKind::Catalog { "catalog" } else { "passages" };
        Self {
            name: format!("{}/{pack}.{ending}", folder::INDEX),
            kind,
            owner: Owner::new(pack, kind as u8),
            first: OnceLock::new(),
            replacement: RwLock::default(),
            retired: Mutex::default(),
        }
    }

    fn open(&self, shared: &Shared) -> Option<IndexFile> {
        let file = shared.disk().open(&self.name, false).ok()?;
        IndexFile::open(map_or_read(shared, &*file).ok()?, self.owner).ok()
    }

    /// Maps or reads the file, if it is there.
    pub fn load(&self, shared: &Shared) {
        if self.first.get().is_none() && shared.options.use_checkpoints {
            self.open(shared).map(|file| self.first.get_or_init(|| file));
        }
    }

    /// Reads and checks the whole file, without mapping it.
    pub fn read_checked(&self, disk: &dyn Disk) -> Option<IndexFile> {
        let bytes = folder::read(disk, &self.name).ok()??;
        IndexFile::open(Box::new(bytes), self.owner).ok().filter(|file| file.check_all().is_ok())
    }

    /// The sorted entries of the file on disk, if all of it is sound.
    pub fn saved_keys(&self, disk: &dyn Disk) -> Option<Vec<(Bytes, Bytes)>> {
        sorted::scan(self.read_checked(disk)?.keys(), &[], &[], usize::MAX).ok()
    }

    /// Runs `query`, on a rebuilt index if need be.
    pub(super) fn query<T>(
        &self,
        view: &View,
        layer: &SealedLayer,
        query: impl Fn(&IndexFile) -> Checked<T>,
    ) -> Result<T> {
        let attempt = || {
            let first = self.first.get().ok_or(Unsound).and_then(&query);
            first.or_else(|_| query(&*self.replacement.read().clone().ok_or(Unsound)?))
        };
        if let Ok(found) = attempt() {
            return Ok(found);
        }
        let retired = self.retired.lock();
        self.load(view.shared());
        attempt().or_else(|_| {
            tracing::warn!(file = self.name, "rebuilding an index checkpoint");
            bump(&view.shared().counters.index_rebuilds, 1);
            self.keep(view.shared(), self.build(view, layer)?, *retired);
            attempt().map_err(|_| Error::inconsistent(format!("{} cannot be rebuilt", self.name)))
        })
    }

    pub fn rebuild(&self, view: &View, layer: &SealedLayer) -> Result<()> {
        self.build(view, layer).map(|encoded| self.set(view.shared(), encoded))
    }

    pub fn set(&self, shared: &Shared, encoded: Encoded) {
        self.keep(shared, encoded, *self.retired.lock());
    }

    /// Saves a checkpoint and maps it, or holds it in memory where it cannot be saved. It is not
    /// synced: a crash can only make it unsound.
    fn keep(&self, shared: &Shared, encoded: Encoded, retired: bool) {
        let bytes = self.owner.bind(encoded);
        let save = || {
            let partial = format!("{}{}", self.name, folder::PART);
            let file = shared.disk().create(&partial)?;
            let saved =
                file.write_at(0, &bytes).and_then(|()| shared.disk().rename(&partial, &self.name));
            saved.map(|()| file).inspect_err(|error| {
                tracing::warn!(%error, file = self.name, "an index checkpoint was not saved");
                shared.disk().remove(&partial).ok();
            })
        };
        let saved = (!retired && shared.writable.load(Ordering::Relaxed)).then(save);
        let saved = saved.and_then(std::io::Result::ok);
        let mapped = saved.filter(|_| is_mapped(shared, bytes.len() as u64));
        let mapping: Mapping =
            mapped.and_then(|file| file.map().ok()).unwrap_or_else(|| Box::new(bytes));
        if let Ok(file) = IndexFile::open(mapping, self.owner)
            && let Err(file) = self.first.set(file)
        {
            *self.replacement.write() = Some(Arc::new(file));
        }
    }

    /// Maps the file for the views that still use the pack, and returns its name to be removed.
    pub fn retire(&self, shared: &Shared) -> String {
        let mut retired = self.retired.lock();
        *retired = true;
        self.load(shared);
        self.name.clone()
    }

    fn build(&self, view: &View, layer: &SealedLayer) -> Result<Encoded> {
        let (mut before, totals) = (layer.start, layer.totals());
        if self.kind == CheckpointKind::Passages {
            return encode_passages(view, before.editions..totals.editions);
        }
        let mut entries = Entries::default();
        for lsn in layer.start.lsn + 1..=totals.lsn {
            if lsn % 4096 == 0 {
                view.shared().report("rebuilding the index", lsn, view.totals.lsn);
            }
            let after = view.totals_at(lsn)?;
            if !before.precedes(&after)
                || !after.precedes(&totals)
                || (lsn == totals.lsn && after != totals)
            {
                return Err(Error::inconsistent(format!(
                    "commit {lsn} does not follow the one before it"
                )));
            }
            entries.add_records(view, std::mem::replace(&mut before, after), after)?;
        }
        // Anchors only save space, so damage here must not keep the rest from being read.
        let blocks = layer.pack.blocks().into_iter().flatten().flatten();
        let content = blocks.filter(|block| block.extents[0].0.stream.kind >= StreamKind::Text);
        for block in content.filter(|_| !view.shared().options.read_only) {
            if let Ok(bytes) = layer.pack.unpack(&block) {
                for &(extent, start) in &block.extents {
                    entries.add_anchors(extent, &bytes[start..][..extent.len as usize]);
                }
            }
        }
        Ok(encode(entries.ending_at(totals.lsn)))
    }
}

/// Rebuilds the checkpoints that are missing, and returns how many those were.
///
/// One that damage keeps from being rebuilt is left for the read that needs it to report.
pub(crate) fn rebuild_missing(view: &View) -> Result<u64> {
    let present = view.shared().disk().list(folder::INDEX).during("list", folder::INDEX)?;
    let is_present = |name: &str| present.iter().any(|own| name.ends_with(own.as_str()));
    let all =
        view.layers.sealed.iter().flat_map(|layer| layer.checkpoints().map(|own| (&**layer, own)));
    let missing: Vec<_> = all.filter(|(_, checkpoint)| !is_present(&checkpoint.name)).collect();
    let outcomes = parallel::map(&missing, |(layer, checkpoint)| {
        crate::error::unless_damaged(checkpoint.query(view, layer, |_| Ok(())))
    });
    outcomes.into_iter().map(|outcome| Ok(u64::from(outcome?.is_some()))).sum()
}
