//! What a commit did, as far as a reader may know.

use xudanu_format::{
    LinkId, WorkId,
    catalog::{BranchEntry, Change, HeadsEntry, WorkEntry},
    records::Crum,
};

use super::{commit_content::CommitContent, links};
use crate::{
    Result,
    catalog::{lens::Lens, scope::ScopedView, viewer::ShownWork},
};

/// One commit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Commit {
    /// Its number. They count from 1, without a gap.
    pub lsn: u64,
    /// When it was made, in milliseconds since 1970.
    pub time_ms: i64,
    /// What it did, without what has been purged since or may not be read.
    pub updates: Vec<Update>,
}

/// One thing that a commit did. Works go by the names that they have now.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are named for what they hold")]
pub enum Update {
    /// A work was created or renamed, or its clubs or endorsements were set.
    Described { work: String, work_id: WorkId },
    /// A work got a revision.
    Revised { work: String, work_id: WorkId, revision: u32 },
    /// A work was deleted.
    Deleted { work: String, work_id: WorkId },
    /// A named branch was created, moved or deleted.
    Branch { work: String, work_id: WorkId, branch: String },
    /// Revisions were purged, or declared lost by a repair.
    RevisionsGone { work: String, work_id: WorkId, revisions: Vec<u32> },
    /// A whole work was purged. Its clubs went with it, so no club is told.
    WorkPurged { work_id: WorkId },
    /// A server record was set or removed. No club is told.
    Record { namespace: String, key: Vec<u8> },
    /// A link was made or removed. Clubs are told only while it shows to them.
    Link { id: LinkId },
}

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
        Ok(self.history.clubs().is_none()
            || self.first_shown()?.is_some_and(|crum| crum.lsn <= lsn))
    }

    /// Whether a deletion is news: the reader must have seen a revision since the last one.
    fn shows_deletion(&self, heads: &HeadsEntry) -> Result<bool> {
        if self.history.clubs().is_none() {
            return Ok(true);
        }
        let deletions = self.history.unfiltered().deletions()?;
        let previous = deletions.into_iter().rfind(|&count| count < heads.count);
        Ok(self.history.first_shown((previous.unwrap_or(0)..heads.count).rev())?.is_some())
    }

    /// Whether a change of a branch in commit `lsn` shows.
    fn shows_branch(&self, change: &BranchEntry, lsn: u64) -> Result<bool> {
        if self.history.clubs().is_none() {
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

/// See [`crate::Snapshot::commits_after`].
pub(crate) fn commits_after(scope: &ScopedView, lsn: u64) -> impl Iterator<Item = Result<Commit>> {
    (lsn.saturating_add(1)..=scope.lsn()).filter_map(|lsn| commit(scope, lsn).transpose())
}

/// One commit; none if all that it did is hidden.
pub(crate) fn commit(scope: &ScopedView, lsn: u64) -> Result<Option<Commit>> {
    let content = CommitContent::read(scope, lsn)?;
    let updates = updates_of(scope, &content)?;
    // Only the owner's present has every commit.
    let is_hidden = updates.is_empty() && (scope.clubs.is_some() || scope.lens != Lens::Present);
    Ok((!is_hidden).then_some(Commit { lsn, time_ms: content.time, updates }))
}

pub(super) fn updates_of(scope: &ScopedView, content: &CommitContent) -> Result<Vec<Update>> {
    // A work is described before its revisions, and everything else follows them.
    let mut updates = Vec::new();
    let mut later = Vec::new();
    for change in content.changes.iter().cloned() {
        let describes = matches!(&change, Change::Work(WorkEntry { purged: false, .. }));
        let list = if describes { &mut updates } else { &mut later };
        list.extend(update_for(scope, change, content.lsn)?);
    }
    for crum in &content.crums {
        let Some(work) = subject(scope, crum.work)? else { continue };
        let introduces =
            scope.clubs.is_some() && work.first_shown()?.is_some_and(|first| first.rev == crum.rev);
        if introduces && !updates.contains(&work.described()) {
            updates.push(work.described());
        }
        updates.push(Update::Revised { work: work.name, work_id: work.id, revision: crum.rev });
    }
    updates.extend(later);
    Ok(updates)
}

fn subject(scope: &ScopedView, home: u32) -> Result<Option<Subject<'_>>> {
    let Some((entry, history)) = scope.viewer().work_at(home)? else { return Ok(None) };
    Ok(Some(Subject { name: scope.viewer().name_of(&entry)?, id: entry.id, history }))
}

fn update_for(scope: &ScopedView, change: Change, lsn: u64) -> Result<Option<Update>> {
    let is_owner = scope.clubs.is_none();
    Ok(match change {
        Change::Work(entry) if entry.purged => {
            is_owner.then_some(Update::WorkPurged { work_id: entry.id })
        }
        Change::Work(entry) => {
            let Some(work) = subject(scope, entry.work)? else { return Ok(None) };
            work.is_known_by(lsn)?.then(|| work.described())
        }
        Change::Heads(heads) if heads.is_deleted() => {
            let Some(work) = subject(scope, heads.work)? else { return Ok(None) };
            let shows = work.shows_deletion(&heads)?;
            shows.then_some(Update::Deleted { work: work.name, work_id: work.id })
        }
        Change::Branch(branch) => {
            let Some(work) = subject(scope, branch.work)? else { return Ok(None) };
            let shows = work.shows_branch(&branch, lsn)?;
            shows.then_some(Update::Branch {
                work: work.name,
                work_id: work.id,
                branch: branch.name,
            })
        }
        Change::Gone(gone) => {
            let Some(work) = subject(scope, gone.work)? else { return Ok(None) };
            let revisions = work.history.only_shown(gone.revs)?;
            (!revisions.is_empty()).then_some(Update::RevisionsGone {
                work: work.name,
                work_id: work.id,
                revisions,
            })
        }
        Change::Record(record) => {
            is_owner.then(|| Update::Record { namespace: record.space, key: record.key.into_vec() })
        }
        Change::Link(link) if is_owner => Some(Update::Link { id: link.id }),
        Change::Link(link) => links::shows(scope, link.id)?.then_some(Update::Link { id: link.id }),
        _ => None,
    })
}
