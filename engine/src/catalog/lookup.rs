//! Look-ups that are not about one work's history.

use xudanu_format::{
    BlobHash, EditionHash, Extent, LinkId, RevisionId, StreamKind, WorkId,
    catalog::{
        BlobEntry, BranchEntry, Change, CursorEntry, HeadsEntry, LinkEntry, RecordEntry,
        StandaloneEntry, WorkEntry,
    },
    records::{Crum, Totals},
    wire::Reader,
};

use super::Numbers;
use crate::{
    Error, Result,
    index::{Table, keys, short_hash},
    storage::View,
};

/// One kind of change.
pub(crate) trait Entry: Sized {
    fn of(change: Change) -> Option<Self>;

    fn decode(bytes: &[u8]) -> Result<Self> {
        let change = Change::decode(&mut Reader::new(bytes)).ok().flatten();
        change
            .and_then(Self::of)
            .ok_or_else(|| Error::inconsistent("the index names the wrong change"))
    }
}

macro_rules! entries {
    ($($variant:ident($entry:ident))*) => {$(
        impl Entry for $entry {
            fn of(change: Change) -> Option<Self> {
                if let Change::$variant(entry) = change { Some(entry) } else { None }
            }
        }
    )*};
}

entries!(Work(WorkEntry) Branch(BranchEntry) Record(RecordEntry) Link(LinkEntry) Blob(BlobEntry)
    Standalone(StandaloneEntry) Cursor(CursorEntry));

pub(crate) fn decode_heads(work: u32, value: &[u8]) -> HeadsEntry {
    let mut numbers = Numbers::of(value).map(|number| number as u32);
    let count = numbers.next().unwrap_or(0);
    let mut list = || {
        let len = numbers.next().unwrap_or(0);
        numbers.by_ref().take(len as usize).collect()
    };
    HeadsEntry { work, count, main: list(), leaves: list(), buried: list() }
}

impl View {
    /// The changes between two totals, each with its place.
    pub fn changes_between(&self, from: Totals, to: Totals) -> Result<Vec<(Extent, Change)>> {
        let (log, mut changes) = (StreamKind::Changes.log(), Vec::new());
        if from.changes < to.changes {
            let bytes = self.read(log.extent(from.changes, to.changes - from.changes))?;
            let mut reader = Reader::new(&bytes);
            while !reader.is_empty() {
                let start = to.changes - reader.rest().len() as u64;
                let change = Change::decode(&mut reader)
                    .map_err(|e| self.error_at(log.extent(start, 1), e))?;
                let extent = log.extent(start, to.changes - reader.rest().len() as u64 - start);
                changes.extend(change.map(|change| (extent, change)));
            }
        }
        Ok(changes)
    }

    pub fn entry<E: Entry>(&self, key: &[u8]) -> Result<Option<E>> {
        self.get(key)?.map(|bytes| E::decode(&bytes)).transpose()
    }

    pub fn entries<E: Entry>(&self, prefix: &[u8]) -> impl Iterator<Item = Result<E>> + use<E> {
        self.scan(prefix).map(|entry| E::decode(&entry?.1))
    }

    /// The numbers that end the keys with `prefix`.
    pub fn numbers_under(&self, prefix: &[u8]) -> Result<Vec<u32>> {
        self.scan(prefix).map(|entry| Ok(keys::last_number(&entry?.0))).collect()
    }

    pub fn first_number(&self, key: &[u8]) -> Result<Option<u64>> {
        Ok(self.get(key)?.and_then(|value| Numbers::of(&value).next()))
    }

    /// The work at a home, unless it was purged.
    pub fn work(&self, home: u32) -> Result<Option<WorkEntry>> {
        Ok(self.entry::<WorkEntry>(&keys::work(home))?.filter(|work| !work.purged))
    }

    /// The work with an id, even if it was purged.
    pub fn work_by_id(&self, id: WorkId) -> Result<Option<WorkEntry>> {
        self.first_number(&keys::work_id(id))?
            .map_or(Ok(None), |home| self.entry(&keys::work(home as u32)))
    }

    pub fn heads(&self, home: u32) -> Result<HeadsEntry> {
        let heads = decode_heads(home, &self.get(&keys::heads(home))?.unwrap_or_default());
        if u64::from(heads.count) > self.totals.crums {
            return Err(Error::inconsistent(format!(
                "the work at home {home} has more revisions than the store"
            )));
        }
        Ok(heads)
    }

    /// The works that bear a name. The one that it stands for comes first: a live one before a
    /// deleted one, then by id, so that every store agrees.
    pub fn bearers(&self, name: &str) -> Result<Vec<u32>> {
        self.rank_bearers(&self.get(&keys::name(name))?.unwrap_or_default())
    }

