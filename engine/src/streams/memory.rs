//! Layers in memory.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound,
};

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use smallvec::SmallVec;
use xudanu_format::{Extent, Stream, file::TailEntry, records::Totals};

use super::recent_passages::RecentPassages;
use crate::tables::entries::{Bytes, CHUNK, Entries, Placed, Table, widen};

/// A layer in memory: a tail, or a transaction in the making.
///
/// A tail only grows, and keeps every version of a key, so a view of it needs no copy. Its locks are
/// held to copy bytes in or out, never across I/O.
#[derive(Default)]
pub(crate) struct MemoryLayer {
    /// None for a transaction.
    pub tail: Option<TailEntry>,
    /// The store before its first commit.
    pub start: Totals,
    content: RwLock<Appended>,
    pub passages: Mutex<RecentPassages>,
}

/// What has been appended to a layer in memory, with its index.
#[derive(Default)]
pub(crate) struct Appended {
    /// The store after its last commit.
    pub totals: Totals,
    /// Each stream's offset and bytes.
    streams: BTreeMap<Stream, (u64, Vec<u8>)>,
    keys: foldhash::HashMap<Bytes, Versions>,
    /// Only scans need the keys in order, so they are sorted when one comes, not at each commit.
    order: Mutex<Order>,
    hashes: foldhash::HashMap<(Table, u32), SmallVec<[u64; 1]>>,
    /// By work, in the order of the log.
    revisions: foldhash::HashMap<u32, Revisions>,
}

#[derive(Default)]
struct Revisions {
    list: Vec<Placed>,
    /// Whether any does not have the number after the one before it, as after a repair.
    is_irregular: bool,
    /// For each run of them in one chunk: its number, and their earliest and latest time.
    times: SmallVec<[(u32, [i64; 2]); 1]>,
}

#[derive(Default)]
struct Order {
    sorted: BTreeSet<Bytes>,
    unsorted: Vec<Bytes>,
}

/// A key's values, oldest first, each with the version from which it holds. A version is an LSN in
/// a tail, and the number of a step in a transaction.
type Versions = SmallVec<[(u64, Bytes); 1]>;

/// The value that a view of `version` sees.
fn value_at(versions: &Versions, version: u64) -> Option<&Bytes> {
    // Most views are of the latest commit, and need no search.
    let newest = versions.iter().rev().take(1).find(|(since, _)| *since <= version);
    let found = newest.or_else(|| versions[..versions.partition_point(|v| v.0 <= version)].last());
    found.map(|(_, value)| value)
}

impl Appended {
    /// Adds bytes that lie at `extent`; false if they do not continue their stream.
    #[must_use]
    pub fn append(&mut self, extent: Extent, bytes: &[u8]) -> bool {
        let (offset, held) =
            self.streams.entry(extent.stream).or_insert_with(|| (extent.offset, Vec::new()));
        let continues = *offset + held.len() as u64 == extent.offset;
        if continues {
            held.extend_from_slice(bytes);
        }
        continues
    }

    /// Takes back the bytes of a stream from `offset` on.
    pub fn truncate(&mut self, stream: Stream, offset: u64) {
        match self.streams.get_mut(&stream) {
            Some((start, bytes)) if *start < offset => bytes.truncate((offset - *start) as usize),
            _ => drop(self.streams.remove(&stream)),
        }
    }

    /// Adds index entries, which views from `version` on will see.
    pub fn index(&mut self, entries: Entries, version: u64) {
        for (key, value) in entries.keys {
            let versions = self.keys.entry(key).or_insert_with_key(|key| {
                self.order.get_mut().unsorted.push(key.clone());
                Versions::new()
            });
            versions.push((version, value));
        }
        for (table, hash, value) in entries.hashes {
            self.hashes.entry((table, hash)).or_default().push(value);
        }
        for placed in entries.revisions {
            let Revisions { list, is_irregular, times } =
                self.revisions.entry(placed.work).or_default();
            match times.last_mut() {
                Some((chunk, span)) if *chunk == placed.rev / CHUNK => {
                    *span = widen(*span, [placed.time; 2])
                }
                _ => times.push((placed.rev / CHUNK, [placed.time; 2])),
            }
            *is_irregular |=
                list.last().is_some_and(|last| last.rev.checked_add(1) != Some(placed.rev));
            list.push(placed);
        }
    }

