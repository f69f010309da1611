//! Merging splices by what they did.
//!
//! A weave holds every position that any revision has had since their common dominator, deleted
//! ones too, each marked with who inserted and who deleted it. Replaying the recorded edits into it
//! puts concurrent ones in their exact places, however the history criss-crosses. It knows only
//! widths, never content.
//!
//! As in Eg-walker (Gentle and Kleppmann, EuroSys 2025), the positions are counted in a tree, and
//! going from one version to another redoes or undoes only the revisions between the two. So n edits
//! take O(n log n), and a merge costs what the source has that the target lacks.

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use smallvec::SmallVec;
use xudanu_format::{RevisionId, records::Crum};

use super::run_tree::{END, RunId, RunTree, SLOTS};
use crate::text::{diff3::Side, sequence::Hunk};

/// How many works keep their weave for the next merge.
const KEPT: usize = 4;
/// A deletion of this many positions may be one half of a move.
pub(crate) const SHORTEST_MOVE: u64 = 16;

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

/// A set of revisions. Revisions are dealt into a few chains, each a line of descent, and this is
/// how many of each chain are in the set.
pub(crate) type Version = SmallVec<[u32; 4]>;

/// A stretch in which the target (old) and the source (new) differ, in positions from their starts.
pub(crate) type Step = (Hunk<u64>, Side);

/// What the source of a merge has done that its target has not.
#[derive(Default)]
pub(crate) struct Differences {
    /// In order. Each is the source's change, or a conflict.
    pub steps: Vec<Step>,
    /// Whether one side has edited in or beside a long stretch that the other has deleted.
    pub may_have_a_move: bool,
}

/// The version that sees all that either sees.
pub(crate) fn union(a: &Version, b: &Version) -> Version {
    (0..a.len().max(b.len())).map(|chain| seen(a, chain).max(seen(b, chain)) as u32).collect()
}

fn seen(version: &Version, chain: usize) -> usize {
    version.get(chain).map_or(0, |&count| count as usize)
}

/// A revision.
struct Node {
    chain: usize,
    /// How many come before it in its chain.
    step: usize,
    /// Itself and its ancestors.
    version: Version,
    /// How many of its chain, up to itself, were saved whole and not as edits.
    saved_whole: u32,
    touched: SmallVec<[Touched; 2]>,
}

/// Positions that a revision inserted or deleted. They may have been split into several runs since.
#[derive(Clone, Copy)]
struct Touched {
    first: RunId,
    len: u64,
    is_insertion: bool,
}

/// What has happened to a run.
#[derive(Clone, Default)]
struct Fate {
    inserted_by: usize,
    deletions: SmallVec<[Deletion; 1]>,
    /// The run that was last split off its end.
    rest: RunId,
}

#[derive(Clone, Copy)]
struct Deletion {
    node: usize,
    /// Whether it put something in the run's place.
    replaces: bool,
    is_long: bool,
}

/// The version that a slot of the tree counts.
#[derive(Clone)]
struct Slot {
    version: Version,
    last_used: u64,
}

pub(crate) struct Weave {
    home: u32,
    /// The number of the dominator, which is node 0.
    pub base: u32,
    nodes: Vec<Node>,
    /// By id, since a transaction that is dropped frees its numbers.
    known: HashMap<RevisionId, usize>,
    chains: Vec<Vec<usize>>,
    tree: RunTree,
    /// By run.
    fates: Vec<Fate>,
    slots: [Slot; SLOTS],
    uses: u64,
}

/// Orders insertions at the same place, the same way in every store: by clock, then by id.
fn rank(crum: &Crum) -> u128 {
    let id = u64::from_be_bytes(crum.id.0.first_chunk().copied().unwrap_or_default());
    u128::from(crum.clock.abs_diff(i64::MIN)) << 64 | u128::from(id)
}

impl Weave {
    /// A weave of just `base`, which has `width` positions.
    pub fn new(base: &Crum, width: u64) -> Self {
        let version = Version::from_slice(&[1]);
        let touched = SmallVec::new();
        let mut weave = Self {
            home: base.work,
            base: base.rev,
            nodes: vec![Node {
                chain: 0,
                step: 0,
                version: version.clone(),
                saved_whole: 0,
                touched,
            }],
            known: HashMap::from_iter([(base.id, 0)]),
            chains: vec![vec![0]],
            tree: RunTree::new(),
            fates: vec![Fate::default()],
            slots: std::array::from_fn(|_| Slot { version: version.clone(), last_used: 0 }),
            uses: 0,
        };
        if width > 0 {
            weave.tree.insert(END, width, 0, [0; SLOTS]);
            weave.fates.push(Fate::default());
        }
        weave
    }

