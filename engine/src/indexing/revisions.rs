//! Finding a work's revisions: by number, by time and by id.

use std::collections::BTreeMap;

use xudanu_format::{
    RevisionId,
    records::{Crum, Form, Record},
};

use super::{
    checkpoints,
    chunks::{Chunk, ChunkReader},
    index, keys,
};
use crate::{
    Error, Result,
    streams::{
        cache::IdTable, gather::Gather, memory::MemoryLayer, sealed::SealedLayer, view::View,
    },
    tables::{
        checkpoint::CheckpointKind,
        entries::{Bytes, CHUNK, Table, short_hash, widen},
        sorted,
    },
};

/// The layers in memory, newest first, each with the number of the store's crums that count in it. A
/// view can outlive its transaction, and the tail then has other crums under the same numbers.
fn memory_layers(view: &View) -> impl Iterator<Item = (&MemoryLayer, u64)> {
    let committed = view.draft.as_ref().map_or(view.totals, |(draft, _)| draft.memory.start).crums;
    let crums =
        move |layer: &MemoryLayer| if layer.tail.is_some() { committed } else { view.totals.crums };
    view.memory_layers().map(move |(layer, _)| (layer, crums(layer)))
}

/// The packs that are not older than a work, oldest first.
fn packs_of(view: &View, work: u32) -> impl DoubleEndedIterator<Item = &SealedLayer> {
    view.layers
        .sealed
        .iter()
        .map(|layer| &**layer)
        .filter(move |layer| layer.totals().homes >= work)
}

/// The number and the value of each chunk of a work in a pack.
fn chunks_in(
    view: &View,
    layer: &SealedLayer,
    work: u32,
) -> Result<impl Iterator<Item = (u32, Bytes)> + use<>> {
    let prefix = keys::revisions(work);
    let found = checkpoints::query(view, layer, CheckpointKind::Catalog, |file| {
        sorted::scan(file.keys(), &prefix, &prefix, usize::MAX)
    })?;
    Ok(found.into_iter().map(|(key, value)| (keys::last_number(&key), value)))
}

/// The number of a revision's crum.
pub(crate) fn crum_number(view: &View, work: u32, rev: u32) -> Result<Option<u64>> {
    if let Some(number) =
        memory_layers(view).find_map(|(layer, crums)| layer.crum_of(work, rev, crums))
    {
        return Ok(Some(number));
    }
    let guide = view.shared().options.guide.as_ref();
    if let Some(number) = guide.and_then(|guide| guide.crum_number(work, rev)) {
        return Ok(Some(number));
    }
    let key = keys::with_number(keys::revisions(work), rev / CHUNK);
    let hash = sorted::hash_key(&key);
    for layer in packs_of(view, work).rev() {
        let value =
            checkpoints::query(view, layer, CheckpointKind::Catalog, |file| file.get(&key, hash))?;
        if let Some(number) =
            value.and_then(|value| ChunkReader::new(rev / CHUNK, &value).crum_of(rev))
        {
            return Ok(Some(number));
        }
    }
    Ok(None)
}

/// The number of the crum of each revision of a work.
pub(crate) fn all(view: &View, work: u32) -> Result<BTreeMap<u32, u64>> {
    let mut all = BTreeMap::new();
    for layer in packs_of(view, work) {
        for (number, value) in chunks_in(view, layer, work)? {
            all.extend(Chunk::decode(number, &value).places);
        }
    }
    for (layer, crums) in Vec::from_iter(memory_layers(view)).into_iter().rev() {
        layer.revisions(work, crums, |list| all.extend(list.iter().map(|it| (it.rev, it.crum))));
    }
    Ok(all)
}