    /// The index as of the last commit.
    pub fn entries(&self) -> Entries {
        let latest =
            |(key, versions): (&Bytes, &Versions)| Some((key.clone(), versions.last()?.1.clone()));
        let hashes = self.hashes.iter().flat_map(|(&(table, hash), values)| {
            values.iter().map(move |&value| (table, hash, value))
        });
        Entries {
            keys: self.keys.iter().filter_map(latest).collect(),
            hashes: hashes.filter(|(table, ..)| Table::ALL.contains(table)).collect(),
            revisions: self.revisions.values().flat_map(|of_work| &of_work.list).copied().collect(),
        }
    }

    /// Each stream's extent and bytes, in order.
    pub fn extents(&self) -> impl Iterator<Item = (Extent, &[u8])> {
        let streams = self.streams.iter();
        streams
            .map(|(stream, (offset, bytes))| (stream.extent(*offset, bytes.len() as u64), &**bytes))
    }
}

impl MemoryLayer {
    pub fn new(tail: Option<TailEntry>, start: Totals) -> Self {
        let content = RwLock::new(Appended { totals: start, ..Appended::default() });
        Self { tail, start, content, passages: Mutex::default() }
    }

    pub fn content(&self) -> RwLockReadGuard<'_, Appended> {
        self.content.read()
    }

    /// Runs `change` under the write lock.
    pub fn update<R>(&self, change: impl FnOnce(&mut Appended) -> R) -> R {
        change(&mut self.content.write())
    }

    /// Passes as much of the start of `extent` as is here to `take`, and returns how much that was.
    pub fn visit(&self, extent: Extent, take: &mut impl FnMut(&[u8])) -> Option<u64> {
        let content = self.content();
        let (start, bytes) = content.streams.get(&extent.stream)?;
        let rest = bytes.get(usize::try_from(extent.offset.checked_sub(*start)?).ok()?..)?;
        let len = extent.len.min(rest.len() as u64);
        (len > 0).then(|| take(&rest[..len as usize])).map(|()| len)
    }

    /// The offset of the first byte of `stream` that is here, if any is.
    pub fn stream_start(&self, stream: Stream) -> Option<u64> {
        self.content().streams.get(&stream).map(|(offset, _)| *offset)
    }

    /// The offset after the last byte of `stream` that is here, if any is.
    pub fn stream_end(&self, stream: Stream) -> Option<u64> {
        self.content().streams.get(&stream).map(|(offset, bytes)| offset + bytes.len() as u64)
    }

    /// The value that `key` had at `version`.
    pub fn get(&self, key: &[u8], version: u64) -> Option<Bytes> {
        value_at(self.content().keys.get(key)?, version).cloned()
    }

    /// The last crum of a revision among the first `crums` of the store.
    pub fn crum_of(&self, work: u32, rev: u32, crums: u64) -> Option<u64> {
        let content = self.content();
        let Revisions { list, is_irregular, .. } = content.revisions.get(&work)?;
        let candidates = match is_irregular {
            true => list,
            false => std::slice::from_ref(list.get(rev.checked_sub(list.first()?.rev)? as usize)?),
        };
        Some(candidates.iter().rfind(|placed| placed.rev == rev && placed.crum < crums)?.crum)
    }

    /// Passes to `visit` the revisions of a work among the first `crums` of the store.
    pub fn revisions(&self, work: u32, crums: u64, visit: impl FnOnce(&[Placed])) {
        if let Some(Revisions { list, .. }) = self.content().revisions.get(&work) {
            visit(&list[..list.partition_point(|placed| placed.crum < crums)]);
        }
    }

    /// The same for those in one chunk, one by one.
    pub fn revisions_in_chunk(
        &self,
        work: u32,
        chunk: u32,
        crums: u64,
        visit: impl FnMut(&Placed),
    ) {
        let content = self.content();
        let Some(Revisions { list, is_irregular, .. }) = content.revisions.get(&work) else {
            return;
        };
        let mut near = &list[..];
        if !is_irregular {
            near = &near[near.partition_point(|it| it.rev / CHUNK < chunk)..];
            near = &near[..near.len().min(CHUNK as usize)];
        }
        near.iter().filter(|it| it.rev / CHUNK == chunk && it.crum < crums).for_each(visit);
    }

    /// Passes to `visit` each chunk of a work's revisions, with two times that those lie between. They
    /// may be later than a view, and a chunk may come twice.
    pub fn time_spans(&self, work: u32, mut visit: impl FnMut(u32, [i64; 2])) {
        if let Some(Revisions { times, .. }) = self.content().revisions.get(&work) {
            times.iter().for_each(|&(chunk, span)| visit(chunk, span));
        }
    }

    /// Up to `limit` entries with `prefix`, from the key `from` on.
    pub fn scan(
        &self,
        prefix: &[u8],
        from: &[u8],
        limit: usize,
        version: u64,
    ) -> Vec<(Bytes, Bytes)> {
        let content = self.content();
        let Order { sorted, unsorted } = &mut *content.order.lock();
        sorted.extend(unsorted.drain(..));
        let range = sorted.range::<[u8], _>((Bound::Included(from), Bound::Unbounded));
        range
            .take_while(|key| key.starts_with(prefix))
            .filter_map(|key| {
                Some((key.clone(), value_at(content.keys.get(key)?, version)?.clone()))
            })
            .take(limit)
            .collect()
    }

    /// Adds up to `limit` values of each of `hashes` to its list in `found`.
    pub fn hashed(&self, table: Table, hashes: &[u32], limit: usize, found: &mut [Vec<u64>]) {
        let content = self.content();
        for (&hash, found) in hashes.iter().zip(found) {
            if let Some(values) = content.hashes.get(&(table, hash)) {
                found.extend(values.iter().take(limit));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tables::tests::{random_entries, random_key};

    #[test]
    fn each_version_keeps_seeing_the_index_as_it_was() {
        let mut rng = fastrand::Rng::with_seed(1);
        let layer = MemoryLayer::default();
        let mut maps = vec![BTreeMap::new()];
        for version in 1..30 {
            let entries = random_entries(&mut rng, 12);
            let mut map = maps[version - 1].clone();
            map.extend(entries.keys.clone());
            maps.push(map);
            layer.update(|content| content.index(entries, version as u64));
            for (version, map) in (0..).zip(&maps) {
                let key = random_key(&mut rng, 2);
                assert_eq!(layer.get(&key, version).as_ref(), map.get(&key));
                let wanted = map.clone().into_iter().filter(|(other, _)| other.starts_with(&key));
                assert_eq!(layer.scan(&key, &key, 5, version), Vec::from_iter(wanted.take(5)));
            }
        }
        assert_eq!(BTreeMap::from_iter(layer.content().entries().keys), maps[29]);
    }

    #[test]
    fn a_stream_grows_only_at_its_end_and_can_be_cut_back_to_nothing() {
        let stream = xudanu_format::StreamKind::Text.of(1);
        let layer = MemoryLayer::default();
        let append =
            |offset| layer.update(|content| content.append(stream.extent(offset, 3), b"abc"));
        assert_eq!([10, 12, 14, 13].map(append), [true, false, false, true]);
        layer.update(|content| content.truncate(stream, 14));
        let mut seen = Vec::new();
        let mut visit = |offset| {
            layer.visit(stream.extent(offset, 9), &mut |part| seen.extend_from_slice(part))
        };
        assert_eq!([9, 11, 14].map(&mut visit), [None, Some(3), None]);
        assert_eq!(seen, b"bca");
        layer.update(|content| content.truncate(stream, 10));
        assert_eq!(layer.stream_end(stream), None);
    }
}
