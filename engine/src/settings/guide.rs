//! Short cuts for reading a store whose files are far away.

use std::{fmt::Debug, ops::Range, sync::Arc};

use xudanu_format::{Extent, Stream};

use crate::Result;

/// Knows some of the answers that the index and the packs would give, and gets them more cheaply.
/// Where it gives `None`, they are asked as usual.
pub(crate) trait Guide: Debug + Send + Sync {
    /// The value of a key in the index, or that it has none.
    fn value(&self, key: &[u8]) -> Result<Option<Option<Vec<u8>>>>;

    fn crum_number(&self, work: u32, rev: u32) -> Option<u64>;

    /// What holds a byte of a stream.
    fn holder(&self, stream: Stream, offset: u64) -> Option<Holder>;
}

#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "replication"), expect(dead_code, reason = "only a backup has a guide"))]
pub(crate) enum Holder {
    /// The guide has the bytes themselves.
    Copy(Extent, Arc<Vec<u8>>),
    Block {
        /// Its pack's place among the store's.
        pack: usize,
        position: u64,
        /// The positions of the blocks around it that are worth fetching along.
        run: Range<u64>,
    },
}