/// For the first revision of each chunk of a work: two times that those of the chunk lie between.
pub(crate) fn time_spans(view: &View, work: u32) -> Result<BTreeMap<u32, [i64; 2]>> {
    let mut spans = BTreeMap::<u32, [i64; 2]>::new();
    let mut add = |chunk: u32, times: [i64; 2]| {
        let span = spans.entry(chunk.wrapping_mul(CHUNK)).or_insert(times);
        *span = widen(*span, times);
    };
    for layer in packs_of(view, work) {
        for (number, value) in chunks_in(view, layer, work)? {
            add(number, ChunkReader::new(number, &value).times);
        }
    }
    for (layer, _) in view.memory_layers() {
        layer.time_spans(work, &mut add);
    }
    Ok(spans)
}

/// The time of each of a work's revisions in the chunk that starts with `first`.
pub(crate) fn times_in_chunk(view: &View, work: u32, first: u32) -> Result<BTreeMap<u32, i64>> {
    let key = keys::with_number(keys::revisions(work), first / CHUNK);
    let hash = sorted::hash_key(&key);
    let mut times = BTreeMap::new();
    let mut gather = Gather::new(view);
    let mut bytes = Vec::new();
    for layer in packs_of(view, work) {
        let value =
            checkpoints::query(view, layer, CheckpointKind::Catalog, |file| file.get(&key, hash))?;
        for (rev, number) in value.iter().flat_map(|it| Chunk::decode(first / CHUNK, it).places) {
            let extent = Crum::extent(number);
            bytes.clear();
            gather.visit(extent, |part| bytes.extend_from_slice(part))?;
            let crum = Crum::decode(&bytes, view.shared().id, number);
            times.insert(rev, crum.map_err(|error| view.error_at(extent, error))?.time);
        }
    }
    for (layer, crums) in Vec::from_iter(memory_layers(view)).into_iter().rev() {
        layer
            .revisions_in_chunk(work, first / CHUNK, crums, |it| _ = times.insert(it.rev, it.time));
    }
    Ok(times)
}

/// The number of a work's revision with this id.
pub(crate) fn by_id(view: &View, work: u32, id: RevisionId) -> Result<Option<u32>> {
    let hash = short_hash(&id.0);
    let mut numbers = [index::hashed(view, Table::Revisions, hash, usize::MAX)?];
    for (layer, _) in view.memory_layers() {
        layer.hashed(Table::SplicedRevisions, &[hash], usize::MAX, &mut numbers);
    }
    let rev_if_it_is = |number: u64| -> Result<Option<u32>> {
        let crum = (number < view.totals.crums).then(|| view.record::<Crum>(number)).transpose()?;
        Ok(crum.filter(|crum| (crum.work, crum.id) == (work, id)).map(|crum| crum.rev))
    };
    for &number in &numbers[0] {
        if let Some(rev) = rev_if_it_is(number)? {
            return Ok(Some(rev));
        }
    }
    for layer in packs_of(view, work).rev() {
        let table = spliced_ids(view, layer, work)?;
        let later = &table[table.partition_point(|entry| entry.0 < hash)..];
        for &(_, in_pack) in later.iter().take_while(|entry| entry.0 == hash) {
            if let Some(rev) = rev_if_it_is(layer.start.crums + u64::from(in_pack))? {
                return Ok(Some(rev));
            }
        }
    }
    Ok(None)
}

/// The ids of a work's spliced revisions in a pack, each with the place of its crum there. No
/// checkpoint has these, so they are read once, and cached.
fn spliced_ids(view: &View, layer: &SealedLayer, work: u32) -> Result<IdTable> {
    view.shared().cache.ids((layer.pack.entry().id, work), || {
        let mut table = Vec::new();
        for (number, value) in chunks_in(view, layer, work)? {
            if !ChunkReader::new(number, &value).has_spliced {
                continue;
            }
            for number in Chunk::decode(number, &value).places.into_values() {
                let crum: Crum = view.record(number)?;
                let in_pack = u32::try_from(number.wrapping_sub(layer.start.crums));
                let in_pack =
                    in_pack.map_err(|_| Error::inconsistent("a crum is not in its pack"))?;
                table.extend(
                    (crum.form == Form::Spliced).then_some((short_hash(&crum.id.0), in_pack)),
                );
            }
        }
        table.sort_unstable();
        Ok(table.into())
    })
}
