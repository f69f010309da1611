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
    files::{Files, PathHash, PathNo, Slot},
    graph::Node,
    numbering::Numbering,
    trees::{self, Change},
    works::{address, is_purged},
};

const COMMITS: &str = "git-import/commits";
const REPOSITORIES: &str = "git-import/repositories";
const INVALID: &str = "a record of an earlier import is invalid";

/// A commit's files, kept under its id as a change to those of one parent.
#[derive(Default, Serialize, Deserialize)]
pub struct Entry {
    /// Which parent, if any.
    pub base: Option<usize>,
    changes: Vec<(ByteArray<16>, Option<StoredSlot>)>,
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
pub struct Purged(HashMap<(PathHash, ObjectId), (WorkId, u32)>);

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
            for (path, slot) in entry.changes {
                if let Some(slot) = slot
                    && is_purged(snapshot, slot.work, slot.rev)?
                {
                    purged.insert((*path, slot.blob()?), (slot.work, slot.rev));
                }
            }
        }
        Ok(Self(purged))
    }

    /// The revision that this file was.
    pub fn get(&self, path: PathHash, blob: ObjectId) -> Option<(WorkId, u32)> {
        self.0.get(&(path, blob)).copied()
    }
}

impl Entry {
    pub fn read(snapshot: &Snapshot, commit: ObjectId) -> Result<Option<Self>> {
        Ok(snapshot.record(COMMITS, commit.as_bytes())?)
    }

    /// Gives its revisions the numbers that they have in this store.
    pub fn renumber(&mut self, commit: &[u8], numbering: &mut Numbering<'_>) -> Result<()> {
        for slot in self.changes.iter_mut().filter_map(|(_, slot)| slot.as_mut()) {
            slot.rev = numbering.local(commit, slot.work, slot.rev, slot.id)?;
        }
        Ok(())
    }

    /// Calls `visit` with the path, work and revision of each file of every imported commit.
    pub fn each_file(
        snapshot: &Snapshot,
        mut visit: impl FnMut(PathHash, WorkId, u32),
    ) -> Result<()> {
        let mut numbering = Numbering::new(snapshot);
        for record in snapshot.records::<Self>(COMMITS, b"", None)? {
            let (commit, mut entry) = record?;
            entry.renumber(&commit, &mut numbering)?;
            for (path, slot) in entry.changes {
                slot.into_iter().for_each(|slot| visit(*path, slot.work, slot.rev));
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
    /// Those of them that the last import may have deleted. The two parts of an identity can lead
    /// to different imports, and nothing tells which was later.
    #[serde(skip)]
    pub in_doubt: HashSet<WorkId>,
}

impl Finished {
    pub fn read(snapshot: &Snapshot, repository: &Identity) -> Result<Self> {
        let [by_root, by_folder] =
            repository.0.each_ref().map(|key| snapshot.record::<Self>(REPOSITORIES, key));
        let mut finished = by_root?.unwrap_or_default();
        if let Some(other) = by_folder?.filter(|other| other.head != finished.head) {
            if !finished.head.is_empty() {
                let [ours, theirs] = [&finished, &other].map(|entry| entry.live.iter().copied());
                finished.in_doubt = &HashSet::from_iter(ours) ^ &HashSet::from_iter(theirs);
            }
            finished.head.clear();
            finished.live.extend(other.live);
        }
        Ok(finished)
    }

    /// The works that other repositories have files in.
    pub fn works_of_others(snapshot: &Snapshot, repository: &Identity) -> Result<HashSet<WorkId>> {
        let mut works = HashSet::new();
        for record in snapshot.records::<Self>(REPOSITORIES, b"", None)? {
            let (key, finished) = record?;
            if !repository.0.iter().any(|part| part[..] == key[..]) {
                works.extend(finished.live);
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
        let finished = Self { head: head.as_bytes().to_vec().into(), live, ..Self::default() };
        Ok(repository.0.iter().try_for_each(|key| tx.put_record(REPOSITORIES, key, &finished))?)
    }
}

impl Importer<'_> {
    /// Records a commit's files against the parent that they differ least from.
    pub(super) fn record(
        &self,
        tx: &mut Transaction<'_>,
        commit: ObjectId,
        files: &Files,
        parents: &[&Files],
    ) -> Result<()> {
        let differences = parents.iter().map(|parent| files.differences(parent)).enumerate();
        let (base, paths) = match differences.min_by_key(|(_, paths)| paths.len()) {
            Some((base, paths)) => (Some(base), paths),
            None => (None, files.differences(&Files::default())),
        };
        let slots = paths.into_iter().map(|path| (path, files.get(path)));
        self.extend_record(tx, commit, Entry { base, changes: Vec::new() }, slots)
    }

    pub(super) fn extend_record(
        &self,
        tx: &mut Transaction<'_>,
        commit: ObjectId,
        mut entry: Entry,
        slots: impl IntoIterator<Item = (PathNo, Option<Slot>)>,
    ) -> Result<()> {
        let snapshot = tx.snapshot();
        let stored = |Slot { work, rev, blob, live }| -> Result<StoredSlot> {
            let work = self.works.all[work].id;
            let id = match snapshot.work_by_id(work)?.filter(|work| rev < work.revisions) {
                Some(work) => Some(snapshot.revision((&address(&work), rev))?.id),
                None => None,
            };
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
            let old_tree = entry.base.map(|base| nodes[node.parents[base]].tree);
            for (path, change) in trees::diff(self.repo, old_tree, node.tree)? {
                if let (Change::File(_), Ok(name)) = (change, str::from_utf8(&path)) {
                    self.paths.number(name);
                }
            }
            ensure!(unnamed.iter().all(|&path| self.paths.is_named(path)), INVALID);
        }
        Ok(files)
    }
}
