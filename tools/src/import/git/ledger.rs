//! The server records from which a later run knows what this one did.

use anyhow::{Context, Result};
use gix::ObjectId;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use xudanu_engine::{Snapshot, Transaction, WorkId};

use super::{
    Importer,
    files::{Files, PathNo, Slot},
};

const COMMITS: &str = "git-import/commits";
const REPOSITORIES: &str = "git-import/repositories";

/// A commit's files, kept under its id as a change to those of one parent.
#[derive(Default, Serialize, Deserialize)]
pub struct Entry {
    /// Which parent, if any.
    pub base: Option<usize>,
    changes: Vec<(String, Option<StoredSlot>)>,
}

#[derive(Serialize, Deserialize)]
struct StoredSlot {
    work: WorkId,
    rev: u32,
    blob: ByteBuf,
    live: bool,
}

impl Entry {
    pub fn read(snapshot: &Snapshot, commit: ObjectId) -> Result<Option<Self>> {
        Ok(snapshot.record(COMMITS, commit.as_bytes())?)
    }
}

/// The last import of a repository that ran to its end, kept under the id of the first commit.
#[derive(Default, Serialize, Deserialize)]
pub struct Finished {
    head: ByteBuf,
    /// The works that it left live. After history is rewritten, no commit may lead to them.
    pub live: Vec<WorkId>,
}

impl Finished {
    pub fn read(snapshot: &Snapshot, root: ObjectId) -> Result<Self> {
        Ok(snapshot.record(REPOSITORIES, root.as_bytes())?.unwrap_or_default())
    }

    pub fn is_at(&self, head: ObjectId) -> bool {
        self.head == head.as_bytes()
    }

    pub fn write(
        tx: &mut Transaction<'_>,
        root: ObjectId,
        head: ObjectId,
        live: Vec<WorkId>,
    ) -> Result<()> {
        let finished = Self { head: head.as_bytes().to_vec().into(), live };
        Ok(tx.put_record(REPOSITORIES, root.as_bytes(), &finished)?)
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
        let stored = |Slot { work, rev, blob, live }| StoredSlot {
            work: self.works.all[work].id,
            rev,
            blob: blob.as_bytes().to_vec().into(),
            live,
        };
        for (path, slot) in slots {
            entry.changes.push((self.paths.name(path).to_string(), slot.map(stored)));
        }
        Ok(tx.put_record(COMMITS, commit.as_bytes(), &entry)?)
    }

    /// The files of a commit that an earlier run imported.
    pub(super) fn replay(
        &mut self,
        snapshot: &Snapshot,
        entry: Entry,
        parents: &[&Files],
    ) -> Result<Files> {
        let mut files = entry.base.map_or(Files::default(), |base| parents[base].clone());
        for (path, stored) in entry.changes {
            let (path, mut slot) = (self.paths.number(&path), None);
            if let Some(StoredSlot { work, rev, blob, live }) = stored {
                let blob = ObjectId::try_from(&blob[..])
                    .ok()
                    .context("a record of an earlier import is invalid")?;
                let work = self.works.number(snapshot, work)?;
                self.works.seen_at(work, path);
                slot = Some(Slot { work, rev, blob, live });
            }
            files.set(path, slot);
        }
        Ok(files)
    }
}
