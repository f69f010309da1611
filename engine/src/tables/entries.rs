//! What an index holds: sorted keys with their values, and tables of hashes.

use smallvec::SmallVec;
use xudanu_format::StreamKind;

/// A key or value of the sorted index.
pub(crate) type Bytes = SmallVec<[u8; 24]>;

/// The hashed tables. Each maps 32 bits of a hash to candidates, which the caller confirms.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Table {
    /// From a revision's id to its crum, unless it was made by splices.
    Revisions,
    /// From a work's id to its home.
    Works,
    /// From the hash of an edition that was saved whole to its record.
    Editions,
    /// From an encoded element to its place.
    Elements,
    /// From an anchor to its place in a text stream.
    TextAnchors,
    /// From an anchor to its place in a blob stream.
    BlobAnchors,

    /// Like `Revisions`, for those made by splices. It is only in memory: in a checkpoint it would take
    /// more than all else that a keystroke leaves.
    SplicedRevisions,
}

impl Table {
    /// Those that a checkpoint has.
    pub const ALL: [Self; 6] = {
        use Table::*;
        [Revisions, Works, Editions, Elements, TextAnchors, BlobAnchors]
    };

    /// The table for the anchors of a text or blob stream.
    pub fn anchors(kind: StreamKind) -> Self {
        if kind == StreamKind::Blob { Self::BlobAnchors } else { Self::TextAnchors }
    }
}

/// The 32 bits of a hash that a table is keyed by.
pub(crate) fn short_hash<const LEN: usize>(hash: &[u8; LEN]) -> u32 {
    u32::from_le_bytes([hash[0], hash[1], hash[2], hash[3]])
}

/// Which crum a revision has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Placed {
    pub work: u32,
    pub rev: u32,
    pub crum: u64,
    pub time: i64,
    pub is_spliced: bool,
}

/// The revisions of a work are indexed in chunks of this many.
pub(crate) const CHUNK: u32 = 128;

/// The span of times that holds two others.
pub(crate) fn widen(a: [i64; 2], b: [i64; 2]) -> [i64; 2] {
    [a[0].min(b[0]), a[1].max(b[1])]
}

/// Index entries, in the order of the log.
#[derive(Clone, Default)]
pub(crate) struct Entries {
    pub keys: Vec<(Bytes, Bytes)>,
    pub hashes: Vec<(Table, u32, u64)>,
    pub revisions: Vec<Placed>,
}

impl Entries {
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.hashes.is_empty() && self.revisions.is_empty()
    }

    /// Adds entries that come later in the log.
    pub fn extend(&mut self, later: Self) {
        if self.is_empty() {
            *self = later;
            return;
        }
        self.keys.extend(later.keys);
        self.hashes.extend(later.hashes);
        self.revisions.extend(later.revisions);
    }
}
