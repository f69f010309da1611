//! The real file system.

use std::{
    fs,
    io::{self, ErrorKind},
    os::{
        fd::{AsFd, BorrowedFd},
        unix::fs::FileExt,
    },
    path::{Path, PathBuf},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
};

use rustix::{
    fs::{AtFlags, CWD, Dir, Mode, OFlags, Stat},
    io::Errno,
};

use super::{Access, Disk, File, Lock, Mapping, Stamp, os_lock::OsLock};
use crate::folder::{DataName, LOCK, MANIFEST, PARENT};

/// A folder of the real file system.
///
/// Until it is locked it goes by its path, so a reader sees a store that is put in its place. From
/// then on it goes by the folder that it locked, so a writer never touches any other.
#[derive(Debug)]
pub struct OsDisk {
    path: PathBuf,
    locked_folder: OnceLock<Arc<fs::File>>,
    made_folder: AtomicBool,
    /// What new files take, if it is not what the files here have.
    adopted: OnceLock<Access>,
}

impl OsDisk {
    /// The folder at `path`, which need not exist until it is locked.
    pub fn new(path: &Path) -> Self {
        Self {
            // A server may change its working folder while the store is open.
            path: std::path::absolute(path).unwrap_or_else(|_| path.into()),
            locked_folder: OnceLock::new(),
            made_folder: AtomicBool::new(false),
            adopted: OnceLock::new(),
        }
    }

    /// A folder, and the path that leads from there to `name`.
    fn resolve(&self, name: &str) -> (BorrowedFd<'_>, PathBuf) {
        match self.locked_folder.get() {
            Some(folder) if name.is_empty() => (folder.as_fd(), ".".into()),
            Some(folder) => (folder.as_fd(), name.into()),
            None => (CWD, self.path.join(name)),
        }
    }

    fn open_with(&self, name: &str, flags: OFlags) -> io::Result<fs::File> {
        let (folder, path) = self.resolve(name);
        open_at(folder, &path, flags)
    }

    fn stat(&self, name: &str) -> io::Result<Stat> {
        let (folder, path) = self.resolve(name);
        Ok(rustix::fs::statat(folder, path, AtFlags::empty())?)
    }

    /// Makes a subfolder, durably, unless it is there.
    fn create_subfolder(&self, name: &str, access: Access) -> io::Result<()> {
        let (folder, path) = self.resolve(name);
        match rustix::fs::mkdirat(folder, path, access.folder_mode()) {
            Err(Errno::EXIST) => return Ok(()),
            made => made?,
        }
        let made = self.open_with(name, OFlags::DIRECTORY | OFlags::NOFOLLOW)?;
        access.give(&made, Some(access.folder_mode()));
        sync_names(&self.open_with("", OFlags::DIRECTORY)?)
    }

    /// Opens the folder for good, after making it if need be.
    fn hold_folder(&self) -> io::Result<Arc<fs::File>> {
        if let Some(folder) = self.locked_folder.get() {
            return Ok(folder.clone());
        }
        // Its own name is synced along with its first manifest.
        self.path.parent().map_or(Ok(()), create_folders)?;
        match fs::create_dir(&self.path) {
            Ok(()) => self.made_folder.store(true, Ordering::Relaxed),
            Err(_) if self.path.is_dir() => {}
            Err(error) => return Err(error),
        }
        let folder = Arc::new(self.open_with("", OFlags::DIRECTORY)?);
        Ok(self.locked_folder.get_or_init(|| folder).clone())
    }
}

/// Opens without waiting, since a stranger among the files may be a named pipe.
pub(super) fn open_at(folder: BorrowedFd<'_>, path: &Path, flags: OFlags) -> io::Result<fs::File> {
    let flags = flags | OFlags::CLOEXEC | OFlags::NONBLOCK;
    Ok(rustix::io::retry_on_intr(|| rustix::fs::openat(folder, path, flags, Mode::empty()))?.into())
}

