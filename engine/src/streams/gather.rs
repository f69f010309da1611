//! Reading stretches of streams from whichever layers hold them.

use std::sync::Arc;

use smallvec::SmallVec;
use xudanu_format::{Extent, Stream, StreamKind, file::parity::file_offset};
use xudanu_recovery::pack::{BlockInfo, Pack};

use super::{shared::bump, view::View};
use crate::{
    Result,
    error::{ReadError, ReadResult},
    settings::guide::Holder,
};

/// How many blocks are remembered. An edition's pieces go back and forth between a few.
const WINDOWS: usize = 8;

/// An extent, in an unpacked block.
struct Window {
    extent: Extent,
    block: Arc<Vec<u8>>,
    /// Where the extent starts in the block.
    start: usize,
}

/// Reads many extents, remembering the last few blocks.
pub(crate) struct Gather<'a> {
    pub view: &'a View,
    windows: SmallVec<[Window; 2]>,
}

impl<'a> Gather<'a> {
    pub fn new(view: &'a View) -> Self {
        Self { view, windows: SmallVec::new() }
    }

    /// Passes all of `extent` to `take`, in parts. `take` must not read from the store.
    pub fn visit(&mut self, extent: Extent, take: impl FnMut(&[u8])) -> Result<()> {
        self.try_visit(extent, take).map_err(ReadError::into_error)
    }

    /// [`Self::visit`], for a caller that can do without bytes that are missing.
    pub fn try_visit(&mut self, mut extent: Extent, mut take: impl FnMut(&[u8])) -> ReadResult<()> {
        while extent.len > 0 {
            let len = self.visit_start(extent, &mut take)?;
            let len = len.ok_or_else(|| self.view.missing(extent))?;
            extent = extent.stream.extent(extent.offset + len, extent.len - len);
        }
        Ok(())
    }

    /// Like [`Self::visit`], with zeros for bytes that no layer holds.
    pub fn visit_or_zeros(
        &mut self,
        mut extent: Extent,
        mut take: impl FnMut(&[u8]),
    ) -> Result<()> {
        while extent.len > 0 {
            let len = match self.visit_start(extent, &mut take)? {
                Some(len) => len,
                None => {
                    let len = self.missing_len(extent)?.min(4096);
                    take(&[0; 4096][..len as usize]);
                    len
                }
            };
            extent = extent.stream.extent(extent.offset + len, extent.len - len);
        }
        Ok(())
    }

    /// How much of the start of `extent` no pack holds, given that none holds the first byte.
    fn missing_len(&self, extent: Extent) -> Result<u64> {
        let mut end = extent.end();
        for layer in self.view.packs_for(extent.stream, extent.offset) {
            while let Some((_, held, _)) = layer.pack.seek(extent.stream, end - 1)?
                && held.offset > extent.offset
            {
                end = held.offset;
            }
        }
        let in_memory = self.view.memory_layers().filter_map(|(layer, _)| {
            layer.stream_start(extent.stream).filter(|&start| start > extent.offset)
        });
        Ok(in_memory.fold(end, u64::min) - extent.offset)
    }

    /// Passes the first part of `extent` to `take` and returns its length; none if no layer holds
    /// the first byte.
    pub fn visit_start(
        &mut self,
        mut extent: Extent,
        take: &mut impl FnMut(&[u8]),
    ) -> Result<Option<u64>> {
        let Extent { stream, offset, .. } = extent;
        // A view can outlive its transaction. If that was dropped, the tail has given its offsets
        // to other bytes. So a read from the layers below stops where the transaction's own bytes
        // start.
        if let Some((draft, _)) =
            self.view.draft.as_ref().filter(|_| stream.kind >= StreamKind::Text)
            && let Some(start) = draft.memory.stream_start(stream).filter(|&start| start > offset)
        {
            extent.len = extent.len.min(start - offset);
        }
        let holds = |window: &Window| {
            window.extent.stream == stream
                && (window.extent.offset..window.extent.end()).contains(&offset)
        };
        let index = match self.windows.iter().position(holds) {
            Some(index) => index,
            None => {
                let mut memory = self.view.memory_layers();
                if let Some(len) = memory.find_map(|(layer, _)| layer.visit(extent, take)) {
                    return Ok(Some(len));
                }
                let Some(window) = self.open(stream, offset)? else { return Ok(None) };
                self.windows.truncate(WINDOWS - 1);
                self.windows.insert(0, window);
                0
            }
        };
        let window = &self.windows[index];
        let len = extent.len.min(window.extent.end() - offset);
        let start = window.start + (offset - window.extent.offset) as usize;
        take(&window.block[start..][..len as usize]);
        Ok(Some(len))
    }

