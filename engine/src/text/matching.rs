//! Which tokens of a text are which of an earlier one, wherever they have moved.
//!
//! Long shared runs come first, and are found from lines and short runs that occur once in each
//! text. What is left is compared only with what lay beside the same neighbours. Last, matches that
//! are likely to be chance are given up.

use std::ops::Range;

use foldhash::HashMap;

use super::{
    sequence::{Block, kept_by, token_diff, unique_in_both},
    tokens::{Boundary, WORD, Words},
};

/// The length of the runs of tokens by which longer ones are found.
pub(super) const SEED_LEN: usize = 4;
/// How many tokens the edge of a match may move, to come to lie at a better boundary.
const REACH: usize = 16;
const FREE: u32 = u32::MAX;

/// The runs of tokens that `new` has from `old`, in the order of `new`. No token is in two.
pub(crate) fn match_words(old: Words<'_>, new: Words<'_>) -> Vec<Block> {
    let mut matcher =
        Matcher { old, new, in_new: vec![FREE; old.len()], in_old: vec![FREE; new.len()] };
    // Lines are few, and usually leave little for the slower steps.
    matcher.claim_from(matcher.line_seeds(), Matcher::is_distinctive);
    matcher.claim_from(matcher.run_seeds(), Matcher::is_distinctive);
    matcher.claim_from(matcher.line_seeds(), Matcher::holds_a_line);
    for stretch in free_stretches(&matcher.in_old) {
        matcher.compare_with_neighbours(stretch);
    }
    matcher.drop_chance_matches();
    matcher.claim_repeated_runs();
    let mut blocks = matcher.blocks();
    let deleted = free_stretches(&matcher.in_new).into_iter().map(|free| (free.start, free.end));
    slide_edits(old, new, &mut blocks, &deleted.collect());
    blocks
}

/// The longest run around two places whose tokens are the same, and that `may_take` allows.
pub(super) fn grow(
    old: Words<'_>,
    new: Words<'_>,
    (in_old, in_new): (usize, usize),
    may_take: impl Fn(usize, usize) -> bool,
) -> Block {
    let fits = |&(a, b): &(usize, usize)| may_take(a, b) && old.is_same(a, new, b);
    let after = (in_old..old.len()).zip(in_new..new.len()).take_while(fits).count();
    let before = (0..in_old).rev().zip((0..in_new).rev()).take_while(fits).count();
    Block { old: in_old - before, new: in_new - before, len: before + after }
}

/// The longest stretches of tokens without a match.
fn free_stretches(partners: &[u32]) -> Vec<Range<usize>> {
    let mut stretches = Vec::new();
    let mut start = 0;
    for run in partners.chunk_by(|a, b| (*a == FREE) == (*b == FREE)) {
        if run[0] == FREE {
            stretches.push(start..start + run.len());
        }
        start += run.len();
    }
    stretches
}

/// The hash and the start of each run of [`SEED_LEN`] tokens without a match.
fn free_runs(words: Words<'_>, partners: &[u32]) -> impl Iterator<Item = (u64, usize)> {
    let starts = |free: Range<usize>| free.start..(free.end + 1).saturating_sub(SEED_LEN);
    let starts = free_stretches(partners).into_iter().flat_map(starts);
    starts.map(move |start| (words.hash(start..start + SEED_LEN), start))
}

/// The hash and the start of each line that has a word, and no match.
fn free_lines(words: Words<'_>, partners: &[u32]) -> Vec<(u64, usize)> {
    let is_edge = |&place: &usize| words.boundary(place) >= Boundary::Line;
    let mut lines = Vec::new();
    for free in free_stretches(partners) {
        let edges = Vec::from_iter((free.start..=free.end).filter(is_edge));
        for &[start, end] in edges.array_windows() {
            if words.weight(start..end) >= WORD {
                lines.push((words.hash(start..end), start));
            }
        }
    }
    lines
}

struct Matcher<'a> {
    old: Words<'a>,
    new: Words<'a>,
    /// For each old token its place in the new text, or [`FREE`]; and the other way round.
    in_new: Vec<u32>,
    in_old: Vec<u32>,
}

