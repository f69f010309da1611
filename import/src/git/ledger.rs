//! The server records from which a later run knows what this one did.
//!
//! A purge does not reach them, so they hold only ids, numbers and hashes.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result, ensure};
use gix::ObjectId;
use serde::{Deserialize, Serialize};
use serde_bytes::{ByteArray, ByteBuf};
use xudanu_engine::{RevisionId, Snapshot, Transaction, WorkId};

use super::{
    Importer,
    files::{Files, PathHash, PathNo, Slot, hash_path},
    graph::Node,
    marks::{self, FileMark, Marks},
    numbering::Numbering,
    trees::{self, Change},
    works::{address, is_purged},
};
use crate::input;

const COMMITS: &str = "git-import/commits";
const REPOSITORIES: &str = "git-import/repositories";
const INVALID: &str = "a record of an earlier import is invalid";

/// A commit's files, kept under its id as a change to those of one parent.
#[derive(Default, Serialize, Deserialize)]
pub struct Entry {
    /// Which parent, if any.
    pub base: Option<usize>,
    /// The parents that it was imported with, if they are not those that it names.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub grafted: Vec<ByteBuf>,
    /// The [`Marks`] of the files that have new content. The commit's tree has their paths and blobs.
    #[serde(default, skip_serializing_if = "<[u8]>::is_empty")]
    marks: ByteBuf,
    /// The numbers of their revisions, in the store that wrote this.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    revs: Vec<u32>,
    /// The other changes, which come after those.
    changes: Vec<(ByteArray<16>, Option<StoredSlot>)>,
    /// The works and revisions that the marks stand for. See [`Entry::renumber`].
    #[serde(skip)]
    marked: Vec<(FileMark, WorkId, u32)>,
}

#[derive(Serialize, Deserialize)]
struct StoredSlot {
    work: WorkId,
    /// Its number in the store that wrote this. See [`Entry::renumber`].
    rev: u32,
    /// None in a purged work, and in what version 0.1.0 wrote.
    #[serde(default)]
    id: Option<RevisionId>,
    blob: ByteBuf,
    live: bool,
}

impl StoredSlot {
    fn blob(&self) -> Result<ObjectId> {
        ObjectId::try_from(&self.blob[..]).ok().context(INVALID)
    }
}

/// The purged files of imported commits that this run does not replay. A rebase or a shallow clone
/// offers them again, as if they were new.
#[derive(Default)]
pub struct Purged(HashMap<FileMark, (WorkId, u32)>);

impl Purged {
    pub fn read(snapshot: &Snapshot, replayed: &HashSet<&[u8]>) -> Result<Self> {
        let mut purged = HashMap::new();
        let mut numbering = Numbering::new(snapshot);
        for record in snapshot.records::<Entry>(COMMITS, b"", None)? {
            let (commit, mut entry) = record?;
            if replayed.contains(&commit[..]) {
                continue;
            }
            entry.renumber(&commit, &mut numbering)?;
            for (file, work, rev) in entry.files()? {
                if is_purged(snapshot, work, rev)? {
                    purged.insert(file, (work, rev));
                }
            }
        }
        Ok(Self(purged))
    }

    /// The revision that this file was.
    pub fn get(&self, path: PathHash, blob: ObjectId) -> Option<(WorkId, u32)> {
        self.0.get(&marks::of_file(path, blob)).copied()
    }
}

impl Entry {
    pub fn read(snapshot: &Snapshot, commit: ObjectId) -> Result<Option<Self>> {
        Ok(snapshot.record(COMMITS, commit.as_bytes())?)
    }

    /// For a commit without parents that has these files.
    pub fn of_files(marked: Vec<(FileMark, WorkId, u32)>) -> Self {
        Self { marked, ..Self::default() }
    }

