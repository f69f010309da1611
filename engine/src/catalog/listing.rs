//! Works, revisions and server records, as a reader is given them.

use std::sync::Arc;

use serde::de::DeserializeOwned;
use xudanu_format::{BlobHash, EditionHash, WorkId};

use super::{
    at::At,
    blob_reader::BlobReader,
    lookup,
    marks::{self, Kind, Mark},
    record_value::decode_value,
    revision::Revision,
    scope::ScopedView,
    work::{Branch, Work},
};
use crate::{
    Result,
    edition::{load, reading::Edition},
    error::flatten_batch,
    indexing::{index, keys, numbers::Numbers},
    settings::limits,
};
use xudanu_format::catalog::RecordEntry;

/// See [`crate::Snapshot::text`].
pub(crate) fn text<'a>(scope: &ScopedView, at: impl Into<At<'a>>) -> Result<Arc<str>> {
    load::text(&scope.view, scope.readable(at.into())?.1.edition)
}

/// See [`crate::Snapshot::edition`].
pub(crate) fn edition<'a>(scope: &ScopedView, at: impl Into<At<'a>>) -> Result<Edition> {
    let (work, crum) = scope.readable(at.into())?;
    let restrictions = work.unfiltered().restrictions(&crum)?;
    Ok(Edition { restrictions, ..load::edition(&scope.view, crum.edition)? })
}

/// See [`crate::Snapshot::stored_edition`].
pub(crate) fn stored_edition(scope: &ScopedView, hash: EditionHash) -> Result<Edition> {
    load::edition(&scope.view, lookup::standalone(&scope.view, hash)?.edition)
}

/// See [`crate::Snapshot::blob`].
pub(crate) fn blob(scope: &ScopedView, hash: BlobHash) -> Result<BlobReader> {
    BlobReader::open(&scope.view, hash)
}

/// See [`crate::Snapshot::revision`].
pub(crate) fn revision<'a>(scope: &ScopedView, at: impl Into<At<'a>>) -> Result<Revision> {
    let at = at.into();
    let work = scope.viewer().work_named(at.name)?;
    let crum = work.crum(work.select(at.select)?)?;
    work.describe_revision(&work.entry()?, at.name, &crum)
}

/// See [`crate::Snapshot::revisions`].
pub(crate) fn revisions(
    scope: &ScopedView,
    name: &str,
) -> Result<impl DoubleEndedIterator<Item = Result<Revision>>> {
    let work = scope.viewer().work_named(name)?;
    let entry = work.entry()?;
    let name = name.to_owned();
    let revs = 0..work.count()?;
    let describe = move |rev: u32| {
        let crum = work.find_crum(rev)?;
        crum.map(|crum| work.describe_revision(&entry, &name, &crum)).transpose()
    };
    Ok(revs.filter_map(move |rev| describe(rev).transpose()))
}

fn work_at(scope: &ScopedView, home: u32) -> Result<Option<Work>> {
    let Some((entry, work)) = scope.viewer().work_at(home)? else { return Ok(None) };
    let name = scope.viewer().name_of(&entry)?;
    work.describe(entry, name).map(Some)
}

/// See [`crate::Snapshot::work`].
pub(crate) fn work(scope: &ScopedView, name: &str) -> Result<Option<Work>> {
    scope.viewer().resolve(name)?.map_or(Ok(None), |home| work_at(scope, home))
}

/// See [`crate::Snapshot::work_by_id`].
pub(crate) fn work_by_id(scope: &ScopedView, id: WorkId) -> Result<Option<Work>> {
    scope.lens.stored_by_id(&scope.view, id)?.map_or(Ok(None), |entry| work_at(scope, entry.work))
}

/// See [`crate::Snapshot::works`].
pub(crate) fn works(
    scope: &ScopedView,
    prefix: &str,
    after: Option<&str>,
) -> impl Iterator<Item = Result<Work>> + use<> {
    works_with_deleted(scope, prefix, after)
        .filter(|work| !work.as_ref().is_ok_and(|work| work.deleted))
}