    /// Whether the revision with this id has been added.
    pub fn holds(&self, id: RevisionId) -> bool {
        self.known.contains_key(&id)
    }

    pub fn version_of(&self, crum: &Crum) -> Option<Version> {
        Some(self.nodes[*self.known.get(&crum.id)?].version.clone())
    }

    fn sees(&self, version: &Version, node: usize) -> bool {
        seen(version, self.nodes[node].chain) > self.nodes[node].step
    }

    /// Whether all that one version has and the other lacks was done by edits. The edits of a text
    /// that was saved whole are only a guess, and too rough to merge by.
    pub fn differ_only_by_edits(&self, a: &Version, b: &Version) -> bool {
        self.chains.iter().enumerate().all(|(index, chain)| {
            let saved_whole = |version| {
                chain[..seen(version, index)].last().map_or(0, |&node| self.nodes[node].saved_whole)
            };
            saved_whole(a) == saved_whole(b)
        })
    }

    /// The runs that a revision inserted or deleted, each with whether it inserted that.
    fn runs_of(&self, node: usize) -> impl Iterator<Item = (RunId, bool)> {
        self.nodes[node].touched.iter().flat_map(
            move |&Touched { first, mut len, is_insertion }| {
                let parts = std::iter::successors(Some(first), move |&run| {
                    len -= self.tree.len(run);
                    (len > 0).then(|| self.fates[run].rest)
                });
                parts.map(move |run| (run, is_insertion))
            },
        )
    }

    /// The revisions that `version` has and `other` lacks.
    fn only_in(&self, version: &Version, other: &Version) -> impl Iterator<Item = usize> {
        self.chains.iter().enumerate().flat_map(|(index, chain)| {
            chain.get(seen(other, index)..seen(version, index)).unwrap_or_default().iter().copied()
        })
    }

    /// Has the slot that is nearest to `version`, other than `taken`, count that version.
    fn slot_for(&mut self, version: &Version, taken: Option<usize>) -> usize {
        let cost = |&index: &usize| {
            let slot = &self.slots[index];
            let distances = (0..self.chains.len()).map(|chain| {
                let [from, to] = [seen(&slot.version, chain), seen(version, chain)];
                // Going back takes the slot from a line of history that will want it again.
                if to >= from { to - from } else { 3 * (from - to) }
            });
            (distances.sum::<usize>(), slot.last_used)
        };
        let slot = (0..SLOTS).filter(|&slot| Some(slot) != taken).min_by_key(cost).unwrap_or(0);
        self.uses += 1;
        let new = Slot { version: version.clone(), last_used: self.uses };
        let old = std::mem::replace(&mut self.slots[slot], new).version;
        for (from, to, redoes) in [(&old, version, true), (version, &old, false)] {
            let runs = Vec::from_iter(self.only_in(to, from).flat_map(|node| self.runs_of(node)));
            for (run, is_insertion) in runs {
                self.tree.set_hidden(run, slot, is_insertion != redoes);
            }
        }
        slot
    }

    /// Adds a revision that made `hunks` of what `version` shows. None if they do not fit, after
    /// which the weave is of no use.
    pub fn add(
        &mut self,
        crum: &Crum,
        by_edits: bool,
        mut version: Version,
        hunks: &[Hunk<u64>],
    ) -> Option<()> {
        let slot = self.slot_for(&version, None);
        let is_all_seen = |&chain: &usize| seen(&version, chain) == self.chains[chain].len();
        let chain = (0..self.chains.len()).find(is_all_seen).unwrap_or(self.chains.len());
        self.chains.resize(self.chains.len().max(chain + 1), Vec::new());
        version.resize(version.len().max(chain + 1), 0);
        version[chain] += 1;
        self.slots[slot].version = version.clone();

        let node = self.nodes.len();
        let earlier = &self.chains[chain];
        let saved_whole = earlier.last().map_or(0, |&last| self.nodes[last].saved_whole);
        self.nodes.push(Node {
            chain,
            step: earlier.len(),
            version,
            saved_whole: saved_whole + u32::from(!by_edits),
            touched: SmallVec::new(),
        });
        self.chains[chain].push(node);
        self.known.insert(crum.id, node);
        hunks.iter().try_for_each(|hunk| self.apply(node, rank(crum), slot, hunk))
    }

