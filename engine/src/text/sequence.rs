//! The differences between two sequences, in close to linear time whatever they hold.
//!
//! Myers' algorithm is quadratic where much differs or much repeats. So it is given only short
//! stretches: those between runs that occur once in each sequence, or failing that, windows.

use std::{collections::BTreeMap, hash::Hash, ops::Range};

use foldhash::HashMap;
use imara_diff::{Algorithm, Diff, InternedInput, Interner};

/// Sequences with up to this many items together are compared as they are.
const SHORT: usize = 4096;
/// The lengths of the runs to cut at. Where there are few different items, only long runs are rare.
const ANCHOR_LENS: [usize; 2] = [4, 32];
const WINDOW: usize = 512;

/// A stretch of one sequence that another has something else in the place of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hunk<T = usize> {
    pub old: Range<T>,
    pub new: Range<T>,
}

/// A stretch that two sequences both have: where it starts in each, and its length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub old: usize,
    pub new: usize,
    pub len: usize,
}

impl Block {
    pub fn in_old(self) -> Range<usize> {
        self.old..self.old + self.len
    }

    pub fn in_new(self) -> Range<usize> {
        self.new..self.new + self.len
    }

    /// A part of it, counted from its start.
    pub fn part(self, part: Range<usize>) -> Self {
        Self { old: self.old + part.start, new: self.new + part.start, len: part.len() }
    }

    /// Appends it, or lengthens the last block if it goes on from that.
    pub fn add_to(self, blocks: &mut Vec<Self>) {
        match blocks.last_mut() {
            _ if self.len == 0 => {}
            Some(last) if (last.in_old().end, last.in_new().end) == (self.old, self.new) => {
                last.len += self.len
            }
            _ => blocks.push(self),
        }
    }
}

/// What `hunks` leave as it was of an old sequence of length `old_len`.
pub(crate) fn kept_by(hunks: impl IntoIterator<Item = Hunk>, old_len: usize) -> Vec<Block> {
    let mut blocks = Vec::new();
    let mut old = 0;
    let mut new = 0;
    for hunk in hunks {
        Block { old, new, len: hunk.old.start - old }.add_to(&mut blocks);
        old = hunk.old.end;
        new = hunk.new.end;
    }
    Block { old, new, len: old_len - old }.add_to(&mut blocks);
    blocks
}

/// What lies around blocks that are in order in both sequences.
pub(crate) fn hunks_around(blocks: &[Block], old_len: usize, new_len: usize) -> Vec<Hunk> {
    let mut hunks = Vec::new();
    let mut last = Block { old: 0, new: 0, len: 0 };
    for &block in blocks.iter().chain([&Block { old: old_len, new: new_len, len: 0 }]) {
        let hunk = Hunk { old: last.in_old().end..block.old, new: last.in_new().end..block.new };
        if !hunk.old.is_empty() || !hunk.new.is_empty() {
            hunks.push(hunk);
        }
        last = block;
    }
    hunks
}

/// Of blocks in the order of the new sequence, those that are in order in the old one too and are
/// longest together. The others have moved.
pub(crate) fn in_order(blocks: &[Block]) -> Vec<Block> {
    // By where it ends in the old sequence: the length and the last block of each chain that no
    // other beats, by ending no later and being no shorter. So lengths grow with the ends.
    let mut chains = BTreeMap::<usize, (usize, usize)>::new();
    let mut previous = Vec::with_capacity(blocks.len());
    for (index, block) in blocks.iter().enumerate() {
        let before = chains.range(..=block.old).next_back().map(|(_, chain)| *chain);
        previous.push(before.map(|(_, last)| last));
        let len = before.map_or(0, |(len, _)| len) + block.len;
        let end = block.in_old().end;
        if chains.range(..=end).next_back().is_some_and(|(_, rival)| rival.0 >= len) {
            continue;
        }
        while let Some((&beaten, _)) = chains.range(end..).next().filter(|(_, it)| it.0 <= len) {
            chains.remove(&beaten);
        }
        chains.insert(end, (len, index));
    }
    let last = chains.last_key_value().map(|(_, chain)| chain.1);
    let indexes = std::iter::successors(last, |&index| previous[index]);
    let mut chain = Vec::from_iter(indexes.map(|index| blocks[index]));
    chain.reverse();
    chain
}

