//! The numbers that revisions have in this store. The ledger travels to replicas, which may have
//! numbered them otherwise.

use std::collections::{HashMap, hash_map::Entry};

use anyhow::Result;
use gix::ObjectId;
use xudanu_engine::{RevisionId, Snapshot, WorkId};

use super::{
    byline::COMMIT,
    marks::{self, Marks, RevisionMark, WorkMark},
    works::address,
};

#[derive(Default)]
struct WorkNumbers {
    by_id: HashMap<RevisionId, u32>,
    by_mark: HashMap<RevisionMark, Vec<u32>>,
    /// The revisions that name each commit, in order.
    by_commit: HashMap<ObjectId, Vec<u32>>,
}

/// Reads the revisions of each work once.
pub struct Numbering<'a> {
    snapshot: &'a Snapshot,
    works: HashMap<WorkId, WorkNumbers>,
    /// All works of the store, once they are needed.
    by_mark: Option<HashMap<WorkMark, Vec<WorkId>>>,
}

impl<'a> Numbering<'a> {
    pub fn new(snapshot: &'a Snapshot) -> Self {
        Self { snapshot, works: HashMap::new(), by_mark: None }
    }

    fn numbers(&mut self, work: WorkId) -> Result<&WorkNumbers> {
        Ok(match self.works.entry(work) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => unknown.insert(read_numbers(self.snapshot, work)?),
        })
    }

    /// The works that have a mark. That is one, or for a purged work none.
    pub fn works_with(&mut self, mark: WorkMark) -> Result<Vec<WorkId>> {
        if self.by_mark.is_none() {
            let mut all = HashMap::<WorkMark, Vec<WorkId>>::new();
            for work in self.snapshot.works_with_deleted("", None) {
                let id = work?.id;
                all.entry(marks::of_work(id)).or_default().push(id);
            }
            self.by_mark = Some(all);
        }
        Ok(self.by_mark.as_ref().and_then(|all| all.get(&mark)).cloned().unwrap_or_default())
    }

    /// `id`, or if its work is purged, the id that its mark leads to as well.
    pub fn work(&self, id: WorkId) -> Result<WorkId> {
        let is_here = self.snapshot.work_by_id(id)?.is_some();
        Ok(if is_here { id } else { marks::purged_work(marks::of_work(id)) })
    }

    /// The work and the number of the revision with these marks, which was `rev` where they were made.
    pub fn marked(&mut self, marked: Marks, rev: u32) -> Result<(WorkId, u32)> {
        let works = self.works_with(marked.work)?;
        for &work in &works {
            if let Some(revs) = self.numbers(work)?.by_mark.get(&marked.revision) {
                return Ok((work, if revs.contains(&rev) { rev } else { revs[0] }));
            }
        }
        Ok((works.first().copied().unwrap_or(marks::purged_work(marked.work)), rev))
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
        let numbers = self.numbers(work)?;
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
        numbers.by_mark.entry(marks::of_revision(revision.id)).or_default().push(rev);
        let commit = revision.properties.get(COMMIT);
        if let Some(commit) = commit.and_then(|hex| ObjectId::from_hex(hex.as_bytes()).ok()) {
            numbers.by_commit.entry(commit).or_default().push(rev);
        }
    }
    Ok(numbers)
}
