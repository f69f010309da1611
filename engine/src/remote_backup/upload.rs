//! Making a backup: the files that are new, then the root, and then the removal of what is old.

use std::collections::BTreeSet;
use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::Duration,
};

use xudanu_format::{BlobHash, file::Manifest, records::CommitRecord};
use xudanu_recovery::disk::OverlayDisk;

use super::{
    guide_writer,
    open::Mounted,
    root::{self, CACHE_LAYOUT, FILES, PART_BYTES, ROOTS, Root, StoredFile},
};
use crate::{
    Error, Result,
    indexing::checkpoints,
    maintenance::{
        backup::{self, BackupReport, Frozen},
        garbage::Garbage,
    },
    replication::logs,
    replication::remote::Remote,
    runtime::{open, open_store::OpenStore},
    settings::options::Options,
    storage::{
        framing::FRAME,
        objects::{Objects, Uploads},
        small::create_sealed,
    },
    streams::{
        sealed::SealedLayer,
        shared::Shared,
        view::{Layers, View},
    },
    tables::checkpoint::CheckpointKind,
};

/// What becomes of the objects that a backup replaces.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Replaced {
    /// They stay for the sake of readers, as long as the remote's handle says.
    Kept,
    /// They may hold what is purged, and go at once.
    Erased,
}

/// See [`crate::Store::backup_to`].
pub(crate) fn back_up(
    store: &OpenStore,
    remote: &Remote,
    replaced: Replaced,
) -> Result<BackupReport> {
    let objects = &root::objects_of(remote);
    // Read first, so that the store's commits are sure to include those of any backup of it.
    let earlier = Root::latest(objects)?;
    if earlier.is_none() {
        logs::mark_backup(&remote.objects)?;
    }
    let frozen = Frozen::take(store)?;
    let earlier_view =
        earlier.as_ref().map(|root| open_earlier(remote, root, &frozen.view)).transpose()?;
    if replaced == Replaced::Erased && Garbage::find(&frozen.view, &[])?.purged {
        return Err(Error::invalid(
            "the store to erase from",
            "its files still hold what is purged; compact it first",
        ));
    }

    let mut upload = Upload::new(objects, earlier.as_ref())?;
    let view = upload.sealed_view(&frozen, earlier_view.as_ref())?;
    let earlier_packs = earlier.as_ref().map(Root::manifest).transpose()?.unwrap_or_default().packs;
    let mut manifest = Manifest { store: view.shared().id, ..Manifest::default() };
    for count in 1..=view.layers.sealed.len() {
        manifest.packs.push(*view.layers.sealed[count - 1].pack.entry());
        upload.add_last_pack(
            &first_packs(&view, count),
            earlier_packs.starts_with(&manifest.packs),
            &frozen.view,
        )?;
    }
    upload.uploads.settle(0)?;

    let Upload { generation, files, uploads, kept_bytes, .. } = upload;
    let last_commit = last_commit(&view, view.totals.lsn)?;
    let root = Root {
        generation,
        manifest: manifest.encode().into(),
        last_commit,
        cache_layout: CACHE_LAYOUT,
        files,
    };
    // An erasure takes the generation even so, since an unfinished backup may have left parts in it.
    let is_needless = replaced == Replaced::Kept
        && earlier.as_ref().is_some_and(|earlier| Root { generation, ..earlier.clone() } == root);
    if !is_needless
        && !create_sealed(objects, &format!("{ROOTS}/{}", root::root_name(generation)), &root)?
    {
        return Err(overtaken(objects));
    }
    let generations = root::generations(objects)?;
    if generations.last().is_some_and(|last| last.0 > generation) {
        return Err(overtaken(objects));
    }
    let now = (view.shared().options.clock)();
    match replaced {
        Replaced::Erased => remove_old(objects, &generations, Duration::ZERO, now)?,
        // The backup is whole without this, and a bucket may forbid it on purpose.
        Replaced::Kept => {
            let removed = remove_old(objects, &generations, remote.keep_replaced, now);
            removed
                .inspect_err(|error| tracing::warn!(%error, "old backups were not removed"))
                .ok();
        }
    }
    Ok(BackupReport { lsn: view.totals.lsn, copied_bytes: uploads.sent_bytes, kept_bytes })
}

fn overtaken(objects: &Objects) -> Error {
    let cause = "another backup was made there at the same time; try again".into();
    Error::Remote { action: "back up to", object: objects.url().into(), cause }
}

