//! Sealing: a closed tail becomes a pack, with checkpoints of its index.

use std::sync::Arc;

use xudanu_format::Stream;
use xudanu_recovery::parallel;

use super::{core::Core, pacing};
use crate::{
    Result,
    catalog::recipes::RecipesIn,
    indexing::{
        derive::encode_catalog,
        passages::{self, encode_recent_passages},
    },
    streams::{packing::write_pack, sealed::SealedLayer},
};

/// Seals the oldest tail if it is closed, and returns whether it was.
pub(crate) fn seal_oldest(core: &Core) -> Result<bool> {
    seal_oldest_without(core, &|_| false)
}

fn seal_oldest_without(core: &Core, is_dead: &dyn Fn(Stream) -> bool) -> Result<bool> {
    let _sealing = core.sealing.lock();
    if core.manifest.lock().tails.first().is_none_or(|tail| tail.last.is_none()) {
        return Ok(false);
    }
    core.refuse_if_poisoned()?;
    core.confirm()?;
    let view = core.view();
    let Some(tail) = view.layers.tails.first() else { return Ok(false) };
    let totals = tail.content().totals;
    if totals.lsn == tail.start.lsn {
        tail.tail
            .map_or(Ok(()), |entry| xudanu_recovery::tail::clear(core.shared.disk(), &entry))?;
        return core.install(&[], 1, &[]).map(|()| true);
    }
    let _span = tracing::debug_span!("seal", last = totals.lsn).entered();
    let shared = &*core.shared;
    let started = std::time::Instant::now();
    let (pack, passages) = parallel::join(
        || {
            write_pack(
                shared.disk(),
                shared.id,
                tail.start.lsn + 1,
                totals,
                tail.content().extents().filter(|(extent, _)| !is_dead(extent.stream)),
                Some(&RecipesIn(&view)),
            )
        },
        || encode_recent_passages(&view, tail),
    );
    let layer = Arc::new(SealedLayer::new(pack?, tail.start));
    let entries = tail.content().entries();
    layer.catalog.set(&shared.index_folder, encode_catalog(entries, totals.lsn));
    match passages {
        Ok(passages) => layer.passages.set(&shared.index_folder, passages),
        // Damage in an older pack must not stop sealing; a search that needs this reports it.
        Err(error) => tracing::warn!(%error, "passages were left unindexed"),
    }
    pacing::note_sealing(core, layer.pack.entry().raw_len, started.elapsed());
    core.install(&[], 1, &[layer]).map(|()| true)
}

/// Seals what is closed, then indexes the passages of the open tail so far.
pub(crate) fn seal_and_index(core: &Core) -> Result<()> {
    seal_closed_tails(core)?;
    let view = core.view();
    // A failure here is met again, and reported, by the search or the sealing that needs this.
    view.layers.tails.last().map(|tail| passages::index_recent(&view, tail));
    Ok(())
}

pub(crate) fn seal_closed_tails(core: &Core) -> Result<()> {
    seal_closed_tails_without(core, &|_| false)
}

/// Leaves out the streams that nothing refers to. The index may still point into them, which
/// does no harm: bytes are read and compared before they are shared.
pub(crate) fn seal_closed_tails_without(
    core: &Core,
    is_dead: &dyn Fn(Stream) -> bool,
) -> Result<()> {
    while seal_oldest_without(core, is_dead)? {}
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use xudanu_recovery::disk::{Disk, OverlayDisk};

    use crate::{Error, Options};

    #[test]
    fn a_tail_that_waits_to_be_sealed_stays_once_the_store_is_poisoned() {
        let disk = Arc::new(OverlayDisk::default());
        let store = Options::new().simulated(disk.clone(), || 0).open("store").unwrap();
        let busy_sealer = store.inner.core.sealing.lock();
        let mut tx = store.transaction().unwrap();
        tx.put("doc", "text").and(tx.commit()).unwrap();
        crate::runtime::writer::lock_writer(&store.inner.core).unwrap().close_tail().unwrap();
        store.inner.core.poison(Error::Closed);
        let before = disk.list("").unwrap();
        drop(busy_sealer);
        assert!(matches!(store.close(), Err(Error::Poisoned { .. })));
        assert_eq!(disk.list("").unwrap(), before);
    }
}
