//! How to open a store.

use std::{path::Path, sync::Arc, time::Duration};

use xudanu_recovery::disk::Disk;

use super::{
    guide::Guide,
    location::Location,
    progress::{Progress, Reporter},
};

/// How to open a store. Set what differs from the defaults, then call [`Self::open`].
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// use xudanu_engine::{Error, Options};
///
/// let writer = Options::new().cache_bytes(32 << 20).open(&folder)?;
/// let reader = Options::new().read_only(true).open(&folder)?;
/// assert_eq!(reader.id(), writer.id());
/// assert!(matches!(reader.transaction(), Err(Error::ReadOnly)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) create: bool,
    pub(crate) read_only: bool,
    pub(crate) salvage: bool,
    pub(crate) background: bool,
    /// Off for a check, which must judge the logs and not what was once derived from them.
    pub(crate) use_checkpoints: bool,
    pub(crate) map_indexes: bool,
    pub(crate) cache_bytes: u64,
    pub(crate) tail_bytes: u64,
    pub(crate) buffer: Option<Duration>,
    pub(crate) progress: Reporter,
    pub(crate) clock: fn() -> i64,
    pub(crate) disk: Option<Arc<dyn Disk>>,
    /// Only for a backup in object storage, whose files never change.
    pub(crate) guide: Option<Arc<dyn Guide>>,
}

fn system_time_ms() -> i64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as i64)
}

impl Default for Options {
    fn default() -> Self {
        Self {
            create: true,
            read_only: false,
            salvage: false,
            background: true,
            use_checkpoints: true,
            map_indexes: true,
            cache_bytes: 256 << 20,
            tail_bytes: 4 << 20,
            buffer: None,
            progress: Reporter::default(),
            clock: system_time_ms,
            disk: None,
            guide: None,
        }
    }
}

impl Options {
    /// The defaults, which [`Store::open`](crate::Store::open) uses.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to make a store where the folder is absent or empty. On by default.
    pub fn create(self, create: bool) -> Self {
        Self { create, ..self }
    }

    /// Whether to open only for reading; off by default. Such a store takes no lock and writes
    /// nothing, so it works beside a writer and on read-only media.
    /// [`Store::refresh`](crate::Store::refresh) catches up with the writer.
    pub fn read_only(self, read_only: bool) -> Self {
        Self { read_only, ..self }
    }

    /// Whether to open a damaged store read-only, as a repair would leave it, without changing a
    /// byte. Off by default. This reads the whole store first, and
    /// [`Store::opened`](crate::Store::opened) says what is lost.
    pub fn salvage(self, salvage: bool) -> Self {
        Self { salvage, ..self }
    }

    /// Whether sealing and merging files have threads of their own, as they do by default. Without
    /// them, a commit that fills the tail does that work before it returns. See
    /// [`Self::tail_bytes`].
    pub fn background(self, background: bool) -> Self {
        Self { background, ..self }
    }

    /// Whether the larger files in `index/` are mapped into memory, as they are by default.
    ///
    /// If another program shortens or overwrites a mapped file, the process can die of `SIGBUS`, or
    /// a look-up can miss what is there. Turn mapping off where that may happen, as in a folder
    /// that a sync client or a network file system serves. The files are then read whole, which
    /// takes as much memory as `index/` has bytes, on top of [`Self::cache_bytes`].
    pub fn map_indexes(self, map_indexes: bool) -> Self {
        Self { map_indexes, ..self }
    }

    /// The most memory that all caches together may take; 256 MiB by default.
    pub fn cache_bytes(self, cache_bytes: u64) -> Self {
        Self { cache_bytes, ..self }
    }

    /// The size at which the tail is sealed; 4 MiB by default.
    ///
    /// The *tail* is the file that new commits are appended to. *Sealing* sorts and compresses a
    /// full one into a pack. Up to three tails are in memory, and are what opening replays after a
    /// crash.
    pub fn tail_bytes(self, tail_bytes: u64) -> Self {
        Self { tail_bytes, ..self }
    }

    /// Lets [deferred commits](crate::Transaction::commit_deferred) wait in memory for up to `delay`,
    /// which spares each a system call. By default they do not, and survive a killed process.
    ///
    /// Snapshots show them at once, but a kill takes back those that still wait, the latest first. A
    /// sync or [`Store::write_buffered`](crate::Store::write_buffered) ends the wait, as does a full
    /// buffer of 256 KiB. Without [background threads](Self::background) nothing else does. If they
    /// cannot be written, the store is [poisoned](crate::Error::Poisoned); so none waits while the disk
    /// is nearly full.
    pub fn buffer_commits(self, delay: Duration) -> Self {
        Self { buffer: Some(delay), ..self }
    }

    /// Calls `report`, from any thread, as recovery, rebuilding, compaction, backup, check, repair
    /// and replication advance.
    pub fn progress(self, report: impl Fn(Progress) + Send + Sync + 'static) -> Self {
        Self { progress: Reporter(Some(Arc::new(report))), ..self }
    }

    /// Replaces the file system and the clock. For this project's tests; not a stable interface.
    #[doc(hidden)]
    pub fn simulated(self, disk: Arc<dyn Disk>, clock: fn() -> i64) -> Self {
        Self { disk: Some(disk), clock, ..self }
    }

    pub(crate) fn locate(&self, path: &Path) -> Location {
        match &self.disk {
            Some(disk) => Location { disk: disk.clone(), path: path.into() },
            None => Location::of(path),
        }
    }
}