    pub fn rank_bearers(&self, value: &[u8]) -> Result<Vec<u32>> {
        let homes: Vec<u32> = Numbers::of(value).map(|home| home as u32).collect();
        if homes.len() < 2 {
            return Ok(homes);
        }
        let rank = |home: u32| {
            Ok((self.heads(home)?.is_deleted(), self.work(home)?.map(|work| work.id), home))
        };
        let mut ranked = homes.into_iter().map(rank).collect::<Result<Vec<_>>>()?;
        ranked.sort_unstable();
        Ok(ranked.into_iter().map(|(_, _, home)| home).collect())
    }

    /// The work that a name, or `name~id`, stands for.
    pub fn resolve(&self, name: &str) -> Result<Option<u32>> {
        if let Some(&home) = self.bearers(name)?.first() {
            return Ok(Some(home));
        }
        Ok(self.work_by_long_name(name)?.map(|work| work.work))
    }

    /// The work that `name~id` stands for.
    pub fn work_by_long_name(&self, long_name: &str) -> Result<Option<WorkEntry>> {
        let Some((name, id)) = long_name.rsplit_once('~') else { return Ok(None) };
        let Ok(id) = id.parse() else { return Ok(None) };
        Ok(self.work_by_id(id)?.filter(|work| !work.purged && work.name == name))
    }

    /// The name that [`Self::resolve`] takes to this work.
    pub fn shown_name(&self, work: &WorkEntry) -> Result<String> {
        let first = self.bearers(&work.name)?.first() == Some(&work.work);
        Ok(if first { work.name.clone() } else { format!("{}~{}", work.name, work.id) })
    }

    /// The number of a work's revision with this id.
    pub fn revision_by_id(&self, home: u32, id: RevisionId) -> Result<Option<u32>> {
        for number in self.hashed(Table::Revisions, short_hash(&id.0), usize::MAX)? {
            if number < self.totals.crums {
                let crum: Crum = self.record(number)?;
                if (crum.work, crum.id) == (home, id) {
                    return Ok(Some(crum.rev));
                }
            }
        }
        Ok(None)
    }

    pub fn blob(&self, hash: BlobHash) -> Result<BlobEntry> {
        self.entry::<BlobEntry>(&keys::blob(hash))?
            .filter(|blob| !blob.purged)
            .ok_or(Error::NoSuchBlob { hash })
    }

    /// The extents that a blob is made of.
    pub fn blob_extents(&self, blob: &BlobEntry) -> Result<Vec<Extent>> {
        self.decode(StreamKind::Shape.of(blob.home).extent(0, blob.list_len), |bytes| {
            let from = &mut Reader::new(bytes);
            std::iter::from_fn(|| (!from.is_empty()).then(|| Extent::decode(from))).collect()
        })
    }

    pub fn standalone(&self, hash: EditionHash) -> Result<StandaloneEntry> {
        let entry = self.entry::<StandaloneEntry>(&keys::standalone(hash))?;
        entry.filter(|entry| !entry.purged).ok_or(Error::NoSuchEdition { hash })
    }

    /// The standalone edition at a home, unless it was purged.
    pub fn standalone_at(&self, home: u32) -> Result<Option<StandaloneEntry>> {
        let hash =
            self.get(&keys::standalone_home(home))?.and_then(|value| value.first_chunk().copied());
        let entry =
            hash.map(|hash| self.entry::<StandaloneEntry>(&keys::standalone(EditionHash(hash))));
        Ok(entry.transpose()?.flatten().filter(|entry| !entry.purged))
    }

    pub fn link(&self, id: LinkId) -> Result<LinkEntry> {
        self.entry::<LinkEntry>(&keys::link(id))?
            .filter(|link| !link.ends.is_empty())
            .ok_or(Error::NoSuchLink { id })
    }

    /// The change that a record's index value points at.
    pub fn record_at(&self, value: &[u8]) -> Result<RecordEntry> {
        let mut numbers = Numbers::of(value);
        let (offset, len) = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
        RecordEntry::decode(&self.read(StreamKind::Changes.log().extent(offset, len))?)
    }

    /// The latest change of a server record, a removal included.
    pub fn server_record(&self, space: &str, key: &[u8]) -> Result<Option<RecordEntry>> {
        if space.len() as u64 > crate::limits::NAMESPACE_BYTES {
            return Ok(None);
        }
        self.get(&keys::record(space, key))?.map(|value| self.record_at(&value)).transpose()
    }
}
