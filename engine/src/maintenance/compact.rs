//! Compaction: erasing what is dead, and compressing the rest as far as it goes.

use std::sync::Arc;

use xudanu_format::{Extent, file::parity::UNIT};
use xudanu_recovery::{Context, folder, pack::Effort, parallel};

use super::{garbage::Garbage, make_room::make_room};
use crate::{
    Error, Result,
    audit::content::verify,
    catalog::recipes::RecipesIn,
    indexing::{checkpoints, joining::Joined},
    runtime::{
        core::Core,
        merge::merge_limit,
        open_store::OpenStore,
        seal,
        sweeping::{Sweeping, finish_removals},
    },
    settings::options::Options,
    streams::{
        erasure::Erasure,
        packing::merge_packs,
        sealed::SealedLayer,
        shared::Shared,
        view::{Layers, View},
    },
    tables::checkpoint::CheckpointKind,
};

/// What a compaction did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Compaction {
    /// The size of the packs that it read.
    pub bytes_before: u64,
    /// The size of the packs that took their place.
    pub bytes_after: u64,
    /// The bytes that it erased, before compression.
    pub erased_bytes: u64,
}

fn file_bytes(layers: &[Arc<SealedLayer>]) -> u64 {
    layers.iter().map(|layer| layer.pack.entry().len).sum()
}

fn view_of(shared: Arc<Shared>, sealed: Vec<Arc<SealedLayer>>) -> View {
    let totals = sealed.last().map(|layer| layer.totals()).unwrap_or_default();
    View::new(Arc::new(Layers { shared, sealed, tails: Vec::new() }), totals)
}

/// Whether compressing again would gain nothing.
fn is_compact(groups: &[&[Arc<SealedLayer>]]) -> Result<bool> {
    for layer in groups.iter().copied().flatten() {
        if layer.pack.version()? < xudanu_format::VERSION {
            return Ok(false);
        }
        for block in layer.pack.blocks()? {
            let block = block?;
            if block.header.level < Effort::Thorough.level(block.extents[0].0.stream.kind) {
                return Ok(false);
            }
        }
    }
    Ok(groups.iter().all(|group| group.len() == 1))
}

/// About how much room the packs will take once the garbage is out of them, with their indexes.
fn room_needed(shared: &Shared, layers: &[Arc<SealedLayer>], garbage: &Garbage) -> Result<u64> {
    // The smallest pack is one unit of content and its parity.
    let mut needed = 6 * UNIT as u64;
    for layer in layers {
        let mut stored = 0;
        let mut kept = 0;
        for block in layer.pack.blocks()? {
            let block = block?;
            let live: u64 = block.extents.iter().map(|(at, _)| live_len(garbage, *at)).sum();
            stored += block.header.block_len();
            kept += block.header.block_len() * live / u64::from(block.header.raw_len).max(1);
        }
        let size = |name: &str| shared.disk().open(name, false).and_then(|file| file.size());
        let index: u64 =
            layer.checkpoints().iter().map(|checkpoint| size(&checkpoint.name).unwrap_or(0)).sum();
        let all = u128::from(layer.pack.entry().len + index);
        needed += (all * u128::from(kept) / u128::from(stored.max(1))) as u64;
    }
    Ok(needed)
}

/// How many bytes of `extent` will not become zeros.
fn live_len(garbage: &Garbage, extent: Extent) -> u64 {
    if garbage.drops(extent.stream) {
        return 0;
    }
    if !garbage.touches(extent) {
        return extent.len;
    }
    let mut probe = vec![1; extent.len as usize];
    garbage.apply(extent, &mut probe);
    probe.iter().filter(|&&byte| byte != 0).count() as u64
}

/// The runs of packs that become one each.
fn groups(layers: &[Arc<SealedLayer>]) -> Vec<&[Arc<SealedLayer>]> {
    let limit = merge_limit(layers);
    let mut groups = Vec::new();
    let mut start = 0;
    let mut size = 0u64;
    for (index, layer) in layers.iter().enumerate() {
        size = size.saturating_add(layer.pack.entry().raw_len);
        if size > limit && index > start {
            groups.push(&layers[std::mem::replace(&mut start, index)..index]);
            size = layer.pack.entry().raw_len;
        }
    }
    groups.extend(Some(&layers[start..]).filter(|rest| !rest.is_empty()));
    groups
}

/// See [`crate::Store::compact`].
pub(crate) fn compact(store: &OpenStore) -> Result<Compaction> {
    let lack = match compact_at_once(store) {
        Err(error) if error.is_out_of_space() => error,
        outcome => return outcome,
    };
    let bytes_before = file_bytes(&store.core.view().layers.sealed);
    let freed = make_room(&store.core)?;
    if freed == 0 {
        return Err(lack);
    }
    let rest = compact_at_once(store)?;
    Ok(Compaction { bytes_before, erased_bytes: rest.erased_bytes + freed, ..rest })
}

