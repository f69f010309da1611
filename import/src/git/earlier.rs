//! What earlier imports brought, and so what people have done in the store since.
//!
//! It goes by the ledger. A revision's properties would not do, since a rollback copies them.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use gix::ObjectId;
use xudanu_engine::{Availability, Snapshot, Work, WorkId};

use super::{
    files::{Files, PathHash, PathNo, Slot, WorkNo},
    ledger::{Entry, Finished, Identity},
    marks::{self, PathMark},
    works::address,
};

pub struct Earlier {
    /// The store before this run.
    pub snapshot: Snapshot,
    finished: Finished,
    /// The works of the files that the last import ended with.
    pub live: BTreeSet<WorkId>,
    /// Where those files stood; none if HEAD no longer reaches that commit.
    files: Option<HashMap<WorkNo, (PathNo, Slot)>>,
    revisions: HashSet<(WorkId, u32)>,
    paths: HashSet<(WorkId, PathMark)>,
    works_of_others: HashSet<WorkId>,
}

impl Earlier {
    pub fn read(snapshot: Snapshot, repository: &Identity, finished: Finished) -> Result<Self> {
        let mut revisions = HashSet::new();
        let mut paths = HashSet::new();
        Entry::each_file(&snapshot, |file, work, rev| {
            revisions.insert((work, rev));
            paths.insert((work, marks::path_of(file)));
        })?;
        Ok(Self {
            works_of_others: Finished::works_of_others(&snapshot, repository)?,
            live: finished.live.iter().copied().collect(),
            files: None,
            snapshot,
            finished,
            revisions,
            paths,
        })
    }

    /// Takes notice of a commit that an earlier run imported.
    pub fn replayed(&mut self, commit: ObjectId, files: &Files) {
        if self.finished.is_at(commit) {
            self.files = Some(files.all_live().map(|file| (file.1.work, file)).collect());
        }
    }

    /// Counts a revision of this run as git's.
    pub fn add(&mut self, work: WorkId, rev: u32) {
        self.revisions.insert((work, rev));
    }

    /// Where the last import left a work, if that is known.
    pub fn file(&self, work: WorkNo) -> Option<(PathNo, Slot)> {
        self.files.as_ref()?.get(&work).copied()
    }

    pub fn had_path(&self, work: WorkId, path: PathHash) -> bool {
        self.paths.contains(&(work, marks::of_path(path)))
    }

    pub fn is_of_another_repository(&self, work: WorkId) -> bool {
        self.works_of_others.contains(&work)
    }

    pub fn is_gits(&self, work: WorkId, rev: u32) -> bool {
        self.revisions.contains(&(work, rev))
    }

    /// Whether the last import left the work live, and somebody had deleted it before this run.
    pub fn was_deleted_here(&self, work: WorkId) -> Result<bool> {
        Ok(self.live.contains(&work)
            && !self.finished.in_doubt.contains(&work)
            && self.snapshot.work_by_id(work)?.is_some_and(|work| work.deleted))
    }

    /// Whether a head, or the last revision on any branch, was saved in the store.
    pub fn is_edited_here(&self, snapshot: &Snapshot, work: &Work) -> Result<bool> {
        for rev in work.heads.iter().copied().chain(work.revisions.checked_sub(1)) {
            if !self.is_gits(work.id, rev)
                && snapshot.revision((&address(work), rev))?.availability != Availability::Purged
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The heads that a work would have if nobody had saved to it in the store.
    pub fn git_heads(&self, snapshot: &Snapshot, work: &Work) -> Result<Vec<u32>> {
        if work.heads.iter().all(|&head| self.is_gits(work.id, head)) {
            return Ok(work.heads.clone());
        }
        let address = address(work);
        let mut nearest = Vec::new();
        // Parents have lower numbers, so taking the highest first meets each revision once, and
        // meets it before its ancestors.
        let mut pending = BTreeSet::from_iter(work.heads.iter().copied());
        while let Some(rev) = pending.pop_last() {
            if !self.is_gits(work.id, rev) {
                pending.extend(snapshot.revision((&address, rev))?.parents);
                continue;
            }
            let mut is_passed = false;
            for &later in &nearest {
                is_passed = is_passed || snapshot.order(&address, rev, later)?.is_some();
            }
            nearest.extend((!is_passed).then_some(rev));
        }
        Ok(nearest)
    }
}
