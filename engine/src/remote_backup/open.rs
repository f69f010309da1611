//! Reading and checking a backup where it is.

use std::sync::Arc;

use xudanu_recovery::{
    Context,
    disk::{Disk, File, OverlayDisk},
    folder::MANIFEST,
};

use super::{
    cache::CacheFile,
    disk::{BackupDisk, BackupFile},
    frames::Frames,
    guide_reader::Guides,
    root::{self, PART_FRAMES, Root},
};
use crate::{
    Error, Result,
    loading::report::{Finding, FindingKind, Outcome, Report},
    maintenance::repair::run,
    replication::remote::Remote,
    runtime::open_store::OpenStore,
    settings::{location::Location, options::Options},
    storage::framing::FRAME,
};

/// The least memory for frames. It holds what several reads fetch ahead.
const LEAST_MEMORY: u64 = 16 << 20;

/// One backup's files.
pub(super) struct Mounted {
    pub location: Location,
    frames: Arc<Frames>,
    files: Vec<Arc<BackupFile>>,
    /// None if one is lacking, since only all together tell which is the newest with a name.
    guides: Option<Vec<Arc<dyn File>>>,
}

impl Mounted {
    /// A check reads the objects themselves, so it has no cache file, and more memory instead.
    pub fn new(remote: &Remote, root: &Root, options: &Options, is_checking: bool) -> Result<Self> {
        let open_cache = |(path, bytes): &(std::path::PathBuf, u64)| {
            CacheFile::open(path, *bytes)
                .inspect_err(|error| tracing::warn!(%error, ?path, "going on without a cache"))
                .ok()?
        };
        let cache = remote.cache.as_ref().filter(|_| !is_checking).and_then(open_cache);
        let memory = LEAST_MEMORY.max(options.cache_bytes / if is_checking { 1 } else { 8 });
        let total = root.files.iter().fold(0, |sum: u64, file| sum.saturating_add(file.len));
        let progress = (options.progress.clone(), total);
        let frames =
            Arc::new(Frames::new(root::objects_of(remote), memory, cache, is_checking, progress));
        let open = |stored: &root::StoredFile| {
            Arc::new(BackupFile { stored: stored.clone(), frames: frames.clone() })
        };
        let files = Vec::from_iter(root.usable_files().map(open));

        let disk = OverlayDisk::over(Arc::new(BackupDisk(files.clone())));
        disk.create(MANIFEST)
            .and_then(|file| file.write_at(0, &root.manifest))
            .during("read", MANIFEST)?;
        let packs = root.manifest()?.packs;
        let guides =
            packs.iter().map(|pack| disk.open(&root::guide_name(pack.id), false).ok()).collect();
        Ok(Self {
            location: Location { disk: Arc::new(disk), path: remote.url().into() },
            frames,
            files,
            guides,
        })
    }

    fn latest(remote: &Remote, options: &Options, is_checking: bool) -> Result<Self> {
        let root = Root::latest(&root::objects_of(remote))?;
        let root = root.ok_or_else(|| Error::NoBackup { url: remote.url().into() })?;
        Self::new(remote, &root, options, is_checking)
    }
}

/// Where the latest backup's files can be read.
pub(crate) fn location(remote: &Remote) -> Result<Location> {
    Ok(Mounted::latest(remote, &Options::new(), false)?.location)
}

/// See [`crate::Options::open_backup`].
pub(crate) fn open(remote: &Remote, options: &Options) -> Result<OpenStore> {
    let options = options.clone().read_only(true);
    let Mounted { location, guides, .. } = Mounted::latest(remote, &options, options.salvage)?;
    if options.salvage {
        return run::open_salvaged(location, &options);
    }
    let guide = guides.map(|files| Arc::new(Guides::new(files)) as _);
    OpenStore::open(location, &Options { guide, ..options })
}

/// See [`crate::Options::check_backup`].
pub(crate) fn check(remote: &Remote, options: &Options) -> Result<Report> {
    let Mounted { location, frames, files, .. } = Mounted::latest(remote, options, true)?;
    let mut report = run::check(&location, options)?;
    // The check of a store has read the packs, and need not have read the caches.
    for file in files.iter().map(|file| &file.stored).filter(|file| !file.is_pack()) {
        let count = file.len.div_ceil(FRAME);
        for first in (0..count).step_by(PART_FRAMES as usize) {
            match frames.read(file, first..count.min(first + PART_FRAMES)) {
                Ok(_) | Err(Error::BadObject { .. }) => {}
                Err(error) => return Err(error),
            }
        }
    }
    let bad_objects = frames.bad_objects.iter().flat_map(|bad| bad.lock().clone());
    let finding = |(name, problem): (String, String)| {
        Finding::new(FindingKind::BadObject, &name, 0..0, problem)
    };
    report.findings.splice(..0, bad_objects.map(finding));
    if report.findings.iter().any(|finding| finding.kind.is_damage()) {
        report.outcome = Outcome::Damaged;
    }
    Ok(report)
}
