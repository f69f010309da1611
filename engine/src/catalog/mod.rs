//! What the index and the logs say of works, revisions and the rest, as types.

mod at;
mod lineage;
mod lookup;
mod made_up;
mod record_value;
mod revision;
mod shown_work;
mod viewer;
mod work;

use xudanu_format::wire::{Reader, varint_bytes};

pub use self::{
    at::At,
    revision::{Availability, Revision},
    work::{Branch, Work},
};
pub(crate) use self::{
    at::Select,
    lineage::{Lineage, Parents},
    lookup::decode_heads,
    made_up::lost_crum,
    record_value::{decode_value, encode_value},
    shown_work::{ShownWork, WorkBookmark},
    viewer::Viewer,
};
use crate::{Result, index::Bytes};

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

/// The items of a batch, or its error, for use with `flat_map`.
pub(crate) fn each<B: IntoIterator>(batch: Result<B>) -> impl Iterator<Item = Result<B::Item>> {
    let (items, error) = match batch {
        Ok(items) => (Some(items), None),
        Err(error) => (None, Some(error)),
    };
    items.into_iter().flatten().map(Ok).chain(error.map(Err))
}
