//! The records of one commit, as far as they belong to the state that a reader is shown.

use xudanu_format::{
    catalog::{Change, HeadsEntry, WorkEntry},
    records::{CommitRecord, Crum},
};

use crate::{
    Result,
    catalog::{lookup, moment::Moment, scope::ScopedView},
};

pub(super) struct CommitContent {
    pub lsn: u64,
    pub time: i64,
    /// A workspace's changes are given as those of the works that they stand for.
    pub changes: Vec<Change>,
    /// The revisions that show, under the homes and numbers that the reader knows.
    pub crums: Vec<Crum>,
}

impl CommitContent {
    pub fn read(scope: &ScopedView, lsn: u64) -> Result<Self> {
        let view = &scope.view;
        let before = view.totals_at(lsn - 1)?;
        let CommitRecord { totals, time, .. } = view.record(lsn - 1)?;
        let mut content = Self { lsn, time, changes: Vec::new(), crums: Vec::new() };
        for (extent, change) in view.changes_between(before, totals)? {
            let is_made = match scope.lens.moment() {
                Some(Moment::Time(until)) => content.time_of(&change) <= until,
                Some(moment) => moment.includes(view, extent.offset, time)?,
                None => true,
            };
            match of_own_workspace(scope, &change)? {
                Some(own) => content.changes.push(own),
                None if is_made && !is_of_a_workspace(&change) => content.changes.push(change),
                None => {}
            }
        }
        for number in before.crums..totals.crums {
            let stored: Crum = view.record(number)?;
            if let Some((_, work)) = scope.viewer().work_showing(stored.work)?
                && let Some(rev) = work.unfiltered().shown(stored.work, stored.rev)
            {
                content.crums.extend(work.find_crum(rev)?);
            }
        }
        Ok(content)
    }

    /// When one of its changes was made. That is earlier than the commit if it was imported.
    pub fn time_of(&self, change: &Change) -> i64 {
        let stamp = match change {
            Change::Dated(dated) => return dated.time,
            Change::Work(work) => work.name_stamp.max(work.access_stamp),
            Change::Heads(HeadsEntry { buried_ms: Some(time), .. }) => *time,
            Change::Branch(branch) => branch.stamp,
            Change::Link(link) => link.stamp,
            _ => self.time,
        };
        stamp.min(self.time)
    }
}

/// Whether a change says by itself that it is a workspace's. Others name a shadow, which never shows.
fn is_of_a_workspace(change: &Change) -> bool {
    match change {
        Change::Work(work) => work.is_shadow(),
        Change::Link(link) => link.workspace.is_some(),
        _ => false,
    }
}

/// A change that the reader's workspace made, as one of the work that it stands for.
fn of_own_workspace(scope: &ScopedView, change: &Change) -> Result<Option<Change>> {
    let ScopedView { view, lens, .. } = scope;
    let Some(workspace) = lens.workspace() else { return Ok(None) };
    Ok(match change {
        Change::Link(link) if link.workspace == Some(workspace) => Some(change.clone()),
        Change::Work(shadow) => {
            let Some(shown) = lens.unshadow(shadow.clone()) else { return Ok(None) };
            match lookup::work_by_id(view, shown.id)? {
                None => Some(Change::Work(shown)),
                // Making the shadow of a work changes nothing yet.
                Some(_) if shown.name_stamp == 0 => None,
                Some(work) => Some(Change::Work(WorkEntry { work: work.work, ..shown })),
            }
        }
        Change::Heads(heads) => {
            let Some(work) = lens.home_behind(view, heads.work)? else { return Ok(None) };
            let found = scope.viewer().work_at(work)?;
            let overlay = found.and_then(|(_, shown)| shown.unfiltered().overlay);
            let count = overlay.map_or(heads.count, |it| it.count_with(heads.count));
            Some(Change::Heads(HeadsEntry { work, count, ..heads.clone() }))
        }
        _ => None,
    })
}