fn compact_at_once(store: &OpenStore) -> Result<Compaction> {
    let core = &*store.core;

    let sweeping = Sweeping::begin(core)?;
    seal::seal_closed_tails(core)?;
    let mut old = core.view().layers.sealed.clone();
    old.retain(|layer| layer.totals().lsn <= sweeping.totals.lsn);
    let view = view_of(core.shared.clone(), old.clone());
    let disk = core.shared.disk();

    let garbage = Arc::new(Garbage::find(&view, &sweeping.in_flight)?);
    sweeping.will_erase(garbage.dead.clone());
    let bytes_before = file_bytes(&old);
    let erased_bytes = garbage.reclaimable(&view)?;
    let erasure = (garbage.purged || erased_bytes > 0).then_some(&*garbage);
    let groups = groups(&old);
    // An imported file can have come after the compaction that erased what it holds.
    if view.totals.purges > 0 {
        clear_quarantine(core, folder::is_imported)?;
    }
    if erasure.is_none() && is_compact(&groups)? {
        finish_removals(core)?;
        return Ok(Compaction { bytes_before, bytes_after: bytes_before, erased_bytes });
    }
    let needed = room_needed(&core.shared, &old, &garbage)?;
    let available = disk.free_space().during("measure", "the free space")?;
    if available < needed {
        return Err(Error::NoSpace { needed, available });
    }

    let mut new = Vec::new();
    let mut ready = rewrite(&view, &groups, erasure, &mut new);
    // Before the swap: afterwards nothing would show that a purge has yet to reach the quarantine.
    if ready.is_ok() && garbage.is_secret {
        ready = clear_quarantine(core, |name| folder::quarantined_file(name).is_some());
    }
    if let Err(error) = ready {
        core.discard(&new).ok();
        return Err(error);
    }
    core.install(&old, 0, &new)?;
    if garbage.purged {
        core.shared.cache.clear();
    }
    finish_removals(core)?;
    Ok(Compaction { bytes_before, bytes_after: file_bytes(&new), erased_bytes })
}

/// Writes the new packs into `new`, indexes them, and makes sure that they can replace the old.
fn rewrite(
    view: &View,
    groups: &[&[Arc<SealedLayer>]],
    garbage: Option<&Garbage>,
    new: &mut Vec<Arc<SealedLayer>>,
) -> Result<()> {
    let shared = &view.layers.shared;
    let total = view.layers.sealed.iter().map(|layer| layer.pack.entry().raw_len).sum();
    let mut done = 0;
    for group in groups {
        let progress = |bytes: u64| {
            done += bytes;
            shared.report("compacting", done, total);
        };
        let erasure = garbage.map(|garbage| garbage as &dyn Erasure);
        new.push(Arc::new(merge_packs(
            view,
            group,
            Effort::Thorough,
            erasure,
            Some(&RecipesIn(view)),
            progress,
        )?));
    }
    if garbage.is_none() {
        groups
            .iter()
            .zip(new)
            .for_each(|(group, layer)| Joined::of(view, group).give_to(shared, layer));
        return Ok(());
    }
    // The old checkpoints know names and samples of what is erased now.
    let rebuilt = view_of(shared.clone(), new.clone());
    let due =
        Vec::from_iter(new.iter().flat_map(|layer| CheckpointKind::ALL.map(|kind| (layer, kind))));
    parallel::map(&due, |&(layer, kind)| checkpoints::rebuild(&rebuilt, layer, kind))
        .into_iter()
        .collect::<Result<()>>()?;

    // With caches of its own, so that it is the new files that are read.
    let options = Options { read_only: true, cache_bytes: 64 << 20, ..shared.options.clone() };
    let fresh = Arc::new(Shared::new(shared.id, shared.location.clone(), &options));
    verify(&view_of(fresh, new.clone()))
}

/// Removes, durably, the files in the quarantine whose names are `chosen`.
fn clear_quarantine(core: &Core, chosen: fn(&str) -> bool) -> Result<()> {
    let disk = core.shared.disk();
    let mut names = disk.list(folder::QUARANTINE).during("list", folder::QUARANTINE)?;
    names.retain(|name| chosen(name));
    if names.is_empty() {
        return Ok(());
    }
    // They prove that some removed files were leftovers, so no crash may bring those back now.
    finish_removals(core)?;
    for name in &names {
        folder::remove(disk, &format!("{}/{name}", folder::QUARANTINE))?;
    }
    Ok(disk.sync_folder(folder::QUARANTINE).during("sync", folder::QUARANTINE)?)
}