    /// Gives its revisions the numbers that they have in this store.
    pub fn renumber(&mut self, commit: &[u8], numbering: &mut Numbering<'_>) -> Result<()> {
        for slot in self.changes.iter_mut().filter_map(|(_, slot)| slot.as_mut()) {
            slot.work = numbering.work(slot.work)?;
            slot.rev = numbering.local(commit, slot.work, slot.rev, slot.id)?;
        }
        let (marks, rest) = self.marks.as_chunks();
        ensure!(rest.is_empty() && marks.len() == self.revs.len(), INVALID);
        for (marks, &rev) in marks.iter().map(Marks::read).zip(&self.revs) {
            let (work, rev) = numbering.marked(marks, rev)?;
            self.marked.push((marks.file, work, rev));
        }
        Ok(())
    }

    /// Each file that it sets, with its work and revision.
    fn files(self) -> Result<Vec<(FileMark, WorkId, u32)>> {
        let mut files = self.marked;
        for (path, slot) in self.changes {
            if let Some(slot) = slot {
                files.push((marks::of_file(*path, slot.blob()?), slot.work, slot.rev));
            }
        }
        Ok(files)
    }

    /// Calls `visit` with the mark, work and revision of each file of every imported commit.
    pub fn each_file(
        snapshot: &Snapshot,
        mut visit: impl FnMut(FileMark, WorkId, u32),
    ) -> Result<()> {
        let mut numbering = Numbering::new(snapshot);
        for record in snapshot.records::<Self>(COMMITS, b"", None)? {
            let (commit, mut entry) = record?;
            entry.renumber(&commit, &mut numbering)?;
            for (file, work, rev) in entry.files()? {
                visit(file, work, rev);
            }
        }
        Ok(())
    }
}

/// What tells a repository from others: its first commit, and a hash of its folder's path. Each
/// alone can change, the first by a rewrite or a shallow fetch.
pub struct Identity([Vec<u8>; 2]);

impl Identity {
    pub fn of(repo: &gix::Repository, root: ObjectId) -> Result<Self> {
        let folder =
            repo.common_dir().canonicalize().context("cannot find the repository's folder")?;
        let folder = blake3::hash(folder.as_os_str().as_encoded_bytes());
        Ok(Self([root.as_bytes().into(), folder.as_bytes()[..16].into()]))
    }
}

/// The last import of a repository that ran to its end, kept under both parts of its [`Identity`].
#[derive(Default, Serialize, Deserialize)]
pub struct Finished {
    head: ByteBuf,
    /// The works of HEAD's files. After history is rewritten, no commit may lead to them.
    pub live: Vec<WorkId>,
    /// In the store, those of them that no other work has the mark of are here instead.
    #[serde(default)]
    live_marks: ByteBuf,
    /// Those of them that the last import may have deleted. The two parts of an identity can lead
    /// to different imports, and nothing tells which was later.
    #[serde(skip)]
    pub in_doubt: HashSet<WorkId>,
}

impl Finished {
    /// With the ids that its marks stand for.
    fn resolved(mut self, numbering: &mut Numbering<'_>) -> Result<Self> {
        for id in &mut self.live {
            *id = numbering.work(*id)?;
        }
        for &mark in std::mem::take(&mut self.live_marks).as_chunks().0 {
            let work = numbering.works_with(mark)?.first().copied();
            self.live.push(work.unwrap_or(marks::purged_work(mark)));
        }
        Ok(self)
    }

    /// Whether any repository has been imported.
    pub fn any(snapshot: &Snapshot) -> Result<bool> {
        Ok(snapshot.records::<Self>(REPOSITORIES, b"", None)?.next().is_some())
    }

    /// The import that ended at the latest of these commits. So a shallow clone in another folder
    /// is known, although it has neither part of the identity.
    fn within(snapshot: &Snapshot, nodes: &[Node]) -> Result<Option<Self>> {
        let mut by_head = HashMap::new();
        for record in snapshot.records::<Self>(REPOSITORIES, b"", None)? {
            let (_, finished) = record?;
            by_head.insert(finished.head.to_vec(), finished);
        }
        let latest = nodes.iter().rev().find_map(|node| by_head.remove(node.id.as_bytes()));
        latest.map(|finished| finished.resolved(&mut Numbering::new(snapshot))).transpose()
    }

