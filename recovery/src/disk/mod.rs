//! The one way to a store's files, so that a test can be the disk.

mod access;
mod os;
mod os_lock;
mod overlay;

use std::{fmt::Debug, io, sync::Arc};

pub use access::Access;
pub use os::{OsDisk, is_lasting};
pub use overlay::OverlayDisk;

/// The whole of an immutable file, mapped or loaded.
pub type Mapping = Box<dyn AsRef<[u8]> + Send + Sync>;

/// What a name leads to, as far as that shows without reading it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// Differs between any two files that are there at the same time.
    pub file: [u64; 2],
    /// Changes when the file does.
    pub version: [u64; 3],
}

/// The writer's lock, held until it is dropped.
pub trait Lock: Debug + Send + Sync {
    /// Makes sure that it still keeps other writers out, locking again what was removed. If that is
    /// too late, this returns the name of what was replaced.
    fn renew(&mut self) -> io::Result<Option<&'static str>> {
        Ok(None)
    }
}

/// A store's folder. Names are relative to it, with `/` before the name in a subfolder.
///
/// Nothing is durable until it is synced: bytes by [`File::sync`], names by [`Disk::sync_folder`].
pub trait Disk: Debug + Send + Sync {
    /// Opens a file that exists.
    fn open(&self, name: &str, writable: bool) -> io::Result<Arc<dyn File>>;

    /// Makes a new, empty file, and its subfolder if need be. Whoever has an older file of that
    /// name open keeps the older one.
    fn create(&self, name: &str) -> io::Result<Arc<dyn File>>;

    /// Renames a file within its folder, atomically replacing any other.
    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Removes a name. Whoever has the file open keeps it.
    fn remove(&self, name: &str) -> io::Result<()>;

    /// The names in a folder (`""` is the top), sorted. A folder that is absent has none.
    fn list(&self, folder: &str) -> io::Result<Vec<String>>;

    /// Makes the creations, renames and removals in a folder durable. `".."` is the one that holds
    /// the store.
    #[track_caller]
    fn sync_folder(&self, folder: &str) -> io::Result<()>;

    /// Takes the writer's lock until the result is dropped; `WouldBlock` if it is taken.
    fn lock(&self) -> io::Result<Box<dyn Lock>>;

    /// The stamp of a file. It never changes on a disk that nobody else can reach.
    fn stamp(&self, _name: &str) -> io::Result<Stamp> {
        Ok(Stamp::default())
    }

    /// Two numbers that tell a file from every other, for one that is being written and synced.
    fn identity(&self, name: &str) -> io::Result<[u64; 2]> {
        self.stamp(name).map(|stamp| stamp.file)
    }

    /// The modes and owner that new files get; none on a disk that has no such thing.
    fn access(&self) -> io::Result<Option<Access>> {
        Ok(None)
    }

    /// Has the folder, and the files that are made from now on, take those of another store.
    fn adopt(&self, _access: Access) -> io::Result<()> {
        Ok(())
    }

    /// The bytes that can still be written.
    fn free_space(&self) -> io::Result<u64> {
        Ok(u64::MAX)
    }

    /// Whether it stands for a place in object storage, whose path is a URL.
    fn is_remote(&self) -> bool {
        false
    }

    /// Random bytes for an identifier. A simulated disk draws them from its seed.
    fn random(&self) -> io::Result<[u8; 8]> {
        system_random()
    }
}

fn system_random() -> io::Result<[u8; 8]> {
    getrandom::u64().map(u64::to_le_bytes).map_err(|error| io::Error::other(error.to_string()))
}

/// An open file.
pub trait File: Debug + Send + Sync {
    /// Fills `into` from `offset`; `UnexpectedEof` if the file ends first.
    fn read_at(&self, offset: u64, into: &mut [u8]) -> io::Result<()>;

    /// Writes all of `bytes` at `offset`. After a failure, any part of them may be there.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    /// The length.
    fn size(&self) -> io::Result<u64>;

    /// Cuts the file to `len` bytes.
    fn truncate(&self, len: u64) -> io::Result<()>;

    /// Makes the bytes and the length durable.
    #[track_caller]
    fn sync(&self) -> io::Result<()>;

    /// Whether reading it is dear, so that it must not be read whole. Such a file gives only bytes
    /// that it has verified.
    fn is_remote(&self) -> bool {
        false
    }

    /// Says that these bytes are about to be read, so that a remote file can fetch them at once.
    fn prefetch(&self, _range: std::ops::Range<u64>) {}

    /// Everything from `offset` to the end.
    fn read_from(&self, offset: u64) -> io::Result<Vec<u8>> {
        let len = self.size()?.saturating_sub(offset);
        let len = usize::try_from(len).map_err(|_| io::ErrorKind::OutOfMemory)?;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(len)?;
        bytes.resize(len, 0);
        match self.read_at(offset, &mut bytes) {
            // A writer cut it meanwhile.
            Err(_) if self.size()? < offset + len as u64 && len > 0 => self.read_from(offset),
            read => read.map(|()| bytes),
        }
    }

    /// The whole file, which must never change again.
    fn map(&self) -> io::Result<Mapping> {
        Ok(Box::new(self.read_from(0)?))
    }
}
