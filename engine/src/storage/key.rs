//! The secret that encrypts a remote or a backup, and its file.

use std::{
    fmt,
    fs::{File, OpenOptions},
    io::{self, Read, Write},
    os::unix::fs::{OpenOptionsExt, PermissionsExt},
    path::Path,
};

use xudanu_recovery::{
    Context,
    disk::{Disk, OsDisk},
};

use crate::{Error, Result};

/// Starts a key file. The key follows, in 64 hexadecimal digits.
const PREFIX: &str = "xudanu-key-1:";

/// A secret of 256 bits, for [`Remote::key`](crate::Remote::key). It leaves its file only into
/// this type, which never shows it.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let file = folder.path().join("wiki.key");
/// use xudanu_engine::{Key, Remote};
///
/// Key::create(&file)?;
/// let remote = Remote::open("file:///mnt/remote")?.key(&Key::read(&file)?);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Key([u8; 32]);

impl Key {
    /// Makes a random key, and saves it durably in a new file that only its owner can read.
    ///
    /// # Errors
    ///
    /// [`Error::Io`], also if the file exists: what an earlier key encrypted would be lost with it.
    pub fn create(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let name = path.to_string_lossy();
        let folder = path.parent().filter(|folder| *folder != "").unwrap_or(".".as_ref());
        let disk = OsDisk::new(folder);
        let mut key = [0; 32];
        for part in key.as_chunks_mut().0 {
            *part = disk.random().during("make", "a random key")?;
        }
        let mut file = OpenOptions::new()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(path)
            .during("create", &name)?;
        writeln!(file, "{PREFIX}{}", blake3::Hash::from(key))
            .and_then(|()| file.sync_all())
            .and_then(|()| disk.sync_folder(""))
            .inspect_err(|_| _ = std::fs::remove_file(path))
            .during("write", &name)?;
        Ok(Self(key))
    }

    /// Reads the file that [`Self::create`] made.
    ///
    /// # Errors
    ///
    /// [`Error::Io`], or [`Error::Invalid`] if it is no key file, or if others than its owner have
    /// access to it.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let invalid = |problem: String| Error::invalid("the key file", problem);
        let name = path.as_ref().to_string_lossy();
        if name.contains(PREFIX) {
            return Err(invalid("a key was given in the place of its file's name".into()));
        }
        let load = || -> io::Result<_> {
            let file = File::open(path.as_ref())?;
            let mut bytes = Vec::new();
            (&file).take(1024).read_to_end(&mut bytes)?;
            Ok((file.metadata()?.permissions().mode(), bytes))
        };
        let (mode, bytes) = load().during("read", &name)?;
        // An editor may have added a byte order mark, or changed the line end.
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).trim_ascii();
        let key =
            text.strip_prefix(PREFIX.as_bytes()).and_then(|hex| blake3::Hash::from_hex(hex).ok());
        let key = key
            .ok_or_else(|| invalid(format!("{name} is not one line of {PREFIX} and 64 digits")))?;
        if mode & 0o077 != 0 {
            return Err(invalid(format!("other users have access to {name}; chmod 600 it")));
        }
        Ok(Self(key.into()))
    }

    /// A key for one purpose, which tells nothing of those for others.
    pub(super) fn derive(&self, purpose: &str) -> [u8; 32] {
        blake3::derive_key(purpose, &self.0)
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Key").finish_non_exhaustive()
    }
}
