//! Looking through all the layers of a view, newest first.

use super::{Bytes, Table, sorted};
use crate::{Result, storage::View};

/// A scan takes this many entries from each layer at a time, so it holds no lock for long.
const BATCH: usize = 256;

/// Keys and values, in the order of the keys.
type Sorted = Vec<(Bytes, Bytes)>;

/// Joins sorted lists. Of entries with the same key, that of the first list counts.
pub(super) fn merge_sorted(lists: Vec<Sorted>) -> Sorted {
    let mut all: Vec<(Bytes, Bytes)> = lists.into_iter().flatten().collect();
    all.sort_by(|a, b| a.0.cmp(&b.0));
    all.dedup_by(|later, first| later.0 == first.0);
    all
}

impl View {
    pub fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        if let Some(value) =
            self.memory_layers().find_map(|(layer, version)| layer.get(key, version))
        {
            return Ok(Some(value));
        }
        let hash = sorted::hash_key(key);
        for layer in self.layers.sealed.iter().rev() {
            if let Some(value) =
                layer.catalog.query(self, layer, |file| sorted::get(file, key, hash))?
            {
                return Ok(Some(value));
            }
        }
        Ok(None)
    }

    /// Every entry whose key starts with `prefix`, in order.
    pub fn scan(&self, prefix: &[u8]) -> impl Iterator<Item = Result<(Bytes, Bytes)>> + use<> {
        self.scan_from(prefix, prefix)
    }

    /// Every entry below a key that is present whenever there are any.
    pub fn scan_below(&self, marker: &[u8]) -> Result<Sorted> {
        if self.get(marker)?.is_none() {
            Ok(Vec::new())
        } else {
            self.scan(marker).skip(1).collect()
        }
    }

    /// The same as [`Self::scan`], from the key `from` on.
    pub fn scan_from(
        &self,
        prefix: &[u8],
        from: &[u8],
    ) -> impl Iterator<Item = Result<(Bytes, Bytes)>> + use<> {
        let (view, prefix, mut next) =
            (self.clone(), Bytes::from(prefix), Some(Bytes::from(from.max(prefix))));
        let batches = std::iter::from_fn(move || {
            let batch = view.scan_batch(&prefix, &next.take()?);
            Some(batch.map(|(entries, resume)| {
                next = resume;
                entries
            }))
        });
        batches.flat_map(crate::catalog::each)
    }

    /// The next entries of a scan, and the key to go on from.
    fn scan_batch(&self, prefix: &[u8], from: &[u8]) -> Result<(Sorted, Option<Bytes>)> {
        let memory =
            self.memory_layers().map(|(layer, version)| layer.scan(prefix, from, BATCH, version));
        let mut lists: Vec<_> = memory.collect();
        for layer in self.layers.sealed.iter().rev() {
            lists.push(
                layer
                    .catalog
                    .query(self, layer, |file| sorted::scan(file.keys(), prefix, from, BATCH))?,
            );
        }
        // Beyond the end of a list that was cut short, the others may be overridden.
        let resume =
            lists.iter().filter_map(|list| list.get(BATCH - 1)).map(|(key, _)| key).min().cloned();
        let mut entries = merge_sorted(lists);
        entries.retain(|(key, _)| resume.as_ref().is_none_or(|resume| key < resume));
        Ok((entries, resume))
    }

    /// Up to about `limit` candidates for `hash`. Some may be from commits after this view.
    pub fn hashed(&self, table: Table, hash: u32, limit: usize) -> Result<Vec<u64>> {
        Ok(self.hashed_each(table, &[hash], limit)?.pop().unwrap_or_default())
    }

    /// [`Self::hashed`] for each of `hashes`. In a large store nearly every probe of a layer misses
    /// the processor's cache; made together, they wait for memory at the same time.
    pub fn hashed_each(&self, table: Table, hashes: &[u32], limit: usize) -> Result<Vec<Vec<u64>>> {
        let mut found = vec![Vec::new(); hashes.len()];
        self.memory_layers().for_each(|(layer, _)| layer.hashed(table, hashes, limit, &mut found));
        for layer in self.layers.sealed.iter().rev() {
            if found.iter().all(|own| own.len() >= limit) {
                break;
            }
            for (index, value) in
                layer.catalog.query(self, layer, |file| file.hashed(table, hashes, limit))?
            {
                if found[index].len() < limit {
                    found[index].push(value);
                }
            }
        }
        Ok(found)
    }
}
