//! A *guide* has, in one place for each name, what reading that work takes beside its text.
//!
//! In a store that is scattered over the index and four logs, and would take dozens of requests, one
//! after another. Each pack has a guide for the names that it changes anything about. So the newest
//! guide with a name is right for it, and a guide never changes.
//!
//! ```text
//! guide := u64 count, slot*, shard*
//! slot  := u64 offset of its shard, u64 length, u128 Bloom filter of its names
//! shard := one zstd frame of a MessagePack array of pages
//! ```

use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use xudanu_format::{Extent, StreamKind};

pub(super) const SLOT_BYTES: u64 = 32;
/// With so many names, a filter passes about one other name in four hundred.
pub(super) const NAMES_A_SHARD: usize = 8;
/// A larger shard is not read. Only works with megabytes of details make one.
pub(super) const SHARD_BYTES: usize = 64 << 20;

/// All about the works that bear one name.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Page {
    pub name: String,
    pub homes: Vec<u32>,
    /// Keys of the index with their values: the name's, and for each home its work, its heads and
    /// all revisions that are gone.
    pub values: Vec<(ByteBuf, ByteBuf)>,
    /// A home, a revision, and the number of its crum.
    pub crums: Vec<(u32, u32, u64)>,
    /// Records, deltas and details.
    pub copies: Vec<(Start, ByteBuf)>,
    pub blocks: Vec<TextBlock>,
}

/// A stream's kind and home, and an offset in it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Start(u8, u32, u64);

/// Where some of the works' text lies.
#[derive(Serialize, Deserialize)]
pub(super) struct TextBlock {
    pub start: Start,
    pub len: u64,
    pub pack: usize,
    pub position: u64,
    /// The positions of the blocks that are fetched with it.
    pub run: Range<u64>,
}

impl Start {
    pub fn of(extent: Extent) -> Self {
        Self(extent.stream.kind as u8, extent.stream.home, extent.offset)
    }

    pub fn extent(self, len: u64) -> Option<Extent> {
        self.2.checked_add(len)?;
        Some(StreamKind::from_byte(self.0).ok()?.of(self.1).extent(self.2, len))
    }
}

/// A name's shard among `count`, and its bits in that one's filter.
pub(super) fn place(name: &[u8], count: u64) -> (u64, u128) {
    let hash = blake3::hash(name);
    let number = hash.as_bytes().first_chunk().copied().map_or(0, u64::from_le_bytes);
    let bits = hash.as_bytes()[8..12].iter().fold(0, |bits, byte| bits | 1 << (byte % 128));
    (number % count.max(1), bits)
}