/// The places of the keys that occur once in each sequence, in the order of the new one.
pub(crate) fn unique_in_both(
    old: impl Iterator<Item = (u64, usize)>,
    new: impl Iterator<Item = (u64, usize)>,
) -> Vec<(usize, usize)> {
    const NOWHERE: usize = usize::MAX;
    const REPEATED: usize = usize::MAX - 1;
    let note = |known: &mut usize, place| *known = if *known == NOWHERE { place } else { REPEATED };
    let mut places = HashMap::<u64, [usize; 2]>::default();
    for (key, place) in old {
        note(&mut places.entry(key).or_insert([NOWHERE; 2])[0], place);
    }
    for (key, place) in new {
        if let Some([_, in_new]) = places.get_mut(&key) {
            note(in_new, place);
        }
    }
    let unique = places.into_values().filter(|places| places.iter().all(|&at| at < REPEATED));
    let mut pairs = Vec::from_iter(unique.map(|[old, new]| (old, new)));
    pairs.sort_unstable_by_key(|&(_, new)| new);
    pairs
}

/// The hunks between two sequences, by index.
pub(crate) fn token_diff<T: Hash + Eq>(
    old: impl Iterator<Item = T>,
    new: impl Iterator<Item = T>,
) -> Vec<Hunk> {
    let input = intern(old, new);
    if input.before.len() + input.after.len() <= SHORT {
        return myers(&input);
    }
    let [old, new] =
        [&input.before, &input.after].map(|side| Vec::from_iter(side.iter().map(|it| it.0)));
    let mut comparison = Comparison { old: &old, new: &new, blocks: Vec::new() };
    comparison.compare(Hunk { old: 0..old.len(), new: 0..new.len() }, &ANCHOR_LENS);
    hunks_around(&comparison.blocks, old.len(), new.len())
}

fn intern<T: Hash + Eq>(
    old: impl Iterator<Item = T>,
    new: impl Iterator<Item = T>,
) -> InternedInput<T> {
    let interner = Interner::new(old.size_hint().0 + new.size_hint().0);
    let mut input = InternedInput { before: Vec::new(), after: Vec::new(), interner };
    input.update_before(old);
    input.update_after(new);
    input
}

fn myers<T>(input: &InternedInput<T>) -> Vec<Hunk> {
    let mut diff = Diff::compute(Algorithm::Myers, input);
    diff.postprocess_no_heuristic(input);
    let widen = |range: Range<u32>| range.start as usize..range.end as usize;
    diff.hunks().map(|hunk| Hunk { old: widen(hunk.before), new: widen(hunk.after) }).collect()
}

/// Two long sequences, and what they were found to share so far, in order.
struct Comparison<'a> {
    old: &'a [u32],
    new: &'a [u32],
    blocks: Vec<Block>,
}

impl Comparison<'_> {
    fn compare(&mut self, at: Hunk, anchor_lens: &[usize]) {
        let old = &self.old[at.old.clone()];
        let new = &self.new[at.new.clone()];
        let prefix = old.iter().zip(new).take_while(|(a, b)| a == b).count();
        let ends = old[prefix..].iter().rev().zip(new[prefix..].iter().rev());
        let suffix = ends.take_while(|(a, b)| a == b).count();
        let inner = |range: &Range<usize>| range.start + prefix..range.end - suffix;
        let middle = Hunk { old: inner(&at.old), new: inner(&at.new) };

        Block { old: at.old.start, new: at.new.start, len: prefix }.add_to(&mut self.blocks);
        match anchor_lens.split_first() {
            _ if middle.old.is_empty() || middle.new.is_empty() => {}
            Some((&len, longer)) if middle.old.len() + middle.new.len() > 2 * WINDOW => {
                self.compare_between_anchors(middle.clone(), len, longer)
            }
            _ => self.compare_in_windows(middle.clone()),
        }
        Block { old: middle.old.end, new: middle.new.end, len: suffix }.add_to(&mut self.blocks);
    }

    fn compare_between_anchors(&mut self, mut rest: Hunk, len: usize, longer: &[usize]) {
        let old = run_hashes(self.old, rest.old.clone(), len);
        let new = run_hashes(self.new, rest.new.clone(), len);
        let mut anchors = Vec::new();
        for (old, new) in unique_in_both(old, new) {
            // Only its first item is taken, and compared, since the runs only have equal hashes.
            if self.old[old] == self.new[new] {
                Block { old, new, len: 1 }.add_to(&mut anchors);
            }
        }
        for anchor in in_order(&anchors) {
            let before = Hunk { old: rest.old.start..anchor.old, new: rest.new.start..anchor.new };
            self.compare(before, longer);
            anchor.add_to(&mut self.blocks);
            rest.old.start = anchor.in_old().end;
            rest.new.start = anchor.in_new().end;
        }
        self.compare(rest, longer);
    }

    fn compare_in_windows(&mut self, mut rest: Hunk) {
        while !rest.old.is_empty() && !rest.new.is_empty() {
            let old = &self.old[rest.old.start..][..rest.old.len().min(WINDOW)];
            let new = &self.new[rest.new.start..][..rest.new.len().min(WINDOW)];
            let is_last = old.len() == rest.old.len() && new.len() == rest.new.len();
            let mut done = (old.len(), new.len());
            for block in kept_by(myers(&intern(old.iter(), new.iter())), old.len()) {
                Block { old: rest.old.start + block.old, new: rest.new.start + block.new, ..block }
                    .add_to(&mut self.blocks);
                // Myers makes the ends of the windows meet, so its second half is not trusted.
                if !is_last && block.in_old().end.max(block.in_new().end) >= WINDOW / 2 {
                    done = (block.in_old().end, block.in_new().end);
                    break;
                }
            }
            rest.old.start += done.0;
            rest.new.start += done.1;
        }
    }
}

