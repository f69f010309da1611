//! A writer's hold on its folder: the lock, and the manifest as it last saw it.

use std::{io::ErrorKind, sync::Arc};

use parking_lot::Mutex;
use xudanu_format::file::Manifest;

use crate::{
    Context, Error, Result,
    disk::{Disk, Lock, Stamp},
    folder::{self, LOCK, MANIFEST, NextManifest, PARENT},
};

/// The right to change a folder. It ends when someone else does so all the same, as by removing the
/// store or restoring a backup over it. Every call then fails with [`Error::Changed`].
#[derive(Debug)]
pub struct Claim {
    disk: Arc<dyn Disk>,
    /// Never held across a sync, since commits wait for it.
    seen: Mutex<Seen>,
}

#[derive(Debug)]
struct Seen {
    /// None once it is released.
    lock: Option<Box<dyn Lock>>,
    /// None while there is no manifest.
    manifest: Option<Vec<u8>>,
    stamp: Option<Stamp>,
}

fn manifest_stamp(disk: &dyn Disk) -> Result<Option<Stamp>> {
    match disk.stamp(MANIFEST) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        stamp => stamp.during("look at", MANIFEST).map(Some),
    }
}

impl Seen {
    /// Reads the manifest if `always`, or if its stamp has changed. Only other bytes count: a
    /// change of its mode or its times is no harm.
    fn confirm(&mut self, disk: &dyn Disk, always: bool) -> Result<()> {
        let stamp = manifest_stamp(disk)?;
        if (always || stamp != self.stamp) && folder::read(disk, MANIFEST)? != self.manifest {
            return Err(Error::Changed { file: MANIFEST.into() });
        }
        self.stamp = stamp;
        let lost = match &mut self.lock {
            Some(lock) => lock.renew().during("lock", LOCK)?,
            None => Some(LOCK),
        };
        lost.map_or(Ok(()), |file| Err(Error::Changed { file: file.into() }))
    }
}

impl Claim {
    /// The claim of whoever has just taken `lock` on `disk`.
    pub fn new(disk: Arc<dyn Disk>, lock: Box<dyn Lock>) -> Result<Self> {
        // The stamp comes first, so that a change in between is noticed later.
        let stamp = manifest_stamp(&*disk)?;
        let manifest = folder::read(&*disk, MANIFEST)?;
        Ok(Self { disk, seen: Mutex::new(Seen { lock: Some(lock), manifest, stamp }) })
    }

    /// Fails if the claim has ended. This takes a few microseconds, and no sync.
    pub fn confirm(&self) -> Result<()> {
        self.seen.lock().confirm(&*self.disk, false)
    }

    /// Releases the lock.
    pub fn release(&self) {
        self.seen.lock().lock = None;
    }

    /// Writes the next manifest. The files that it lists must have been synced.
    pub fn prepare(&self, manifest: &Manifest) -> Result<NextManifest<'_>> {
        self.confirm()?;
        if self.seen.lock().manifest.is_none() {
            // Whoever made the folder may not have synced its name.
            self.disk.sync_folder(PARENT).during("sync", "the folder that holds the store")?;
        }
        NextManifest::write(&*self.disk, manifest)
    }

    /// Makes `next` the manifest, unless the present one is not the one last seen. After any other
    /// failure it is unknown which of the two a crash would leave.
    pub fn publish(&self, next: NextManifest<'_>) -> Result<()> {
        next.publish_with(|bytes, rename| {
            let mut seen = self.seen.lock();
            seen.confirm(&*self.disk, true)?;
            rename()?;
            seen.manifest = Some(bytes);
            seen.stamp = manifest_stamp(&*self.disk)?;
            Ok(())
        })
    }

    /// Replaces the manifest, atomically and durably.
    pub fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        self.publish(self.prepare(manifest)?)
    }
}
