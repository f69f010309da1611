//! What a merge of packs leaves out.

use xudanu_format::{Extent, Stream};

pub(crate) trait Erasure {
    /// Whether to leave out a whole stream.
    fn drops(&self, stream: Stream) -> bool;

    /// Whether [`Self::apply`] would change these bytes.
    fn touches(&self, extent: Extent) -> bool;

    /// Overwrites the dead among `bytes`, which lie at `extent`.
    fn apply(&self, extent: Extent, bytes: &mut [u8]);
}

/// Whether all of `extent` stays as it is.
pub(super) fn is_spared(erasure: Option<&dyn Erasure>, extent: Extent) -> bool {
    erasure.is_none_or(|erasure| !erasure.drops(extent.stream) && !erasure.touches(extent))
}
