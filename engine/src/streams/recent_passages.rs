//! What a layer in memory keeps of the passage index. `indexing::passages` fills it.

use crate::{
    Error, Result,
    rope::{
        delta::{Edit, compose_all},
        shape::Shape,
    },
};

/// The passages of a layer in memory. They are indexed in the background or by a search, never by
/// a commit.
#[derive(Default)]
pub(crate) struct RecentPassages {
    /// The edition to index next; 0 at first.
    pub next: u64,
    /// Sorted runs of postings, each much shorter than the one before.
    pub runs: Vec<Vec<u64>>,
    pub latest: LatestByHome,
}

/// The last edition of a home, which is usually the base of its next.
#[derive(Default)]
pub(crate) struct Latest {
    pub number: u64,
    /// The edition before `pending`. While somebody types in one place, only `near` is needed.
    pub shape: Shape,
    /// The edits of each later edition, which are applied only when the tree is needed.
    pub pending: Vec<Vec<Edit>>,
    /// Its text around the last edit.
    pub near: Excerpt,
}

/// Some bytes of an edition's text.
#[derive(Default)]
pub(crate) struct Excerpt {
    /// Where they start in the text.
    pub offset: u64,
    pub bytes: Vec<u8>,
}

pub(crate) type LatestByHome = foldhash::HashMap<u32, Latest>;

impl Latest {
    /// The edition itself.
    pub fn into_shape(self) -> Result<Shape> {
        if self.pending.is_empty() {
            return Ok(self.shape);
        }
        self.shape
            .apply(&self.shape.delta(compose_all(self.pending)?))
            .ok_or_else(Error::mismatched_pieces)
    }
}
