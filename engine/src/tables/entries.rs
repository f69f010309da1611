//! What an index holds: sorted keys with their values, and tables of hashes.

use smallvec::SmallVec;
use xudanu_format::StreamKind;

/// A key or value of the sorted index.
pub(crate) type Bytes = SmallVec<[u8; 24]>;

/// The hashed tables. Each maps 32 bits of a hash to candidates, which the caller confirms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Table {
    /// From a revision's id to its crum.
    Revisions,
    /// From the hash of an edition that was saved whole to its record.
    Editions,
    /// From an encoded element to its place.
    Elements,
    /// From an anchor to its place in a text stream.
    TextAnchors,
    /// From an anchor to its place in a blob stream.
    BlobAnchors,
    /// From a sample of a passage, or the fingerprint of an element, to the homes that hold it.
    Passages,
}

impl Table {
    pub const ALL: [Self; 6] = {
        use Table::*;
        [Revisions, Editions, Elements, TextAnchors, BlobAnchors, Passages]
    };

    /// The table for the anchors of a text or blob stream.
    pub fn anchors(kind: StreamKind) -> Self {
        if kind == StreamKind::Blob { Self::BlobAnchors } else { Self::TextAnchors }
    }
}

/// The 32 bits of a hash that a table is keyed by.
pub(crate) fn short_hash(hash: &[u8; 32]) -> u32 {
    u32::from_le_bytes([hash[0], hash[1], hash[2], hash[3]])
}

/// Index entries, in the order of the log.
#[derive(Clone, Default)]
pub(crate) struct Entries {
    pub keys: Vec<(Bytes, Bytes)>,
    pub hashes: Vec<(Table, u32, u64)>,
}

impl Entries {
    /// Adds entries that come later in the log.
    pub fn extend(&mut self, later: Self) {
        if self.keys.is_empty() && self.hashes.is_empty() {
            *self = later;
            return;
        }
        self.keys.extend(later.keys);
        self.hashes.extend(later.hashes);
    }
}