    fn apply(&mut self, node: usize, rank: u128, slot: usize, hunk: &Hunk<u64>) -> Option<()> {
        let inserted = hunk.new.end - hunk.new.start;
        let mut deleted = hunk.old.end - hunk.old.start;
        if inserted > 0 {
            let (next, rank) = if deleted > 0 {
                // What replaces a run takes its place in the order.
                let replaced = self.run_starting_at(slot, hunk.new.start)?;
                (replaced, self.tree.rank(replaced))
            } else {
                // It goes after whatever concurrent revisions of a higher rank have put here.
                let from = self.run_after(slot, hunk.new.start)?;
                (self.tree.first_shown_or_ranked_below(from, slot, rank), rank)
            };
            let hiders = std::array::from_fn(|other| u32::from(other != slot));
            let first = self.tree.insert(next, inserted, rank, hiders);
            self.fates.push(Fate { inserted_by: node, ..Fate::default() });
            self.nodes[node].touched.push(Touched { first, len: inserted, is_insertion: true });
        }
        let deletion = Deletion { node, replaces: inserted > 0, is_long: deleted >= SHORTEST_MOVE };
        while deleted > 0 {
            let first = self.run_starting_at(slot, hunk.new.end)?;
            let len = deleted.min(self.tree.len(first));
            self.cut(first, len);
            self.tree.set_hidden(first, slot, true);
            self.fates[first].deletions.push(deletion);
            self.nodes[node].touched.push(Touched { first, len, is_insertion: false });
            deleted -= len;
        }
        Some(())
    }

    /// Makes a run end after `len` positions, and returns the run that then follows it.
    fn cut(&mut self, run: RunId, len: u64) -> RunId {
        if len < self.tree.len(run) {
            self.fates.push(self.fates[run].clone());
            self.fates[run].rest = self.tree.split(run, len);
        }
        self.tree.next(run)
    }

    fn run_starting_at(&mut self, slot: usize, position: u64) -> Option<RunId> {
        let (run, offset) = self.tree.find(slot, position)?;
        Some(if offset == 0 { run } else { self.cut(run, offset) })
    }

    /// The run, shown or not, that follows the first `count` positions.
    fn run_after(&mut self, slot: usize, count: u64) -> Option<RunId> {
        let Some(last) = count.checked_sub(1) else { return Some(self.tree.first()) };
        let (run, offset) = self.tree.find(slot, last)?;
        Some(self.cut(run, offset + 1))
    }

    /// What `source` has done that `target` has not. With `conflicts`, a stretch in which both
    /// replaced the same position is a conflict; without, both replacements stay.
    pub fn differences(
        &mut self,
        target: &Version,
        source: &Version,
        conflicts: bool,
    ) -> Differences {
        let of_target = self.slot_for(target, None);
        let slots = [of_target, self.slot_for(source, Some(of_target))];
        let sides = Sides { weave: self, versions: [target, source], slots };
        let touched = self.only_in(source, target).flat_map(|node| self.runs_of(node));
        let mut touched = Vec::from_iter(touched.map(|(run, _)| run));
        touched.sort_unstable();
        touched.dedup();

        let mut found = Differences::default();
        let mut looked_at = HashSet::default();
        let mut in_conflict = HashSet::default();
        for &run in touched.iter().filter(|_| conflicts) {
            found.may_have_a_move |= sides.is_beside_a_long_deletion(run);
            if sides.is_replaced_by_both(run) && !looked_at.contains(&run) {
                let stretch = sides.stretch_around(run);
                looked_at.extend(stretch.iter().copied());
                if let Some(conflict) = sides.conflict(&stretch) {
                    found.steps.push((conflict, Side::Both));
                    in_conflict.extend(stretch);
                }
            }
        }
        for run in touched.into_iter().filter(|run| !in_conflict.contains(run)) {
            let is_taken = match sides.shown(run) {
                [true, false] => true,
                [false, true] => sides.is_added_by(run, 1),
                _ => false,
            };
            found.steps.extend(is_taken.then(|| (sides.hunk(run, run), Side::Source)));
        }
        found.steps.sort_unstable_by_key(|(hunk, _)| (hunk.old.start, hunk.new.start));
        found
    }
}

