//! The stretches that two texts share, in linear time.

use std::{cmp::Reverse, ops::Range};

use smallvec::SmallVec;

use super::{
    diff::{common_prefix, common_suffix},
    sequence::Hunk,
};

/// Bounds the work on repetitive text. A stretch is still found, if not at every place it recurs.
const MAX_CANDIDATES: usize = 8;

/// One text, prepared to be compared with others.
pub(crate) struct RegionFinder<'a> {
    text: &'a str,
    min_len: usize,
    /// Any shared stretch of `min_len` holds one of these aligned blocks whole.
    block_len: usize,
    /// Where each aligned block of the text occurs.
    blocks: foldhash::HashMap<&'a [u8], SmallVec<[usize; 1]>>,
}

impl<'a> RegionFinder<'a> {
    /// Prepares to find shared stretches of at least `min_len` bytes.
    pub fn new(text: &'a str, min_len: usize) -> Self {
        let block_len = Self::block_len(min_len);
        Self::of_blocks(text, min_len, (0..text.len() / block_len).map(|index| index * block_len))
    }

    fn block_len(min_len: usize) -> usize {
        min_len.div_ceil(2).clamp(1, 32)
    }

    /// The same for a caller who knows that only the blocks at these `starts` can be shared.
    pub fn of_blocks(
        text: &'a str,
        min_len: usize,
        starts: impl IntoIterator<Item = usize>,
    ) -> Self {
        let block_len = Self::block_len(min_len);
        let mut blocks = foldhash::HashMap::<&[u8], SmallVec<[usize; 1]>>::default();
        for start in starts {
            let places = blocks.entry(&text.as_bytes()[start..start + block_len]).or_default();
            if places.len() < MAX_CANDIDATES {
                places.push(start);
            }
        }
        Self { text, min_len: min_len.max(1), block_len, blocks }
    }

    /// The shared stretches that hold the block of `other` at `at`, each extended both ways for as
    /// long as the texts agree. None is extended back beyond `starts`, or starts after it.
    fn stretches_at(
        &self,
        other: &str,
        at: usize,
        starts: Range<usize>,
    ) -> impl Iterator<Item = Hunk> {
        let a = self.text.as_bytes();
        let b = other.as_bytes();
        let places = b.get(at..at + self.block_len).and_then(|block| self.blocks.get(block));
        places.into_iter().flatten().filter_map(move |&place| {
            let back = common_suffix(&a[..place], &b[starts.start..at]);
            let start = other.ceil_char_boundary(at - back);
            if start >= starts.end {
                return None;
            }
            let end = other.floor_char_boundary(at + common_prefix(&a[place..], &b[at..]));
            (end >= start + self.min_len)
                .then(|| Hunk { old: place + start - at..place + end - at, new: start..end })
        })
    }

    /// Maximal stretches that cover what `other` (new) shares with this text (old), in bytes, in
    /// the order of `other`.
    pub fn shared_with(&self, other: &str) -> Vec<Hunk> {
        self.shared_at(other, Some)
    }

