use std::sync::Arc;

use parking_lot::Mutex;
use xudanu_format::{
    Extent, FormatError, Stream,
    file::parity,
    records::{CommitRecord, Record, Totals},
};
use xudanu_recovery::folder::DataName;

use super::{Gather, MemoryLayer, SealedLayer, Shared};
use crate::{Error, Result, edition::Shape, error::WHOLE_STORE};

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
        if stream.kind.is_log() {
            let before =
                |layer: &Arc<SealedLayer>| layer.totals().log_len(stream.kind) <= Some(offset);
            let index = packs.partition_point(before);
            packs = packs.get(index..=index).unwrap_or_default();
        }
        packs.iter().rev().map(|layer| &**layer)
    }

    pub fn read(&self, extent: Extent) -> Result<Vec<u8>> {
        // The length may be damaged, so memory is taken only as bytes turn up.
        let mut bytes = Vec::with_capacity(extent.len.min(1 << 16) as usize);
        Gather::new(self).visit(extent, |part| bytes.extend_from_slice(part))?;
        Ok(bytes)
    }

    /// Reads an extent and decodes it.
    pub fn decode<T>(
        &self,
        extent: Extent,
        decode: impl Fn(&[u8]) -> xudanu_format::Result<T>,
    ) -> Result<T> {
        let (mut bytes, mut decoded) = (Vec::new(), None);
        Gather::new(self).visit(extent, |part| {
            // A record is decoded where it lies, which is as quick as copying it.
            if part.len() as u64 == extent.len && part.len() <= 128 {
                decoded = Some(decode(part))
            } else {
                bytes.extend_from_slice(part)
            }
        })?;
        decoded.unwrap_or_else(|| decode(&bytes)).map_err(|error| self.error_at(extent, error))
    }

    pub fn record<R: Record>(&self, number: u64) -> Result<R> {
        let extent = R::extent(number);
        if self.totals.log_len(R::LOG) < Some(extent.end()) {
            return Err(Error::inconsistent(format!(
                "there is no record {number} in {}",
                extent.stream
            )));
        }
        self.decode(extent, |bytes| R::decode(bytes, self.shared().id, number))
    }

    /// The store after commit `lsn`.
    pub fn totals_at(&self, lsn: u64) -> Result<Totals> {
        let Some(number) = lsn.checked_sub(1) else { return Ok(Totals::default()) };
        Ok(self.record::<CommitRecord>(number)?.totals)
    }

    /// Whether two copies of a store have the same commits, as far as both go.
    pub fn agrees_with(&self, other: &Self) -> Result<bool> {
        let Some(last) = self.totals.lsn.min(other.totals.lsn).checked_sub(1) else {
            return Ok(true);
        };
        Ok(self.record::<CommitRecord>(last)? == other.record(last)?)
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
