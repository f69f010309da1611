//! Merging: several packs become one, so that a store has few files and a work few blocks.

use std::{ops::Range, sync::Arc};

use xudanu_recovery::{Context, pack::Effort, parallel};

use super::core::Core;
use crate::{
    Error, Result,
    catalog::recipes::RecipesIn,
    indexing::joining::Joined,
    streams::{packing::merge_packs, sealed::SealedLayer, view::View},
};

/// A pack is merged once the later ones together are this many times its size, so each byte is
/// rewritten a logarithmic number of times.
const RATIO: u64 = 7;
/// Smaller packs count as this large: merging them costs less than keeping them apart.
const SMALL: u64 = 256 << 10;

/// With more packs than this, merging has fallen behind: a store at rest has at most 80.
pub(super) const MAX_PACKS: usize = 128;

/// The most stream bytes to merge into one pack. It grows with the store, which keeps the number
/// of files bounded.
pub(crate) fn merge_limit(layers: &[Arc<SealedLayer>]) -> u64 {
    let total =
        layers.iter().fold(0, |sum: u64, layer| sum.saturating_add(layer.pack.entry().raw_len));
    (total / 16).max(256 << 20)
}

/// The packs to merge next, given each one's size.
fn due(sizes: &[u64], limit: u64) -> Option<Range<usize>> {
    (0..sizes.len()).find_map(|first| {
        let first_size = sizes[first].max(SMALL);
        let mut total = first_size;
        let mut end = first + 1;
        while let Some(size) = sizes.get(end).filter(|&&size| total.saturating_add(size) <= limit) {
            total += size.max(&SMALL);
            end += 1;
        }
        // A run that the limit cuts short will never grow, so it need not wait for the ratio.
        let ratio = if end < sizes.len() { 1 } else { RATIO };
        (total - first_size >= first_size.saturating_mul(ratio)).then_some(first..end)
    })
}

/// Holds up a writer that fills tails faster than they are merged, which bounds the open files.
pub(crate) fn wait_if_merging_lags(core: &Core) {
    if core.state.lock().layers.sealed.len() > MAX_PACKS {
        drop(core.merging.lock());
    }
}

/// Merges packs until none is due. It passes over those that are being compacted, prove
/// damaged or find no room, and merges the ones after them, so files stay few meanwhile.
pub(crate) fn merge_due_packs(core: &Core) -> Result<()> {
    // Whoever holds the lock is merging, or holds it for a moment; the next seal comes here too.
    let Some(_merging) = core.merging.try_lock() else { return Ok(()) };
    let mut passed_over = 0;
    let mut outcome = Ok(());
    loop {
        // Read first: once it is back at 0, the view has the compacted packs.
        let floor = core.state.lock().compacting_to.max(passed_over);
        let view = core.view();
        let all = &view.layers.sealed;
        let free = &all[all.partition_point(|layer| layer.totals().lsn <= floor)..];
        let sizes: Vec<u64> = free.iter().map(|layer| layer.pack.entry().raw_len).collect();
        let Some(range) = due(&sizes, merge_limit(all)) else { return outcome };
        let sources = &free[range];
        if !has_room_to_merge(core, sources)? {
            tracing::warn!(packs = sources.len(), "a merge is put off for lack of space");
            passed_over = sources[0].totals().lsn;
            continue;
        }
        let Err(error) = merge(core, &view, sources) else { continue };
        let is_damaged = |layer: &&Arc<SealedLayer>| matches!(&error, Error::Damaged { file, .. } if file == layer.pack.name());
        let Some(damaged) = sources.iter().find(is_damaged) else { return Err(error) };
        passed_over = damaged.totals().lsn;
        outcome = outcome.and(Err(error));
    }
}

/// A merge can wait, so it must not take the last of the disk from commits and sealing.
fn has_room_to_merge(core: &Core, sources: &[Arc<SealedLayer>]) -> Result<bool> {
    let size = sources.iter().map(|layer| layer.pack.entry().len).fold(0, u64::saturating_add);
    // Three tails and the pack of one, though a small merge is over before those could fill.
    let reserve = core.shared.options.tail_bytes.saturating_mul(4).min(size.saturating_mul(4));
    let free = core.shared.disk().free_space().during("measure", "the free space")?;
    Ok(free >= size.saturating_add(reserve))
}

fn merge(core: &Core, view: &View, sources: &[Arc<SealedLayer>]) -> Result<()> {
    let _span = tracing::debug_span!("merge", packs = sources.len()).entered();
    core.refuse_if_poisoned()?;
    let (pack, checkpoints) = parallel::join(
        || merge_packs(view, sources, Effort::Quick, None, Some(&RecipesIn(view)), drop),
        || Joined::of(view, sources),
    );
    let merged = [Arc::new(pack?)];
    checkpoints.give_to(&core.shared, &merged[0]);
    core.install(sources, 0, &merged)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_writer_waits_for_a_merge_that_is_far_behind() {
        let disk = Arc::new(xudanu_recovery::disk::OverlayDisk::default());
        let store =
            crate::Options::new().simulated(disk, || 0).tail_bytes(1).open("store").unwrap();
        let long_merge = store.inner.core.merging.lock();
        std::thread::scope(|scope| {
            let writer = scope.spawn(|| {
                for number in 0..3 * MAX_PACKS {
                    let mut tx = store.transaction().unwrap();
                    tx.put("doc", &number.to_string()).and(tx.commit()).unwrap();
                }
            });
            while store.stats().packs <= MAX_PACKS as u64 && !writer.is_finished() {
                std::thread::yield_now();
            }
            std::thread::sleep(std::time::Duration::from_millis(300));
            assert!(store.snapshot().lsn() < MAX_PACKS as u64 + 8);
            drop(long_merge);
        });
        assert_eq!(store.snapshot().lsn(), 3 * MAX_PACKS as u64);
    }

    #[test]
    fn files_stay_few_and_rewriting_stays_logarithmic() {
        for size in [300, 4 << 20, 100 << 20] {
            let mut sizes = Vec::new();
            let mut rewritten = 0;
            let count = 20_000;
            for sealed in 1..=count {
                sizes.push(size);
                while let Some(range) = due(&sizes, (sealed * size / 16).max(256 << 20)) {
                    let merged = sizes[range.clone()].iter().sum();
                    rewritten += merged;
                    sizes.splice(range, [merged]);
                }
                assert!(sizes.len() <= 80, "{} files of {size}", sizes.len());
            }
            assert!(rewritten <= count * (size * 12).max(SMALL), "{rewritten} for {size}");
        }
    }
}
