//! Seeing a store as a diverged copy of it was: the commits that the two share, and then the copy's
//! own files.

use std::{collections::BTreeMap, sync::Arc};

use xudanu_format::{
    Extent, Stream,
    records::{Crum, Form, State, Totals},
};
use xudanu_recovery::{
    disk::{Disk, OverlayDisk},
    pack::{Effort, Pack, PackWriter},
};

use super::{
    joins,
    unlisted::{Body, Unlisted},
};
use crate::{
    Result,
    audit::content::verify,
    catalog::lineage::Lineage,
    error::unless_damaged,
    settings::options::Options,
    streams::{
        gather::Gather,
        packing::write_pack,
        sealed::SealedLayer,
        shared::Shared,
        view::{Layers, View},
    },
};

/// The commits of `view` before the first of `files`, and then those files, which follow one
/// another. None if they do not fit there, or would mean something else if they came from elsewhere.
/// This writes nothing.
pub(crate) fn graft(view: &View, files: &[&Unlisted]) -> Result<Option<View>> {
    let Some(before) = files.first().map(|file| file.first - 1) else { return Ok(None) };
    if before > view.totals.lsn {
        return Ok(None);
    }
    let fork = view.totals_at(before)?;
    let mut totals = fork;
    for file in files {
        match file.totals() {
            Some(after) if file.follows(totals)? => totals = after,
            _ => return Ok(None),
        }
    }

    let store = view.shared();
    let memory = OverlayDisk::default();
    let mut packs = Vec::new();
    for layer in view.layers.sealed.iter().filter(|layer| layer.totals().lsn <= before) {
        packs.push(layer.pack.reopen());
    }
    let whole = packs.len();
    let sealed = packs.last().map(|pack| pack.entry().totals).unwrap_or_default();
    if sealed.lsn < before {
        packs.push(cut_at(view, whole, sealed, fork, files, &memory)?);
    }
    for file in files {
        packs.push(match (&file.body, file.totals()) {
            (Body::Pack(pack), _) => pack.reopen(),
            (Body::Tail(layer), Some(totals)) => {
                write_pack(&memory, store.id, file.first, totals, layer.content().extents(), None)?
            }
            _ => return Ok(None),
        });
    }
    // With caches of its own, since the same numbers stand for other things in the copy.
    let options = Options { read_only: true, cache_bytes: 64 << 20, ..store.options.clone() };
    let shared = Arc::new(Shared::new(store.id, store.location.clone(), &options));
    let mut layers = Layers { shared, sealed: Vec::new(), tails: Vec::new() };
    for pack in packs {
        let start = layers.sealed.last().map(|layer| layer.totals()).unwrap_or_default();
        layers.sealed.push(Arc::new(SealedLayer::new(pack, start)));
    }
    let grafted = View::new(Arc::new(layers), totals);
    let fits = unless_damaged(fits(view, &grafted, fork, files))? == Some(true);
    Ok(fits.then_some(grafted))
}

/// Whether `grafted`, which is `view` up to `fork` and then `files`, can be taken for the copy.
fn fits(view: &View, grafted: &View, fork: Totals, files: &[&Unlisted]) -> Result<bool> {
    // What this store has purged since may be erased from the shared commits, and would fail the
    // audit. An import still checks the id of each revision.
    let has_purged = view.totals.purges > fork.purges;
    if !has_purged {
        verify(grafted)?;
    } else if builds_on_erased(grafted, fork)? {
        return Ok(false);
    }
    for file in files {
        if !joins::is_proven(view, grafted, file.first)?
            && !joins::is_unambiguous(grafted, grafted.totals_at(file.first - 1)?, !has_purged)?
        {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether a revision after `fork` is stored as edits to one that is erased. The text that it kept
/// would read as zeros, and no id would show that, since an id covers only the edits.
fn builds_on_erased(copy: &View, fork: Totals) -> Result<bool> {
    for number in fork.crums..copy.totals.crums {
        let crum: Crum = copy.record(number)?;
        if crum.state != State::Live || crum.form == Form::Whole {
            continue;
        }
        let lineage = Lineage::at(copy, crum.work)?;
        for parent in lineage.parents_of(&crum)? {
            if lineage.crum_number(parent)? < fork.crums
                && lineage.crum(parent)?.state == State::Erased
            {
                return Ok(true);
            }
        }
    }
    Ok(false)
}

/// Writes a pack of the commits of `view` from `start` to `fork`, which lie after its first `whole`
/// packs and may share their files with later ones.
fn cut_at(
    view: &View,
    whole: usize,
    start: Totals,
    fork: Totals,
    files: &[&Unlisted],
    to: &dyn Disk,
) -> Result<Pack> {
    // No record says how long the streams of content were. But where the copy went on with one,
    // that is its end, and nothing refers to the later bytes of any other.
    let mut ends = BTreeMap::<Stream, u64>::new();
    for file in files {
        for extent in file.extents()? {
            ends.entry(extent.stream).or_insert(extent.offset);
        }
    }
    let mut rest = Layers::clone(&view.layers);
    rest.sealed.drain(..whole);
    rest.sealed.retain(|layer| layer.start.lsn < fork.lsn);
    rest.tails.retain(|layer| layer.start.lsn < fork.lsn);
    let mut extents: Vec<Extent> = View::new(Arc::new(rest), fork).extents()?;
    extents.retain(|extent| extent.stream.home <= fork.homes);
    extents.sort_unstable();

    let mut pack = PackWriter::create(to, view.shared().id, start.lsn + 1, Effort::Quick)?;
    let mut gather = Gather::new(view);
    for Extent { stream, offset, len } in extents {
        let end = fork.log_len(stream.kind).or(ends.get(&stream).copied()).unwrap_or(u64::MAX);
        let mut bytes = Vec::new();
        let kept = stream.extent(offset, len.min(end.saturating_sub(offset)));
        gather.visit(kept, |part| bytes.extend_from_slice(part))?;
        pack.append(stream, offset, &bytes)?;
    }
    Ok(pack.finish(fork)?)
}
