//! What a commit did, as far as a reader may know.

use xudanu_format::{
    catalog::{BranchEntry, Change, HeadsEntry, WorkEntry},
    records::{CommitRecord, Crum},
};

use crate::{Commit, Error, Result, Snapshot, Update, WorkId, catalog::ShownWork};

/// A work as a commit's updates name it.
struct Subject<'a> {
    name: String,
    id: WorkId,
    history: ShownWork<'a>,
}

impl Subject<'_> {
    fn described(&self) -> Update {
        Update::Described { work: self.name.clone(), work_id: self.id }
    }

    /// The first revision that shows. A reader with clubs learns of the work with that one.
    fn first_shown(&self) -> Result<Option<Crum>> {
        let first = self.history.first_shown(0..self.history.unfiltered().heads.count)?;
        first.map(|rev| self.history.crum(rev)).transpose()
    }

    fn is_known_by(&self, lsn: u64) -> Result<bool> {
        Ok(!self.history.is_limited() || self.first_shown()?.is_some_and(|crum| crum.lsn <= lsn))
    }

    /// Whether a deletion is news: the reader must have seen a revision since the last one.
    fn shows_deletion(&self, heads: &HeadsEntry) -> Result<bool> {
        if !self.history.is_limited() {
            return Ok(true);
        }
        let deletions = self.history.unfiltered().deletions()?;
        let previous = deletions.into_iter().rfind(|&count| count < heads.count);
        Ok(self.history.first_shown((previous.unwrap_or(0)..heads.count).rev())?.is_some())
    }

    /// Whether a change of a branch in commit `lsn` shows.
    fn shows_branch(&self, change: &BranchEntry, lsn: u64) -> Result<bool> {
        if !self.history.is_limited() {
            return Ok(true);
        }
        // The name of a branch that came to have a hidden head stays hidden in old commits too.
        let last_tips = self.history.unfiltered().last_tips(&change.name, change.stamp)?;
        if self.history.first_shown(last_tips)?.is_none() {
            return Ok(false);
        }
        for &tip in &change.tips {
            let is_new = |crum: Crum| crum.lsn == lsn || change.start == Some(tip);
            if self.history.find_crum(tip)?.is_some_and(is_new) {
                return Ok(true);
            }
        }
        Ok(change.tips.is_empty())
    }
}

impl Snapshot {
    /// The commits after `lsn`, in order. A snapshot for clubs leaves out those that show it
    /// nothing.
    pub fn commits_after(&self, lsn: u64) -> impl Iterator<Item = Result<Commit>> {
        (lsn.saturating_add(1)..=self.lsn()).filter_map(|lsn| self.commit(lsn).transpose())
    }

    /// One commit; none if all that it did is hidden.
    pub(crate) fn commit(&self, lsn: u64) -> Result<Option<Commit>> {
        let before = self.view.totals_at(lsn - 1)?;
        let record = self.view.record::<CommitRecord>(lsn - 1)?;
        // A work is described before its revisions, and everything else follows them.
        let mut updates = Vec::new();
        let mut later = Vec::new();
        for (_, change) in self.view.changes_between(before, record.totals)? {
            let describes = matches!(&change, Change::Work(WorkEntry { purged: false, .. }));
            let list = if describes { &mut updates } else { &mut later };
            list.extend(self.update_for(change, lsn)?);
        }
        for number in before.crums..record.totals.crums {
            let crum: Crum = self.view.record(number)?;
            if !self.viewer().shows(&crum)? {
                continue;
            }
            let Some(work) = self.subject(crum.work)? else { continue };
            let introduces = work.history.is_limited()
                && work.first_shown()?.is_some_and(|first| first.rev == crum.rev);
            if introduces && !updates.contains(&work.described()) {
                updates.push(work.described());
            }
            updates.push(Update::Revised { work: work.name, work_id: work.id, revision: crum.rev });
        }
        updates.extend(later);
        let is_hidden = updates.is_empty() && self.viewer().is_limited();
        Ok((!is_hidden).then_some(Commit { lsn, time_ms: record.time, updates }))
    }

    fn subject(&self, home: u32) -> Result<Option<Subject<'_>>> {
        let Some((entry, history)) = self.viewer().work_at(home)? else { return Ok(None) };
        Ok(Some(Subject { name: self.viewer().name_of(&entry)?, id: entry.id, history }))
    }

    fn update_for(&self, change: Change, lsn: u64) -> Result<Option<Update>> {
        let is_owner = !self.viewer().is_limited();
        Ok(match change {
            Change::Work(entry) if entry.purged => {
                is_owner.then_some(Update::WorkPurged { work_id: entry.id })
            }
            Change::Work(entry) => {
                let Some(work) = self.subject(entry.work)? else { return Ok(None) };
                work.is_known_by(lsn)?.then(|| work.described())
            }
            Change::Heads(heads) if heads.is_deleted() => {
                let Some(work) = self.subject(heads.work)? else { return Ok(None) };
                let shows = work.shows_deletion(&heads)?;
                shows.then_some(Update::Deleted { work: work.name, work_id: work.id })
            }
            Change::Branch(branch) => {
                let Some(work) = self.subject(branch.work)? else { return Ok(None) };
                let shows = work.shows_branch(&branch, lsn)?;
                shows.then_some(Update::Branch {
                    work: work.name,
                    work_id: work.id,
                    branch: branch.name,
                })
            }
            Change::Gone(gone) => {
                let Some(work) = self.subject(gone.work)? else { return Ok(None) };
                let revisions = work.history.only_shown(gone.revs)?;
                (!revisions.is_empty()).then_some(Update::RevisionsGone {
                    work: work.name,
                    work_id: work.id,
                    revisions,
                })
            }
            Change::Record(record) => is_owner
                .then(|| Update::Record { namespace: record.space, key: record.key.into_vec() }),
            Change::Link(link) if is_owner => Some(Update::Link { id: link.id }),
            Change::Link(link) => match self.link(link.id) {
                Err(Error::NoSuchLink { .. }) => None,
                shown => Some(Update::Link { id: shown?.id }),
            },
            _ => None,
        })
    }
}
