//! A backup as a disk that cannot be written.

use std::{
    fmt,
    io::{self, ErrorKind},
    ops::Range,
    sync::Arc,
};

use xudanu_recovery::disk::{Disk, File, Lock};

use super::{frames::Frames, root::StoredFile};
use crate::storage::framing::FRAME;

#[derive(Debug)]
pub(super) struct BackupDisk(pub Vec<Arc<BackupFile>>);

pub(super) struct BackupFile {
    pub stored: StoredFile,
    pub frames: Arc<Frames>,
}

fn read_only<T>() -> io::Result<T> {
    Err(ErrorKind::ReadOnlyFilesystem.into())
}

impl Disk for BackupDisk {
    fn open(&self, name: &str, _: bool) -> io::Result<Arc<dyn File>> {
        let file = self.0.iter().find(|file| file.stored.name == name);
        Ok(file.ok_or(ErrorKind::NotFound)?.clone())
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let names = self
            .0
            .iter()
            .map(|file| file.stored.name.split_once('/').unwrap_or(("", &file.stored.name)));
        let mut names = Vec::from_iter(names.filter(|it| it.0 == folder).map(|it| it.1.to_owned()));
        names.sort_unstable();
        Ok(names)
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn create(&self, _: &str) -> io::Result<Arc<dyn File>> {
        read_only()
    }

    fn rename(&self, _: &str, _: &str) -> io::Result<()> {
        read_only()
    }

    fn remove(&self, _: &str) -> io::Result<()> {
        read_only()
    }

    fn sync_folder(&self, _: &str) -> io::Result<()> {
        read_only()
    }

    fn lock(&self) -> io::Result<Box<dyn Lock>> {
        read_only()
    }
}

impl File for BackupFile {
    /// The engine's error travels inside that of the disk, and is taken out again on the way up.
    fn read_at(&self, offset: u64, mut into: &mut [u8]) -> io::Result<()> {
        let end = offset.checked_add(into.len() as u64).filter(|&end| end <= self.stored.len);
        let frames = offset / FRAME..end.ok_or(ErrorKind::UnexpectedEof)?.div_ceil(FRAME);
        let mut skip = (offset % FRAME) as usize;
        for frame in self.frames.read(&self.stored, frames).map_err(io::Error::other)? {
            io::Write::write(
                &mut into,
                frame.get(std::mem::take(&mut skip)..).unwrap_or_default(),
            )?;
        }
        if into.is_empty() { Ok(()) } else { Err(ErrorKind::UnexpectedEof.into()) }
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.stored.len)
    }

    fn is_remote(&self) -> bool {
        true
    }

    /// A failure is met again by the read.
    fn prefetch(&self, range: Range<u64>) {
        let frames = range.start / FRAME..range.end.min(self.stored.len).div_ceil(FRAME);
        self.frames.read(&self.stored, frames).ok();
    }

    fn write_at(&self, _: u64, _: &[u8]) -> io::Result<()> {
        read_only()
    }

    fn truncate(&self, _: u64) -> io::Result<()> {
        read_only()
    }

    fn sync(&self) -> io::Result<()> {
        read_only()
    }
}

impl fmt::Debug for BackupFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BackupFile").field(&self.stored.name).finish()
    }
}
