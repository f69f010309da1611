//! Merging splices by what they did.
//!
//! A weave holds every position that any revision has had since their common dominator, deleted
//! ones too, each marked with who inserted and who deleted it. Replaying the recorded edits into it
//! puts concurrent ones in their exact places, however the history criss-crosses. It knows only
//! widths, never content.

use foldhash::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;
use xudanu_format::{RevisionId, records::Crum};

use crate::text::{diff::Hunk, diff3::Side};

/// How many works keep their weave for the next merge.
const KEPT: usize = 4;

/// The weaves of the latest merges. Two people who edit together merge again and again, and each
/// merge then replays only what is new.
#[derive(Default)]
pub(crate) struct WeaveCache(Mutex<Vec<Weave>>);

impl WeaveCache {
    /// Takes out the weave of the work at `home`, if there is one.
    pub fn take(&self, home: u32) -> Option<Weave> {
        self.0.lock().extract_if(.., |weave| weave.home == home).next()
    }

    pub fn keep(&self, weave: Weave) {
        let mut weaves = self.0.lock();
        weaves.truncate(KEPT - 1);
        weaves.insert(0, weave);
    }
}

/// How many revisions of each chain are seen.
pub(crate) type Version = SmallVec<[u32; 4]>;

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

pub(crate) struct Weave {
    home: u32,
    /// The number of the dominator, which is node 0.
    pub base: u32,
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

/// The version that sees all that either sees.
pub(crate) fn union(a: &Version, b: &Version) -> Version {
    (0..a.len().max(b.len()))
        .map(|chain| a.get(chain).max(b.get(chain)).copied().unwrap_or(0))
        .collect()
}

impl Weave {
    pub fn new(base: &Crum, width: u64) -> Self {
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
    pub fn add(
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
        let node = self.nodes.len() as u32;
        let rank = (crum.clock, crum.id);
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
            let mut doomed = hunk.old.end - hunk.old.start;
            let len = hunk.new.end - hunk.new.start;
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
                    doomed -= width;
                    self.width_before -= width;
                }
            }
        }
        Some(())
    }

    pub fn version_of(&self, crum: &Crum) -> Option<&Version> {
        Some(&self.nodes[*self.known.get(&crum.id)? as usize].version)
    }

    /// Whether the revision with this id has been added.
    pub fn holds(&self, id: RevisionId) -> bool {
        self.known.contains_key(&id)
    }

    /// Whether all that one version has and the other lacks was done by edits. The edits of a text
    /// that was saved whole are only a guess, and too rough to merge by.
    pub fn differ_only_by_edits(&self, a: &Version, b: &Version) -> bool {
        let mut saved_whole = (0..).zip(&self.nodes).filter(|(_, node)| !node.by_edits);
        saved_whole.all(|(node, _)| self.sees(a, node) == self.sees(b, node))
    }

    /// Where two versions differ, and whose change each difference is. With `conflicts`, a stretch
    /// in which both replaced the same position counts as changed by both; without, both
    /// replacements stay.
    pub fn differences(&self, target: &Version, source: &Version, conflicts: bool) -> Vec<Step> {
        let both = union(target, source);
        let mut steps = Vec::<Step>::new();
        let mut old = 0;
        let mut new = 0;
        let mut first = 0;
        // In the stretch since the last run that both show: who added, and whether both replaced.
        let mut added = [false; 2];
        let mut contested = false;
        let end = Run { len: 0, inserted_by: 0, deleted_by: SmallVec::new(), ranked_as: 0 };
        for run in self.before.iter().chain(self.after.iter().rev()).chain([&end]) {
            let ours = self.shows(target, run);
            let theirs = self.shows(source, run);
            let hunk = Hunk {
                old: old..old + run.len * u64::from(ours),
                new: new..new + run.len * u64::from(theirs),
            };
            old = hunk.old.end;
            new = hunk.new.end;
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
                added = [false; 2];
                contested = false;
                first = steps.len();
            } else if ours || theirs {
                let stays = self.shows(&both, run);
                added[usize::from(theirs)] |= stays;
                steps.push((hunk, if ours == stays { Side::Target } else { Side::Source }));
            } else {
                let replaced_only_in = |one: &Version, other: &Version| {
                    run.deleted_by.iter().any(|&(node, replaced)| {
                        replaced && self.sees(one, node) && !self.sees(other, node)
                    })
                };
                contested |= replaced_only_in(target, source) && replaced_only_in(source, target);
            }
        }
        steps
    }
}

/// The hunks by which taking the source's steps changes the target.
pub(crate) fn takes(steps: &[Step]) -> Vec<Hunk<u64>> {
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

/// A stretch in which the target (old) and the source (new) differ, in positions from their starts.
pub(crate) type Step = (Hunk<u64>, Side);
