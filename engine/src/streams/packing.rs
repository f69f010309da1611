//! Writing packs: from bytes in memory, or by merging other packs.

use std::sync::Arc;

use xudanu_format::{
    Extent, StoreId, StreamKind, codec::Recipes, file::pack::Block, records::Totals,
};
use xudanu_recovery::{
    disk::Disk,
    pack::{BlockInfo, Effort, Pack, PackWriter},
    right_of_way::give_way,
};

use super::{
    dictionary,
    erasure::{Erasure, is_spared},
    sealed::SealedLayer,
    view::View,
};
use crate::Result;

/// Writes extents, which are in order, as the pack of the commits from `first` up to `totals`.
pub(crate) fn write_pack<'a>(
    disk: &dyn Disk,
    store: StoreId,
    first: u64,
    totals: Totals,
    extents: impl Iterator<Item = (Extent, &'a [u8])>,
    recipes: Option<&dyn Recipes>,
) -> Result<Pack> {
    let mut pack = PackWriter::create(disk, store, first, Effort::Quick)?;
    recipes.into_iter().for_each(|recipes| pack.use_recipes(recipes));
    for (extent, bytes) in extents {
        pack.expect(extent.stream, extent.len)?;
        pack.append(extent.stream, extent.offset, bytes)?;
    }
    Ok(pack.finish(totals)?)
}

/// One pack, read in order.
struct Input<'a> {
    pack: &'a Pack,
    blocks: Box<dyn Iterator<Item = xudanu_recovery::Result<BlockInfo>> + 'a>,
    block: Option<BlockInfo>,
    /// The next extent of `block`.
    next: usize,
    /// The content of `block`, once it is needed.
    unpacked: Option<Vec<u8>>,
}

impl Input<'_> {
    fn next_block(&mut self) -> Result<()> {
        self.block = self.blocks.next().transpose()?;
        self.next = 0;
        self.unpacked = None;
        Ok(())
    }

    /// The next extent; none at the end of the pack.
    fn peek(&self) -> Option<Extent> {
        Some(self.block.as_ref()?.extents.get(self.next)?.0)
    }
}

/// Writes the streams of `layers`, which follow one another, as one new pack. `progress` is given
/// the size of each block that is done.
pub(crate) fn merge_packs(
    view: &View,
    layers: &[Arc<SealedLayer>],
    effort: Effort,
    erasure: Option<&dyn Erasure>,
    recipes: Option<&dyn Recipes>,
    mut progress: impl FnMut(u64),
) -> Result<SealedLayer> {
    let shared = view.shared();
    let start = layers.first().map(|layer| layer.start).unwrap_or_default();
    let mut out = PackWriter::create(shared.disk(), shared.id, start.lsn + 1, effort)?;
    recipes.into_iter().for_each(|recipes| out.use_recipes(recipes));
    if let Some(dictionary) = dictionary::choose(layers, effort, erasure)?
        && let Some(block) =
            Block::of_dictionary(&dictionary, Effort::Thorough.level(StreamKind::Text))
    {
        out.use_dictionary(dictionary, block)?;
    }
    let mut inputs = Vec::new();
    for SealedLayer { pack, .. } in layers.iter().map(|layer| &**layer) {
        let mut input =
            Input { pack, blocks: Box::new(pack.blocks()?), block: None, next: 0, unpacked: None };
        input.next_block()?;
        inputs.push(input);
    }
    let mut current = None;
    loop {
        let heads =
            || inputs.iter().enumerate().filter_map(|(index, input)| Some((input.peek()?, index)));
        // The lowest extent of any input comes next. `rival` is the lowest of the other inputs.
        let Some((extent, index)) = heads().min() else { break };
        give_way();
        let rival = heads().filter(|head| head.1 != index).map(|(extent, _)| extent).min();
        if current.replace(extent.stream) != Some(extent.stream) {
            let same = heads().filter(|(head, _)| head.stream == extent.stream);
            out.expect(extent.stream, same.map(|(head, _)| head.len).sum())?;
        }
        let input = &mut inputs[index];
        let Some(block) = &input.block else { break };

        let whole = |(extent, _): &(Extent, usize)| {
            is_spared(erasure, *extent) && rival.is_none_or(|rival| *extent < rival)
        };
        // A block is copied without being unpacked if nothing in it is erased, and no other input
        // has bytes that belong among its own.
        if input.next == 0 && block.extents.iter().all(whole) && out.can_copy(input.pack, block)? {
            out.copy(input.pack, block)?;
            progress(block.header.raw_len.into());
            input.next_block()?;
            continue;
        }
        if erasure.is_none_or(|erasure| !erasure.drops(extent.stream)) {
            let unpacked = match &mut input.unpacked {
                Some(unpacked) => unpacked,
                empty => empty.insert(input.pack.unpack(block)?),
            };
            let bytes = &mut unpacked[block.extents[input.next].1..][..extent.len as usize];
            erasure.iter().for_each(|erasure| erasure.apply(extent, bytes));
            out.append(extent.stream, extent.offset, bytes)?;
        }
        input.next += 1;
        if input.next == block.extents.len() {
            progress(block.header.raw_len.into());
            input.next_block()?;
        }
    }
    let totals = layers.last().map_or(start, |layer| layer.totals());
    Ok(SealedLayer::new(out.finish(totals)?, start))
}

