//! The whole history as one row of steps, for whoever rebuilds it elsewhere.

use std::collections::HashMap;

use xudanu_format::{WorkId, catalog::Change};

use super::commit_content::CommitContent;
use crate::{
    Result,
    catalog::{lookup, scope::ScopedView},
    error::flatten_batch,
};

/// One thing that happened to a work, from [`Snapshot::steps`](crate::Snapshot::steps).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Step {
    /// The commit that brought it to this store.
    pub lsn: u64,
    /// When it happened, in milliseconds since 1970.
    pub time_ms: i64,
    /// Who did it; empty if that is not known.
    pub author: String,
    /// Why; empty if that is not known.
    pub message: String,
    /// The id of the work.
    pub work_id: WorkId,
    /// What happened.
    pub kind: StepKind,
}

/// What a [`Step`] did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StepKind {
    /// The work has this name from now on. It may have had it before, too.
    Named(String),
    /// The main line got the revision with this number, which can be read. That ends a deletion.
    Revised(u32),
    /// The work was deleted.
    Deleted,
    /// The work is not deleted any more, though it got no revision.
    Restored,
}

/// See [`crate::Snapshot::steps`].
pub(crate) fn steps(scope: &ScopedView) -> impl Iterator<Item = Result<Step>> + Send + use<> {
    let scope = scope.clone();
    (1..=scope.lsn()).flat_map(move |lsn| flatten_batch(steps_of_commit(&scope, lsn)))
}

/// Where a step goes among those of its commit: by time, and then by the revisions before it.
type Rank = (i64, usize);

/// An import or a pull joins many commits into one, and the logs do not say how its revisions and its
/// other changes were interleaved. So they go by time, as far as each work's own order allows.
fn steps_of_commit(scope: &ScopedView, lsn: u64) -> Result<Vec<Step>> {
    let content = CommitContent::read(scope, lsn)?;
    let mut ranked = Vec::<(Rank, Step)>::new();
    let mut add = |home: u32, rank: Rank, time_ms: i64, byline: [&str; 2], kind: StepKind| {
        if let Some((entry, _)) = scope.viewer().work_at(home)? {
            let [author, message] = byline.map(String::from);
            ranked.push((rank, Step { lsn, time_ms, author, message, work_id: entry.id, kind }));
        }
        Result::Ok(())
    };
    // By home and number.
    let mut ranks = HashMap::<(u32, u32), Rank>::new();
    let rank_after = |ranks: &HashMap<(u32, u32), Rank>, home: u32, count: u32| {
        ranks.get(&(home, count.wrapping_sub(1))).copied().unwrap_or((i64::MIN, 0))
    };
    for (index, crum) in content.crums.iter().enumerate() {
        let rank = (rank_after(&ranks, crum.work, crum.rev).0.max(crum.time), index + 1);
        ranks.insert((crum.work, crum.rev), rank);
        let details = lookup::details(&scope.view, crum)?;
        if let Some((_, work)) = scope.viewer().work_at(crum.work)?
            && work.unfiltered().is_readable(crum)?
            && details.branch.is_empty()
        {
            let byline = [&*details.author, &*details.message];
            add(crum.work, rank, crum.time, byline, StepKind::Revised(crum.rev))?;
        }
    }
    for change in &content.changes {
        let time = content.time_of(change);
        match change {
            Change::Work(work) if !work.purged => {
                // A work has its first name before anything else, however that is dated.
                let rank = if work.name_stamp <= 0 { (i64::MIN, 0) } else { (time, 0) };
                add(work.work, rank, time, ["", ""], StepKind::Named(work.name.clone()))?;
            }
            Change::Heads(heads) if heads.is_deleted() => {
                let (earliest, index) = rank_after(&ranks, heads.work, heads.count);
                let next = ranks.get(&(heads.work, heads.count)).map_or(i64::MAX, |next| next.0);
                let rank = (time.max(earliest).min(next), index);
                add(heads.work, rank, time, ["", ""], StepKind::Deleted)?;
            }
            Change::Dated(dated) => {
                let kinds = match &*dated.name {
                    "" => vec![StepKind::Deleted],
                    name => vec![StepKind::Named(name.into()), StepKind::Restored],
                };
                for kind in kinds {
                    add(dated.work, (time, 0), time, [&dated.author, &dated.message], kind)?;
                }
            }
            _ => {}
        }
    }
    // The sort is stable, so a deletion stays behind the revision whose rank it has.
    ranked.sort_by_key(|(rank, _)| *rank);
    Ok(ranked.into_iter().map(|(_, step)| step).collect())
}
