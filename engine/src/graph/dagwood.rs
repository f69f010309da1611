//! The DagWood: history cut into branches, each a line of first parents.
//!
//! A branch is named by its first revision. A *join* is a revision that starts a branch or is a
//! merge. Between two joins a branch is a plain line, so every walk here jumps from join to join.
//! A parent's number is always below its child's.

use std::collections::BTreeMap;

use foldhash::{HashMap, HashSet};
use xudanu_format::records::{Crum, Trace};

use crate::Result;

/// The parents of a revision, by number.
pub(crate) type Parents = smallvec::SmallVec<[u32; 2]>;

/// The history of one work, as far as the walks here need it.
pub(crate) trait Ancestry {
    /// Where a revision lies in the DagWood.
    fn trace(&self, rev: u32) -> Result<Trace>;
    /// All parents of a revision, the first parent first.
    fn parents(&self, rev: u32) -> Result<Parents>;
    fn first_parent(&self, rev: u32) -> Result<Option<u32>>;
}

/// The position of revision `rev`. `first_parent` is the position of that parent, and whether it is
/// still the tip of its branch. The child of a tip continues the branch, and any other revision
/// starts a new one.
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

/// Walks from `from` through its ancestors, leaving out those numbered below `floor`. It calls
/// `visit` where it enters a stretch between two joins; the rest of that stretch, back to the join,
/// are ancestors too. Returns true as soon as `visit` does.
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
    // A branch is a line, so any revision of it that is not below `target` descends from `target`.
    walk(history, from, target, |trace| trace.branch == branch)
}