fn last_commit(view: &View, lsn: u64) -> Result<(u64, i64)> {
    let commit =
        lsn.checked_sub(1).map(|number| view.record::<CommitRecord>(number)).transpose()?;
    Ok(commit.map_or((0, 0), |commit| (commit.writer, commit.time)))
}

/// The earlier backup, once it is clear that replacing it loses nothing. As a rule that reads none
/// of its files, so that a backup whose objects are lost can be made whole again.
fn open_earlier(remote: &Remote, root: &Root, view: &View) -> Result<View> {
    let options = Options::new().read_only(true).cache_bytes(16 << 20);
    let location = Mounted::new(remote, root, &options, false)?.location;
    let earlier = open::open(location, &options)?.0.view();
    let agrees = || Ok(last_commit(view, earlier.totals.lsn)? == root.last_commit);
    backup::check_replaceable(&earlier, view, agrees).map(|()| earlier)
}

/// The store as its first `count` packs have it.
fn first_packs(view: &View, count: usize) -> View {
    let sealed = view.layers.sealed[..count].to_vec();
    let totals = sealed.last().map(|layer| layer.totals()).unwrap_or_default();
    View::new(
        Arc::new(Layers { shared: view.layers.shared.clone(), sealed, tails: Vec::new() }),
        totals,
    )
}

struct Upload<'a> {
    objects: &'a Objects,
    earlier: Option<&'a Root>,
    generation: u64,
    /// The parts that are there, with their sizes. Some may be from an attempt that failed.
    present: HashMap<String, u64>,
    uploads: Uploads<'a>,
    files: Vec<StoredFile>,
    kept_bytes: u64,
}

impl<'a> Upload<'a> {
    fn new(objects: &'a Objects, earlier: Option<&'a Root>) -> Result<Self> {
        Ok(Self {
            objects,
            earlier,
            generation: earlier.map_or(0, |root| root.generation).saturating_add(1),
            present: objects
                .list(FILES)?
                .1
                .into_iter()
                .map(|part| (part.name, part.size))
                .collect(),
            uploads: Uploads::new(objects),
            files: Vec::new(),
            kept_bytes: 0,
        })
    }

    fn has_part(&self, file: &StoredFile, part: u64) -> bool {
        let size = self.present.get(&file.part_name(self.objects, part));
        size == Some(&self.objects.stored_len(file.part_len(part)))
    }

