//! Writing each live work as a file.

use std::{
    fs::File,
    io,
    path::Path,
    sync::atomic::{AtomicUsize, Ordering},
    thread,
};

use xudanu_engine::{Error, Result, Snapshot};

use crate::{
    contents::Contents,
    folder::{Existing, Folder},
    layout::{self, Placed},
    report::{Remark, RemarkKind, Written},
};

/// How many works a thread takes at a time. Neighbours mostly share their folder and their blocks.
const BATCH: usize = 32;

/// Writes the head of each live work below `folder`, with the bytes that were put. It removes no
/// file, follows no symbolic link below `folder`, and does not sync.
///
/// A name that would leave the folder, or collides with another, is escaped. A work that cannot be
/// read or written is [refused](RemarkKind::Refused), and the others are written all the same.
///
/// # Errors
///
/// [`Error::Io`] if `folder` cannot be made or is a store, and the errors of listing the works.
pub fn checkout(snapshot: &Snapshot, folder: &Path, existing: Existing) -> Result<Written> {
    let mut remarks = Vec::new();
    let works = layout::live_works(snapshot, &mut remarks)?;
    let folder = Folder::open(folder, existing).map_err(|cause| Error::Io {
        action: "write to",
        file: folder.display().to_string(),
        cause: cause.into(),
    })?;
    let next = AtomicUsize::new(0);
    let write_batches = || {
        let mut writer = Writer { snapshot, root: &folder, last: None, remarks: Vec::new() };
        while let Some(batch) = works.chunks(BATCH).nth(next.fetch_add(1, Ordering::Relaxed)) {
            batch.iter().for_each(|work| writer.write(work));
        }
        writer.remarks
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        // If no thread can be started, this one does it all.
        let start = |_| thread::Builder::new().spawn_scoped(scope, write_batches).ok();
        let others = Vec::from_iter((1..cores.min(works.len().div_ceil(BATCH))).filter_map(start));
        remarks.extend(write_batches());
        for other in others {
            remarks.extend(other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
    });
    remarks.sort_by(|a, b| a.work.cmp(&b.work));
    let refused = remarks.iter().filter(|it| matches!(it.kind, RemarkKind::Refused(_))).count();
    Ok(Written { files: (works.len() - refused) as u64, commits: 0, remarks })
}

struct Writer<'a> {
    snapshot: &'a Snapshot,
    root: &'a Folder,
    /// The folder of the last file, with its path.
    last: Option<(&'a str, File)>,
    remarks: Vec<Remark>,
}

impl<'a> Writer<'a> {
    fn write(&mut self, work: &'a Placed) {
        let kind =
            self.try_write(work).unwrap_or_else(|why| Some(RemarkKind::Refused(why.to_string())));
        self.remarks.extend(kind.map(|kind| Remark { work: work.name.clone(), kind }));
    }

    fn try_write(&mut self, work: &'a Placed) -> io::Result<Option<RemarkKind>> {
        let (path, name) = work.path.rsplit_once('/').unwrap_or(("", &work.path));
        let last = match self.last.take().filter(|(last, _)| *last == path) {
            Some(last) => last,
            None => (path, self.root.enter(path)?),
        };
        let (_, folder) = self.last.insert(last);
        let mut remark = None;
        self.root.write(folder, name, || {
            let contents =
                Contents::of(self.snapshot, &work.name, work.head).map_err(io::Error::other)?;
            remark.clone_from(&contents.remark);
            Ok(contents)
        })?;
        Ok(remark)
    }
}