impl Matcher<'_> {
    fn line_seeds(&self) -> Vec<(usize, usize)> {
        let old = free_lines(self.old, &self.in_new);
        unique_in_both(old.into_iter(), free_lines(self.new, &self.in_old).into_iter())
    }

    fn run_seeds(&self) -> Vec<(usize, usize)> {
        unique_in_both(free_runs(self.old, &self.in_new), free_runs(self.new, &self.in_old))
    }

    fn are_free(&self, old: usize, new: usize) -> bool {
        self.in_new[old] == FREE && self.in_old[new] == FREE
    }

    fn grow(&self, seed: (usize, usize)) -> Block {
        grow(self.old, self.new, seed, |old, new| self.are_free(old, new))
    }

    fn claim(&mut self, block: Block) {
        for (old, new) in block.in_old().zip(block.in_new()) {
            self.in_new[old] = new as u32;
            self.in_old[new] = old as u32;
        }
    }

    fn is_distinctive(&self, block: Block) -> bool {
        self.new.is_distinctive(block.in_new())
    }

    /// The weaker of the two texts' boundaries, `offset` tokens into a block.
    fn boundary(&self, block: Block, offset: usize) -> Boundary {
        self.old.boundary(block.old + offset).min(self.new.boundary(block.new + offset))
    }

    /// Whether a block has a whole line of both texts, with a word in it.
    fn holds_a_line(&self, block: Block) -> bool {
        let mut edges = (0..=block.len).filter(|&at| self.boundary(block, at) >= Boundary::Line);
        let ends = edges.next().zip(edges.next_back());
        ends.is_some_and(|(start, end)| self.new.weight(block.part(start..end).in_new()) >= WORD)
    }

    /// Grows each seed, and claims those that pass `is_enough`, the longest first.
    fn claim_from(&mut self, seeds: Vec<(usize, usize)>, is_enough: fn(&Self, Block) -> bool) {
        let mut candidates = Vec::new();
        let mut last = Block { old: 0, new: 0, len: 0 };
        for (old, new) in seeds {
            let is_in_last = last.in_new().contains(&new) && old + last.new == new + last.old;
            if !is_in_last {
                last = self.grow((old, new));
                if is_enough(self, last) {
                    candidates.push(self.without_overhang(last));
                }
            }
        }
        candidates.sort_by_key(|block| std::cmp::Reverse(block.len));
        for block in candidates {
            // A longer one may have taken parts of it.
            let mut parts = Vec::new();
            for at in (0..block.len).filter(|at| self.are_free(block.old + at, block.new + at)) {
                block.part(at..at + 1).add_to(&mut parts);
            }
            for part in parts {
                if part == block || is_enough(self, part) {
                    self.claim(part);
                }
            }
        }
    }

    /// Cuts off what a block has of the sentences before and after it. Two paragraphs may well both
    /// end with a full stop or start with "The", and those must go with their own paragraph.
    fn without_overhang(&self, block: Block) -> Block {
        let reach = REACH.min(block.len.saturating_sub(1) / 2);
        // Weak boundaries are all alike, and of equals the outermost stays.
        let strength = |&at: &usize| self.boundary(block, at).max(Boundary::Space);
        let start = (0..=reach).rev().max_by_key(strength).unwrap_or(0);
        let end = (block.len - reach..=block.len).max_by_key(strength).unwrap_or(block.len);
        block.part(start..end)
    }

    /// Compares free tokens of the new text with those that lay beside the same neighbours.
    fn compare_with_neighbours(&mut self, new: Range<usize>) {
        let start = new.start.checked_sub(1).map_or(0, |before| self.in_old[before] as usize + 1);
        let end = self.in_old.get(new.end).map_or(self.old.len(), |&after| after as usize);
        let is_free = |&&partner: &&u32| partner == FREE;
        let after_left = start..start + self.in_new[start..].iter().take_while(is_free).count();
        let before_right = end - self.in_new[..end].iter().rev().take_while(is_free).count()..end;
        if after_left == before_right || before_right.is_empty() {
            return self.compare(after_left, new);
        }
        // The neighbours were not neighbours before, so a part goes with each.
        let share = new.len() * after_left.len() / (after_left.len() + before_right.len());
        let quality = |&place: &usize| {
            (self.new.boundary(place), std::cmp::Reverse(place.abs_diff(new.start + share)))
        };
        let cut = (new.start..=new.end).max_by_key(quality).filter(|_| !after_left.is_empty());
        let cut = cut.unwrap_or(new.start);
        self.compare(after_left, new.start..cut);
        self.compare(before_right, cut..new.end);
    }

    fn compare(&mut self, old: Range<usize>, new: Range<usize>) {
        if old.is_empty() || new.is_empty() {
            return;
        }
        let before = old.clone().map(|index| self.old.word(index));
        let hunks = token_diff(before, new.clone().map(|index| self.new.word(index)));
        for block in kept_by(hunks, old.len()) {
            self.claim(Block { old: old.start + block.old, new: new.start + block.new, ..block });
        }
    }

    fn blocks(&self) -> Vec<Block> {
        let mut blocks = Vec::new();
        for (new, &old) in self.in_old.iter().enumerate().filter(|(_, old)| **old != FREE) {
            Block { old: old as usize, new, len: 1 }.add_to(&mut blocks);
        }
        blocks
    }

    /// Gives up a few words that match amid text that is rewritten, such as "of the".
    fn drop_chance_matches(&mut self) {
        // Dropping one joins the changes around it, which can leave its neighbours alone too.
        for _ in 0..4 {
            let mut dropped = false;
            for block in self.blocks() {
                if self.is_by_chance(block) {
                    self.in_new[block.in_old()].fill(FREE);
                    self.in_old[block.in_new()].fill(FREE);
                    dropped = true;
                }
            }
            if !dropped {
                break;
            }
        }
    }

    fn is_by_chance(&self, block: Block) -> bool {
        if block.len >= 9 || self.holds_a_line(block) {
            return false;
        }
        let [before_old, after_old] = changes_around(self.old, &self.in_new, block.in_old());
        let [before_new, after_new] = changes_around(self.new, &self.in_old, block.in_new());
        let before = before_old.max(before_new);
        let after = after_old.max(after_new);
        match self.new.weight(block.in_new()) {
            _ if before == 0 || after == 0 => false,
            // One word stays itself only between two others that were exchanged. What has changed in
            // the next paragraph counts as no more than that.
            ..=WORD => {
                let near = |weight: u32, offset: usize| match self.boundary(block, offset) {
                    Boundary::Paragraph => weight.min(WORD),
                    _ => weight,
                };
                near(before, 0) + near(after, block.len) > 2 * WORD
            }
            weight => weight <= 3 * WORD && before.min(after) > weight,
        }
    }

    /// Matches what has moved and occurs more than once, which no seed has found.
    fn claim_repeated_runs(&mut self) {
        let mut places = HashMap::<u64, Vec<usize>>::default();
        for (hash, start) in free_runs(self.old, &self.in_new) {
            places.entry(hash).or_default().push(start);
        }
        places.values_mut().for_each(|starts| starts.reverse());
        for (hash, new) in Vec::from_iter(free_runs(self.new, &self.in_old)) {
            let Some(starts) = places.get_mut(&hash) else { continue };
            while starts.pop_if(|old| self.in_new[*old] != FREE).is_some() {}
            if let Some(&old) = starts.last().filter(|_| self.in_old[new] == FREE) {
                let block = self.grow((old, new));
                if self.is_distinctive(block) {
                    self.claim(block);
                } else {
                    // Trying it again for every like run would take quadratic time.
                    starts.pop();
                }
            }
        }
    }
}

