//! The numbers that revisions have in this store. The ledger travels to replicas, which may have
//! numbered them otherwise.

use std::collections::{HashMap, hash_map::Entry};

use anyhow::Result;
use gix::ObjectId;
use xudanu_engine::{RevisionId, Snapshot, WorkId};

use super::{graph::COMMIT, works::address};

#[derive(Default)]
struct WorkNumbers {
    by_id: HashMap<RevisionId, u32>,
    /// The revisions that name each commit, in order.
    by_commit: HashMap<ObjectId, Vec<u32>>,
}

/// Reads the revisions of each work once.
pub struct Numbering<'a> {
    snapshot: &'a Snapshot,
    works: HashMap<WorkId, WorkNumbers>,
}

impl<'a> Numbering<'a> {
    pub fn new(snapshot: &'a Snapshot) -> Self {
        Self { snapshot, works: HashMap::new() }
    }

    /// The number of the revision that the record of `commit` calls `rev`, and `id` if it has that.
    /// It stays `rev` where nothing here says otherwise, as in a purged work.
    pub fn local(
        &mut self,
        commit: &[u8],
        work: WorkId,
        rev: u32,
        id: Option<RevisionId>,
    ) -> Result<u32> {
        let numbers = match self.works.entry(work) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => unknown.insert(read_numbers(self.snapshot, work)?),
        };
        let found = match id {
            Some(id) => numbers.by_id.get(&id),
            // Version 0.1.0 kept no ids. A rollback copies the name of the commit, but comes later.
            None => ObjectId::try_from(commit)
                .ok()
                .and_then(|commit| numbers.by_commit.get(&commit))
                .filter(|revs| !revs.contains(&rev))
                .and_then(|revs| revs.first()),
        };
        Ok(found.copied().unwrap_or(rev))
    }
}

fn read_numbers(snapshot: &Snapshot, work: WorkId) -> Result<WorkNumbers> {
    let mut numbers = WorkNumbers::default();
    let Some(work) = snapshot.work_by_id(work)? else { return Ok(numbers) };
    let address = address(&work);
    for rev in 0..work.revisions {
        let revision = snapshot.revision((&address, rev))?;
        numbers.by_id.insert(revision.id, rev);
        let commit = revision.properties.get(COMMIT);
        if let Some(commit) = commit.and_then(|hex| ObjectId::from_hex(hex.as_bytes()).ok()) {
            numbers.by_commit.entry(commit).or_default().push(rev);
        }
    }
    Ok(numbers)
}