#[cfg(test)]
mod tests {
    use xudanu_format::Stream;

    use super::*;
    use crate::streams::tests::{add_pack, empty_view, part, random_bytes};

    /// Drops the stream of home 2, and erases bytes 100 to 200 of home 3.
    struct Dead;

    impl Erasure for Dead {
        fn drops(&self, stream: Stream) -> bool {
            stream.home == 2
        }

        fn touches(&self, extent: Extent) -> bool {
            extent.stream.home == 3 && extent.offset < 200 && extent.end() > 100
        }

        fn apply(&self, extent: Extent, bytes: &mut [u8]) {
            for (offset, byte) in (extent.offset..).zip(bytes) {
                if self.touches(extent.stream.extent(offset, 1)) {
                    *byte = 0;
                }
            }
        }
    }

    /// Spreads the streams of three homes over three packs, and merges those. Returns the streams,
    /// and a view of only the merged pack.
    fn merged(seed: u64, erasure: Option<&dyn Erasure>) -> ([Vec<u8>; 3], View) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut view = empty_view();
        let mut streams = [(); 3].map(|()| Vec::new());
        for _ in 0..3 {
            let mut content = Vec::new();
            for (home, bytes) in (1..).zip(&mut streams) {
                let added = random_bytes(rng.u64(..), rng.choice([70, 150, 70_000]).unwrap());
                let extent =
                    StreamKind::Text.of(home).extent(bytes.len() as u64, added.len() as u64);
                bytes.extend(added);
                content.push(part(extent, bytes));
            }
            add_pack(&mut view, &content);
        }
        let mut done = 0;
        let layer = merge_packs(&view, &view.layers.sealed, Effort::Quick, erasure, None, |len| {
            done += len
        });
        assert_eq!(done as usize, streams.concat().len());
        Arc::make_mut(&mut view.layers).sealed = vec![Arc::new(layer.unwrap())];
        (streams, view)
    }

    fn read_stream(view: &View, home: u32) -> Vec<u8> {
        let stream = StreamKind::Text.of(home);
        view.read(stream.extent(0, view.stream_end(stream).unwrap())).unwrap()
    }

    #[test]
    fn a_merged_pack_holds_the_streams_of_its_sources() {
        for seed in 0..6 {
            let (streams, view) = merged(seed, None);
            assert!([1, 2, 3].map(|home| read_stream(&view, home)) == streams);
        }
    }

    #[test]
    fn a_merge_erases_what_is_dead_and_nothing_else() {
        for seed in 0..6 {
            let (mut streams, view) = merged(seed, Some(&Dead));
            streams[1].clear();
            streams[2][100..200].fill(0);
            assert!([1, 2, 3].map(|home| read_stream(&view, home)) == streams);
        }
    }
}