    /// None if the repository that has these commits is new to the store.
    pub fn read(
        snapshot: &Snapshot,
        repository: &Identity,
        nodes: &[Node],
    ) -> Result<Option<Self>> {
        let mut numbering = Numbering::new(snapshot);
        let [by_root, by_folder] = repository.0.each_ref().map(|key| {
            snapshot
                .record::<Self>(REPOSITORIES, key)?
                .map(|it| it.resolved(&mut numbering))
                .transpose()
        });
        if matches!((&by_root, &by_folder), (Ok(None), Ok(None))) {
            // A whole history that only contains another, as after a subtree merge, is not that one.
            let is_cut = nodes.iter().any(|node| node.is_cut);
            return if is_cut { Self::within(snapshot, nodes) } else { Ok(None) };
        }
        let mut finished = by_root?.unwrap_or_default();
        if let Some(other) = by_folder?.filter(|other| other.head != finished.head) {
            if !finished.head.is_empty() {
                let [ours, theirs] = [&finished, &other].map(|entry| entry.live.iter().copied());
                finished.in_doubt = &HashSet::from_iter(ours) ^ &HashSet::from_iter(theirs);
            }
            finished.head.clear();
            finished.live.extend(other.live);
        }
        Ok(Some(finished))
    }

    /// The works that other repositories have files in.
    pub fn works_of_others(snapshot: &Snapshot, repository: &Identity) -> Result<HashSet<WorkId>> {
        let mut works = HashSet::new();
        let mut numbering = Numbering::new(snapshot);
        for record in snapshot.records::<Self>(REPOSITORIES, b"", None)? {
            let (key, finished) = record?;
            if !repository.0.iter().any(|part| part[..] == key[..]) {
                works.extend(finished.resolved(&mut numbering)?.live);
            }
        }
        Ok(works)
    }

    pub fn is_at(&self, head: ObjectId) -> bool {
        self.head == head.as_bytes()
    }

    pub fn write(
        tx: &mut Transaction<'_>,
        repository: &Identity,
        head: ObjectId,
        live: Vec<WorkId>,
    ) -> Result<()> {
        let snapshot = tx.snapshot();
        let mut numbering = Numbering::new(&snapshot);
        let mut finished = Self { head: head.as_bytes().to_vec().into(), ..Self::default() };
        for id in live {
            let mark = marks::of_work(id);
            if numbering.works_with(mark)?.len() > 1 {
                finished.live.push(id);
            } else {
                finished.live_marks.extend(mark);
            }
        }
        drop(snapshot);
        Ok(repository.0.iter().try_for_each(|key| tx.put_record(REPOSITORIES, key, &finished))?)
    }
}

