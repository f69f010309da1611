//! Writing files below one folder, and nowhere else.
//!
//! Each part of a path is opened relative to the one before, and never through a symbolic link. So a
//! link that appears meanwhile cannot lead outside either.

use std::{
    collections::HashSet,
    fs::File,
    io::{self, Read, Write},
    os::unix::fs::MetadataExt,
    path::Path,
    sync::{Mutex, MutexGuard, PoisonError},
};

use rustix::{
    fs::{self, AtFlags, FileType, Mode, OFlags},
    io::Errno,
};

use crate::contents::Contents;

/// What a checkout does about a file that is there already, and has other bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Existing {
    /// It stays, and its work is refused.
    Keep,
    /// It is replaced in one step.
    Replace,
}

pub(crate) struct Folder {
    root: File,
    existing: Existing,
    /// The folders that this checkout has made.
    made: Mutex<HashSet<String>>,
    /// The inodes of its files. Where case is ignored, two paths can lead to one.
    written: Mutex<HashSet<u64>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn open(folder: &File, name: &str, flags: OFlags) -> Result<File, Errno> {
    let flags = flags | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    fs::openat(folder, name, flags, Mode::from_raw_mode(0o666)).map(File::from)
}

fn file_type(folder: &File, name: &str) -> io::Result<FileType> {
    Ok(FileType::from_raw_mode(fs::statat(folder, name, AtFlags::SYMLINK_NOFOLLOW)?.st_mode))
}

/// Fails if a folder is a store, whose files a checkout must not replace or add to.
fn refuse_store(folder: &File) -> io::Result<()> {
    let mut start = [0; 8];
    let manifest = open(folder, "MANIFEST", OFlags::RDONLY | OFlags::NONBLOCK);
    match manifest.map(|mut file| file.read_exact(&mut start)) {
        Ok(Ok(())) if start == *b"XUDANU\r\n" => Err(io::Error::other("the folder is a store")),
        _ => Ok(()),
    }
}

impl Folder {
    /// Opens the folder at `path`, which is made if it is absent.
    pub fn open(path: &Path, existing: Existing) -> io::Result<Self> {
        std::fs::create_dir_all(path)?;
        let root = File::open(path)?;
        refuse_store(&root)?;
        Ok(Self { root, existing, made: Mutex::default(), written: Mutex::default() })
    }

    /// Opens the folder at a path below this one, making what is absent.
    pub fn enter(&self, path: &str) -> io::Result<File> {
        let mut folder = self.root.try_clone()?;
        let mut end = 0;
        for part in path.split('/').filter(|part| !part.is_empty()) {
            end += part.len() + 1;
            let so_far = &path[..end - 1];
            let mut made = lock(&self.made);
            if !made.contains(so_far) {
                match fs::mkdirat(&folder, part, Mode::from_raw_mode(0o777)) {
                    Ok(()) => _ = made.insert(so_far.into()),
                    Err(Errno::EXIST) => {}
                    Err(error) => return Err(error.into()),
                }
            }
            let is_new = made.contains(so_far);
            drop(made);
            folder = match open(&folder, part, OFlags::RDONLY | OFlags::DIRECTORY) {
                Err(Errno::LOOP | Errno::NOTDIR) => {
                    let is_link = file_type(&folder, part)? == FileType::Symlink;
                    let what = if is_link { "a symbolic link" } else { "not a folder" };
                    return Err(io::Error::other(format!("{so_far:?} is {what}")));
                }
                opened => opened?,
            };
            if !is_new {
                refuse_store(&folder)?;
            }
        }
        Ok(folder)
    }

    /// Sees to it that the file `name` in `folder` has the bytes that `read` gives.
    pub fn write(
        &self,
        folder: &File,
        name: &str,
        mut read: impl FnMut() -> io::Result<Contents>,
    ) -> io::Result<()> {
        let mut contents = read()?;
        match self.create(folder, name, &mut contents) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            outcome => return outcome,
        }
        match file_type(folder, name)? {
            FileType::RegularFile => {}
            FileType::Symlink => return Err(io::Error::other("a symbolic link is in its place")),
            _ => return Err(io::Error::other("something that is no file is in its place")),
        }
        let old = open(folder, name, OFlags::RDONLY | OFlags::NONBLOCK)?;
        let metadata = old.metadata()?;
        if !lock(&self.written).insert(metadata.ino()) && metadata.nlink() == 1 {
            return Err(io::Error::other("this file system takes its name for another work's"));
        }
        if metadata.len() == contents.len && has_same_bytes(old, contents)? {
            return Ok(());
        }
        if self.existing == Existing::Keep {
            return Err(io::Error::other("a file with other bytes is in its place"));
        }
        let temporary = format!(".xudanu-{}-{}", std::process::id(), metadata.ino());
        self.create(folder, &temporary, &mut read()?)?;
        let renamed = fs::renameat(folder, &temporary, folder, name);
        renamed.inspect_err(|_| _ = fs::unlinkat(folder, &temporary, AtFlags::empty()))?;
        // The file system may give the old file's inode to the next.
        lock(&self.written).remove(&metadata.ino());
        Ok(())
    }

    /// Writes a new file. One that cannot be finished is removed, lest it pass for the whole.
    fn create(&self, folder: &File, name: &str, contents: &mut Contents) -> io::Result<()> {
        let mut file = open(folder, name, OFlags::WRONLY | OFlags::CREATE | OFlags::EXCL)?;
        let outcome = contents.drain(|part| file.write_all(part)).and_then(|()| file.metadata());
        let metadata = outcome.inspect_err(|_| _ = fs::unlinkat(folder, name, AtFlags::empty()))?;
        lock(&self.written).insert(metadata.ino());
        Ok(())
    }
}

/// Whether a file, which is as long as `contents`, has the same bytes.
fn has_same_bytes(mut file: File, mut contents: Contents) -> io::Result<bool> {
    let mut is_same = true;
    let mut old = Vec::new();
    contents.drain(|part| {
        old.resize(part.len(), 0);
        file.read_exact(&mut old)?;
        is_same &= old == part;
        Ok(())
    })?;
    Ok(is_same)
}
