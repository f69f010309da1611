//! Choosing the dictionary of a pack that is merged from others.

use std::sync::Arc;

use xudanu_format::{
    Extent, StreamKind,
    codec::{Dictionary, Trainer},
};
use xudanu_recovery::{pack::Effort, right_of_way::give_way};

use super::{
    erasure::{Erasure, is_spared},
    sealed::SealedLayer,
};
use crate::Result;

/// Of an extent that is partly erased, the samples are those parts of this length that are not.
const PART: usize = 4096;

/// Keeps the dictionary of the largest source if it can, since that one's blocks are then only
/// copied. A dictionary with any byte that is erased is never kept.
pub(super) fn choose(
    layers: &[Arc<SealedLayer>],
    effort: Effort,
    erasure: Option<&dyn Erasure>,
) -> Result<Option<Arc<Dictionary>>> {
    let len = |layer: &&Arc<SealedLayer>| layer.pack.entry().raw_len;
    let Some(largest) = layers.iter().max_by_key(len) else { return Ok(None) };
    let is_most = 2 * len(&largest) > layers.iter().map(|layer| len(&layer)).sum();
    let kept = largest
        .pack
        .dictionary()?
        .filter(|dictionary| dictionary.sources().iter().all(|&source| is_spared(erasure, source)));
    if effort == Effort::Quick || (kept.is_some() && is_most) {
        return Ok(kept.cloned());
    }
    Ok(train(layers, erasure)?.map(Arc::new))
}

fn train(layers: &[Arc<SealedLayer>], erasure: Option<&dyn Erasure>) -> Result<Option<Dictionary>> {
    let mut blocks = Vec::new();
    for SealedLayer { pack, .. } in layers.iter().map(|layer| &**layer) {
        for block in pack.blocks()? {
            let block = block?;
            if block.extents[0].0.stream.kind == StreamKind::Text {
                blocks.push((pack, block));
            }
        }
    }
    let text_len: u64 = blocks.iter().map(|(_, block)| u64::from(block.header.raw_len)).sum();
    if text_len < Dictionary::MIN_TEXT {
        return Ok(None);
    }
    let mut samples = Vec::<(Extent, Vec<u8>)>::new();
    for (pack, block) in blocks.iter().step_by(text_len.div_ceil(Trainer::ENOUGH) as usize) {
        give_way();
        let bytes = pack.unpack(block)?;
        for &(Extent { stream, offset, len }, start) in &block.extents {
            let parts = (offset..).step_by(PART).zip(bytes[start..][..len as usize].chunks(PART));
            let parts =
                parts.map(|(offset, part)| (stream.extent(offset, part.len() as u64), part));
            let spared = parts.filter(|(extent, _)| is_spared(erasure, *extent));
            samples.extend(spared.map(|(extent, part)| (extent, part.to_vec())));
        }
    }
    samples.sort_unstable_by_key(|(extent, _)| *extent);
    let mut trainer = Trainer::default();
    for (extent, bytes) in samples {
        give_way();
        trainer.add(extent, &bytes);
    }
    Ok(trainer.finish(text_len, give_way))
}
