//! The DagWood: history cut into branches, each a line of first parents.
//!
//! A parent's number is always below its child's. Between two joins of a branch there is nothing
//! but a line, so every walk here jumps from join to join.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use xudanu_format::records::Trace;

use crate::{Result, catalog::Lineage, index::keys};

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

impl Lineage<'_> {
    /// The position of the next revision.
    pub fn next_trace(&self, rev: u32, parents: &[u32]) -> Result<Trace> {
        let first = parents.first().map(|&parent| -> Result<(Trace, bool)> {
            let trace = self.trace(parent)?;
            let is_tip = parent + 1 == rev
                || (self.trace(parent + 1)?.branch != trace.branch
                    && self
                        .view
                        .get(&keys::with_number(keys::extended(self.home), parent))?
                        .is_none());
            Ok((trace, is_tip))
        });
        Ok(position(self.home, rev, first.transpose()?, parents.len() > 1))
    }

    /// Passes the last visible revision of each stretch between joins to `visit`, for all that
    /// `from` sees down to `floor`, until that returns true.
    fn walk(
        &self,
        from: &[u32],
        floor: u32,
        mut visit: impl FnMut(&Trace) -> bool,
    ) -> Result<bool> {
        let (mut pending, mut joins) = (from.to_vec(), HashSet::default());
        while let Some(rev) = pending.pop() {
            if rev >= floor {
                let trace = self.trace(rev)?;
                if visit(&trace) {
                    return Ok(true);
                }
                if trace.join > floor && joins.insert(trace.join) {
                    pending.extend(self.parents(trace.join)?.into_iter().rev());
                }
            }
        }
        Ok(false)
    }

    /// Whether `target` is one of `from`, or an ancestor of one.
    pub fn reaches(&self, from: &[u32], target: u32) -> Result<bool> {
        let branch = self.trace(target)?.branch;
        self.walk(from, target, |trace| trace.branch == branch)
    }

    /// `rev` and all its ancestors, in order.
    pub fn visible_from(&self, rev: u32) -> Result<Vec<u32>> {
        let mut reach = HashMap::<u32, u32>::default();
        self.walk(&[rev], 0, |trace| {
            reach
                .entry(trace.branch)
                .and_modify(|last| *last = trace.rev.max(*last))
                .or_insert(trace.rev);
            false
        })?;
        let mut visible = Vec::new();
        for rev in reach.keys().copied().min().unwrap_or(0)..=rev {
            let branch = self.trace(rev)?.branch;
            visible.extend(reach.get(&branch).is_some_and(|&last| rev <= last).then_some(rev));
        }
        Ok(visible)
    }

    /// The common ancestors of two sets of revisions that no other descends from, latest first.
    pub fn fork_points(&self, left: &[u32], right: &[u32]) -> Result<Vec<u32>> {
        const LEFT: u8 = 1;
        const RIGHT: u8 = 2;
        /// An ancestor of a fork point that was found already.
        const BEHIND: u8 = 4;
        let mut queue = BTreeMap::<u32, u8>::new();
        for (revs, colour) in [(left, LEFT), (right, RIGHT)] {
            revs.iter().for_each(|&rev| *queue.entry(rev).or_default() |= colour);
        }
        // Revisions come latest first, so a colour on a branch holds for all that is yet to come.
        let (mut branches, mut found) = (HashMap::<u32, u8>::default(), Vec::new());
        while queue.values().rev().any(|colour| colour & BEHIND == 0)
            && let Some((rev, own)) = queue.pop_last()
        {
            let trace = self.trace(rev)?;
            let colour = branches.entry(trace.branch).or_default();
            *colour |= own;
            if *colour == LEFT | RIGHT {
                found.push(rev);
                *colour |= BEHIND;
            }
            let next = if trace.join == rev { self.parents(rev)? } else { [trace.join][..].into() };
            next.into_iter().for_each(|rev| *queue.entry(rev).or_default() |= *colour);
        }
        Ok(found)
    }

    /// The number of first-parent steps from `from` back to `to`, if they lead there.
    pub fn first_parent_distance(&self, from: u32, to: u32) -> Result<Option<u32>> {
        let (start, goal) = (self.trace(from)?, self.trace(to)?);
        let mut at = start;
        while at.rev >= to && at.branch != goal.branch {
            let Some(parent) = self.crum(at.branch.min(at.rev))?.first_parent else {
                return Ok(None);
            };
            at = self.trace(parent)?;
        }
        Ok(start.depth.checked_sub(goal.depth).filter(|_| at.rev >= to))
    }
}
