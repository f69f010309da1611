//! The DagWood: history cut into branches, each a line of first parents.
//!
//! A parent's number is always below its child's. Between two joins of a branch there is nothing
//! but a line, so every walk here jumps from join to join.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use xudanu_format::records::{Crum, Trace};

use crate::Result;

/// The parents of a revision, by number.
pub(crate) type Parents = smallvec::SmallVec<[u32; 2]>;

/// The history of one work, as far as the walks here need it.
pub(crate) trait Ancestry {
    fn trace(&self, rev: u32) -> Result<Trace>;
    fn parents(&self, rev: u32) -> Result<Parents>;
    fn first_parent(&self, rev: u32) -> Result<Option<u32>>;
}

/// The position of revision `rev`, given its first parent's and whether that is a branch's tip.
pub(crate) fn position(
    work: u32,
    rev: u32,
    first_parent: Option<(Trace, bool)>,
    is_merge: bool,
) -> Trace {
    let fork = Trace { work, rev, branch: rev, step: 0, join: rev, depth: 0, head: rev };
    let Some((parent, is_tip)) = first_parent else { return fork };
    let fork = Trace { depth: parent.depth.saturating_add(1), ..fork };
    let join = if is_merge { rev } else { parent.join };
    if is_tip {
        Trace { branch: parent.branch, step: parent.step.saturating_add(1), join, ..fork }
    } else {
        fork
    }
}

/// Passes the last visible revision of each stretch between joins to `visit`, for all that
/// `from` sees down to `floor`, until that returns true.
fn walk(
    history: &impl Ancestry,
    from: &[u32],
    floor: u32,
    mut visit: impl FnMut(&Trace) -> bool,
) -> Result<bool> {
    let mut pending = from.to_vec();
    let mut joins = HashSet::default();
    while let Some(rev) = pending.pop() {
        if rev >= floor {
            let trace = history.trace(rev)?;
            if visit(&trace) {
                return Ok(true);
            }
            if trace.join > floor && joins.insert(trace.join) {
                pending.extend(history.parents(trace.join)?.into_iter().rev());
            }
        }
    }
    Ok(false)
}

/// Whether `target` is one of `from`, or an ancestor of one.
pub(crate) fn reaches(history: &impl Ancestry, from: &[u32], target: u32) -> Result<bool> {
    let branch = history.trace(target)?.branch;
    walk(history, from, target, |trace| trace.branch == branch)
}

/// `rev` and all its ancestors, in order.
pub(crate) fn visible_from(history: &impl Ancestry, rev: u32) -> Result<Vec<u32>> {
    let mut reach = HashMap::<u32, u32>::default();
    walk(history, &[rev], 0, |trace| {
        reach
            .entry(trace.branch)
            .and_modify(|last| *last = trace.rev.max(*last))
            .or_insert(trace.rev);
        false
    })?;
    let mut visible = Vec::new();
    for rev in reach.keys().copied().min().unwrap_or(0)..=rev {
        let branch = history.trace(rev)?.branch;
        visible.extend(reach.get(&branch).is_some_and(|&last| rev <= last).then_some(rev));
    }
    Ok(visible)
}

/// The common ancestors of two sets of revisions that no other descends from, latest first.
pub(crate) fn fork_points(
    history: &impl Ancestry,
    left: &[u32],
    right: &[u32],
) -> Result<Vec<u32>> {
    const LEFT: u8 = 1;
    const RIGHT: u8 = 2;
    /// An ancestor of a fork point that was found already.
    const BEHIND: u8 = 4;
    let mut queue = BTreeMap::<u32, u8>::new();
    for (revs, colour) in [(left, LEFT), (right, RIGHT)] {
        revs.iter().for_each(|&rev| *queue.entry(rev).or_default() |= colour);
    }
    // Revisions come latest first, so a colour on a branch holds for all that is yet to come.
    let mut branches = HashMap::<u32, u8>::default();
    let mut found = Vec::new();
    while queue.values().rev().any(|colour| colour & BEHIND == 0)
        && let Some((rev, given)) = queue.pop_last()
    {
        let trace = history.trace(rev)?;
        let colour = branches.entry(trace.branch).or_default();
        *colour |= given;
        if *colour == LEFT | RIGHT {
            found.push(rev);
            *colour |= BEHIND;
        }
        let next = if trace.join == rev { history.parents(rev)? } else { [trace.join][..].into() };
        next.into_iter().for_each(|rev| *queue.entry(rev).or_default() |= *colour);
    }
    Ok(found)
}

/// The number of first-parent steps from `from` back to `to`, if they lead there.
pub(crate) fn first_parent_distance(
    history: &impl Ancestry,
    from: u32,
    to: u32,
) -> Result<Option<u32>> {
    let start = history.trace(from)?;
    let goal = history.trace(to)?;
    let mut at = start;
    while at.rev >= to && at.branch != goal.branch {
        let Some(parent) = history.first_parent(at.branch.min(at.rev))? else {
            return Ok(None);
        };
        at = history.trace(parent)?;
    }
    Ok(start.depth.checked_sub(goal.depth).filter(|_| at.rev >= to))
}

/// Works out the positions of revisions again, from their crums. Parents must come first.
#[derive(Default)]
pub(crate) struct Placer {
    /// By work and number: each position, and whether it is still the tip of its branch.
    placed: HashMap<(u32, u32), (Trace, bool)>,
}

impl Placer {
    /// The position of a revision: `known` if there is one, or else the one that its parents give.
    /// `head` is the work's head once it was added, which no crum tells.
    pub fn place(&mut self, crum: &Crum, known: Option<Trace>, head: u32) -> Trace {
        let parent = crum.first_parent.and_then(|rev| self.placed.get_mut(&(crum.work, rev)));
        let is_merge = crum.second_parent.is_some();
        let derived = position(crum.work, crum.rev, parent.as_deref().copied(), is_merge);
        let trace = known.unwrap_or(Trace { head, ..derived });
        if let Some((of_parent, is_tip)) = parent {
            *is_tip &= of_parent.branch != trace.branch;
        }
        // A revision that a repair brought back has two crums, and keeps the place of the first.
        self.placed.entry((crum.work, crum.rev)).or_insert((trace, true)).0
    }
}