impl Importer<'_> {
    /// Records a commit's files against the parent that they differ least from.
    pub(super) fn record(
        &self,
        tx: &mut Transaction<'_>,
        node: &Node,
        files: &Files,
        parents: &[&Files],
    ) -> Result<()> {
        let differences = parents.iter().map(|parent| files.differences(parent)).enumerate();
        let (base, paths) = match differences.min_by_key(|(_, paths)| paths.len()) {
            Some((base, paths)) => (Some(base), paths),
            None => (None, files.differences(&Files::default())),
        };
        let snapshot = tx.snapshot();
        let grafted = node.grafted.iter().map(|id| id.as_bytes().to_vec().into()).collect();
        let mut entry = Entry { base, grafted, ..Entry::default() };
        let mut others = Vec::new();
        let mut taken = HashSet::new();
        for path in paths {
            let before = base.and_then(|base| parents[base].live(path)).map(|slot| slot.blob);
            if let Some(slot) = files.live(path).filter(|slot| Some(slot.blob) != before)
                && let Some(revision) = self.revision_id(&snapshot, slot)?
                && let file = marks::of_file(self.paths.hash(path), slot.blob)
                && taken.insert(file)
            {
                let work = marks::of_work(self.works.all[slot.work].id);
                Marks { file, work, revision: marks::of_revision(revision) }
                    .write(&mut entry.marks);
                entry.revs.push(slot.rev);
            } else {
                others.push((path, files.get(path)));
            }
        }
        self.extend_record(tx, node.id, entry, others)
    }

    /// None in a purged work.
    fn revision_id(
        &self,
        snapshot: &Snapshot,
        Slot { work, rev, .. }: Slot,
    ) -> Result<Option<RevisionId>> {
        let work =
            snapshot.work_by_id(self.works.all[work].id)?.filter(|work| rev < work.revisions);
        Ok(work.map(|work| snapshot.revision((&address(&work), rev))).transpose()?.map(|it| it.id))
    }

    /// The name and the blob of each file of `tree` that differs from `old_tree`, by its mark.
    fn files_by_mark(
        &self,
        old_tree: Option<ObjectId>,
        tree: ObjectId,
    ) -> Result<HashMap<FileMark, Vec<(String, ObjectId)>>> {
        let mut found = HashMap::<FileMark, Vec<(String, ObjectId)>>::new();
        for (path, change) in trees::diff(self.repo, old_tree, tree)? {
            if let Change::File(blob) = change {
                let name = input::name_of(&path);
                found.entry(marks::of_file(hash_path(&name), blob)).or_default().push((name, blob));
            }
        }
        Ok(found)
    }

    pub(super) fn extend_record(
        &self,
        tx: &mut Transaction<'_>,
        commit: ObjectId,
        mut entry: Entry,
        slots: impl IntoIterator<Item = (PathNo, Option<Slot>)>,
    ) -> Result<()> {
        let snapshot = tx.snapshot();
        let stored = |slot @ Slot { work, rev, blob, live }| -> Result<StoredSlot> {
            let work = self.works.all[work].id;
            let id = self.revision_id(&snapshot, slot)?;
            Ok(StoredSlot { work, rev, id, blob: blob.as_bytes().to_vec().into(), live })
        };
        for (path, slot) in slots {
            entry.changes.push((self.paths.hash(path).into(), slot.map(stored).transpose()?));
        }
        Ok(tx.put_record(COMMITS, commit.as_bytes(), &entry)?)
    }

    /// The files of a commit that an earlier run imported.
    pub(super) fn replay(
        &mut self,
        snapshot: &Snapshot,
        entry: Entry,
        (node, nodes): (&Node, &[Node]),
        parents: &[&Files],
    ) -> Result<Files> {
        let mut unnamed = Vec::new();
        let mut files = entry.base.map_or(Files::default(), |base| parents[base].clone());
        let old_tree = entry.base.map(|base| nodes[node.parents[base]].tree);
        let mut in_tree = self.files_by_mark(old_tree, node.tree)?;
        if entry.marked.iter().any(|(file, ..)| !in_tree.contains_key(file)) {
            in_tree = self.files_by_mark(None, node.tree)?;
        }
        // Of two files with one mark, one is among the other changes.
        let others: HashSet<PathHash> = entry.changes.iter().map(|(path, _)| **path).collect();
        for (file, work, rev) in entry.marked {
            let candidates = in_tree.get(&file).context(INVALID)?;
            let (name, blob) = candidates
                .iter()
                .min_by_key(|(name, _)| others.contains(&hash_path(name)))
                .context(INVALID)?;
            let path = self.paths.number(name);
            let work = self.works.number(snapshot, work)?;
            self.works.seen_at(work, path);
            files.set(path, Some(Slot { work, rev, blob: *blob, live: true }));
        }
        for (path, stored) in entry.changes {
            let path = self.paths.number_of_hash(*path);
            let mut slot = None;
            if let Some(stored) = stored {
                let work = self.works.number(snapshot, stored.work)?;
                self.works.seen_at(work, path);
                slot =
                    Some(Slot { work, rev: stored.rev, blob: stored.blob()?, live: stored.live });
                unnamed.extend((stored.live && !self.paths.is_named(path)).then_some(path));
            }
            files.set(path, slot);
        }
        if !unnamed.is_empty() {
            // The base's files all have names, so these are among those that the commit adds to it.
            in_tree.values().flatten().for_each(|(name, _)| _ = self.paths.number(name));
            ensure!(unnamed.iter().all(|&path| self.paths.is_named(path)), INVALID);
        }
        Ok(files)
    }
}