/// The weights of the free tokens just before and just after `range`, as far as that matters.
fn changes_around(words: Words<'_>, partners: &[u32], range: Range<usize>) -> [u32; 2] {
    let is_free = |&&partner: &&u32| partner == FREE;
    let before = partners[..range.start].iter().rev().take(REACH).take_while(is_free).count();
    let after = partners[range.end..].iter().take(REACH).take_while(is_free).count();
    [words.weight(range.start - before..range.start), words.weight(range.end..range.end + after)]
}

/// An insertion or deletion that starts or ends like its neighbours could lie in several places.
/// This moves each to where its ends are at the strongest boundaries. `deleted` has the end of
/// each free stretch of `old`, by its start.
fn slide_edits(
    old: Words<'_>,
    new: Words<'_>,
    blocks: &mut Vec<Block>,
    deleted: &HashMap<usize, usize>,
) {
    blocks.insert(0, Block { old: 0, new: 0, len: 0 });
    blocks.push(Block { old: old.len(), new: new.len(), len: 0 });
    for index in 1..blocks.len() {
        let [left, right] = [blocks[index - 1], blocks[index]];
        // The stretch that one text has and the other lacks.
        let (words, extra) = if left.in_old().end == right.old {
            (new, left.in_new().end..right.new)
        } else if left.in_new().end == right.new
            && deleted.get(&left.in_old().end) == Some(&right.old)
        {
            (old, left.in_old().end..right.old)
        } else {
            continue;
        };
        let repeats = |at: usize| words.is_same(at, words, at + extra.len());
        let back = (1..=left.len.min(REACH)).take_while(|by| repeats(extra.start - by)).count();
        let forth = (0..right.len.min(REACH)).take_while(|by| repeats(extra.start + by)).count();
        let strength =
            |&at: &usize| words.boundary(at) as u8 + words.boundary(at + extra.len()) as u8;
        let best = (extra.start - back..=extra.start + forth).max_by_key(strength);
        let shift = best.unwrap_or(extra.start) as isize - extra.start as isize;

        blocks[index - 1].len = left.len.wrapping_add_signed(shift);
        blocks[index] = Block {
            old: right.old.wrapping_add_signed(shift),
            new: right.new.wrapping_add_signed(shift),
            len: right.len.wrapping_add_signed(-shift),
        };
    }
    blocks.retain(|block| block.len > 0);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tokens::tokenize;

    /// The runs of `new` that come from `old`.
    fn kept<'a>(old: &str, new: &'a str) -> Vec<&'a str> {
        let tokens = [old, new].map(tokenize);
        let words = Words::new(new, &tokens[1]);
        let blocks = match_words(Words::new(old, &tokens[0]), words);
        let bytes = |at: Range<usize>| words.bytes(at.start).start..words.bytes(at.end - 1).end;
        blocks.into_iter().map(|block| &new[bytes(block.in_new())]).collect()
    }

    #[test]
    fn what_lies_between_two_changed_words_is_kept() {
        assert_eq!(kept("one two three", "ONE two THREE"), ["two"]);
        let old = "The cat sat down. Keep this. The dog ran off.";
        let new = "The cow sat down. Keep this. The fox ran off.";
        assert_eq!(kept(old, new), ["The", "sat down. Keep this. The", "ran off."]);
    }

    #[test]
    fn common_words_in_rewritten_text_are_new() {
        let old = "Cats sleep most hours of the day and seldom hunt in winter";
        let new = "Prices rose sharply because of the war and never fell in Europe";
        assert_eq!(kept(old, new), [""; 0]);
    }

    #[test]
    fn a_paragraph_that_moves_takes_its_own_first_and_last_tokens() {
        let [a, b, c] = ["The one is first here.", "The two is next there.", "The end."];
        let new = format!("{c}\n\n{b}\n\n{a}\n");
        assert_eq!(kept(&format!("{a}\n\n{b}\n\n{c}\n"), &new), [c, b, a]);
    }

    #[test]
    fn an_inserted_line_does_not_take_the_start_of_the_next() {
        assert_eq!(kept("- a\n- a\n", "- a\n- b\n- a\n"), ["- a", "- a"]);
        assert_eq!(kept("It is. The end", "It is. The start. The end"), ["It is.", "The end"]);
    }

    #[test]
    fn no_token_is_matched_twice_or_with_another_word() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..2000 {
            let parts = ["a ", "b ", "c ", "d ", "e ", ". ", "\n", "\n\n", "f ", "g ", "h "];
            let mut all = Vec::from_iter((0..60).map(|_| parts[rng.usize(..2 + round % 10)]));
            let old = all.concat();
            for _ in 0..3 {
                let start = rng.usize(..all.len() - 12);
                let cut = Vec::from_iter(all.drain(start..start + rng.usize(..12)));
                for _ in 0..rng.usize(..3) {
                    let at = rng.usize(..all.len());
                    all.splice(at..at, cut.clone());
                }
            }
            let new = all.concat();
            let tokens = [&old, &new].map(|text| tokenize(text));
            let [before, after] = [Words::new(&old, &tokens[0]), Words::new(&new, &tokens[1])];
            let blocks = match_words(before, after);
            assert!(blocks.is_sorted_by(|a, b| a.in_new().end <= b.new));
            let mut used = vec![false; before.len()];
            for (a, b) in blocks.iter().flat_map(|block| block.in_old().zip(block.in_new())) {
                assert!(before.word(a) == after.word(b) && !std::mem::replace(&mut used[a], true));
            }
        }
    }
}
