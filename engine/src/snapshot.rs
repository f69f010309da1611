use std::{fmt, sync::Arc};

use serde::de::DeserializeOwned;
use xudanu_format::records::Crum;

use crate::{
    At, BlobHash, BlobReader, Branch, Edition, EditionHash, Result, Revision, Work, WorkId,
    catalog::{Numbers, ShownWork, Viewer, decode_value, each},
    index::keys,
    limits,
    storage::View,
};

/// The store as of one commit. It never changes and never waits for a writer, and it keeps what it
/// needs through purges, compaction and closing. Cloning one is cheap.
#[derive(Clone)]
pub struct Snapshot {
    pub(crate) view: View,
    /// The reader's clubs; none for one who may read everything.
    pub(crate) clubs: Option<Arc<[u64]>>,
}

impl Snapshot {
    pub(crate) fn new(view: View) -> Self {
        Self { view, clubs: None }
    }

    /// The number of the last commit that it shows; 0 for a new store.
    pub fn lsn(&self) -> u64 {
        self.view.totals.lsn
    }

    /// The same snapshot for a member of these clubs, as if nothing that they may not read had
    /// ever been saved. `SPEC.md` has the rule. Server records, blobs and standalone editions have
    /// no clubs: whoever can name one can read it.
    ///
    /// Calling it again narrows the snapshot to the clubs that both calls name.
    #[must_use]
    pub fn for_clubs(&self, clubs: &[u64]) -> Self {
        Self { view: self.view.clone(), clubs: Some(narrowed(self.clubs.as_deref(), clubs)) }
    }

