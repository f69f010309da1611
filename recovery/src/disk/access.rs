//! Who may read and write a store, so that a new file is as private as the others.

use std::{
    fs, io,
    os::{
        fd::BorrowedFd,
        unix::fs::{MetadataExt, fchown},
    },
    path::Path,
};

use rustix::fs::{Mode, OFlags, Stat};

/// The modes and the owner of a store.
#[derive(Clone, Copy, Debug)]
pub struct Access {
    /// None for a store that has no file yet. The umask decides then.
    file_mode: Option<Mode>,
    folder_mode: Mode,
    user: u32,
    group: u32,
}

impl Access {
    /// That of a store with this folder and this file in it.
    pub(super) fn of(folder: &Stat, file: Option<&Stat>) -> Self {
        // A file of root's in another user's folder is one that an earlier version left there.
        let owner = file.filter(|file| file.st_uid != 0 || folder.st_uid == 0).unwrap_or(folder);
        // The owner must be able to write, even to the backup of a store that is read-only.
        let writable = |file: &Stat| Mode::from_raw_mode((file.st_mode & 0o666) | 0o600);
        Self {
            file_mode: file.map(writable),
            folder_mode: Mode::from_raw_mode(folder.st_mode) | Mode::RWXU,
            user: owner.st_uid,
            group: owner.st_gid,
        }
    }

    pub(super) fn file_mode(self) -> Option<Mode> {
        self.file_mode
    }

    pub(super) fn folder_mode(self) -> Mode {
        self.folder_mode
    }

    /// Makes a file that must not exist. It is at no moment more open than the store.
    pub(super) fn create(self, folder: BorrowedFd<'_>, path: &Path) -> io::Result<fs::File> {
        let flags = OFlags::RDWR | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let mode = Mode::from_raw_mode(if self.file_mode.is_some() { 0o600 } else { 0o666 });
        let file = rustix::io::retry_on_intr(|| rustix::fs::openat(folder, path, flags, mode))?;
        let file = fs::File::from(file);
        self.give(&file, self.file_mode);
        Ok(file)
    }

    /// Sets the owner and the mode, as far as this user and this file system can.
    pub(super) fn give(self, file: &fs::File, mode: Option<Mode>) {
        let Ok(now) = file.metadata() else { return };
        // Only root can give a file away, but any member of a group can give it to that.
        let has_owner = now.uid() == self.user || fchown(file, Some(self.user), None).is_ok();
        let may_keep_group = mode.is_none() && (now.uid() == self.user || !has_owner);
        let has_group = now.gid() == self.group
            || may_keep_group
            || fchown(file, None, Some(self.group)).is_ok();
        let Some(mut mode) = mode else { return };
        if !has_group {
            // What was meant for the store's group must not go to another.
            let others = (mode & Mode::RWXO).as_raw_mode();
            mode &= !Mode::RWXG | Mode::from_raw_mode(others << 3);
        }
        rustix::fs::fchmod(file, mode).ok();
    }
}