    /// The same for a caller who knows where `other` has blocks of the text. `next_place` gives the
    /// first such place from some offset on.
    pub fn shared_at(&self, other: &str, next_place: impl Fn(usize) -> Option<usize>) -> Vec<Hunk> {
        let mut found = Vec::<Hunk>::new();
        // Where the last stretch ends.
        let mut covered = 0usize;
        let mut from = 0;
        while let Some(at) = next_place(from).filter(|at| at + self.block_len <= other.len()) {
            // Looking back only a little into the last stretch keeps the whole search linear.
            let floor = covered.saturating_sub(self.min_len).min(at);
            let here = self.stretches_at(other, at, floor..usize::MAX);
            let here = Vec::from_iter(here.filter(|hunk| hunk.new.end > covered));
            let Some(longest) = here.iter().min_by_key(|hunk| Reverse(hunk.new.len())) else {
                from = at + 1;
                continue;
            };
            // The search jumps past the longest stretch, and so past the blocks of any that
            // overlap it. Those that stick out at either end are therefore taken now.
            let start = longest.new.start;
            let blocks = if start > covered { at..start + self.block_len } else { 0..0 };
            let earlier = blocks.flat_map(|at| self.stretches_at(other, at, floor..start));
            let earliest = earlier.min_by_key(|hunk| hunk.new.start);
            let furthest = here.iter().max_by_key(|hunk| hunk.new.end);
            for hunk in earliest.iter().chain([longest]).chain(furthest) {
                if hunk.new.end > covered {
                    covered = hunk.new.end;
                    found.push(hunk.clone());
                }
            }
            // A stretch that goes on beyond these can start within their last bytes.
            from = (at + 1).max(covered.saturating_sub(self.min_len - 1));
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::{random_letters, random_text, randomly_edited};

    #[test]
    fn every_stretch_is_long_enough_and_in_both_texts() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..500 {
            let min_len = round % 12;
            let text = random_text(&mut rng, "aéèĩ", 60);
            let other = randomly_edited(&mut rng, "aéèĩ", &text);
            let found = RegionFinder::new(&text, min_len).shared_with(&other);
            for hunk in &found {
                assert_eq!(text[hunk.old.clone()], other[hunk.new.clone()]);
                assert!(hunk.new.len() >= min_len.max(1));
            }
            assert!(found.is_sorted_by(|a, b| a.new.end < b.new.end));
        }
    }

    #[test]
    fn a_copied_passage_is_found_whole_from_the_least_length_on() {
        let mut rng = fastrand::Rng::with_seed(2);
        let text = random_letters(&mut rng, 600);
        for min_len in [9, 16, 63, 100] {
            let finder = RegionFinder::new(&text, min_len);
            for _ in 0..50 {
                let mut other = String::new();
                let mut expected = Vec::new();
                for len in [min_len, min_len - 1, min_len + rng.usize(..50)] {
                    let start = rng.usize(..=text.len() - len);
                    other += &"-".repeat(rng.usize(1..4));
                    let hunk =
                        Hunk { old: start..start + len, new: other.len()..other.len() + len };
                    other += &text[hunk.old.clone()];
                    expected.extend((len >= min_len).then_some(hunk));
                }
                assert_eq!(finder.shared_with(&other), expected);
            }
        }
    }

    #[test]
    fn every_byte_of_a_shared_window_is_covered() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..1500 {
            let min_len = rng.usize(5..10);
            let text = random_text(&mut rng, "abc", 60);
            let other = random_text(&mut rng, "abc", 60);
            let finder = RegionFinder::new(&text, min_len);
            if finder.blocks.values().any(|places| places.len() == MAX_CANDIDATES) {
                continue;
            }
            let found = finder.shared_with(&other);
            for start in (0..=60 - min_len).filter(|&at| text.contains(&other[at..at + min_len])) {
                let is_covered = |at| found.iter().any(|hunk| hunk.new.contains(&at));
                assert!(
                    (start..start + min_len).all(is_covered),
                    "{min_len} {start} {text} {other}"
                );
            }
        }
    }

    #[test]
    fn a_text_of_one_letter_is_one_stretch_and_has_few_candidates() {
        let text = "a".repeat(5000);
        let finder = RegionFinder::new(&text, 8);
        assert_eq!(finder.shared_with(&text), [Hunk { old: 0..5000, new: 0..5000 }]);
        assert!(finder.blocks.values().all(|places| places.len() <= MAX_CANDIDATES));
    }

    #[test]
    fn a_stretch_that_sticks_out_of_a_longer_one_is_reported_at_any_alignment() {
        let letters = random_letters(&mut fastrand::Rng::with_seed(4), 200);
        for padding in 0..32 {
            for before in 1..32 {
                let other = format!("{}{}", "-".repeat(padding), &letters[..before + 100]);
                let text =
                    format!("{}{}+{}", "+".repeat(padding), &letters[..64], &letters[before..]);
                let found = RegionFinder::new(&text, 64).shared_with(&other);
                let spans = Vec::from_iter(found.into_iter().map(|hunk| hunk.new));
                assert_eq!(spans, [padding..padding + 64, padding + before..other.len()]);
            }
        }
    }
}
