//! A store at one moment: its layers, and the last commit to look at.

use std::sync::Arc;

use parking_lot::Mutex;
use xudanu_format::{Extent, FormatError, Stream, file::parity, records::Totals};
use xudanu_recovery::folder::DataName;

use super::{memory::MemoryLayer, sealed::SealedLayer, shared::Shared};
use crate::{
    Error, Result,
    error::{ReadError, WHOLE_STORE},
    rope::shape::Shape,
};

/// A store's layers at one moment, oldest first.
#[derive(Clone)]
pub(crate) struct Layers {
    pub shared: Arc<Shared>,
    pub sealed: Vec<Arc<SealedLayer>>,
    pub tails: Vec<Arc<MemoryLayer>>,
}

/// An edition, with its text if that was at hand.
type ShapeAndText = (Shape, Option<Arc<str>>);

/// What a transaction has done so far.
pub(crate) struct DraftLayer {
    pub memory: MemoryLayer,
    /// Its latest editions. They stay out of the shared cache, since an abort frees their numbers.
    pub editions: Mutex<foldhash::HashMap<u64, ShapeAndText>>,
}

/// The store as of one commit, or of one step in a transaction. It keeps its files open, so
/// compaction takes nothing from under it.
#[derive(Clone)]
pub(crate) struct View {
    pub layers: Arc<Layers>,
    pub totals: Totals,
    /// A transaction's layer, and the last of its steps to look at.
    pub draft: Option<(Arc<DraftLayer>, u64)>,
}

impl View {
    pub fn new(layers: Arc<Layers>, totals: Totals) -> Self {
        Self { layers, totals, draft: None }
    }

    pub fn shared(&self) -> &Shared {
        &self.layers.shared
    }

    /// The layers in memory, newest first, each with the last version to look at.
    pub fn memory_layers(&self) -> impl Iterator<Item = (&MemoryLayer, u64)> {
        let draft = self.draft.iter().map(|(draft, step)| (&draft.memory, *step));
        draft.chain(self.layers.tails.iter().rev().map(|tail| (&**tail, self.totals.lsn)))
    }

    /// The packs that may hold a byte, newest first.
    pub fn packs_for(&self, stream: Stream, offset: u64) -> impl Iterator<Item = &SealedLayer> {
        let mut packs = &self.layers.sealed[..];
        // The totals tell which pack holds a byte of a log. Any pack may hold a byte of a home.
        if stream.kind.is_log() {
            let before =
                |layer: &Arc<SealedLayer>| layer.totals().log_len(stream.kind) <= Some(offset);
            let index = packs.partition_point(before);
            packs = packs.get(index..=index).unwrap_or_default();
        }
        packs.iter().rev().map(|layer| &**layer)
    }

    /// The offset of the next byte that is appended to a stream.
    pub fn stream_end(&self, stream: Stream) -> Result<u64> {
        if let Some(end) = self.memory_layers().find_map(|(layer, _)| layer.stream_end(stream)) {
            return Ok(end);
        }
        // Repair can put a stream's bytes in any pack that is as old as its home, so ask them all.
        let mut packs =
            self.layers.sealed.iter().filter(|layer| layer.totals().homes >= stream.home);
        packs.try_fold(0, |end, layer| {
            Ok(end.max(layer.pack.seek(stream, u64::MAX)?.map_or(0, |(_, extent, _)| extent.end())))
        })
    }

    /// Whether every piece of an edition that was read through `older` is sure to be here too.
    pub fn covers(&self, older: &Self) -> bool {
        let same_draft = match (&self.draft, &older.draft) {
            (_, None) => true,
            (Some((ours, _)), Some((other, _))) => Arc::ptr_eq(ours, other),
            (None, Some(_)) => false,
        };
        // After a purge, compaction may erase what the older view could read.
        Arc::ptr_eq(&self.layers.shared, &older.layers.shared)
            && same_draft
            && self.totals.lsn >= older.totals.lsn
            && self.totals.purges == older.totals.purges
    }

    /// Every extent that any layer holds.
    pub fn extents(&self) -> Result<Vec<Extent>> {
        let mut extents = Vec::new();
        for layer in &self.layers.sealed {
            for block in layer.pack.blocks()? {
                extents.extend(block?.extents.into_iter().map(|(extent, _)| extent));
            }
        }
        self.layers
            .tails
            .iter()
            .for_each(|tail| extents.extend(tail.content().extents().map(|(extent, _)| extent)));
        Ok(extents)
    }

    /// The file that holds the start of `extent`, and roughly where.
    pub fn place_of(&self, extent: Extent) -> (String, u64) {
        let in_tail =
            self.layers.tails.iter().find(|tail| tail.visit(extent, &mut |_| ()).is_some());
        if let Some(tail) = in_tail.and_then(|layer| layer.tail) {
            return (DataName::from(&tail).to_string(), 0);
        }
        let in_pack = self.packs_for(extent.stream, extent.offset).find_map(|layer| {
            let (block, held, _) = layer.pack.seek(extent.stream, extent.offset).ok()??;
            let place = (layer.pack.name().into(), parity::file_offset(block.position));
            (extent.offset < held.end()).then_some(place)
        });
        in_pack.unwrap_or((WHOLE_STORE.into(), 0))
    }

    /// The failure to read bytes that no layer claims to hold, as after a repair that lost them.
    pub fn missing(&self, extent: Extent) -> ReadError {
        ReadError::Missing(self.error_at(extent, FormatError::Malformed("bytes are missing")))
    }

    /// Names the file and offset of bytes that do not decode.
    pub fn error_at(&self, extent: Extent, error: FormatError) -> Error {
        let (file, offset) = self.place_of(extent);
        match error {
            FormatError::Malformed(problem) => {
                Error::Damaged { file, offset, problem: format!("{problem} ({extent})") }
            }
            FormatError::Unsupported(feature) => Error::Unsupported { file, feature },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::streams::tests::empty_view;

    #[test]
    fn a_view_covers_only_its_own_past_since_the_last_purge() {
        let old = empty_view();
        let with = |totals| View { totals, ..old.clone() };
        let new = with(Totals { lsn: 2, ..old.totals });
        assert!(new.covers(&old) && old.covers(&old));
        assert!(!old.covers(&new));
        assert!(!with(Totals { purges: 1, ..new.totals }).covers(&old));
        assert!(!empty_view().covers(&old));

        let [one, other] = [(); 2].map(|()| {
            let layer = DraftLayer { memory: MemoryLayer::default(), editions: Mutex::default() };
            View { draft: Some((Arc::new(layer), 0)), ..old.clone() }
        });
        assert!(one.covers(&old) && one.covers(&one));
        assert!(!other.covers(&one) && !new.covers(&one));
    }
}
