//! A pack's index on disk: loaded when first needed, and rebuilt whenever it proves unsound.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, Ordering},
};

use parking_lot::{Mutex, RwLock};
use xudanu_format::FileId;
use xudanu_recovery::{
    disk::{Disk, File, Mapping},
    folder,
};

use super::{
    entries::Bytes,
    file::IndexFile,
    pages::{Checked, Encoded, Owner, Pages, Unsound},
    sorted,
};
use crate::{Error, Result, settings::options::Options};

/// A store's `index/` folder, and what may be done with it.
pub(crate) struct IndexFolder {
    disk: Arc<dyn Disk>,
    use_checkpoints: bool,
    map_indexes: bool,
    /// Whether the writer's lock is held. Snapshots outlive it, and must not write here then.
    writable: AtomicBool,
}

impl IndexFolder {
    pub fn new(disk: Arc<dyn Disk>, options: &Options) -> Self {
        Self {
            disk,
            use_checkpoints: options.use_checkpoints,
            map_indexes: options.map_indexes,
            writable: AtomicBool::new(!options.read_only),
        }
    }

    /// From now on, what is rebuilt stays in memory.
    pub fn stop_writing(&self) {
        self.writable.store(false, Ordering::Relaxed);
    }
}

/// A smaller checkpoint is read, which is about as quick as mapping it and safe from other programs.
const SMALLEST_MAPPED: u64 = 32 << 10;

/// Whether a checkpoint of `len` bytes is mapped into memory, and not copied.
///
/// Mapping can be turned off because a page is checked only the first time that it is read. If
/// another program then changes a mapped file, the new bytes pass for sound. A copy cannot change.
fn is_mapped(index_folder: &IndexFolder, len: u64) -> bool {
    index_folder.map_indexes && len >= SMALLEST_MAPPED
}

fn map_or_read(index_folder: &IndexFolder, file: &dyn File) -> std::io::Result<Mapping> {
    if is_mapped(index_folder, file.size()?) {
        file.map()
    } else {
        Ok(Box::new(file.read_from(0)?))
    }
}

/// Which of a pack's two index files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CheckpointKind {
    /// Everything but passages.
    Catalog,
    /// The passage index. It has its own file, since it is most of the bytes and only searches need
    /// it.
    Passages,
}

impl CheckpointKind {
    pub const ALL: [Self; 2] = [Self::Catalog, Self::Passages];
}

/// One of the two index files of a pack.
pub(crate) struct Checkpoint {
    pub name: String,
    owner: Owner,
    /// The first that was loaded or built. Reading it takes no lock.
    first: OnceLock<IndexFile>,
    /// What took its place when it proved unsound. A remote one is here too, so that it can be dropped.
    replacement: RwLock<Option<Arc<IndexFile>>>,
    /// Held while building. True once the pack is gone, so that no file is written for it.
    retired: Mutex<bool>,
}

impl Checkpoint {
    pub fn new(pack: FileId, kind: CheckpointKind) -> Self {
        let ending = if kind == CheckpointKind::Catalog { "catalog" } else { "passages" };
        Self {
            name: format!("{}/{pack}.{ending}", folder::INDEX),
            owner: Owner::new(pack, kind as u8),
            first: OnceLock::new(),
            replacement: RwLock::default(),
            retired: Mutex::default(),
        }
    }

    /// Maps or reads the file, if it is there and is not remote.
    pub fn load(&self, index_folder: &IndexFolder) {
        if let Some(file) = self.file_to_load(index_folder).filter(|file| !file.is_remote())
            && let Ok(bytes) = map_or_read(index_folder, &*file)
            && let Ok(file) = IndexFile::open(bytes, self.owner)
        {
            self.first.get_or_init(|| file);
        }
    }

    /// Opens the file if it is remote. Even that takes a request, so it waits for a look-up.
    fn load_remote(&self, index_folder: &IndexFolder) -> Option<Arc<IndexFile>> {
        let file = self.file_to_load(index_folder).filter(|file| file.is_remote())?;
        let file = Pages::of_remote(file, self.owner).and_then(IndexFile::over).ok()?;
        Some(self.replacement.write().insert(file.into()).clone())
    }

