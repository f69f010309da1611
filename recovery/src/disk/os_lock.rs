//! The writer's lock on the real file system.

use std::{
    fs,
    io::{self, ErrorKind},
    os::fd::AsFd,
    path::{Path, PathBuf},
};

use rustix::{
    fs::{AtFlags, FlockOperation, OFlags},
    io::Errno,
};

use super::{
    Access, Lock,
    os::{is_unsupported, open_at, stamp_of},
};
use crate::folder::{LOCK, THE_FOLDER};

/// Two locks: one on the folder itself, which removing a file cannot undo, and one on the file
/// `LOCK`, which is the only one that version 0.1 looks at.
#[derive(Debug)]
pub(super) struct OsLock {
    /// First, so that it is released before the folder lets the next writer in.
    file: Held,
    folder: Held,
    path: PathBuf,
    access: Access,
}

/// An open file or folder, which is unlocked when it is dropped.
#[derive(Debug)]
struct Held {
    file: fs::File,
    /// Its device and inode.
    identity: [u64; 2],
}

impl Held {
    fn new(file: fs::File) -> io::Result<Self> {
        Ok(Self { identity: stamp_of(&rustix::fs::fstat(&file)?).file, file })
    }

    fn lock(&self) -> io::Result<()> {
        Ok(rustix::fs::flock(&self.file, FlockOperation::NonBlockingLockExclusive)?)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec shares the lock.
        rustix::fs::flock(&self.file, FlockOperation::Unlock).ok();
    }
}

fn lock_file(folder: &fs::File, access: Access) -> io::Result<Held> {
    let name = Path::new(LOCK);
    let file = match access.create(folder.as_fd(), name) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            open_at(folder.as_fd(), name, OFlags::WRONLY)
        }
        created => created,
    };
    let held = Held::new(file?)?;
    held.lock().map(|()| held)
}

impl OsLock {
    /// Locks `folder`, which was found at `path`. `WouldBlock` if either lock is taken.
    pub fn take(folder: &fs::File, path: &Path, access: Access) -> io::Result<Self> {
        // Opened anew, since all who share a descriptor share its lock.
        let folder = Held::new(open_at(folder.as_fd(), Path::new("."), OFlags::DIRECTORY)?)?;
        match folder.lock() {
            // Some network file systems lock only files that are open for writing.
            Err(error)
                if is_unsupported(&error)
                    || matches!(Errno::from_io_error(&error), Some(Errno::BADF | Errno::NOLCK)) => {
            }
            locked => locked?,
        }
        Ok(Self { file: lock_file(&folder.file, access)?, folder, path: path.into(), access })
    }
}

impl Lock for OsLock {
    fn renew(&mut self) -> io::Result<Option<&'static str>> {
        // A folder that was only renamed is still the store. Once another has its place, it is not.
        let at_path = rustix::fs::stat(&self.path);
        if at_path.is_ok_and(|found| stamp_of(&found).file != self.folder.identity) {
            return Ok(Some(THE_FOLDER));
        }
        let named = rustix::fs::statat(&self.folder.file, LOCK, AtFlags::empty());
        match named.map(|found| stamp_of(&found).file == self.file.identity) {
            Ok(true) => return Ok(None),
            Ok(false) | Err(Errno::NOENT) => {}
            Err(errno) => return Err(errno.into()),
        }
        match lock_file(&self.folder.file, self.access) {
            Ok(file) => self.file = file,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(Some(LOCK)),
            Err(error) => return Err(error),
        }
        Ok(None)
    }
}
