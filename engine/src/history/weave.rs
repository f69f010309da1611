//! Merging splices by what they did.
//!
//! A weave holds every position that any revision has had since their common dominator, deleted
//! ones too, each marked with who inserted and who deleted it. Replaying the recorded edits into it
//! puts concurrent ones in their exact places, however the history criss-crosses. It knows only
//! widths, never content.

use std::collections::BTreeSet;

use foldhash::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;
use xudanu_format::{
    RevisionId,
    records::{Crum, Form},
};

use super::merge::{Step, apply_steps};
use crate::{
    Result,
    catalog::Lineage,
    edition::{Edit, Source, compare, cuts},
    error::unless_missing,
    text::{Hunk, Side},
};

/// How many works keep their weave for the next merge.
const KEPT: usize = 4;

/// The weaves of the latest merges. Two people who edit together merge again and again, and each
/// merge then replays only what is new.
#[derive(Default)]
pub(crate) struct WeaveCache(Mutex<Vec<Weave>>);

/// How many revisions of each chain are seen.
type Version = SmallVec<[u32; 4]>;

/// Revisions by number, and the base of a new weave if one is to be started.
type Unwoven = (HashMap<u32, Crum>, Option<Crum>);

struct Node {
    /// Revisions are dealt into few chains, each a line of descent.
    chain: usize,
    step: u32,
    version: Version,
    /// Orders insertions at the same place.
    rank: (i64, RevisionId),
    /// Whether it is a splice or a merge, and not content that was saved whole.
    by_edits: bool,
}

/// Positions that have had the same fate.
#[derive(Clone)]
struct Run {
    len: u64,
    inserted_by: u32,
    /// Each node that deleted it, and whether that put something in its place.
    deleted_by: SmallVec<[(u32, bool); 2]>,
    /// The node whose rank it has. What replaces a run takes its place in the order.
    ranked_as: u32,
}

struct Weave {
    home: u32,
    /// The number of the dominator, which is node 0.
    base: u32,
    nodes: Vec<Node>,
    /// By id, since a transaction that is dropped frees its numbers.
    known: HashMap<RevisionId, u32>,
    chains: Vec<u32>,
    /// The runs before the cursor, and those after it, last first. Edits are mostly near the last.
    before: Vec<Run>,
    after: Vec<Run>,
    /// The version that `width_before` is counted in.
    version: Version,
    width_before: u64,
}

fn join(a: &Version, b: &Version) -> Version {
    (0..a.len().max(b.len()))
        .map(|chain| a.get(chain).max(b.get(chain)).copied().unwrap_or(0))
        .collect()
}

fn widths(edits: &[Edit]) -> Vec<Hunk<u64>> {
    cuts(edits)
        .map(|at| Hunk {
            old: at.old.start.width..at.old.end.width,
            new: at.new.start.width..at.new.end.width,
        })
        .collect()
}

impl Weave {
    fn new(base: &Crum, width: u64) -> Self {
        let version = Version::from_slice(&[1]);
        let node = Node {
            chain: 0,
            step: 1,
            version: version.clone(),
            rank: (i64::MIN, base.id),
            by_edits: true,
        };
        let run = Run { len: width, inserted_by: 0, deleted_by: SmallVec::new(), ranked_as: 0 };
        Self {
            home: base.work,
            base: base.rev,
            nodes: vec![node],
            known: HashMap::from_iter([(base.id, 0)]),
            chains: vec![1],
            before: Vec::new(),
            after: Vec::from_iter((width > 0).then_some(run)),
            version,
            width_before: 0,
        }
    }

    fn sees(&self, version: &Version, node: u32) -> bool {
        let node = &self.nodes[node as usize];
        version.get(node.chain).is_some_and(|&seen| seen >= node.step)
    }

    fn shows(&self, version: &Version, run: &Run) -> bool {
        self.sees(version, run.inserted_by)
            && !run.deleted_by.iter().any(|&(node, _)| self.sees(version, node))
    }

    fn width(&self, run: &Run) -> u64 {
        if self.shows(&self.version, run) { run.len } else { 0 }
    }

    /// Moves the cursor over the next run, or over `limit` positions of it if it shows.
    fn forward(&mut self, limit: u64) -> Option<u64> {
        let mut run = self.after.pop()?;
        if self.width(&run) > limit {
            self.after.push(Run { len: run.len - limit, ..run.clone() });
            run.len = limit;
        }
        let width = self.width(&run);
        self.width_before += width;
        self.before.push(run);
        Some(width)
    }

    /// Moves the cursor to just after the position before `target`.
    fn seek(&mut self, target: u64) -> Option<()> {
        while self.width_before >= target
            && let Some(run) = self.before.pop()
        {
            self.width_before -= self.width(&run);
            self.after.push(run);
        }
        while self.width_before < target {
            self.forward(target - self.width_before)?;
        }
        Some(())
    }

