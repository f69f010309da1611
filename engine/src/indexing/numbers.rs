//! Index values that are lists of numbers.

use xudanu_format::wire::{Reader, varint_bytes};

use crate::tables::entries::Bytes;

/// An index value that is a list of varints.
pub(crate) struct Numbers<'a>(Reader<'a>);

impl<'a> Numbers<'a> {
    pub fn of(bytes: &'a [u8]) -> Self {
        Self(Reader::new(bytes))
    }

    pub fn encode(numbers: impl IntoIterator<Item = u64>) -> Bytes {
        let mut out = Bytes::new();
        numbers.into_iter().for_each(|number| varint_bytes(number, |byte| out.push(byte)));
        out
    }
}

impl Iterator for Numbers<'_> {
    type Item = u64;

    fn next(&mut self) -> Option<u64> {
        self.0.varint().ok()
    }
}
