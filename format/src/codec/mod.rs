//! How the bytes of a block are made small. Every codec gives back exactly what it was given.
//!
//! Logs and deltas are first turned into columns of small differences, which zstd compresses far
//! better than the records themselves. No codec needs another block, but for text, which may need
//! its pack's dictionary.

mod columns;
mod deltas;
mod dictionary;
mod predictions;
mod recipes;
mod records;
#[cfg(test)]
mod tests;
mod zstd;

use self::columns::{ColumnReader, Columns};
pub use self::{
    dictionary::{Dictionary, Trainer},
    predictions::record_size,
    recipes::{Recipe, Recipes, TextEdit},
    records::is_keystroke,
};
use crate::{
    Extent, FormatError, Result, StoreId, StreamKind,
    error::require,
    wire::{Reader, put_bytes, put_varint},
};

/// A block's columns are never longer than this many times its bytes, and a little more.
const MAX_GROWTH: usize = 8;

/// How a block's bytes are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Codec {
    /// As they are.
    Raw = 0,
    /// As one zstd frame.
    Zstd = 1,
    /// Fixed-size records, as columns.
    Records = 2,
    /// The edits of a shape stream, as columns.
    Deltas = 3,
    /// As one zstd frame that refers to the pack's dictionary.
    Text = 4,
    /// As one zstd frame. They are the pack's dictionary, and no part of a stream.
    Dictionary = 5,
}

impl Codec {
    /// The codec with this number.
    pub fn from_byte(byte: u8) -> Result<Self> {
        use Codec::*;
        let codec = [Raw, Zstd, Records, Deltas, Text, Dictionary].get(usize::from(byte)).copied();
        codec.ok_or_else(|| FormatError::Unsupported(format!("block codec {byte}")))
    }

    /// The name that `SPEC.md` uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Raw => "raw",
            Self::Zstd => "zstd",
            Self::Records => "records",
            Self::Deltas => "deltas",
            Self::Text => "text",
            Self::Dictionary => "dictionary",
        }
    }
}

/// What helps to make a block small. Without any of it, a block is only larger.
#[derive(Clone, Copy, Default)]
pub struct Aids<'a> {
    /// The store, to which the CRCs of its records are bound.
    pub store: StoreId,
    /// The dictionary of the pack.
    pub dictionary: Option<&'a Dictionary>,
    /// What the ids of revisions can be worked out from.
    pub recipes: Option<&'a dyn Recipes>,
}

/// Encodes `raw`, the bytes of `extents`. The result is never longer than they are.
pub(crate) fn encode(
    extents: &[Extent],
    raw: &[u8],
    level: u8,
    aids: Aids<'_>,
) -> (Codec, Vec<u8>) {
    let kind = extents.first().map(|first| first.stream.kind);
    let as_columns = |codec: Codec, columns: Columns| {
        let (joined, noise) = columns.finish();
        let mut stored = Vec::new();
        put_varint(&mut stored, joined.len() as u64);
        put_bytes(&mut stored, &zstd::compress(&joined, level)?);
        stored.extend(noise);
        (joined.len() <= max_columns_len(raw.len())).then_some((codec, stored))
    };
    let special = match (kind, aids.dictionary) {
        (Some(StreamKind::Text), Some(dictionary)) => {
            dictionary.compress(raw, level).map(|stored| (Codec::Text, stored))
        }
        (Some(StreamKind::Shape), _) => {
            deltas::encode(extents, raw).and_then(|columns| as_columns(Codec::Deltas, columns))
        }
        _ => records::encode(extents, raw, aids).and_then(|it| as_columns(Codec::Records, it)),
    };
    let is_smaller = |(_, stored): &(Codec, Vec<u8>)| stored.len() < raw.len();
    let plain = || {
        // High levels are slowest on just the data that they cannot help.
        let is_hopeless = level > 3 && zstd::compress(raw, 3)?.len() >= raw.len();
        (!is_hopeless).then(|| Some((Codec::Zstd, zstd::compress(raw, level)?)))?
    };
    let smaller = special.filter(is_smaller).or_else(|| plain().filter(is_smaller));
    smaller.unwrap_or_else(|| (Codec::Raw, raw.to_vec()))
}

fn max_columns_len(raw_len: usize) -> usize {
    MAX_GROWTH * raw_len + 64
}

/// Compresses a dictionary's own bytes.
pub(crate) fn encode_dictionary(raw: &[u8], level: u8) -> Option<Vec<u8>> {
    zstd::compress(raw, level).filter(|stored| stored.len() <= raw.len())
}

/// Gives back the `raw_len` bytes of `extents`. The caller checks them against their hash.
pub(crate) fn decode(
    codec: Codec,
    stored: &[u8],
    (extents, raw_len): (&[Extent], usize),
    dictionary: Option<&Dictionary>,
) -> Result<Vec<u8>> {
    match codec {
        Codec::Raw => Ok(stored.to_vec()),
        Codec::Zstd | Codec::Dictionary => zstd::decompress(stored, raw_len, &[]),
        Codec::Text => {
            let missing = FormatError::Malformed("a block needs a dictionary that is not there");
            zstd::decompress(stored, raw_len, dictionary.ok_or(missing)?.prefix())
        }
        Codec::Records | Codec::Deltas => {
            let (joined, noise) = inflate(stored, raw_len)?;
            decode_columns(codec, extents, &joined, noise)
        }
    }
}

/// The bytes of `extents`, from what [`inflate`] gives.
pub fn decode_columns(
    codec: Codec,
    extents: &[Extent],
    joined: &[u8],
    noise: &[u8],
) -> Result<Vec<u8>> {
    let columns = ColumnReader::open(joined, noise)?;
    match codec {
        Codec::Records => records::decode(extents, columns),
        _ => deltas::decode(extents, columns),
    }
}

/// The columns of a block that is stored as such, and its noise.
pub fn inflate(stored: &[u8], raw_len: usize) -> Result<(Vec<u8>, &[u8])> {
    let mut from = Reader::new(stored);
    let len = from.narrow()?;
    require(len <= max_columns_len(raw_len), "a block's columns are too long")?;
    Ok((zstd::decompress(from.bytes()?, len, &[])?, from.rest()))
}