    /// Adds a revision that made `hunks` of what `version` shows. None if they do not fit.
    fn add(
        &mut self,
        crum: &Crum,
        by_edits: bool,
        mut version: Version,
        hunks: &[Hunk<u64>],
    ) -> Option<()> {
        if version != self.version {
            self.version = version.clone();
            self.width_before = self.before.iter().map(|run| self.width(run)).sum();
        }
        let continues = |chain: &usize| version.get(*chain) == Some(&self.chains[*chain]);
        let chain = (0..self.chains.len()).find(continues).unwrap_or(self.chains.len());
        self.chains.resize(self.chains.len().max(chain + 1), 0);
        version.resize(version.len().max(chain + 1), 0);
        self.chains[chain] += 1;
        version[chain] = self.chains[chain];
        let (node, rank) = (self.nodes.len() as u32, (crum.clock, crum.id));
        self.nodes.push(Node {
            chain,
            step: version[chain],
            version: version.clone(),
            rank,
            by_edits,
        });
        self.known.insert(crum.id, node);
        self.version = version;

        for hunk in hunks {
            self.seek(hunk.new.start)?;
            let (mut doomed, len) = (hunk.old.end - hunk.old.start, hunk.new.end - hunk.new.start);
            let passes = |weave: &Self, run: &Run| {
                weave.width(run) == 0
                    && (doomed > 0 || weave.nodes[run.ranked_as as usize].rank > rank)
            };
            while self.after.last().is_some_and(|run| passes(self, run)) {
                self.forward(0)?;
            }
            if len > 0 {
                let ranked_as = if doomed > 0 { self.after.last()?.ranked_as } else { node };
                self.before.push(Run {
                    len,
                    inserted_by: node,
                    deleted_by: SmallVec::new(),
                    ranked_as,
                });
                self.width_before = self.width_before.checked_add(len)?;
            }
            while doomed > 0 {
                let width = self.forward(doomed)?;
                if width > 0 {
                    self.before.last_mut()?.deleted_by.push((node, len > 0));
                    (doomed, self.width_before) = (doomed - width, self.width_before - width);
                }
            }
        }
        Some(())
    }

    fn version_of(&self, crum: &Crum) -> Option<&Version> {
        Some(&self.nodes[*self.known.get(&crum.id)? as usize].version)
    }

    /// Where two versions differ, and whose change each difference is. With `conflicts`, a stretch
    /// in which both replaced the same position counts as changed by both; without, both
    /// replacements stay.
    fn differences(&self, target: &Version, source: &Version, conflicts: bool) -> Vec<Step> {
        let (both, mut steps) = (join(target, source), Vec::<Step>::new());
        let (mut old, mut new, mut first) = (0, 0, 0);
        // In the stretch since the last run that both show: who added, and whether both replaced.
        let (mut added, mut contested) = ([false; 2], false);
        let end = Run { len: 0, inserted_by: 0, deleted_by: SmallVec::new(), ranked_as: 0 };
        for run in self.before.iter().chain(self.after.iter().rev()).chain([&end]) {
            let (ours, theirs) = (self.shows(target, run), self.shows(source, run));
            let hunk = Hunk {
                old: old..old + run.len * u64::from(ours),
                new: new..new + run.len * u64::from(theirs),
            };
            (old, new) = (hunk.old.end, hunk.new.end);
            if ours && theirs {
                if conflicts && contested && added == [true; 2] {
                    let start = steps[first].0.clone();
                    steps.truncate(first);
                    steps.push((
                        Hunk {
                            old: start.old.start..hunk.old.start,
                            new: start.new.start..hunk.new.start,
                        },
                        Side::Both,
                    ));
                }
                (added, contested, first) = ([false; 2], false, steps.len());
            } else if ours || theirs {
                let stays = self.shows(&both, run);
                added[usize::from(theirs)] |= stays;
                steps.push((hunk, if ours == stays { Side::Target } else { Side::Source }));
            } else {
                let replaced_only_in = |own: &Version, other: &Version| {
                    run.deleted_by.iter().any(|&(node, replaced)| {
                        replaced && self.sees(own, node) && !self.sees(other, node)
                    })
                };
                contested |= replaced_only_in(target, source) && replaced_only_in(source, target);
            }
        }
        steps
    }
}

