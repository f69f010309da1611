//! Collecting postings, most of which are repeats, and sorting them.

use xudanu_recovery::right_of_way::give_way;

use crate::{
    tables::inverted::{key_of, posting},
    text::grams::KEY_BITS,
};

/// The most postings that are remembered to spot repeats by.
const MAX_RECENT: usize = 1 << 15;
/// With fewer postings than this, comparing them is the quicker way to sort.
const FEW: usize = 4096;
/// So many postings are moved between two offers of the core to a commit.
pub(super) const BETWEEN_OFFERS: usize = 4096;

#[derive(Default)]
pub(super) struct PostingSet {
    postings: Vec<u64>,
    /// The last posting of each hash. It grows with the set, so that a small one costs little.
    recent: Vec<u64>,
    /// How many postings there were when they were last sorted.
    tidied: usize,
}

impl PostingSet {
    pub fn add(&mut self, keys: &[u32], home: u32) {
        let wanted =
            (2 * (self.postings.len() + keys.len())).next_power_of_two().clamp(16, MAX_RECENT);
        if self.recent.len() < wanted {
            self.recent = vec![u64::MAX; wanted];
        }
        let mask = self.recent.len() - 1;
        let mut len = self.postings.len();
        self.postings.resize(len + keys.len(), 0);
        // Each is written, and kept or not, since a branch would often be mispredicted.
        for &key in keys {
            let new = posting(key, home);
            let slot = &mut self.recent[(key ^ home.wrapping_mul(0x9e37)) as usize & mask];
            self.postings[len] = new;
            len += usize::from(std::mem::replace(slot, new) != new);
        }
        self.postings.truncate(len);
        if len > 2 * self.tidied + (4 << 20) {
            self.tidy();
        }
    }

    fn tidy(&mut self) {
        if self.postings.len() < FEW || self.postings.iter().any(|&it| key_of(it) >> KEY_BITS != 0)
        {
            self.postings.sort_unstable();
        } else {
            self.sort_grams();
        }
        self.postings.dedup();
        self.tidied = self.postings.len();
    }

    /// A radix sort by key, in two passes. Homes mostly come in order, and it keeps that.
    fn sort_grams(&mut self) {
        const DIGIT_BITS: u32 = KEY_BITS.div_ceil(2);
        let mut other = vec![0; self.postings.len()];
        for shift in [0, DIGIT_BITS] {
            let digit = |posting: u64| (key_of(posting) >> shift) as usize % (1 << DIGIT_BITS);
            let mut places = [0usize; 1 << DIGIT_BITS];
            self.postings.iter().for_each(|&posting| places[digit(posting)] += 1);
            places.iter_mut().fold(0, |start, place| start + std::mem::replace(place, start));
            for postings in self.postings.chunks(BETWEEN_OFFERS) {
                give_way();
                for &posting in postings {
                    other[places[digit(posting)]] = posting;
                    places[digit(posting)] += 1;
                }
            }
            std::mem::swap(&mut self.postings, &mut other);
        }
        self.postings
            .chunk_by_mut(|a, b| key_of(*a) == key_of(*b))
            .for_each(<[u64]>::sort_unstable);
    }

    /// In order, and without repeats.
    pub fn finish(mut self) -> Vec<u64> {
        self.tidy();
        self.postings
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn each_posting_comes_out_once_and_in_order() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for (rounds, highest) in [(3, 50), (400, (1 << KEY_BITS) - 1), (400, u32::MAX)] {
            let mut set = PostingSet::default();
            let mut expected = BTreeSet::new();
            for _ in 0..rounds {
                let home = rng.u32(..30);
                let keys = Vec::from_iter(
                    (0..rng.usize(..200)).map(|_| rng.u32(..=highest) >> rng.u32(..20)),
                );
                set.add(&keys, home);
                expected.extend(keys.iter().map(|&key| posting(key, home)));
            }
            assert_eq!(set.finish(), Vec::from_iter(expected));
        }
    }
}