/// A weave as the two sides of a merge see it. Side 0 is the target, and side 1 the source.
struct Sides<'a> {
    weave: &'a Weave,
    versions: [&'a Version; 2],
    slots: [usize; 2],
}

impl Sides<'_> {
    fn shown(&self, run: RunId) -> [bool; 2] {
        self.slots.map(|slot| self.weave.tree.shows(run, slot))
    }

    fn is_only_in(&self, node: usize, side: usize) -> bool {
        self.weave.sees(self.versions[side], node)
            && !self.weave.sees(self.versions[1 - side], node)
    }

    /// Whether a side shows a run that the other has never seen.
    fn is_added_by(&self, run: RunId, side: usize) -> bool {
        self.shown(run)[side] && self.is_only_in(self.weave.fates[run].inserted_by, side)
    }

    fn is_deleted_by(&self, run: RunId, side: usize, counts: fn(&Deletion) -> bool) -> bool {
        let deletions = self.weave.fates[run].deletions.iter();
        deletions.filter(|it| counts(it)).any(|deletion| self.is_only_in(deletion.node, side))
    }

    fn is_replaced_by_both(&self, run: RunId) -> bool {
        [0, 1].iter().all(|&side| self.is_deleted_by(run, side, |deletion| deletion.replaces))
    }

    fn is_beside_a_long_deletion(&self, run: RunId) -> bool {
        let tree = &self.weave.tree;
        let near = [tree.previous(run).unwrap_or(run), run, tree.next(run)];
        let is_edited =
            |run, side| self.is_added_by(run, side) || self.is_deleted_by(run, side, |_| true);
        [0, 1].iter().any(|&side| {
            near.iter().any(|&run| self.is_deleted_by(run, side, |deletion| deletion.is_long))
                && near.iter().any(|&run| is_edited(run, 1 - side))
        })
    }

    /// The runs around this one, in order, up to those that both sides show.
    fn stretch_around(&self, run: RunId) -> Vec<RunId> {
        let tree = &self.weave.tree;
        let is_within = |run: &RunId| self.shown(*run) != [true; 2];
        let back = std::iter::successors(Some(run), |&run| tree.previous(run).filter(is_within));
        std::iter::successors(back.last(), |&run| Some(tree.next(run)).filter(is_within)).collect()
    }

    /// The positions of a stretch, if both sides have added something to it.
    fn conflict(&self, stretch: &[RunId]) -> Option<Hunk<u64>> {
        let has_added = |&side: &usize| stretch.iter().any(|&run| self.is_added_by(run, side));
        let (&first, &last) = stretch.first().zip(stretch.last())?;
        [0, 1].iter().all(has_added).then(|| self.hunk(first, last))
    }

    /// The positions of the runs from `first` to `last`.
    fn hunk(&self, first: RunId, last: RunId) -> Hunk<u64> {
        let tree = &self.weave.tree;
        let [old, new] = self.slots.map(|slot| {
            let start = tree.position(first, slot);
            let before_last = if first == last { start } else { tree.position(last, slot) };
            start..before_last.saturating_add(tree.width(last, slot)).max(start)
        });
        Hunk { old, new }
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

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn crum(number: usize) -> Crum {
        let id = RevisionId(blake3::hash(&number.to_le_bytes()).into());
        Crum { id, clock: number as i64, ..Crum::default() }
    }

    /// A weave, and the letters of each of its revisions.
    struct Woven {
        weave: Weave,
        texts: Vec<Vec<char>>,
    }

    impl Woven {
        fn new(text: &str) -> Self {
            let weave = Weave::new(&crum(0), text.len() as u64);
            Self { weave, texts: vec![text.chars().collect()] }
        }

        fn version(&self, rev: usize) -> Version {
            self.weave.version_of(&crum(rev)).unwrap()
        }

        fn add(&mut self, text: Vec<char>, version: Version, hunks: &[Hunk<u64>]) -> usize {
            self.weave.add(&crum(self.texts.len()), true, version, hunks).unwrap();
            self.texts.push(text);
            self.texts.len() - 1
        }

        fn splice(&mut self, parent: usize, at: usize, delete: usize, insert: &str) -> usize {
            let mut text = self.texts[parent].clone();
            text.splice(at..at + delete, insert.chars());
            let range = |len: usize| at as u64..(at + len) as u64;
            let hunk = Hunk { old: range(delete), new: range(insert.chars().count()) };
            self.add(text, self.version(parent), &[hunk])
        }

        fn differences(&mut self, target: usize, source: usize) -> Differences {
            self.weave.differences(&self.version(target), &self.version(source), true)
        }

        fn merge(&mut self, target: usize, source: usize) -> usize {
            let mut text = self.texts[target].clone();
            for (Hunk { old, new }, _) in self.differences(target, source).steps.into_iter().rev() {
                let taken = &self.texts[source][new.start as usize..new.end as usize];
                text.splice(old.start as usize..old.end as usize, taken.iter().copied());
            }
            self.add(text, union(&self.version(target), &self.version(source)), &[])
        }
    }

    #[test]
    fn more_lines_than_slots_merge_to_the_letters_that_nobody_deleted_in_one_order() {
        for seed in 0..20 {
            let mut rng = fastrand::Rng::with_seed(seed);
            let mut woven = Woven::new("");
            let mut tips = vec![0; 2 + seed as usize % 12];
            let mut letters = '\u{4e00}'..;
            let mut alive = BTreeSet::new();
            for _ in 0..400 {
                let who = rng.usize(..tips.len());
                let text = &woven.texts[tips[who]];
                let at = rng.usize(..=text.len());
                tips[who] = match rng.u8(..4) {
                    0 => woven.merge(tips[who], *rng.choice(&tips).unwrap()),
                    1 => {
                        let len = rng.usize(..4).min(text.len() - at);
                        text[at..at + len].iter().for_each(|letter| _ = alive.remove(letter));
                        woven.splice(tips[who], at, len, "")
                    }
                    _ => {
                        let typed = String::from_iter(letters.by_ref().take(rng.usize(1..4)));
                        alive.extend(typed.chars());
                        woven.splice(tips[who], at, 0, &typed)
                    }
                };
            }
            let forth = tips.iter().fold(0, |all, &tip| woven.merge(all, tip));
            let back = tips.iter().rfold(0, |all, &tip| woven.merge(tip, all));
            let merged = &woven.texts[forth];
            assert_eq!(*merged, woven.texts[back]);
            assert_eq!(
                (BTreeSet::from_iter(merged.clone()), merged.len()),
                (alive.clone(), alive.len())
            );
            for text in &woven.texts {
                let survivors = text.iter().filter(|letter| alive.contains(letter));
                assert!(merged.iter().filter(|letter| text.contains(letter)).eq(survivors));
            }
        }
    }

    #[test]
    fn only_two_replacements_of_one_position_conflict() {
        let mut woven = Woven::new("abcdef");
        let target = woven.splice(0, 1, 2, "X");
        let overlapping = woven.splice(0, 2, 2, "YY");
        let conflict = (Hunk { old: 1..3, new: 1..4 }, Side::Both);
        assert_eq!(woven.differences(target, overlapping).steps, [conflict]);
        for (at, insert, expected) in [(3, "Y", "aXYef"), (2, "", "aXdef")] {
            let source = woven.splice(0, at, 1, insert);
            let merged = woven.merge(target, source);
            assert_eq!(String::from_iter(&woven.texts[merged]), expected);
        }
    }

    #[test]
    fn an_edit_within_a_long_deletion_may_be_one_of_moved_text() {
        let mut woven = Woven::new(&"a".repeat(60));
        let cut = woven.splice(0, 10, 20, "");
        for (at, delete, insert, expected) in
            [(15, 0, "x", true), (15, 1, "", true), (40, 1, "x", false)]
        {
            let edit = woven.splice(0, at, delete, insert);
            assert_eq!(woven.differences(cut, edit).may_have_a_move, expected);
            assert_eq!(woven.differences(edit, cut).may_have_a_move, expected);
        }
    }
}
