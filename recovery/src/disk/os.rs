use std::{
    any::Any,
    fs, io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{Disk, File, Mapping};
use crate::folder::LOCK;

/// A folder of the real file system.
#[derive(Debug)]
pub struct OsDisk {
    root: PathBuf,
}

impl OsDisk {
    /// The folder at `root`, which need not exist until it is locked.
    pub fn new(root: &Path) -> Self {
        // A server may change its working folder while the store is open.
        Self { root: std::path::absolute(root).unwrap_or_else(|_| root.into()) }
    }
}

/// Makes a folder and any missing parents, durably.
fn create_folder(path: &Path) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
    create_folder(parent)?;
    match fs::create_dir(path) {
        Err(error) if !path.is_dir() => Err(error),
        _ => fs::File::open(parent)?.sync_all(),
    }
}

impl Disk for OsDisk {
    fn open(&self, name: &str, writable: bool) -> io::Result<Arc<dyn File>> {
        let file = fs::File::options().read(true).write(writable).open(self.root.join(name))?;
        Ok(Arc::new(OsFile(file)))
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let path = self.root.join(name);
        if let Some((folder, _)) = name.split_once('/') {
            create_folder(&self.root.join(folder))?;
        }
        let create = || fs::File::options().read(true).write(true).create_new(true).open(&path);
        let file = match create() {
            // Truncating instead would pull the pages from under a reader's mapping.
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                fs::remove_file(&path).and_then(|()| create())
            }
            created => created,
        };
        Ok(Arc::new(OsFile(file?)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.root.join(from), self.root.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        fs::remove_file(self.root.join(name))
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        use io::ErrorKind::{NotADirectory, NotFound};
        let entries = match fs::read_dir(self.root.join(folder)) {
            Err(error) if error.kind() == NotFound => return Ok(Vec::new()),
            Err(error) if error.kind() == NotADirectory && !folder.is_empty() => {
                return Ok(Vec::new());
            }
            entries => entries?,
        };
        let names = entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
        let mut names = names.collect::<io::Result<Vec<String>>>()?;
        names.sort_unstable();
        Ok(names)
    }

    fn sync_folder(&self, folder: &str) -> io::Result<()> {
        fs::File::open(self.root.join(folder))?.sync_all()
    }

    fn lock(&self) -> io::Result<Box<dyn Any + Send + Sync>> {
        create_folder(&self.root)?;
        let file = fs::File::options().append(true).create(true).open(self.root.join(LOCK))?;
        fs2::FileExt::try_lock_exclusive(&file)?;
        Ok(Box::new(Lock(file)))
    }

    fn free_space(&self) -> io::Result<u64> {
        fs2::available_space(&self.root)
    }
}

struct Lock(fs::File);

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec shares the lock.
        fs2::FileExt::unlock(&self.0).ok();
    }
}

#[derive(Debug)]
struct OsFile(fs::File);

impl File for OsFile {
    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        self.0.read_exact_at(into, offset)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all_at(bytes, offset)
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.0.set_len(len)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    #[expect(unsafe_code, reason = "mapping a file")]
    fn map(&self) -> io::Result<Mapping> {
        // SAFETY: a mapping is sound while nobody changes the file. The engine maps only files
        // that are complete, and replaces or removes those by name, never in place.
        Ok(Box::new(unsafe { memmap2::Mmap::map(&self.0) }?))
    }
}