/// `rev` and all its ancestors, in order.
pub(crate) fn visible_from(history: &impl Ancestry, rev: u32) -> Result<Vec<u32>> {
    // For each branch, the last revision of it that `rev` descends from.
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

/// The latest common ancestors of two sets of revisions: those from which no other common ancestor
/// descends. The highest number comes first.
pub(crate) fn fork_points(
    history: &impl Ancestry,
    left: &[u32],
    right: &[u32],
) -> Result<Vec<u32>> {
    const LEFT: u8 = 1;
    const RIGHT: u8 = 2;
    /// An ancestor of a fork point that was found already.
    const BEHIND: u8 = 4;
    // Each side paints its ancestors with its colour. A revision that gets both is a fork point.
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
    // Each round leaves a branch through the parent of its first revision.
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

#[cfg(test)]
mod tests {
    use std::{cell::Cell, collections::BTreeSet};

    use super::*;

    /// A history in memory, with every revision's ancestors worked out the slow way.
    #[derive(Default)]
    struct History {
        parents: Vec<Parents>,
        traces: Vec<Trace>,
        /// Each revision counts among its own ancestors.
        ancestors: Vec<BTreeSet<u32>>,
        placer: Placer,
        reads: Cell<usize>,
    }

    fn crum(work: u32, rev: u32, parents: &[u32]) -> Crum {
        let first_parent = parents.first().copied();
        Crum { work, rev, first_parent, second_parent: parents.get(1).copied(), ..Crum::default() }
    }

    impl History {
        fn add(&mut self, parents: &[u32]) {
            let rev = self.parents.len() as u32;
            let inherited = parents.iter().flat_map(|&parent| &self.ancestors[parent as usize]);
            self.ancestors.push(inherited.copied().chain([rev]).collect());
            self.traces.push(self.placer.place(&crum(1, rev, parents), None, rev));
            self.parents.push(parents.into());
        }

        /// Lines, forks, merges of two and three, and several roots.
        fn random(seed: u64) -> Self {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut history = Self::default();
            history.add(&[]);
            for rev in 1..LEN {
                let mut parents = Vec::new();
                for _ in 0..rng.choice([0, 1, 1, 1, 1, 1, 1, 2, 2, 2, 3]).unwrap() {
                    let parent = rng.u32(rev.saturating_sub(5)..rev);
                    if !parents.contains(&parent) {
                        parents.push(parent);
                    }
                }
                history.add(&parents);
            }
            history
        }

        fn ancestors_of(&self, revs: &[u32]) -> BTreeSet<u32> {
            revs.iter().flat_map(|&rev| &self.ancestors[rev as usize]).copied().collect()
        }
    }

    impl Ancestry for History {
        fn trace(&self, rev: u32) -> Result<Trace> {
            self.reads.set(self.reads.get() + 1);
            Ok(self.traces[rev as usize])
        }

        fn parents(&self, rev: u32) -> Result<Parents> {
            Ok(self.parents[rev as usize].clone())
        }

        fn first_parent(&self, rev: u32) -> Result<Option<u32>> {
            Ok(self.parents[rev as usize].first().copied())
        }
    }

    const LEN: u32 = 24;

    #[test]
    fn a_revision_reaches_just_its_ancestors() {
        for history in (0..30).map(History::random) {
            for (rev, target) in (0..LEN).flat_map(|a| (0..LEN).map(move |b| (a, b))) {
                let from = [rev, rev / 2];
                let expected = history.ancestors_of(&from).contains(&target);
                assert_eq!(reaches(&history, &from, target).unwrap(), expected);
            }
        }
    }

    #[test]
    fn what_is_visible_from_a_revision_is_its_ancestors_in_order() {
        for history in (0..60).map(History::random) {
            for rev in 0..LEN {
                let expected = Vec::from_iter(history.ancestors_of(&[rev]));
                assert_eq!(visible_from(&history, rev).unwrap(), expected);
            }
        }
    }

    #[test]
    fn fork_points_are_the_common_ancestors_that_no_other_descends_from() {
        let mut rng = fastrand::Rng::with_seed(1);
        for history in (0..60).map(History::random) {
            for _ in 0..40 {
                let [left, right] =
                    [(); 2].map(|()| Vec::from_iter((0..rng.u8(1..3)).map(|_| rng.u32(..LEN))));
                let common = &history.ancestors_of(&left) & &history.ancestors_of(&right);
                let is_latest = |rev: &u32| {
                    common
                        .range(rev + 1..)
                        .all(|&later| !history.ancestors[later as usize].contains(rev))
                };
                let expected = Vec::from_iter(common.iter().rev().copied().filter(is_latest));
                assert_eq!(fork_points(&history, &left, &right).unwrap(), expected);
            }
        }
    }

    #[test]
    fn the_distance_along_first_parents_is_the_number_of_steps() {
        for history in (0..30).map(History::random) {
            for (from, to) in (0..LEN).flat_map(|a| (0..LEN).map(move |b| (a, b))) {
                let mut line =
                    std::iter::successors(Some(from), |&rev| history.first_parent(rev).unwrap());
                let expected = line.position(|rev| rev == to).map(|steps| steps as u32);
                assert_eq!(first_parent_distance(&history, from, to).unwrap(), expected);
            }
        }
    }

    #[test]
    fn walks_jump_over_long_lines_and_stop_at_the_fork_point() {
        let mut history = History::default();
        history.add(&[]);
        // A history full of merges, and then two long lines that fork from its end, revision 99.
        (1..100).for_each(|rev| history.add(&[rev - 1, rev / 2]));
        (100..300).for_each(|rev| history.add(&[(rev - 2).max(99)]));
        assert_eq!(fork_points(&history, &[298], &[299]).unwrap(), [99]);
        assert!(!reaches(&history, &[299], 100).unwrap());
        assert_eq!(first_parent_distance(&history, 299, 0).unwrap(), Some(199));
        assert!(history.reads.take() < 15);
        // Many paths lead through the merges, and each merge is still opened only once.
        assert_eq!(visible_from(&history, 40).unwrap().len(), 41);
        assert!(history.reads.take() < 4 * 41);
    }

    #[test]
    fn only_the_first_child_continues_a_branch_and_a_known_place_is_kept() {
        let mut placer = Placer::default();
        let mut place = |work, rev, parents: &[u32], known| {
            let trace = placer.place(&crum(work, rev, parents), known, 77);
            [trace.branch, trace.step, trace.join, trace.depth, trace.head]
        };
        assert_eq!(place(1, 0, &[], None), [0, 0, 0, 0, 77]);
        let apart = Trace { work: 1, rev: 1, branch: 1, step: 0, join: 1, depth: 1, head: 1 };
        assert_eq!(place(1, 1, &[0], Some(apart)), [1, 0, 1, 1, 1]);
        assert_eq!(place(1, 2, &[0], None), [0, 1, 0, 1, 77]);
        assert_eq!(place(1, 3, &[0], None), [3, 0, 3, 1, 77]);
        assert_eq!(place(1, 4, &[0], None), [4, 0, 4, 1, 77]);
        assert_eq!(place(1, 5, &[2, 3], None), [0, 2, 5, 2, 77]);
        // The second crum of a restored revision, and a work whose parent was never seen.
        assert_eq!(place(1, 2, &[0], None), [0, 1, 0, 1, 77]);
        assert_eq!(place(2, 6, &[5], None), [6, 0, 6, 0, 77]);
    }
}
