//! Look-ups that are not about one work's history.

use xudanu_format::{
    BlobHash, EditionHash, Extent, StreamKind, WorkId,
    catalog::{
        BlobEntry, BranchEntry, Change, CursorEntry, Details, HeadsEntry, LinkEntry, PartEntry,
        RecordEntry, StandaloneEntry, WorkEntry,
    },
    records::Crum,
    wire::Reader,
};

use crate::{
    Error, Result,
    error::unless_missing,
    indexing::{derive, heads::Heads, index, keys, numbers::Numbers},
    settings::limits,
    streams::view::View,
    tables::entries::Table,
};
use xudanu_format::catalog::MarkEntry;

/// One kind of change.
pub(crate) trait Entry: Sized {
    fn of(change: Change) -> Option<Self>;

    /// The one that a key of the index has as its value. Any key will do for bytes of the log.
    fn decode(key: &[u8], value: &[u8]) -> Result<Self> {
        derive::whole_change(key, value)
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
    Standalone(StandaloneEntry) Cursor(CursorEntry) Heads(HeadsEntry) Mark(MarkEntry) Part(PartEntry));

pub(crate) fn entry<E: Entry>(view: &View, key: &[u8]) -> Result<Option<E>> {
    index::get(view, key)?.map(|bytes| E::decode(key, &bytes)).transpose()
}

pub(crate) fn entries<E: Entry>(
    view: &View,
    prefix: &[u8],
) -> impl Iterator<Item = Result<E>> + use<E> {
    index::scan(view, prefix).map(|entry| entry.and_then(|(key, value)| E::decode(&key, &value)))
}

/// The numbers that end the keys with `prefix`.
pub(crate) fn numbers_under(view: &View, prefix: &[u8]) -> Result<Vec<u32>> {
    index::scan(view, prefix).map(|entry| Ok(keys::last_number(&entry?.0))).collect()
}

pub(crate) fn first_number(view: &View, key: &[u8]) -> Result<Option<u64>> {
    Ok(index::get(view, key)?.and_then(|value| Numbers::of(&value).next()))
}

/// The work at a home, unless it was purged.
pub(crate) fn work(view: &View, home: u32) -> Result<Option<WorkEntry>> {
    Ok(entry::<WorkEntry>(view, &keys::work(home))?.filter(|work| !work.purged))
}

/// The work with an id, even if it was purged.
pub(crate) fn work_by_id(view: &View, id: WorkId) -> Result<Option<WorkEntry>> {
    for home in index::hashed(view, Table::Works, derive::hash_work_id(id), usize::MAX)? {
        let work = entry::<WorkEntry>(view, &keys::work(home as u32))?;
        if work.as_ref().is_some_and(|work| work.id == id) {
            return Ok(work);
        }
    }
    Ok(None)
}

pub(crate) fn heads(view: &View, home: u32) -> Result<Heads> {
    let heads = Heads::decode(home, &index::get(view, &keys::heads(home))?.unwrap_or_default());
    if u64::from(heads.count) > view.totals.crums {
        return Err(Error::inconsistent(format!(
            "the work at home {home} has more revisions than the store"
        )));
    }
    Ok(heads)
}

/// The works that bear a name. The one that it stands for comes first: a live one before a
/// deleted one, then by id, so that every store agrees.
pub(crate) fn bearers(view: &View, name: &str) -> Result<Vec<u32>> {
    rank_bearers(view, homes_in(&index::get(view, &keys::name(name))?.unwrap_or_default()))
}

/// The homes that the index lists under a name.
pub(crate) fn homes_in(value: &[u8]) -> Vec<u32> {
    Numbers::of(value).map(|home| home as u32).collect()
}

pub(crate) fn rank_bearers(view: &View, homes: Vec<u32>) -> Result<Vec<u32>> {
    if homes.len() < 2 {
        return Ok(homes);
    }
    let rank = |home: u32| {
        Ok((heads(view, home)?.is_deleted(), work(view, home)?.map(|work| work.id), home))
    };
    let mut ranked = homes.into_iter().map(rank).collect::<Result<Vec<_>>>()?;
    ranked.sort_unstable();
    Ok(ranked.into_iter().map(|(_, _, home)| home).collect())
}

/// The work that a name, or `name~id`, stands for. That is never a workspace's shadow.
pub(crate) fn resolve(view: &View, name: &str) -> Result<Option<u32>> {
    if name.starts_with('\0') {
        return Ok(None);
    }
    if let Some(&home) = bearers(view, name)?.first() {
        return Ok(Some(home));
    }
    let Some((name, id)) = split_long_name(name) else { return Ok(None) };
    Ok(work_by_id(view, id)?.filter(|work| !work.purged && work.name == name).map(|work| work.work))
}

/// The two parts of `name~id`.
pub(crate) fn split_long_name(long_name: &str) -> Option<(&str, WorkId)> {
    let (name, id) = long_name.rsplit_once('~')?;
    Some((name, id.parse().ok()?))
}

/// The name that [`resolve`] takes to this work.
pub(crate) fn shown_name(view: &View, work: &WorkEntry) -> Result<String> {
    let first = bearers(view, &work.name)?.first() == Some(&work.work);
    Ok(if first { work.name.clone() } else { format!("{}~{}", work.name, work.id) })
}

pub(crate) fn blob(view: &View, hash: BlobHash) -> Result<BlobEntry> {
    entry::<BlobEntry>(view, &keys::blob(hash))?
        .filter(|blob| !blob.purged)
        .ok_or(Error::NoSuchBlob { hash })
}

/// The extents that a blob is made of.
pub(crate) fn blob_extents(view: &View, blob: &BlobEntry) -> Result<Vec<Extent>> {
    view.decode(StreamKind::Shape.of(blob.home).extent(0, blob.list_len), |bytes| {
        let from = &mut Reader::new(bytes);
        std::iter::from_fn(|| (!from.is_empty()).then(|| Extent::decode(from))).collect()
    })
}

pub(crate) fn standalone(view: &View, hash: EditionHash) -> Result<StandaloneEntry> {
    let entry = entry::<StandaloneEntry>(view, &keys::standalone(hash))?;
    entry.filter(|entry| !entry.purged).ok_or(Error::NoSuchEdition { hash })
}

/// The standalone edition at a home, unless it was purged.
pub(crate) fn standalone_at(view: &View, home: u32) -> Result<Option<StandaloneEntry>> {
    let hash = index::get(view, &keys::standalone_home(home))?
        .and_then(|value| value.first_chunk().copied());
    let entry =
        hash.map(|hash| entry::<StandaloneEntry>(view, &keys::standalone(EditionHash(hash))));
    Ok(entry.transpose()?.flatten().filter(|entry| !entry.purged))
}

/// The change that an index value points at, with its offset and length.
pub(crate) fn change_at<E: Entry>(view: &View, value: &[u8]) -> Result<E> {
    let mut numbers = Numbers::of(value);
    let offset = numbers.next().unwrap_or(0);
    let len = numbers.next().unwrap_or(0);
    E::decode(&[], &view.read(StreamKind::Changes.log().extent(offset, len))?)
}

/// The latest change of a server record, a removal included.
pub(crate) fn server_record(view: &View, space: &str, key: &[u8]) -> Result<Option<RecordEntry>> {
    if space.len() as u64 > limits::NAMESPACE_BYTES {
        return Ok(None);
    }
    index::get(view, &keys::record(space, key))?.map(|value| change_at(view, &value)).transpose()
}

/// A revision's details; empty if a repair has given them up, and the revision with them.
pub(crate) fn details(view: &View, crum: &Crum) -> Result<Details> {
    if crum.details_len == 0 {
        return Ok(Details::default());
    }
    Ok(unless_missing(view.try_decode(crum.details(), Details::decode))?.unwrap_or_default())
}
