//! Arrays of numbers that all take the same number of bits.

use std::ops::Range;

use super::pages::{Checked, Section, Unsound};

/// A number is read and written as one word of this many bytes, so an array ends with as many spare.
const WORD: usize = 16;

/// The bits that `number` takes.
pub(crate) fn width(number: u64) -> usize {
    (u64::BITS - number.leading_zeros()) as usize
}

/// Appends an array.
pub(crate) struct Packer<'a> {
    out: &'a mut Vec<u8>,
    width: usize,
    /// The bits that do not fill a byte yet, and how many they are.
    rest: (u8, usize),
}

impl<'a> Packer<'a> {
    /// `width` is at most 120.
    pub fn new(out: &'a mut Vec<u8>, width: usize) -> Self {
        Self { out, width, rest: (0, 0) }
    }

    #[inline(always)]
    pub fn push(&mut self, number: u128) {
        let word = u128::from(self.rest.0) | number << (self.rest.1 % 8);
        let used = self.rest.1 + self.width;
        let end = self.out.len() + used / 8;
        self.out.extend_from_slice(&word.to_le_bytes());
        self.rest = (self.out[end], used % 8);
        self.out.truncate(end);
    }

    pub fn finish(self) {
        self.out.extend(u128::from(self.rest.0).to_le_bytes());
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

    /// Checks a range of it, and gives the number at any index of that.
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
