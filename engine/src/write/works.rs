//! Changes to a work other than its revisions: its name, access, branches and deletion.

use xudanu_format::{
    WorkId,
    catalog::{BranchEntry, Change, NameEntry, WorkEntry},
};

use super::{Draft, Transaction, revise::sorted_set};
use crate::{Error, Result, limits};

impl Draft {
    pub fn create_work(
        &mut self,
        name: &str,
        id: Option<WorkId>,
        read_clubs: Vec<u64>,
    ) -> Result<WorkEntry> {
        limits::check_name("the name of a work", name)?;
        if let Some(id) = id
            && self.view.work_by_id(id)?.is_some()
        {
            return Err(Error::invalid("the id of a new work", format!("{id} is taken")));
        }
        let (work, id) = (self.new_home()?, id.unwrap_or_else(|| WorkId(self.new_id())));
        let work = WorkEntry { work, id, name: name.into(), read_clubs, ..WorkEntry::default() };
        self.update_work(None, work.clone()).map(|()| work)
    }

    /// Logs a work's new entry, and moves it from its old name to its new one.
    pub fn update_work(&mut self, old_name: Option<&str>, work: WorkEntry) -> Result<()> {
        let (home, new_name) = (work.work, (!work.purged).then(|| work.name.clone()));
        self.log(Change::Work(work))?;
        if old_name != new_name.as_deref() {
            for (name, joins) in [(old_name.map(String::from), false), (new_name, true)] {
                let Some(name) = name else { continue };
                let mut works = self.view.bearers(&name)?;
                works.retain(|&other| other != home);
                works.extend(joins.then_some(home));
                self.log(Change::Name(NameEntry { name, works }))?;
            }
        }
        Ok(())
    }

    /// Records a deletion that has seen the revisions `seen`.
    pub fn bury(&mut self, home: u32, seen: &[u32]) -> Result<()> {
        let mut heads = self.view.heads(home)?;
        let before = heads.buried.len();
        heads.buried = heads
            .leaves
            .iter()
            .copied()
            .filter(|leaf| seen.contains(leaf) || heads.buried.contains(leaf))
            .collect();
        if heads.buried.len() > before { self.log(Change::Heads(heads)) } else { Ok(()) }
    }

    /// Creates a branch at `start`, or deletes it. Saves on it that are later than `stamp` stay.
    pub fn reset_branch(&mut self, old: BranchEntry, stamp: i64, start: Option<u32>) -> Result<()> {
        let (lineage, mut tips) = (self.view.lineage(old.work)?, Vec::new());
        for &tip in &old.tips {
            tips.extend((lineage.crum(tip)?.clock > stamp).then_some(tip));
        }
        if let Some(start) = start
            && !lineage.reaches(&tips, start)?
        {
            let crum = lineage.crum(start)?;
            lineage.rank_among(&mut tips, start, (crum.clock, crum.id))?;
        }
        self.log(Change::Branch(BranchEntry { stamp, start, tips, ..old }))
    }

    /// A stamp that is later than all that a branch has seen.
    fn branch_stamp(&self, branch: &BranchEntry, start: Option<u32>) -> Result<i64> {
        let lineage = self.view.lineage(branch.work)?;
        let mut revs = branch.tips.iter().chain(&start);
        revs.try_fold(self.stamp_after(branch.stamp), |stamp, &rev| {
            Ok(stamp.max(lineage.crum(rev)?.clock.saturating_add(1)))
        })
    }

    fn change_access(
        &mut self,
        name: &str,
        ids: &[u64],
        field: fn(&mut WorkEntry) -> &mut Vec<u64>,
    ) -> Result<()> {
        limits::check(
            "the size of a list of ids in bytes",
            size_of_val(ids),
            limits::DETAILS_BYTES,
        )?;
        let mut work = self.view.lineage_of(name)?.entry()?;
        *field(&mut work) = sorted_set(ids);
        work.access_stamp = self.stamp_after(work.access_stamp);
        self.log(Change::Work(work))
    }
}

impl Transaction<'_> {
    /// Gives a work another name. If only deleted works bear that, it takes it from them.
    pub fn rename(&mut self, name: &str, new_name: &str) -> Result<()> {
        limits::check_name("the name of a work", new_name)?;
        self.draft.step(|draft| {
            let old = draft.view.lineage_of(name)?.entry()?;
            if let Some(other) = draft.view.resolve(new_name)?.filter(|&other| other != old.work)
                && !draft.view.heads(other)?.is_deleted()
            {
                return Err(Error::NameTaken { name: new_name.into() });
            }
            let name_stamp = draft.stamp_after(old.name_stamp);
            draft.update_work(
                Some(&old.name),
                WorkEntry { name: new_name.into(), name_stamp, ..old.clone() },
            )
        })
    }

    /// Deletes a work and keeps its history. [`Self::purge_work`] erases that too.
    pub fn delete(&mut self, name: &str) -> Result<()> {
        self.draft.step(|draft| {
            let heads = draft.view.lineage_of(name)?.heads;
            if heads.is_deleted() {
                Err(Error::Deleted { name: name.into() })
            } else {
                draft.bury(heads.work, &heads.leaves)
            }
        })
    }

    /// Lets only these clubs read a work, with all its history; none lets everyone.
    pub fn set_read_clubs(&mut self, name: &str, clubs: &[u64]) -> Result<()> {
        self.draft.step(|draft| draft.change_access(name, clubs, |work| &mut work.read_clubs))
    }

    /// Replaces a work's endorsements. They count for each of its revisions.
    pub fn set_endorsements(&mut self, name: &str, endorsements: &[u64]) -> Result<()> {
        self.draft
            .step(|draft| draft.change_access(name, endorsements, |work| &mut work.endorsements))
    }

    /// Makes a named branch whose head is `revision`, in O(1).
    pub fn create_branch(&mut self, name: &str, branch: &str, revision: u32) -> Result<()> {
        limits::check_name("the name of a branch", branch)?;
        if branch.contains('@') || branch.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(Error::invalid(
                "the name of a branch",
                "it is a number or holds @, so NAME@branch would be unclear",
            ));
        }
        self.draft.step(|draft| {
            let lineage = draft.view.lineage_of(name)?;
            lineage.readable(revision)?;
            let old = lineage.branch_entry(branch)?;
            if !old.tips.is_empty() {
                return Err(Error::BranchExists { name: name.into(), branch: branch.into() });
            }
            let stamp = draft.branch_stamp(&old, Some(revision))?;
            draft.reset_branch(old, stamp, Some(revision))
        })
    }

    /// Deletes a named branch. Its revisions stay in the history.
    pub fn delete_branch(&mut self, name: &str, branch: &str) -> Result<()> {
        self.draft.step(|draft| {
            let old = draft.view.lineage_of(name)?.branch(branch)?;
            let stamp = draft.branch_stamp(&old, None)?;
            draft.reset_branch(old, stamp, None)
        })
    }
}
