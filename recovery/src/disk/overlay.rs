use std::{collections::BTreeMap, io, sync::Arc};

use parking_lot::{Mutex, RwLock};

use super::{Disk, File, Lock};

/// A disk in memory, optionally laid over another that it only reads.
///
/// Repair works on one, so that nothing on the real disk changes until the outcome is known.
#[derive(Debug, Default)]
pub struct OverlayDisk {
    below: Option<Arc<dyn Disk>>,
    /// `None` hides a file of the disk below.
    files: Mutex<BTreeMap<String, Option<Arc<dyn File>>>>,
}

impl OverlayDisk {
    /// A disk that starts out like `below`.
    pub fn over(below: Arc<dyn Disk>) -> Self {
        Self { below: Some(below), files: Mutex::default() }
    }

    /// Whether `name` was written here, and does not just show through.
    pub fn has_written(&self, name: &str) -> bool {
        matches!(self.files.lock().get(name), Some(Some(_)))
    }

    fn insert(&self, name: &str, bytes: Vec<u8>) -> Arc<dyn File> {
        let file: Arc<dyn File> = Arc::new(MemoryFile(RwLock::new(bytes)));
        self.files.lock().insert(name.into(), Some(file.clone()));
        file
    }
}

impl Disk for OverlayDisk {
    fn open(&self, name: &str, writable: bool) -> io::Result<Arc<dyn File>> {
        let written = self.files.lock().get(name).cloned();
        match (written, &self.below) {
            (Some(Some(file)), _) => Ok(file),
            (None, Some(below)) if writable => {
                Ok(self.insert(name, below.open(name, false)?.read_from(0)?))
            }
            (None, Some(below)) => below.open(name, false),
            _ => Err(io::ErrorKind::NotFound.into()),
        }
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        Ok(self.insert(name, Vec::new()))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let file = self.open(from, true)?;
        self.files.lock().extend([(from.into(), None), (to.into(), Some(file))]);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.files.lock().insert(name.into(), None);
        Ok(())
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let mut names = self.below.as_ref().map_or(Ok(Vec::new()), |below| below.list(folder))?;
        for (path, file) in self.files.lock().iter() {
            let (parent, name) = path.split_once('/').unwrap_or(("", path));
            if parent == folder {
                names.retain(|listed| listed != name);
                names.extend(file.as_ref().map(|_| name.to_owned()));
            }
        }
        names.sort_unstable();
        Ok(names)
    }

    fn sync_folder(&self, _: &str) -> io::Result<()> {
        Ok(())
    }

    fn lock(&self) -> io::Result<Box<dyn Lock>> {
        Ok(Box::new(NoLock))
    }

    fn is_remote(&self) -> bool {
        self.below.as_ref().is_some_and(|below| below.is_remote())
    }

    fn random(&self) -> io::Result<[u8; 8]> {
        self.below.as_ref().map_or_else(super::system_random, |below| below.random())
    }
}

#[derive(Debug)]
struct NoLock;

impl Lock for NoLock {}

#[derive(Debug)]
struct MemoryFile(RwLock<Vec<u8>>);

impl File for MemoryFile {
    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()> {
        let bytes = self.0.read();
        let from = bytes.get(offset as usize..).and_then(|rest| rest.get(..into.len()));
        into.copy_from_slice(from.ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, offset: u64, from: &[u8]) -> io::Result<()> {
        let mut bytes = self.0.write();
        let range = offset as usize..offset as usize + from.len();
        if bytes.len() < range.end {
            bytes.resize(range.end, 0);
        }
        bytes[range].copy_from_slice(from);
        Ok(())
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.0.read().len() as u64)
    }

    fn truncate(&self, len: u64) -> io::Result<()> {
        self.0.write().truncate(len as usize);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        Ok(())
    }
}