/// See [`crate::Snapshot::works_with_deleted`].
pub(crate) fn works_with_deleted(
    scope: &ScopedView,
    prefix: &str,
    after: Option<&str>,
) -> impl Iterator<Item = Result<Work>> + use<> {
    let this = scope.clone();
    let works = listing_place(scope, after).map(|place| {
        let names = scope.lens.names(&scope.view, prefix, place.as_ref().map_or("", |it| &it.name));
        let bearers = names.map(move |entry| {
            let (name, homes) = entry?;
            let homes = this.viewer().bearers_among(&name, homes)?;
            describe_bearers(&this, &homes, place.as_ref().filter(|place| place.name == name))
        });
        bearers.flat_map(flatten_batch)
    });
    flatten_batch(works).map(Result::flatten)
}

fn listing_place(scope: &ScopedView, after: Option<&str>) -> Result<Option<ListingPlace>> {
    let Some(after) = after else { return Ok(None) };
    let home = scope.viewer().resolve(after)?;
    // The bearers of one name come together, so `name~id` goes on from among those of `name`.
    let found = home.map_or(Ok(None), |home| scope.viewer().work_at(home))?;
    Ok(Some(ListingPlace { name: found.map_or(after.into(), |(entry, _)| entry.name), home }))
}

/// The bearers of a name, without those up to `done`.
fn describe_bearers(
    scope: &ScopedView,
    homes: &[u32],
    done: Option<&ListingPlace>,
) -> Result<Vec<Work>> {
    let viewer = scope.viewer();

    let skipped = done.map_or(0, |done| {
        let last = homes.iter().position(|&home| done.home == Some(home));
        last.map_or(homes.len(), |index| index + 1)
    });
    let mut works = Vec::new();
    for (index, &home) in homes.iter().enumerate().skip(skipped) {
        if let Some((entry, work)) = viewer.work_at(home)? {
            let name = if index == 0 { entry.name.clone() } else { viewer.name_of(&entry)? };
            works.push(work.describe(entry, name)?);
        }
    }
    Ok(works)
}

/// See [`crate::Snapshot::branches`].
pub(crate) fn branches(scope: &ScopedView, name: &str) -> Result<Vec<Branch>> {
    scope.viewer().work_named(name)?.branches()
}

/// See [`crate::Snapshot::tags`] and [`crate::Snapshot::workspaces`].
pub(crate) fn marks(scope: &ScopedView, kind: Kind) -> Result<Vec<Mark>> {
    if scope.clubs.is_some() { Ok(Vec::new()) } else { marks::all(&scope.view, kind) }
}

/// See [`crate::Snapshot::record`].
pub(crate) fn record<T: DeserializeOwned>(
    scope: &ScopedView,
    namespace: &str,
    key: impl AsRef<[u8]>,
) -> Result<Option<T>> {
    let value = lookup::server_record(&scope.view, namespace, key.as_ref())?
        .and_then(|record| record.value);
    value.map(|value| decode_value(&value)).transpose()
}

/// See [`crate::Snapshot::records`].
pub(crate) fn records<T: DeserializeOwned>(
    scope: &ScopedView,
    namespace: &str,
    prefix: impl AsRef<[u8]>,
    after: Option<&[u8]>,
) -> Result<Records<T>> {
    limits::check("the length of a namespace in bytes", namespace.len(), limits::NAMESPACE_BYTES)?;
    let from = after.map_or(Vec::new(), |after| [after, &[0]].concat());
    let view = scope.view.clone();
    let entries = index::scan_from(
        &scope.view,
        &keys::record(namespace, prefix.as_ref()),
        &keys::record(namespace, &from),
    );
    let present = entries.filter(|entry| {
        !entry.as_ref().is_ok_and(|(_, place)| Numbers::of(place).nth(2) == Some(0))
    });
    Ok(Box::new(present.map(move |entry| {
        let record: RecordEntry = lookup::change_at(&view, &entry?.1)?;
        Ok((record.key.into_vec(), decode_value(&record.value.unwrap_or_default())?))
    })))
}

/// The keys and values of server records, from [`Snapshot::records`](crate::Snapshot::records).
pub type Records<T> = Box<dyn Iterator<Item = Result<(Vec<u8>, T)>> + Send>;

/// The work that the last page of a listing ended with.
struct ListingPlace {
    name: String,
    home: Option<u32>,
}