/// The hash and the start of each run of `len` items in `range`.
fn run_hashes(
    items: &[u32],
    range: Range<usize>,
    len: usize,
) -> impl Iterator<Item = (u64, usize)> {
    let hash = |run: &[u32]| {
        run.iter().fold(0, |hash: u64, &item| {
            (hash.rotate_left(23) ^ u64::from(item + 1)).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        })
    };
    items[range.clone()].windows(len).map(hash).zip(range)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The items that the hunks remove and add, once they are seen to make `new` of `old`.
    fn cost(old: &[u32], new: &[u32]) -> usize {
        let hunks = token_diff(old.iter(), new.iter());
        let mut made = old.to_vec();
        for hunk in hunks.iter().rev() {
            made.splice(hunk.old.clone(), new[hunk.new.clone()].iter().copied());
        }
        assert!(made == new);
        hunks.iter().map(|hunk| hunk.old.len() + hunk.new.len()).sum()
    }

    #[test]
    fn long_sequences_get_short_hunks_however_few_their_items_are() {
        let mut rng = fastrand::Rng::with_seed(1);
        for alphabet in [1, 2, 5, 100_000] {
            let old = Vec::from_iter((0..20_000).map(|_| rng.u32(..alphabet)));
            let mut new = old.clone();
            for _ in 0..200 {
                new[rng.usize(..20_000)] = rng.u32(..alphabet + 1);
            }
            assert!(cost(&old, &new) <= 440, "{alphabet}");
            new.drain(5000..8000);
            assert!(alphabet == 1 || cost(&old, &new) <= 3440, "{alphabet}");
        }
    }

    #[test]
    fn sequences_that_share_nothing_or_little_are_still_told_apart_exactly() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..20 {
            let mut random = |from: u32| {
                Vec::from_iter((0..rng.usize(..6000)).map(|_| rng.u32(from..from + 50)))
            };
            let [old, similar, other] = [random(0), random(25), random(50)];
            assert!(cost(&old, &similar) <= old.len() + similar.len());
            assert_eq!(cost(&old, &other), old.len() + other.len());
        }
    }

    #[test]
    fn the_blocks_in_order_are_the_longest_of_all_choices() {
        let mut rng = fastrand::Rng::with_seed(3);
        let is_ordered = |chain: &[Block]| chain.is_sorted_by(|a, b| a.in_old().end <= b.old);
        let total = |chain: &[Block]| chain.iter().map(|block| block.len).sum::<usize>();
        for _ in 0..300 {
            let block =
                |new: usize| Block { old: rng.usize(..30), new: 10 * new, len: rng.usize(1..8) };
            let blocks = Vec::from_iter((0..7).map(block));
            let choices = (0..128).map(|set: u32| {
                Vec::from_iter((0..7).filter(|bit| set >> bit & 1 == 1).map(|bit| blocks[bit]))
            });
            let best = choices.filter(|chain| is_ordered(chain)).map(|chain| total(&chain)).max();
            let found = in_order(&blocks);
            assert!(is_ordered(&found) && Some(total(&found)) == best, "{blocks:?}");
        }
    }
}
