//! A sorted list of numbers below some bound, in close to the fewest bits.
//!
//! A dense list is a bitmap. Any other is Elias-Fano coded: the low bits of each number as they are,
//! and the rest in unary. Either way its length follows from its count, so it can be skipped unread,
//! and a number can be looked for without decoding those before it.

use super::{
    bit_stream::{BitReader, BitWriter, MAX_BITS},
    bits,
};

/// How a list of some length is laid out.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub count: usize,
    low_bits: usize,
    /// The length of the bitmap, or of the unary part.
    high_bits: usize,
    is_bitmap: bool,
}

impl Layout {
    /// For `count` numbers, at least one, below `bound`.
    #[inline(always)]
    pub fn new(count: usize, bound: usize) -> Self {
        if count == 1 {
            return Self {
                count,
                low_bits: bits::width(bound as u64 - 1),
                high_bits: 0,
                is_bitmap: false,
            };
        }
        if 4 * count > bound {
            return Self { count, low_bits: 0, high_bits: bound, is_bitmap: true };
        }
        // The logarithm of `bound / count`, without the division.
        let estimate = (bound.ilog2() - count.ilog2()) as usize;
        let low_bits = estimate - usize::from(count << estimate > bound);
        Self { count, low_bits, high_bits: count + ((bound - 1) >> low_bits), is_bitmap: false }
    }

    pub fn bits(self) -> usize {
        self.count * self.low_bits + self.high_bits
    }

    pub fn write(self, numbers: &[u32], out: &mut BitWriter) {
        if self.low_bits > 0 {
            numbers.iter().for_each(|&number| {
                out.put(u64::from(number) % (1 << self.low_bits), self.low_bits)
            });
        }
        if self.high_bits == 0 {
            return;
        }
        let mut written = 0;
        for (index, &number) in numbers.iter().enumerate() {
            let place = (number as usize >> self.low_bits) + if self.is_bitmap { 0 } else { index };
            out.put_unary(place - written);
            written = place + 1;
        }
        out.put_zeros(self.high_bits - written);
    }
}

/// Goes through a list in order.
pub(crate) struct List<'a> {
    layout: Layout,
    /// At the start of the list.
    from: BitReader<'a>,
    /// How many numbers are passed.
    index: usize,
    /// The ones that are left of one word of the high bits, and where that word ends.
    word: u64,
    word_end: usize,
}

impl<'a> List<'a> {
    pub(super) fn new(layout: Layout, from: BitReader<'a>) -> Self {
        Self { layout, from, index: 0, word: 0, word_end: 0 }
    }

    /// How many numbers it has in all.
    pub fn total(&self) -> usize {
        self.layout.count
    }

    #[inline(always)]
    fn next_word(&mut self) -> Option<()> {
        let Layout { count, low_bits, high_bits, .. } = self.layout;
        let left = high_bits.checked_sub(self.word_end).filter(|&left| left > 0)?;
        self.word = self.from.peek(count * low_bits + self.word_end, left.min(MAX_BITS));
        self.word_end += MAX_BITS;
        Some(())
    }

    /// The first of the remaining numbers that is at least `least`.
    pub fn skip_to(&mut self, least: u32) -> Option<u32> {
        let wanted = least as usize >> self.layout.low_bits;
        while self.layout.high_bits > 0 {
            let passed = self.index + self.word.count_ones() as usize;
            let highest =
                self.word_end.saturating_sub(if self.layout.is_bitmap { 0 } else { passed });
            if highest >= wanted {
                break;
            }
            self.index = passed;
            self.word = 0;
            self.next_word()?;
        }
        self.find(|&number| number >= least)
    }
}

impl Iterator for List<'_> {
    type Item = u32;

    #[inline(always)]
    fn next(&mut self) -> Option<u32> {
        let Layout { count, low_bits, high_bits, is_bitmap } = self.layout;
        if self.index >= count {
            return None;
        }
        let mut high = 0;
        if high_bits > 0 {
            while self.word == 0 {
                self.next_word()?;
            }
            let place = self.word_end - MAX_BITS + self.word.trailing_zeros() as usize;
            self.word &= self.word - 1;
            high = place.saturating_sub(if is_bitmap { 0 } else { self.index });
        }
        let low = if is_bitmap { 0 } else { self.from.peek(self.index * low_bits, low_bits) };
        self.index += 1;
        Some(((high as u64) << low_bits | low) as u32)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_list_of_any_density_reads_back_and_can_be_skipped_through() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for round in 0..2000 {
            let bound = [1, 2, 70, 3000, u32::MAX][round % 5];
            let draws = 1 << rng.usize(..11);
            let numbers = Vec::from_iter(BTreeSet::from_iter((0..draws).map(|_| rng.u32(..bound))));
            let layout = Layout::new(numbers.len(), bound as usize);
            let mut out = BitWriter::default();
            layout.write(&numbers, &mut out);
            out.put(0b1011, 4);
            let bytes = out.finish();
            let from = BitReader::new(&bytes);
            assert_eq!(from.peek(layout.bits(), 8), 0b1011);
            assert_eq!(Vec::from_iter(List::new(layout, from)), numbers);

            let mut list = List::new(layout, from);
            let mut rest = numbers.iter().copied();
            for least in BTreeSet::from_iter((0..6).map(|_| rng.u32(..bound))) {
                assert_eq!(list.skip_to(least), rest.find(|&number| number >= least));
            }
        }
    }
}