    /// The earlier backup's file of this name, if all of it is there.
    fn earlier_file(&self, name: &str) -> Option<&'a StoredFile> {
        let file = self.earlier?.usable_files().find(|file| file.name == name)?;
        file.parts().all(|part| self.has_part(file, part)).then_some(file)
    }

    /// The store with its tails as packs. What is derived for those stays in memory.
    fn sealed_view(&self, frozen: &Frozen, earlier: Option<&View>) -> Result<View> {
        let source = frozen.view.shared();
        let options =
            Options { guide: None, ..source.options.clone().read_only(true).cache_bytes(64 << 20) };
        let shared = Arc::new(Shared::new(source.id, source.location.clone(), &options));
        let mut sealed = frozen.view.layers.sealed.clone();
        let memory = OverlayDisk::default();
        for tail in &frozen.tails {
            let is_same = |layer: &&Arc<SealedLayer>| {
                (layer.start, layer.totals()) == (tail.start, tail.totals)
                    && self.earlier_file(layer.pack.name()).is_some()
            };
            sealed.push(match earlier.iter().flat_map(|view| &view.layers.sealed).find(is_same) {
                Some(layer) => layer.clone(),
                None => Arc::new(SealedLayer::new(tail.seal(&memory, &frozen.view)?, tail.start)),
            });
        }
        Ok(View::new(Arc::new(Layers { shared, sealed, tails: Vec::new() }), frozen.view.totals))
    }

    /// Takes over the earlier backup's file of this name. Returns false if there is none.
    fn keep(&mut self, name: &str) -> bool {
        let Some(file) = self.earlier_file(name) else { return false };
        self.kept_bytes += file.len;
        self.files.push(file.clone());
        true
    }

    /// Adds the last pack of `view`, with its checkpoints and its guide. A guide also tells of the
    /// packs before its own, so an earlier one holds only if `has_same_past`.
    fn add_last_pack(&mut self, view: &View, has_same_past: bool, whole: &View) -> Result<()> {
        let Some(layer) = view.layers.sealed.last() else { return Ok(()) };
        let pack = &layer.pack;
        if !self.keep(pack.name()) {
            let file = self.new_file(pack.name(), pack.entry().len, pack.name().as_bytes());
            let total = whole.layers.sealed.iter().map(|layer| layer.pack.entry().len).sum();
            let before: u64 =
                self.files.iter().filter(|file| file.is_pack()).map(|file| file.len).sum();
            let mut groups = pack.mended_groups();
            for part in file.parts() {
                view.shared().report("backing up", (before + part * PART_BYTES).min(total), total);
                let mut bytes = Vec::new();
                while (bytes.len() as u64) < PART_BYTES
                    && let Some(group) = groups.next()
                {
                    bytes.extend(group?);
                }
                self.send(&file, part, bytes)?;
            }
            self.files.push(file);
        }
        for kind in CheckpointKind::ALL {
            let name = &layer.checkpoint(kind).name;
            if !self.keep(name) {
                // A query may be run again, so it cannot borrow `self` for writing.
                let this = std::cell::RefCell::new(&mut *self);
                checkpoints::query(view, layer, kind, |file| {
                    Ok(this.borrow_mut().add(name, file.pages.file_bytes()?, 0))
                })??;
            }
        }
        let name = root::guide_name(pack.entry().id);
        if has_same_past && self.keep(&name) {
            Ok(())
        } else {
            self.add(&name, &guide_writer::write(view)?, FRAME as usize)
        }
    }

    fn new_file(&self, name: &str, len: u64, identity: &[u8]) -> StoredFile {
        let id = BlobHash(blake3::hash(identity).into());
        StoredFile {
            name: name.into(),
            len,
            generation: self.generation,
            id,
            head: Default::default(),
        }
    }

    /// Adds a file that is in memory. The root gets a copy of its first `head` bytes.
    fn add(&mut self, name: &str, bytes: &[u8], head: usize) -> Result<()> {
        let mut file = self.new_file(
            name,
            bytes.len() as u64,
            &[name.as_bytes(), blake3::hash(bytes).as_bytes()].concat(),
        );
        file.head = bytes[..head.min(bytes.len())].to_vec().into();
        for (part, bytes) in (0..).zip(bytes.chunks(PART_BYTES as usize)) {
            self.send(&file, part, bytes.into())?;
        }
        self.files.push(file);
        Ok(())
    }

    fn send(&mut self, file: &StoredFile, part: u64, bytes: Vec<u8>) -> Result<()> {
        if self.has_part(file, part) {
            self.kept_bytes += bytes.len() as u64;
            return Ok(());
        }
        self.uploads.send(format!("{FILES}/{}", file.part_name(self.objects, part)), bytes)
    }
}

/// Removes the backups that were replaced at least `keep` ago, and the parts that only they have.
fn remove_old(
    objects: &Objects,
    generations: &[(u64, i64)],
    keep: Duration,
    now: i64,
) -> Result<()> {
    let now = generations.last().map_or(now, |last| last.1.max(now));
    let is_long_ago = |made: i64| now.saturating_sub(made).max(0) as u128 >= keep.as_millis();
    let old = generations.iter().skip(1).take_while(|successor| is_long_ago(successor.1)).count();
    let Some(&(oldest_kept, _)) = generations.get(old) else { return Ok(()) };
    // A file that is needed and no newer than the oldest root is in that root, unless that is one of a
    // backup that was overtaken. So the next and the latest are asked too.
    let witnesses = [generations.get(old), generations.get(old + 1), generations.last()];
    let mut files = Vec::new();
    for generation in BTreeSet::from_iter(witnesses.into_iter().flatten().map(|it| it.0)) {
        files.extend(Root::read(objects, generation)?.files);
    }
    // The roots go first, so that none is ever there without its parts.
    objects.delete(ROOTS, generations[..old].iter().map(|it| root::root_name(it.0)).collect())?;

    let parts =
        files.iter().flat_map(|file| file.parts().map(|part| file.part_name(objects, part)));
    let needed = HashSet::<String>::from_iter(parts);
    let is_needless = |name: &String| {
        root::generation_in(name).is_some_and(|it| it <= oldest_kept) && !needed.contains(name)
    };
    let (_, all) = objects.list(FILES)?;
    objects.delete(FILES, all.into_iter().map(|part| part.name).filter(is_needless).collect())
}
