//! Arrays of numbers that all take the same number of bits.

use std::ops::Range;

use super::pages::{Checked, Section, Unsound};

/// A number is read and written as one word of this many bytes, so an array ends with as many spare.
const WORD: usize = 16;

/// The bits that `number` takes.
pub(crate) fn width(number: u64) -> usize {
    (u64::BITS - number.leading_zeros()) as usize
}

/// Spreads each bit of `value` over the whole result. Checkpoints on disk depend on it.
pub(crate) fn mix(value: u64) -> u64 {
    let product = u128::from(value ^ 0x2d35_8dcc_aa6c_78a5) * 0x8bb8_4b93_962e_acc9;
    (product >> 64) as u64 ^ product as u64
}

/// Appends an array.
pub(crate) struct Packer<'a> {
    out: &'a mut Vec<u8>,
    width: usize,
    /// The bits that do not fill a byte yet.
    rest: u8,
    /// How many those are.
    rest_bits: usize,
}

impl<'a> Packer<'a> {
    /// `width` is at most 120.
    pub fn new(out: &'a mut Vec<u8>, width: usize) -> Self {
        Self { out, width, rest: 0, rest_bits: 0 }
    }

    /// Appends a number, which must fit in the width.
    #[inline(always)]
    pub fn push(&mut self, number: u128) {
        let word = u128::from(self.rest) | number << (self.rest_bits % 8);
        let used = self.rest_bits + self.width;
        let end = self.out.len() + used / 8;
        // Writing a whole word and cutting it back is quicker than a copy of varying length.
        self.out.extend_from_slice(&word.to_le_bytes());
        self.rest = self.out[end];
        self.rest_bits = used % 8;
        self.out.truncate(end);
    }

    /// Writes the last bits, and the spare bytes that let the last number be read as a word.
    pub fn finish(self) {
        self.out.extend(u128::from(self.rest).to_le_bytes());
    }
}

/// An array in a checkpoint.
#[derive(Clone, Copy)]
pub(crate) struct Array<'a> {
    pub section: Section<'a>,
    /// Where in the section it starts.
    pub start: usize,
    pub width: usize,
}

impl<'a> Array<'a> {
    /// Where it ends if it has `len` numbers.
    #[inline(always)]
    pub fn end(&self, len: usize) -> Checked<usize> {
        Ok(self.start + len.checked_mul(self.width).ok_or(Unsound)? / 8 + WORD)
    }

    /// Checks the pages under the numbers from `range.start` up to and including `range.end`.
    /// Returns a function from any of those indexes to its number.
    #[inline(always)]
    pub fn read(self, range: Range<usize>) -> Checked<impl Fn(usize) -> u128 + 'a> {
        let first = self.end(range.start)? - WORD;
        let bytes = self.section.get(first, self.end(range.end)?)?;
        let skipped = first - self.start;
        let mask = (1 << self.width) - 1;
        Ok(move |index: usize| {
            let bit = index * self.width;
            let word = bytes.get(bit / 8 - skipped..).and_then(<[u8]>::first_chunk);
            word.map_or(0, |word| u128::from_le_bytes(*word) >> (bit % 8) & mask)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tables::tests::pages_of;

    #[test]
    fn numbers_of_every_width_read_back_from_any_range() {
        let mut rng = fastrand::Rng::with_seed(1);
        for width in 0..=120 {
            let numbers = Vec::from_iter((0..40).map(|_| rng.u128(..1 << width)));
            let mut bytes = vec![0xff; 3];
            let mut packer = Packer::new(&mut bytes, width);
            numbers.iter().for_each(|&number| packer.push(number));
            packer.finish();
            let pages = pages_of(bytes);
            let array = Array { section: pages.section(0..pages.content_len), start: 3, width };
            assert_eq!(array.end(40).unwrap(), pages.content_len);
            let range = rng.usize(..20)..rng.usize(20..40);
            let number = array.read(range.clone()).unwrap();
            assert!(
                (range.start..=range.end).all(|index| number(index) == numbers[index]),
                "{width}"
            );
            assert!(width == 0 || array.read(0..48).is_err());
        }
    }
}