    pub(crate) fn viewer(&self) -> Viewer<'_> {
        Viewer::new(&self.view, self.clubs.as_deref())
    }

    pub(crate) fn readable(&self, at: At<'_>) -> Result<(ShownWork<'_>, Crum)> {
        let work = self.viewer().work_named(at.name)?;
        let crum = work.readable(at.select)?;
        Ok((work, crum))
    }

    /// A revision's text.
    pub fn text<'a>(&self, at: impl Into<At<'a>>) -> Result<Arc<str>> {
        self.view.text(self.readable(at.into())?.1.edition)
    }

    /// A revision's edition: for its elements, a range of its text, or editing.
    pub fn edition<'a>(&self, at: impl Into<At<'a>>) -> Result<Edition> {
        let (work, crum) = self.readable(at.into())?;
        let restrictions = work.unfiltered().restrictions(&crum)?;
        Ok(Edition { restrictions, ..self.view.edition(crum.edition)? })
    }

    /// An edition that was stored without a work.
    pub fn stored_edition(&self, hash: EditionHash) -> Result<Edition> {
        self.view.edition(self.view.standalone(hash)?.edition)
    }

    /// A blob, to read or seek in.
    pub fn blob(&self, hash: BlobHash) -> Result<BlobReader> {
        BlobReader::open(&self.view, hash)
    }

    /// What is known of a revision, even one that is purged or lost.
    pub fn revision<'a>(&self, at: impl Into<At<'a>>) -> Result<Revision> {
        let at = at.into();
        let work = self.viewer().work_named(at.name)?;
        let crum = work.crum(work.select(at.select)?)?;
        work.describe_revision(&work.unfiltered().entry()?, at.name, &crum)
    }

    /// A work's revisions in order, read as the iterator goes. `.rev().take(n)` gives the last `n`.
    pub fn revisions(
        &self,
        name: &str,
    ) -> Result<impl DoubleEndedIterator<Item = Result<Revision>>> {
        let work = self.viewer().work_named(name)?;
        let entry = work.unfiltered().entry()?;
        let name = name.to_owned();
        let revs = 0..work.count()?;
        let describe = move |rev: u32| {
            let crum = work.find_crum(rev)?;
            crum.map(|crum| work.describe_revision(&entry, &name, &crum)).transpose()
        };
        Ok(revs.filter_map(move |rev| describe(rev).transpose()))
    }

    fn work_at(&self, home: u32) -> Result<Option<Work>> {
        let Some((entry, work)) = self.viewer().work_at(home)? else { return Ok(None) };
        let name = self.viewer().name_of(&entry)?;
        work.describe(entry, name).map(Some)
    }

    /// The work with this name, even if it is deleted.
    pub fn work(&self, name: &str) -> Result<Option<Work>> {
        self.viewer().resolve(name)?.map_or(Ok(None), |home| self.work_at(home))
    }

    /// The work with this id, even if it is deleted.
    pub fn work_by_id(&self, id: WorkId) -> Result<Option<Work>> {
        self.view.work_by_id(id)?.map_or(Ok(None), |entry| self.work_at(entry.work))
    }

    /// The live works whose names start with `prefix`, by name, read as the iterator goes. For the
    /// next page, pass the last name of this one as `after`.
    pub fn works(
        &self,
        prefix: &str,
        after: Option<&str>,
    ) -> impl Iterator<Item = Result<Work>> + use<> {
        self.works_with_deleted(prefix, after)
            .filter(|work| !work.as_ref().is_ok_and(|work| work.deleted))
    }

    /// Like [`Self::works`], with the deleted ones.
    pub fn works_with_deleted(
        &self,
        prefix: &str,
        after: Option<&str>,
    ) -> impl Iterator<Item = Result<Work>> + use<> {
        let this = self.clone();
        let works = self.listing_place(after).map(|place| {
            let from = keys::name(place.as_ref().map_or("", |place| &place.name));
            let names = self.view.scan_from(&keys::name(prefix), &from);
            let bearers = names.map(move |entry| {
                let (key, homes) = entry?;
                this.describe_bearers(&homes, place.as_ref().filter(|_| key == from))
            });
            bearers.flat_map(each)
        });
        each(works).map(Result::flatten)
    }

    fn listing_place(&self, after: Option<&str>) -> Result<Option<ListingPlace>> {
        let Some(after) = after else { return Ok(None) };
        let home = self.viewer().resolve(after)?;
        // The bearers of one name come together, so `name~id` goes on from among those of `name`.
        let entry = home.map_or(Ok(None), |home| self.view.work(home))?;
        Ok(Some(ListingPlace { name: entry.map_or(after.into(), |entry| entry.name), home }))
    }

    /// The works that an index entry lists as bearers of a name, without those up to `done`.
    fn describe_bearers(&self, homes: &[u8], done: Option<&ListingPlace>) -> Result<Vec<Work>> {
        let viewer = self.viewer();
        let homes = viewer.shown_bearers(self.view.rank_bearers(homes)?)?;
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

    /// A work's named branches, by name.
    pub fn branches(&self, name: &str) -> Result<Vec<Branch>> {
        self.viewer().work_named(name)?.branches()
    }

    /// A server record.
    pub fn record<T: DeserializeOwned>(
        &self,
        namespace: &str,
        key: impl AsRef<[u8]>,
    ) -> Result<Option<T>> {
        let value =
            self.view.server_record(namespace, key.as_ref())?.and_then(|record| record.value);
        value.map(|value| decode_value(&value)).transpose()
    }

    /// The server records of a namespace whose keys start with `prefix`, in the order of their
    /// bytes. For the next page, pass the last key of this one as `after`.
    pub fn records<T: DeserializeOwned>(
        &self,
        namespace: &str,
        prefix: impl AsRef<[u8]>,
        after: Option<&[u8]>,
    ) -> Result<Records<T>> {
        limits::check(
            "the length of a namespace in bytes",
            namespace.len(),
            limits::NAMESPACE_BYTES,
        )?;
        let from = after.map_or(Vec::new(), |after| [after, &[0]].concat());
        let (view, entries) = (
            self.view.clone(),
            self.view.scan_from(
                &keys::record(namespace, prefix.as_ref()),
                &keys::record(namespace, &from),
            ),
        );
        let present = entries.filter(|entry| {
            !entry.as_ref().is_ok_and(|(_, place)| Numbers::of(place).nth(2) == Some(0))
        });
        Ok(Box::new(present.map(move |entry| {
            let record = view.record_at(&entry?.1)?;
            Ok((record.key.into_vec(), decode_value(&record.value.unwrap_or_default())?))
        })))
    }
}

/// Server records, as keys and values.
pub type Records<T> = Box<dyn Iterator<Item = Result<(Vec<u8>, T)>> + Send>;

/// The work that the last page of a listing ended with.
struct ListingPlace {
    name: String,
    home: Option<u32>,
}

/// The clubs of a reader who had `own` and is now limited to `clubs`. That never widens them.
pub(crate) fn narrowed(own: Option<&[u64]>, clubs: &[u64]) -> Arc<[u64]> {
    clubs.iter().copied().filter(|club| own.is_none_or(|own| own.contains(club))).collect()
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("lsn", &self.lsn()).field("clubs", &self.clubs).finish()
    }
}
