//! Looking through all the layers of a view, newest first.

use super::checkpoints;
use crate::{
    Result,
    error::flatten_batch,
    streams::view::View,
    tables::{
        checkpoint::CheckpointKind,
        entries::{Bytes, Table},
        sorted,
    },
};

/// A scan takes this many entries from each layer at a time, so it holds no lock for long.
const BATCH: usize = 256;

/// Keys and values, in the order of the keys.
type Sorted = Vec<(Bytes, Bytes)>;

/// Joins sorted lists. Of entries with the same key, that of the first list counts.
fn merge_sorted(lists: Vec<Sorted>) -> Sorted {
    let mut all: Vec<(Bytes, Bytes)> = lists.into_iter().flatten().collect();
    all.sort_by(|a, b| a.0.cmp(&b.0));
    all.dedup_by(|later, first| later.0 == first.0);
    all
}

/// The value of `key` in the newest layer that has it.
pub(crate) fn get(view: &View, key: &[u8]) -> Result<Option<Bytes>> {
    if let Some(value) = view.memory_layers().find_map(|(layer, version)| layer.get(key, version)) {
        return Ok(Some(value));
    }
    if let Some(guide) = &view.shared().options.guide
        && let Some(value) = guide.value(key)?
    {
        return Ok(value.map(Bytes::from));
    }
    let hash = sorted::hash_key(key);
    for layer in view.layers.sealed.iter().rev() {
        if let Some(value) =
            checkpoints::query(view, layer, CheckpointKind::Catalog, |file| file.get(key, hash))?
        {
            return Ok(Some(value));
        }
    }
    Ok(None)
}

/// Every entry whose key starts with `prefix`, in order.
pub(crate) fn scan(
    view: &View,
    prefix: &[u8],
) -> impl Iterator<Item = Result<(Bytes, Bytes)>> + use<> {
    scan_from(view, prefix, prefix)
}

/// Every entry whose key extends `marker`. The marker itself is a key whenever there are any, so
/// one look-up usually spares the scan.
pub(crate) fn scan_below(view: &View, marker: &[u8]) -> Result<Sorted> {
    if get(view, marker)?.is_none() { Ok(Vec::new()) } else { scan(view, marker).skip(1).collect() }
}

/// The same as [`scan`], from the key `from` on.
pub(crate) fn scan_from(
    view: &View,
    prefix: &[u8],
    from: &[u8],
) -> impl Iterator<Item = Result<(Bytes, Bytes)>> + use<> {
    let view = view.clone();
    let mut next = Some(Bytes::from(from.max(prefix)));
    let prefix = Bytes::from(prefix);
    let batches = std::iter::from_fn(move || {
        let batch = scan_batch(&view, &prefix, &next.take()?);
        Some(batch.map(|(entries, resume)| {
            next = resume;
            entries
        }))
    });
    batches.flat_map(flatten_batch)
}

/// The next entries of a scan, and the key to go on from.
fn scan_batch(view: &View, prefix: &[u8], from: &[u8]) -> Result<(Sorted, Option<Bytes>)> {
    let memory =
        view.memory_layers().map(|(layer, version)| layer.scan(prefix, from, BATCH, version));
    let mut lists: Vec<_> = memory.collect();
    for layer in view.layers.sealed.iter().rev() {
        lists.push(checkpoints::query(view, layer, CheckpointKind::Catalog, |file| {
            sorted::scan(file.keys(), prefix, from, BATCH)
        })?);
    }
    // A layer that filled its batch may have later keys, which override those of older layers. So
    // this batch ends at the lowest key at which any layer stopped.
    let resume =
        lists.iter().filter_map(|list| list.get(BATCH - 1)).map(|(key, _)| key).min().cloned();
    let mut entries = merge_sorted(lists);
    entries.retain(|(key, _)| resume.as_ref().is_none_or(|resume| key < resume));
    Ok((entries, resume))
}

/// Up to about `limit` candidates for `hash`. Some may be from commits after this view.
pub(crate) fn hashed(view: &View, table: Table, hash: u32, limit: usize) -> Result<Vec<u64>> {
    Ok(hashed_each(view, table, &[hash], limit)?.pop().unwrap_or_default())
}

/// [`hashed`] for each of `hashes`. In a large store nearly every probe of a layer misses
/// the processor's cache; made together, they wait for memory at the same time.
pub(crate) fn hashed_each(
    view: &View,
    table: Table,
    hashes: &[u32],
    limit: usize,
) -> Result<Vec<Vec<u64>>> {
    let mut found = vec![Vec::new(); hashes.len()];
    view.memory_layers().for_each(|(layer, _)| layer.hashed(table, hashes, limit, &mut found));
    for layer in view.layers.sealed.iter().rev() {
        if found.iter().all(|values| values.len() >= limit) {
            break;
        }
        for (index, value) in checkpoints::query(view, layer, CheckpointKind::Catalog, |file| {
            file.hashed(table, hashes, limit)
        })? {
            if found[index].len() < limit {
                found[index].push(value);
            }
        }
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::{
        streams::tests::{add_pack, add_tail, empty_view},
        tables::{
            entries::Entries,
            file,
            tests::{random_entries, random_key},
        },
    };

    #[test]
    fn the_newest_layer_wins_in_look_ups_and_in_scans_of_many_batches() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut view = empty_view();
        let mut map = BTreeMap::new();
        for (layer, count) in [1500, 40, 900, 1200, 300].into_iter().enumerate() {
            let entries = random_entries(&mut rng, count);
            map.extend(entries.keys.clone());
            if layer < 3 {
                let pack = add_pack(&mut view, &[]);
                pack.catalog.set(&view.shared().index_folder, file::encode(entries));
            } else {
                add_tail(&mut view, &[]).update(|content| content.index(entries, view.totals.lsn));
            }
        }
        for _ in 0..300 {
            let key = random_key(&mut rng, 6);
            assert_eq!(get(&view, &key).unwrap().as_ref(), map.get(&key));
        }
        for _ in 0..15 {
            let prefix = random_key(&mut rng, 1);
            let from = random_key(&mut rng, 3);
            let wanted =
                map.clone().into_iter().filter(|(key, _)| *key >= from && key.starts_with(&prefix));
            assert!(scan_from(&view, &prefix, &from).map(Result::unwrap).eq(wanted));
        }
    }

    #[test]
    fn a_hash_with_many_candidates_does_not_keep_others_from_older_packs() {
        let mut view = empty_view();
        for hashes in [vec![(1, 10), (2, 20)], vec![(1, 11), (1, 12), (1, 13)]] {
            let hashes = hashes.into_iter().map(|(hash, value)| (Table::Elements, hash, value));
            let encoded = file::encode(Entries {
                revisions: Vec::new(),
                keys: Vec::new(),
                hashes: hashes.collect(),
            });
            add_pack(&mut view, &[]).catalog.set(&view.shared().index_folder, encoded);
        }
        let found = hashed_each(&view, Table::Elements, &[1, 2, 3], 2).unwrap();
        assert_eq!(found, [vec![11, 12], vec![20], vec![]]);
    }
}
