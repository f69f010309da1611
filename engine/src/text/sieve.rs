//! A sieve: which windows a skeleton has, as a Bloom filter with one hash.
//!
//! The passage index samples a text, and a long one has most of the common samples. A sieve has every
//! window, so it rules out nearly every text that lacks a passage, in a few reads of memory.

use super::{grams::WINDOW, pattern::Needs};

/// With so many bits for each window, up to about one in five of the absent ones seems to be there. A
/// passage that a text lacks mostly has several of those.
const BITS_PER_WINDOW: usize = 4;

pub(crate) struct Sieve {
    /// Never empty.
    bits: Box<[u8]>,
}

/// The byte and the bit for a window, in a sieve of `len` bytes.
#[inline(always)]
fn place(window: &[u8; WINDOW], len: usize) -> (usize, u8) {
    let word = u64::from_le_bytes(*window);
    let hash = (word ^ word >> 29).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((((hash >> 32) * len as u64) >> 32) as usize, 1 << ((hash >> 29) % 8))
}

impl Sieve {
    /// The bytes that the sieve of a skeleton of `len` bytes takes.
    pub fn memory_for(len: usize) -> usize {
        len / (8 / BITS_PER_WINDOW) + 1
    }

    /// `skeleton` has less than 4 GiB.
    pub fn of(skeleton: &[u8]) -> Self {
        let mut bits = vec![0; Self::memory_for(skeleton.len())];
        for window in skeleton.array_windows() {
            let (byte, bit) = place(window, bits.len());
            bits[byte] |= bit;
        }
        Self { bits: bits.into() }
    }

    /// One that rules out nothing.
    pub fn passing_all() -> Self {
        Self { bits: Box::new([u8::MAX]) }
    }

    /// The bytes that it takes.
    pub fn memory(&self) -> usize {
        self.bits.len()
    }

    /// False only if `part` is not in its skeleton.
    pub fn may_hold(&self, part: &[u8]) -> bool {
        part.array_windows().all(|window| {
            let (byte, bit) = place(window, self.bits.len());
            self.bits[byte] & bit != 0
        })
    }

    /// False only if its skeleton does not meet `needs`.
    pub fn may_meet(&self, needs: &Needs) -> bool {
        match needs {
            Needs::Bytes(part) => self.may_hold(part),
            Needs::All(parts) => parts.iter().all(|part| self.may_meet(part)),
            Needs::Any(parts) => parts.iter().any(|part| self.may_meet(part)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn letters(rng: &mut fastrand::Rng, len: usize) -> Vec<u8> {
        (0..len).map(|_| rng.lowercase() as u8).collect()
    }

    #[test]
    fn every_part_passes_and_nearly_nothing_else() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for len in [0, 7, 8, 100, 20_000] {
            let skeleton = letters(rng, len);
            let sieve = Sieve::of(&skeleton);
            assert!(skeleton.windows(len.clamp(1, 12)).all(|part| sieve.may_hold(part)));
            let strangers = (0..1000).filter(|_| sieve.may_hold(&letters(rng, 12))).count();
            assert!(strangers < 10, "{strangers} passed a sieve of {len}");
            assert!(Sieve::passing_all().may_hold(&letters(rng, 12)));
        }
    }

    #[test]
    fn a_pattern_needs_all_of_a_sequence_and_one_of_a_choice() {
        let sieve = Sieve::of(b"everythingisdeeplyintertwingled");
        let parts =
            || [&b"deeplyintertw"[..], b"shallowlyknotted"].map(|it| Needs::Bytes(it.into()));
        assert!(sieve.may_meet(&Needs::Any(parts().into())));
        assert!(!sieve.may_meet(&Needs::All(parts().into())));
    }
}