/// Makes a folder and any missing parents, durably.
fn create_folders(path: &Path) -> io::Result<()> {
    let Some(parent) = path.parent().filter(|_| !path.is_dir()) else { return Ok(()) };
    create_folders(parent)?;
    match fs::create_dir(path) {
        Err(error) if !path.is_dir() => Err(error),
        _ => sync_names(&fs::File::open(parent)?),
    }
}

/// Whether the file system does not offer what was asked, as opposed to having failed at it.
pub(super) fn is_unsupported(error: &io::Error) -> bool {
    let unsupported = [Errno::INVAL, Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOTTY, Errno::NOSYS];
    Errno::from_io_error(error).is_some_and(|errno| unsupported.contains(&errno))
}

/// Whether a failure to read a file comes from what the file is, so that trying again is no use.
pub fn is_lasting(error: &io::Error) -> bool {
    use ErrorKind::{InvalidFilename, IsADirectory, NotSeekable, PermissionDenied, UnexpectedEof};
    // A loop of links, and a socket or a device as the various systems report them.
    let no_file = [Errno::LOOP, Errno::NXIO, Errno::NODEV, Errno::OPNOTSUPP];
    matches!(
        error.kind(),
        InvalidFilename | IsADirectory | NotSeekable | PermissionDenied | UnexpectedEof
    ) || Errno::from_io_error(error).is_some_and(|errno| no_file.contains(&errno))
}

/// On macOS the standard library syncs with `F_FULLFSYNC`, which some file systems lack. Only then
/// does a plain sync take its place: one that has failed is never tried again.
fn or_plain_sync(full: io::Result<()>, plain: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
    match full {
        Err(error) if is_unsupported(&error) => plain(),
        other => other,
    }
}

/// Syncs a folder. A file system that has no such call keeps names as well as it can without.
fn sync_names(folder: &fs::File) -> io::Result<()> {
    match or_plain_sync(folder.sync_all(), || Ok(rustix::fs::fsync(folder)?)) {
        Err(error) if is_unsupported(&error) => Ok(()),
        synced => synced,
    }
}

impl Disk for OsDisk {
    fn open(&self, name: &str, writable: bool) -> io::Result<Arc<dyn File>> {
        let flags = if writable { OFlags::RDWR } else { OFlags::RDONLY };
        Ok(Arc::new(OsFile(self.open_with(name, flags)?)))
    }

    fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        let access = self.access()?.ok_or(ErrorKind::NotFound)?;
        if let Some((subfolder, _)) = name.split_once('/') {
            self.create_subfolder(subfolder, access)?;
        }
        let (folder, path) = self.resolve(name);
        let file = match access.create(folder, &path) {
            // Truncating instead would pull the pages from under a reader's mapping.
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                self.remove(name).and_then(|()| access.create(folder, &path))
            }
            created => created,
        };
        Ok(Arc::new(OsFile(file?)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let (from_folder, from) = self.resolve(from);
        let (to_folder, to) = self.resolve(to);
        Ok(rustix::fs::renameat(from_folder, from, to_folder, to)?)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let (folder, path) = self.resolve(name);
        Ok(rustix::fs::unlinkat(folder, path, AtFlags::empty())?)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let opened = match self.open_with(folder, OFlags::DIRECTORY) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            Err(error) if error.kind() == ErrorKind::NotADirectory && !folder.is_empty() => {
                return Ok(Vec::new());
            }
            opened => opened?,
        };
        let mut names = Vec::new();
        for entry in Dir::new(opened)? {
            names.push(entry?.file_name().to_string_lossy().into_owned());
        }
        names.retain(|name| name != "." && name != PARENT);
        names.sort_unstable();
        Ok(names)
    }

    fn sync_folder(&self, folder: &str) -> io::Result<()> {
        match self.open_with(folder, OFlags::DIRECTORY) {
            // Whoever may not read the parent was given this folder by someone who may.
            Err(error) if folder == PARENT && error.kind() == ErrorKind::PermissionDenied => Ok(()),
            opened => sync_names(&opened?),
        }
    }

    fn lock(&self) -> io::Result<Box<dyn Lock>> {
        let folder = self.hold_folder()?;
        let access = self.access()?.ok_or(ErrorKind::NotFound)?;
        Ok(Box::new(OsLock::take(&folder, &self.path, access)?))
    }

    fn stamp(&self, name: &str) -> io::Result<Stamp> {
        self.stat(name).map(|stat| stamp_of(&stat))
    }

    /// Once a file's times were asked for, Linux gives its next write a precise one. Each sync would then
    /// have to write the inode too, so this does not ask for them.
    #[cfg(target_os = "linux")]
    fn identity(&self, name: &str) -> io::Result<[u64; 2]> {
        let (folder, path) = self.resolve(name);
        match rustix::fs::statx(folder, path, AtFlags::empty(), rustix::fs::StatxFlags::INO) {
            Ok(stat) => {
                Ok([rustix::fs::makedev(stat.stx_dev_major, stat.stx_dev_minor), stat.stx_ino])
            }
            Err(rustix::io::Errno::NOSYS) => self.stamp(name).map(|stamp| stamp.file),
            Err(error) => Err(error.into()),
        }
    }

    fn access(&self) -> io::Result<Option<Access>> {
        if let Some(adopted) = self.adopted.get() {
            return Ok(Some(*adopted));
        }
        let any_data = || {
            let names = self.list("").ok()?;
            self.stat(names.iter().find(|name| DataName::parse(name).is_some())?).ok()
        };
        let file = self.stat(MANIFEST).ok().or_else(any_data);
        Ok(Some(Access::of(&self.stat("")?, file.as_ref())))
    }

    fn adopt(&self, access: Access) -> io::Result<()> {
        let folder = self.open_with("", OFlags::DIRECTORY)?;
        let mut mode = access.folder_mode();
        // A folder that somebody has made private stays so.
        if !self.made_folder.load(Ordering::Relaxed) {
            mode &= Mode::from_raw_mode(self.stat("")?.st_mode);
        }
        if let Ok(lock) = self.open_with(LOCK, OFlags::NOFOLLOW) {
            access.give(&lock, access.file_mode());
        }
        access.give(&folder, Some(mode));
        self.adopted.get_or_init(|| access);
        Ok(())
    }

    fn free_space(&self) -> io::Result<u64> {
        let space = rustix::fs::fstatvfs(self.open_with("", OFlags::DIRECTORY)?)?;
        // A file system that reports no blocks at all does not count them.
        let is_counted = space.f_blocks > 0;
        Ok(if is_counted { space.f_bavail.saturating_mul(space.f_frsize) } else { u64::MAX })
    }
}

#[allow(clippy::unnecessary_cast, reason = "the types differ between systems")]
pub(super) fn stamp_of(stat: &Stat) -> Stamp {
    Stamp {
        file: [stat.st_dev as u64, stat.st_ino as u64],
        version: [stat.st_size as u64, stat.st_ctime as u64, stat.st_ctime_nsec as u64],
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
        or_plain_sync(self.0.sync_data(), || Ok(rustix::fs::fsync(&self.0)?))
    }

    #[expect(unsafe_code, reason = "mapping a file")]
    fn map(&self) -> io::Result<Mapping> {
        // SAFETY: a mapping is sound while nobody changes the file. The engine maps only files
        // that are complete, and replaces or removes those by name, never in place. Where other
        // programs might, the caller turns mapping off.
        Ok(Box::new(unsafe { memmap2::Mmap::map(&self.0) }?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_sync_stands_in_for_one_that_is_not_offered_and_never_for_one_that_failed() {
        let after = |errno: Errno| or_plain_sync(Err(errno.into()), || Ok(())).is_ok();
        assert_eq!([Errno::NOTSUP, Errno::NOTTY, Errno::INVAL].map(after), [true; 3]);
        assert_eq!([Errno::IO, Errno::NOSPC, Errno::DQUOT].map(after), [false; 3]);
        assert!(or_plain_sync(Err(Errno::NOTSUP.into()), || Err(Errno::IO.into())).is_err());
    }
}