    /// The window on the block that holds a byte; none if no pack has it.
    fn open(&self, stream: Stream, offset: u64) -> Result<Option<Window>> {
        if let Some(guide) = &self.view.shared().options.guide
            && let Some(holder) = guide.holder(stream, offset)
            && let Some(window) = self.open_guided(holder, stream, offset)?
        {
            return Ok(Some(window));
        }
        let mut outcome = Ok(None);
        for layer in self.view.packs_for(stream, offset) {
            match layer.pack.seek(stream, offset) {
                Ok(Some((block, extent, start))) if offset < extent.end() => {
                    let block = self.unpack(&layer.pack, block, stream.kind)?;
                    return Ok(Some(Window { extent, block, start }));
                }
                Ok(_) => {}
                // Damage here matters only if no other pack has the bytes.
                Err(error) => outcome = Err(error.into()),
            }
        }
        outcome
    }

    fn open_guided(&self, holder: Holder, stream: Stream, offset: u64) -> Result<Option<Window>> {
        let (pack, position, run) = match holder {
            Holder::Copy(extent, block) => return Ok(Some(Window { extent, block, start: 0 })),
            Holder::Block { pack, position, run } => (pack, position, run),
        };
        let Some(pack) = self.view.layers.sealed.get(pack).map(|layer| &layer.pack) else {
            return Ok(None);
        };
        pack.file().prefetch(file_offset(run.start)..file_offset(run.end));
        let block = pack.block_at(position)?;
        let holds = |(extent, _): &&(Extent, usize)| {
            extent.stream == stream && (extent.offset..extent.end()).contains(&offset)
        };
        let Some(&(extent, start)) = block.extents.iter().find(holds) else { return Ok(None) };
        Ok(Some(Window { extent, block: self.unpack(pack, &block, stream.kind)?, start }))
    }

    /// A block's content, from the cache if it is there.
    fn unpack(&self, pack: &Pack, block: &BlockInfo, kind: StreamKind) -> Result<Arc<Vec<u8>>> {
        let shared = self.view.shared();
        let key = (pack.entry().id, block.position);
        if let Some(bytes) = shared.cache.blocks.get(&key) {
            return Ok(bytes);
        }
        bump(&shared.counters.blocks_read, 1);
        let bytes = Arc::new(pack.unpack(block)?);
        // A large blob would push out everything else, and is seldom read twice.
        if kind != StreamKind::Blob {
            shared.cache.blocks.insert(key, bytes.clone());
        }
        Ok(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::streams::tests::{add_pack, add_tail, empty_view, part, random_bytes};

    #[test]
    fn any_extent_reads_the_same_however_layers_and_blocks_divide_it() {
        let streams =
            [1, 2].map(|home| (StreamKind::Text.of(home), random_bytes(home.into(), 200_000)));
        let content = |offset, len| {
            streams.each_ref().map(|(stream, bytes)| part(stream.extent(offset, len), bytes))
        };
        let mut view = empty_view();
        (0..10).for_each(|index| _ = add_pack(&mut view, &content(index * 1000, 1000)));
        add_pack(&mut view, &content(10_000, 180_000));
        add_tail(&mut view, &content(190_000, 5000));
        add_tail(&mut view, &content(195_000, 5000));
        let mut rng = fastrand::Rng::with_seed(1);
        let mut gather = Gather::new(&view);
        for _ in 0..300 {
            let (stream, bytes) = &streams[rng.usize(..2)];
            let offset = if rng.bool() { rng.u64(..12_000) } else { rng.u64(..200_000) };
            let extent = stream.extent(offset, rng.u64(..30_000).min(200_000 - offset));
            let mut read = Vec::new();
            gather.visit(extent, |part| read.extend_from_slice(part)).unwrap();
            assert!(read == part(extent, bytes).1, "{extent}");
        }
        assert_eq!(view.stream_end(streams[0].0).unwrap(), 200_000);
    }

    #[test]
    fn holes_are_missing_or_read_as_zeros_and_hide_nothing_after_them() {
        let stream = StreamKind::Text.of(1);
        let mut bytes = vec![0; 6000];
        let held = [(5, 10), (20, 5), (40, 10), (5000, 10), (5020, 10)]
            .map(|(at, len)| stream.extent(at, len));
        held.iter().for_each(|extent| bytes[extent.offset as usize..extent.end() as usize].fill(7));
        let held = held.map(|extent| part(extent, &bytes));
        let mut view = empty_view();
        // A repair can put later bytes in an earlier pack.
        add_pack(&mut view, &[held[0], held[2], held[3]]);
        add_pack(&mut view, &[held[1]]);
        assert_eq!(view.stream_end(stream).unwrap(), 5010);
        add_tail(&mut view, &[held[4]]);
        for offset in 0..60 {
            for len in [1, 8, 5900] {
                let (extent, expected) = part(stream.extent(offset, len), &bytes);
                let mut read = Vec::new();
                let mut gather = Gather::new(&view);
                gather.visit_or_zeros(extent, |part| read.extend_from_slice(part)).unwrap();
                assert!(read == expected, "{extent}");
                let is_missing =
                    matches!(gather.try_visit(extent, |_| ()), Err(ReadError::Missing(_)));
                assert_eq!(is_missing, expected.contains(&0));
            }
        }
    }
}
