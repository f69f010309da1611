use std::sync::Arc;

use xudanu_format::{Extent, file::parity::UNIT, records::Totals};
use xudanu_recovery::{Context, folder, pack::Effort, parallel};

use super::{Garbage, Sweep, make_room, verify};
use crate::{
    Error, Options, Result, Store,
    index::Joined,
    storage::{Core, Erasure, Layers, SealedLayer, Shared, View, merge_limit, merge_packs},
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

/// Keeps transactions from sharing bytes that may be erased, until it is dropped.
pub(super) struct Sweeping<'a> {
    core: &'a Core,
    /// The last commit to be swept. Its tail is closed.
    pub totals: Totals,
    /// What the unfinished blobs had by then.
    pub in_flight: Vec<Extent>,
}

impl<'a> Sweeping<'a> {
    /// The caller holds `compacting`.
    pub fn begin(core: &'a Core) -> Result<Self> {
        let _merging = core.merging.lock();
        let mut writer = core.lock_writer()?;
        writer.close_tail()?;
        let in_flight = core.shared.blobs_in_flight.extents();
        let mut state = core.state.lock();
        state.sweep = Sweep::Marking;
        state.compacting_to = state.written.lsn;
        Ok(Self { core, totals: state.written, in_flight })
    }
}

impl Drop for Sweeping<'_> {
    fn drop(&mut self) {
        let mut state = self.core.state.lock();
        (state.sweep, state.compacting_to) = (Sweep::Idle, 0);
    }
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
        let index: u64 = layer.checkpoints().iter().map(|own| size(&own.name).unwrap_or(0)).sum();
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
    let (limit, mut groups, mut start, mut size) = (merge_limit(layers), Vec::new(), 0, 0u64);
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

impl Store {
    /// Erases what was purged or overwritten, and compresses the rest as far as it goes.
    ///
    /// Readers and writers go on meanwhile, and open snapshots keep what they need. It needs free
    /// space for what it keeps, and fails with [`Error::NoSpace`] if there is less, after erasing
    /// the dead blobs that it can. The new files are read back before the old are removed, and a
    /// crash leaves either. After a purge it also empties the quarantine, which may hold purged
    /// bytes.
    pub fn compact(&self) -> Result<Compaction> {
        let lack = match self.compact_at_once() {
            Err(error) if error.is_out_of_space() => error,
            outcome => return outcome,
        };
        let bytes_before = file_bytes(&self.core.view().layers.sealed);
        let freed = make_room(&self.core)?;
        if freed == 0 {
            return Err(lack);
        }
        let rest = self.compact_at_once()?;
        Ok(Compaction { bytes_before, erased_bytes: rest.erased_bytes + freed, ..rest })
    }

    fn compact_at_once(&self) -> Result<Compaction> {
        let core = &*self.core;
        core.refuse_reentry()?;
        let _compacting = core.compacting.lock();
        let sweeping = Sweeping::begin(core)?;
        core.seal_closed_tails()?;
        let mut old = core.view().layers.sealed.clone();
        old.retain(|layer| layer.totals().lsn <= sweeping.totals.lsn);
        let (view, disk) = (view_of(core.shared.clone(), old.clone()), core.shared.disk());

        let garbage = Arc::new(Garbage::find(&view, &sweeping.in_flight)?);
        core.state.lock().sweep = Sweep::Erasing(garbage.clone());
        let (bytes_before, erased_bytes) = (file_bytes(&old), garbage.reclaimable(&view)?);
        let erasure = (garbage.purged || erased_bytes > 0).then_some(&*garbage);
        let groups = groups(&old);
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
        if let Err(error) = rewrite(&view, &groups, erasure, &mut new) {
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
}

/// Bytes are erased for good only once every file that held them is durably gone.
fn finish_removals(core: &Core) -> Result<()> {
    let disk = core.shared.disk();
    // Sealing may be removing files too.
    let _sealing = core.sealing.lock();
    core.remove([])?;
    // Were one of these syncs to fail, that of a new manifest must not go on to succeed in its place.
    let _manifest = core.manifest.lock();
    core.refuse_if_poisoned()?;
    for folder in ["", folder::INDEX] {
        match disk.sync_folder(folder) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
            synced => synced
                .during("sync", "the store's folders")
                .map_err(|error| core.poison(error.into()))?,
        }
    }
    Ok(())
}

/// Writes the new packs into `new`, indexes them, and makes sure that they can replace the old.
fn rewrite(
    view: &View,
    groups: &[&[Arc<SealedLayer>]],
    garbage: Option<&Garbage>,
    new: &mut Vec<Arc<SealedLayer>>,
) -> Result<()> {
    let shared = &view.layers.shared;
    let (total, mut done) =
        (view.layers.sealed.iter().map(|layer| layer.pack.entry().raw_len).sum(), 0);
    for group in groups {
        let progress = |bytes: u64| {
            done += bytes;
            shared.report("compacting", done, total);
        };
        let erasure = garbage.map(|garbage| garbage as &dyn Erasure);
        new.push(Arc::new(merge_packs(view, group, Effort::Thorough, erasure, progress)?));
    }
    let Some(garbage) = garbage else {
        groups
            .iter()
            .zip(new)
            .for_each(|(group, layer)| Joined::of(view, group).give_to(shared, layer));
        return Ok(());
    };
    // The old checkpoints know names and samples of what is erased now.
    let rebuilt = view_of(shared.clone(), new.clone());
    let checkpoints =
        Vec::from_iter(new.iter().flat_map(|layer| layer.checkpoints().map(|own| (layer, own))));
    parallel::map(&checkpoints, |(layer, checkpoint)| checkpoint.rebuild(&rebuilt, layer))
        .into_iter()
        .collect::<Result<()>>()?;

    // With caches of its own, so that it is the new files that are read.
    let options = Options { read_only: true, cache_bytes: 64 << 20, ..shared.options.clone() };
    let fresh = Arc::new(Shared::new(shared.id, shared.location.clone(), &options));
    verify(&view_of(fresh, new.clone()))?;

    // Before the swap: afterwards nothing would show that a purge has yet to reach it.
    let disk = shared.disk();
    let mut quarantined = if garbage.purged {
        disk.list(folder::QUARANTINE).during("list", folder::QUARANTINE)?
    } else {
        Vec::new()
    };
    quarantined.retain(|name| folder::quarantined_file(name).is_some());
    for name in &quarantined {
        folder::remove(disk, &format!("{}/{name}", folder::QUARANTINE))?;
    }
    if !quarantined.is_empty() {
        disk.sync_folder(folder::QUARANTINE).during("sync", folder::QUARANTINE)?;
    }
    Ok(())
}
