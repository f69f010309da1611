//! Sealing: a closed tail becomes a pack, with checkpoints of its index.

use std::sync::Arc;

use xudanu_format::{Extent, StoreId, Stream, records::Totals};
use xudanu_recovery::{
    disk::Disk,
    pack::{Effort, Pack, PackWriter},
    parallel,
};

use super::{Core, SealedLayer};
use crate::{Result, index};

/// Writes extents, which are in order, as the pack of the commits from `first` up to `totals`.
pub(crate) fn write_pack<'a>(
    disk: &dyn Disk,
    store: StoreId,
    first: u64,
    totals: Totals,
    extents: impl Iterator<Item = (Extent, &'a [u8])>,
) -> Result<Pack> {
    let mut pack = PackWriter::create(disk, store, first, Effort::Quick)?;
    for (extent, bytes) in extents {
        pack.expect(extent.stream, extent.len)?;
        pack.append(extent.stream, extent.offset, bytes)?;
    }
    Ok(pack.finish(totals)?)
}

impl Core {
    /// Seals the oldest tail if it is closed, and returns whether it was.
    pub fn seal_oldest(&self) -> Result<bool> {
        self.seal_oldest_without(&|_| false)
    }

    fn seal_oldest_without(&self, is_dead: &dyn Fn(Stream) -> bool) -> Result<bool> {
        let _sealing = self.sealing.lock();
        if self.manifest.lock().tails.first().is_none_or(|tail| tail.last.is_none()) {
            return Ok(false);
        }
        self.refuse_if_poisoned()?;
        self.confirm()?;
        let view = self.view();
        let Some(tail) = view.layers.tails.first() else { return Ok(false) };
        let totals = tail.content().totals;
        if totals.lsn == tail.start.lsn {
            tail.tail
                .map_or(Ok(()), |entry| xudanu_recovery::tail::clear(self.shared.disk(), &entry))?;
            return self.install(&[], 1, &[]).map(|()| true);
        }
        let _span = tracing::debug_span!("seal", last = totals.lsn).entered();
        let shared = &*self.shared;
        let (pack, passages) = parallel::join(
            || {
                write_pack(
                    shared.disk(),
                    shared.id,
                    tail.start.lsn + 1,
                    totals,
                    tail.content().extents().filter(|(extent, _)| !is_dead(extent.stream)),
                )
            },
            || index::encode_recent_passages(&view, tail),
        );
        let layer = Arc::new(SealedLayer::new(pack?, tail.start));
        let entries = tail.content().entries().ending_at(totals.lsn);
        layer.catalog.set(shared, index::encode(entries));
        match passages {
            Ok(passages) => layer.passages.set(shared, passages),
            // Damage in an older pack must not stop sealing; a search that needs this reports it.
            Err(error) => tracing::warn!(%error, "passages were left unindexed"),
        }
        self.install(&[], 1, &[layer]).map(|()| true)
    }

    /// Seals what is closed, then indexes the passages of the open tail so far.
    pub fn seal_and_index(&self) -> Result<()> {
        self.seal_closed_tails()?;
        let view = self.view();
        // A failure here is met again, and reported, by the search or the sealing that needs this.
        view.layers.tails.last().map(|tail| view.index_recent_passages(tail));
        Ok(())
    }

    pub fn seal_closed_tails(&self) -> Result<()> {
        self.seal_closed_tails_without(&|_| false)
    }

    /// Leaves out the streams that nothing refers to. The index may still point into them, which
    /// does no harm: bytes are read and compared before they are shared.
    pub fn seal_closed_tails_without(&self, is_dead: &dyn Fn(Stream) -> bool) -> Result<()> {
        while self.seal_oldest_without(is_dead)? {}
        Ok(())
    }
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
        let busy_sealer = store.core.sealing.lock();
        let mut tx = store.transaction().unwrap();
        tx.put("doc", "text").and(tx.commit()).unwrap();
        store.core.lock_writer().unwrap().close_tail().unwrap();
        store.core.poison(Error::Closed);
        let before = disk.list("").unwrap();
        drop(busy_sealer);
        assert!(matches!(store.close(), Err(Error::Poisoned { .. })));
        assert_eq!(disk.list("").unwrap(), before);
    }
}
