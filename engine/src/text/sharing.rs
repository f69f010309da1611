//! The long stretches that one text shares with each of many others, however they are wrapped.

use std::{hash::BuildHasher, ops::Range};

use foldhash::{HashMap, fast::FixedState};

use super::{fold::Folded, regions::RegionFinder, sequence::Hunk};

/// The shortest stretch that counts as shared, in folded bytes.
pub(crate) const SHORTEST_SHARED: usize = 64;
/// Any such stretch holds one whole block of this length of the other text.
const BLOCK: usize = SHORTEST_SHARED / 2;
const NONE: u32 = u32::MAX;

/// A text that is ready to be compared with others. Each comparison takes one look-up for each
/// block of the other text, and otherwise only touches what the two share.
pub(crate) struct Sharer<'a> {
    pub folded: Folded<'a>,
    /// By the hash of the block that starts there, the last place in the folded text.
    last: HashMap<u64, u32>,
    /// For each place, the one before it with the same hash.
    earlier: Vec<u32>,
}

fn hash(block: &[u8]) -> u64 {
    FixedState::default().hash_one(block)
}

impl<'a> Sharer<'a> {
    /// `text` has less than 1 GiB.
    pub fn new(text: &'a str) -> Self {
        let folded = Folded::of(text);
        let mut last = HashMap::with_capacity_and_hasher(folded.text.len(), Default::default());
        let places = (0..).zip(folded.text.as_bytes().windows(BLOCK));
        let earlier =
            places.map(|(at, block)| last.insert(hash(block), at).unwrap_or(NONE)).collect();
        Self { folded, last, earlier }
    }

    /// The stretches in the code points of `other` (old) and of this text (new), in the order of this
    /// text. One that recurs here is found each time.
    pub fn shared_with(&self, other: &str) -> Vec<Hunk> {
        let other = Folded::of(other);
        let mut blocks = Vec::new();
        let mut lasts = Vec::new();
        for (start, block) in (0..).step_by(BLOCK).zip(other.text.as_bytes().chunks_exact(BLOCK)) {
            if let Some(&last) = self.last.get(&hash(block)) {
                blocks.push(start);
                lasts.push(last);
            }
        }
        lasts.sort_unstable();
        lasts.dedup();
        let before = |&at: &u32| Some(self.earlier[at as usize]).filter(|&at| at != NONE);
        let places = lasts.into_iter().flat_map(|last| std::iter::successors(Some(last), before));
        let mut places = Vec::from_iter(places.map(|at| at as usize));
        places.sort_unstable();

        let finder = RegionFinder::of_blocks(&other.text, SHORTEST_SHARED, blocks);
        let next_place = |from: usize| places.get(places.partition_point(|&at| at < from)).copied();
        let in_chars = |text: &Folded<'_>, bytes: Range<usize>| {
            text.char_at(bytes.start)..text.char_at(bytes.end)
        };
        let found = finder.shared_at(&self.folded.text, next_place).into_iter();
        found
            .map(|Hunk { old, new }| Hunk {
                old: in_chars(&other, old),
                new: in_chars(&self.folded, new),
            })
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::{random_letters, randomly_edited};

    #[test]
    fn it_finds_what_comparing_the_whole_texts_finds() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let common = random_letters(rng, 300);
            let [text, other] = [(); 2].map(|()| {
                String::from_iter(
                    (0..3).map(|_| randomly_edited(rng, "xyz", &common) + &random_letters(rng, 50)),
                )
            });
            let expected = RegionFinder::new(&other, SHORTEST_SHARED).shared_with(&text);
            assert!(!expected.is_empty());
            assert_eq!(Sharer::new(&text).shared_with(&other), expected);
        }
    }
}