    fn file_to_load(&self, index_folder: &IndexFolder) -> Option<Arc<dyn File>> {
        let is_wanted = self.first.get().is_none() && index_folder.use_checkpoints;
        is_wanted.then(|| index_folder.disk.open(&self.name, false).ok()).flatten()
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

    /// Runs `query`. If the checkpoint is missing or unsound, what `rebuild` gives takes its place.
    pub fn query<T>(
        &self,
        index_folder: &IndexFolder,
        rebuild: impl FnOnce() -> Result<Encoded>,
        query: impl Fn(&IndexFile) -> Checked<T>,
    ) -> Result<T> {
        let ask = |file: Option<Arc<IndexFile>>| {
            let file = file.ok_or(Unsound)?;
            let found = query(&file);
            if file.pages.fetched.as_ref().is_some_and(|fetched| fetched.is_full()) {
                self.replacement.write().take_if(|now| Arc::ptr_eq(now, &file));
            }
            found
        };
        let attempt = || {
            let first = self.first.get().ok_or(Unsound).and_then(&query);
            first.or_else(|_| {
                let replacement = self.replacement.read().clone();
                ask(replacement)
            })
        };
        if let Ok(found) = attempt() {
            return Ok(found);
        }
        // Another thread may have loaded or rebuilt it while this one waited for the lock.
        let retired = self.retired.lock();
        self.load(index_folder);
        attempt().or_else(|_| ask(self.load_remote(index_folder))).or_else(|_| {
            tracing::warn!(file = self.name, "rebuilding an index checkpoint");
            self.keep(index_folder, rebuild()?, *retired);
            attempt().map_err(|_| Error::inconsistent(format!("{} cannot be rebuilt", self.name)))
        })
    }

    /// Replaces the checkpoint with one that the caller has built.
    pub fn set(&self, index_folder: &IndexFolder, encoded: Encoded) {
        self.keep(index_folder, encoded, *self.retired.lock());
    }

    /// Saves a checkpoint and maps it, or holds it in memory where it cannot be saved. It is not
    /// synced: a crash can only make it unsound.
    fn keep(&self, index_folder: &IndexFolder, encoded: Encoded, retired: bool) {
        let bytes = self.owner.bind(encoded);
        let save = || {
            let partial = format!("{}{}", self.name, folder::PART);
            let file = index_folder.disk.create(&partial)?;
            let saved = file
                .write_at(0, &bytes)
                .and_then(|()| index_folder.disk.rename(&partial, &self.name));
            saved.map(|()| file).inspect_err(|error| {
                tracing::warn!(%error, file = self.name, "an index checkpoint was not saved");
                index_folder.disk.remove(&partial).ok();
            })
        };
        let saved = (!retired && index_folder.writable.load(Ordering::Relaxed)).then(save);
        let saved = saved.and_then(std::io::Result::ok);
        let mapped = saved.filter(|_| is_mapped(index_folder, bytes.len() as u64));
        let mapping: Mapping =
            mapped.and_then(|file| file.map().ok()).unwrap_or_else(|| Box::new(bytes));
        if let Ok(file) = IndexFile::open(mapping, self.owner)
            && let Err(file) = self.first.set(file)
        {
            *self.replacement.write() = Some(Arc::new(file));
        }
    }

    /// Maps the file for the views that still use the pack, and returns its name to be removed.
    pub fn retire(&self, index_folder: &IndexFolder) -> String {
        let mut retired = self.retired.lock();
        *retired = true;
        self.load(index_folder);
        self.name.clone()
    }
}

#[cfg(test)]
mod tests {
    use xudanu_recovery::disk::OverlayDisk;

    use super::*;
    use crate::tables::{entries::Entries, file};

    fn folder_on(disk: &Arc<OverlayDisk>) -> IndexFolder {
        IndexFolder::new(disk.clone(), &Options::new())
    }

    fn checkpoint() -> Checkpoint {
        Checkpoint::new(FileId([1; 8]), CheckpointKind::Catalog)
    }

    /// Reads every key, and returns whether that took a rebuild.
    fn needs_rebuild(checkpoint: &Checkpoint, index_folder: &IndexFolder) -> bool {
        let keys = Vec::from_iter((0..2000u32).map(|n| (n.to_be_bytes()[..].into(), Bytes::new())));
        let mut rebuilt = false;
        let rebuild = || {
            rebuilt = true;
            Ok(file::encode(Entries {
                revisions: Vec::new(),
                keys: keys.clone(),
                hashes: Vec::new(),
            }))
        };
        let scan = |file: &IndexFile| sorted::scan(file.keys(), &[], &[], usize::MAX);
        assert_eq!(checkpoint.query(index_folder, rebuild, scan).unwrap(), keys);
        rebuilt
    }

    #[test]
    fn a_missing_or_damaged_checkpoint_is_rebuilt_once_and_saved() {
        let disk = Arc::new(OverlayDisk::default());
        let index_folder = folder_on(&disk);
        for _ in ["missing", "damaged"] {
            let first = checkpoint();
            assert!(needs_rebuild(&first, &index_folder));
            assert!(!needs_rebuild(&first, &index_folder));
            assert!(!needs_rebuild(&checkpoint(), &index_folder));
            // The file still opens after this, since its trailer is on another page.
            disk.open(&first.name, true).unwrap().write_at(10, b"damage").unwrap();
        }
    }

    #[test]
    fn nothing_is_saved_without_the_lock_or_for_a_pack_that_is_gone() {
        let disk = Arc::new(OverlayDisk::default());
        let closed = folder_on(&disk);
        closed.stop_writing();
        assert!(needs_rebuild(&checkpoint(), &closed));
        let read_only = IndexFolder::new(disk.clone(), &Options::new().read_only(true));
        assert!(needs_rebuild(&checkpoint(), &read_only));
        let retired = checkpoint();
        retired.retire(&folder_on(&disk));
        assert!(needs_rebuild(&retired, &folder_on(&disk)));
        assert_eq!(disk.list(folder::INDEX).unwrap(), [""; 0]);
    }
}