impl Lineage<'_> {
    /// The revisions that `weave` lacks to hold `tips`; or, if starting anew is less work or there
    /// is no weave, those after their dominator, and that. None if they have no dominator.
    fn unwoven(&self, tips: [u32; 2], weave: Option<&Weave>) -> Result<Option<Unwoven>> {
        let (mut queue, mut missing, mut joined) =
            (BTreeSet::from(tips), HashMap::default(), false);
        while let Some(rev) = queue.pop_last() {
            let crum = self.crum(rev)?;
            if weave.is_some_and(|weave| weave.known.contains_key(&crum.id)) {
                joined = true;
            } else if !joined && queue.is_empty() {
                return Ok(Some((missing, Some(crum))));
            } else if joined
                && (crum.first_parent.is_none() || weave.is_some_and(|weave| rev < weave.base))
            {
                return self.unwoven(tips, None);
            } else if crum.first_parent.is_none() {
                return Ok(None);
            } else {
                queue.extend(self.parents_of(&crum)?);
                missing.insert(rev, crum);
            }
        }
        Ok(Some((missing, None)))
    }

    /// Adds one revision, whose parents are there. False if it cannot be told what it did.
    fn weave_in(&self, weave: &mut Weave, crum: &Crum, parents: &[Crum]) -> Result<bool> {
        let versions: Option<Vec<&Version>> =
            parents.iter().map(|parent| weave.version_of(parent)).collect();
        let (Some(versions), Some(edits)) = (versions, self.edits_between(&parents[0], crum)?)
        else {
            return Ok(false);
        };
        let (version, hunks) = match versions[..] {
            [parent] => (parent.clone(), widths(&edits)),
            [target, source] => {
                // A merge's own edits are only those in which it departs from the weave.
                let steps = weave.differences(target, source, false);
                if takes(&steps) == widths(&edits) {
                    (join(target, source), Vec::new())
                } else if self.is_readable(crum)?
                    && self.is_readable(&parents[0])?
                    && self.is_readable(&parents[1])?
                {
                    let [ours, theirs, actual] =
                        [&parents[0], &parents[1], crum].map(|own| self.view.shape(own.edition));
                    let (ours, reader) = (ours?, &mut Source::new(self.view));
                    let delta =
                        ours.delta(apply_steps(&ours.rope, &theirs?.rope, &steps, false, reader)?);
                    let Some(woven) = ours.apply(&delta) else { return Ok(false) };
                    (join(target, source), widths(&compare(&woven.rope, &actual?.rope, reader)?))
                } else {
                    return Ok(false);
                }
            }
            _ => return Ok(false),
        };
        let by_edits = crum.form == if parents.len() == 1 { Form::Spliced } else { Form::Edited };
        Ok(weave.add(crum, by_edits, version, &hunks).is_some())
    }

    /// The differences between two revisions, in positions. None unless all that either has and
    /// the other lacks was done by splices.
    pub(super) fn weave(&self, target: &Crum, source: &Crum) -> Result<Option<Vec<Step>>> {
        for (own, other) in [(target, source), (source, target)] {
            if own.form != Form::Spliced
                && own.second_parent.is_none()
                && !self.reaches(&[other.rev], own.rev)?
            {
                return Ok(None);
            }
        }
        let cache = &self.view.shared().weaves.0;
        let kept = cache.lock().extract_if(.., |weave| weave.home == self.home).next();
        let Some((mut missing, base)) = self.unwoven([target.rev, source.rev], kept.as_ref())?
        else {
            return Ok(None);
        };
        let fresh = |base: Crum| {
            Ok(unless_missing(self.view.shape(base.edition))?
                .map(|shape| Weave::new(&base, shape.rope.size().width)))
        };
        let Some(mut weave) = base.map_or(Ok::<_, crate::Error>(kept), fresh)? else {
            return Ok(None);
        };

        // Depth first, so that a long line of edits is replayed without changing versions.
        let mut pending = vec![source.rev, target.rev];
        while let Some(&rev) = pending.last() {
            let Some(crum) = missing.get(&rev).copied() else {
                pending.pop();
                continue;
            };
            let parents = self.parents_of(&crum)?;
            if let Some(&first) = parents.iter().find(|parent| missing.contains_key(parent)) {
                pending.push(first);
                continue;
            }
            let parents =
                parents.iter().map(|&parent| self.crum(parent)).collect::<Result<Vec<_>>>()?;
            if !self.weave_in(&mut weave, &crum, &parents)? {
                return Ok(None);
            }
            missing.remove(&rev);
        }

        let steps =
            weave.version_of(target).zip(weave.version_of(source)).and_then(|(ours, theirs)| {
                let whole = (0..).zip(&weave.nodes).filter(|(_, node)| !node.by_edits);
                let shared = whole
                    .into_iter()
                    .all(|(node, _)| weave.sees(ours, node) == weave.sees(theirs, node));
                shared.then(|| weave.differences(ours, theirs, true))
            });
        let mut cache = cache.lock();
        cache.truncate(KEPT - 1);
        cache.insert(0, weave);
        Ok(steps)
    }
}

/// The hunks by which taking the source's steps changes the target.
fn takes(steps: &[Step]) -> Vec<Hunk<u64>> {
    let mut hunks = Vec::<Hunk<u64>>::new();
    for (step, _) in steps.iter().filter(|(_, side)| *side == Side::Source) {
        let len = step.new.end - step.new.start;
        match hunks.last_mut() {
            Some(last) if last.old.end == step.old.start => {
                (last.old.end, last.new.end) = (step.old.end, last.new.end + len)
            }
            last => {
                let start = last
                    .map_or(step.old.start, |last| last.new.end + (step.old.start - last.old.end));
                hunks.push(Hunk { old: step.old.clone(), new: start..start + len });
            }
        }
    }
    hunks
}
