//! A block as columns: one byte string for each kind of value, since like values compress best
//! side by side. *Noise*, such as hashes, is kept apart, and is not compressed at all.

use crate::{
    FormatError, Result,
    error::require,
    wire::{Reader, put_signed, put_varint},
};

/// Every block has this many, and leaves empty those that it does not use.
const COUNT: usize = 24;

#[derive(Default)]
pub(super) struct Columns {
    columns: [Vec<u8>; COUNT],
    pub noise: Vec<u8>,
}

impl Columns {
    fn write(&mut self, column: usize, write: impl FnOnce(&mut Vec<u8>)) {
        debug_assert!(column < COUNT);
        self.columns.get_mut(column).map(write);
    }

    pub fn put(&mut self, column: usize, number: u64) {
        self.write(column, |out| put_varint(out, number));
    }

    /// Adds how far `number` is from `expected`.
    pub fn put_near(&mut self, column: usize, number: u64, expected: u64) {
        self.write(column, |out| put_signed(out, number.wrapping_sub(expected) as i64));
    }

    pub fn put_slice(&mut self, column: usize, bytes: &[u8]) {
        self.write(column, |out| out.extend_from_slice(bytes));
    }

    /// The length of each column and then all of them; and the noise.
    pub fn finish(self) -> (Vec<u8>, Vec<u8>) {
        let mut joined = Vec::new();
        self.columns.iter().for_each(|column| put_varint(&mut joined, column.len() as u64));
        self.columns.iter().for_each(|column| joined.extend_from_slice(column));
        (joined, self.noise)
    }
}

pub(super) struct ColumnReader<'a> {
    columns: [Reader<'a>; COUNT],
    pub noise: Reader<'a>,
}

impl<'a> ColumnReader<'a> {
    pub fn open(joined: &'a [u8], noise: &'a [u8]) -> Result<Self> {
        let mut from = Reader::new(joined);
        let mut lens = [0; COUNT];
        for len in &mut lens {
            *len = from.varint()?;
        }
        let mut columns = std::array::from_fn(|_| Reader::new(&[]));
        for (column, len) in columns.iter_mut().zip(lens) {
            *column = Reader::new(from.take(len)?);
        }
        require(from.is_empty(), "bytes follow the last column")?;
        Ok(Self { columns, noise: Reader::new(noise) })
    }

    #[inline(always)]
    fn column(&mut self, column: usize) -> Result<&mut Reader<'a>> {
        self.columns.get_mut(column).ok_or(FormatError::Malformed("a column is missing"))
    }

    #[inline(always)]
    pub fn get(&mut self, column: usize) -> Result<u64> {
        self.column(column)?.varint()
    }

    #[inline(always)]
    pub fn get_near(&mut self, column: usize, expected: u64) -> Result<u64> {
        Ok(expected.wrapping_add_signed(self.column(column)?.signed()?))
    }

    pub fn get_slice(&mut self, column: usize, len: u64) -> Result<&'a [u8]> {
        self.column(column)?.take(len)
    }
}
