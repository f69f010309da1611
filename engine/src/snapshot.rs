use std::{fmt, sync::Arc};

use serde::de::DeserializeOwned;
use xudanu_format::{catalog::WorkEntry, records::Crum};

use crate::{
    At, BlobHash, BlobReader, Branch, Edition, EditionHash, Error, Result, Revision, Work, WorkId,
    catalog::{Lineage, Numbers, each},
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

    /// The same snapshot for a member of these clubs. Works and revisions that name read clubs,
    /// but none of these, do not exist in it. Server records, blobs and standalone editions have
    /// no clubs: whoever can name one can read it.
    #[must_use]
    pub fn for_clubs(&self, clubs: &[u64]) -> Self {
        // Narrowing a narrowed snapshot must never widen it.
        let kept = clubs
            .iter()
            .copied()
            .filter(|club| self.clubs.as_ref().is_none_or(|own| own.contains(club)));
        Self { view: self.view.clone(), clubs: Some(kept.collect()) }
    }

    pub(crate) fn may_read(&self, read_clubs: &[u64]) -> bool {
        let is_member =
            |own: &Arc<[u64]>| own.iter().any(|club| read_clubs.binary_search(club).is_ok());
        read_clubs.is_empty() || self.clubs.as_ref().is_none_or(is_member)
    }

    pub(crate) fn shows(&self, crum: &Crum) -> Result<bool> {
        Ok(self.clubs.is_none() || self.may_read(&self.view.details(crum)?.read_clubs))
    }

    /// Those of `revs` that show.
    pub(crate) fn visible(
        &self,
        lineage: &Lineage<'_>,
        revs: impl IntoIterator<Item = u32>,
    ) -> Result<Vec<u32>> {
        let shown = |rev: u32| {
            Ok((self.clubs.is_none() || self.shows(&lineage.crum(rev)?)?).then_some(rev))
        };
        revs.into_iter().filter_map(|rev| shown(rev).transpose()).collect()
    }

    pub(crate) fn visible_heads(&self, lineage: &Lineage<'_>, tips: &[u32]) -> Result<Vec<u32>> {
        self.visible(lineage, lineage.open_heads(tips)?)
    }

    pub(crate) fn lineage(&self, name: &str) -> Result<Lineage<'_>> {
        let lineage = self.view.lineage_of(name)?;
        let shows = self.clubs.is_none() || self.may_read(&lineage.entry()?.read_clubs);
        if shows { Ok(lineage) } else { Err(Error::NoSuchWork { name: name.into() }) }
    }

    pub(crate) fn crum(&self, lineage: &Lineage<'_>, rev: u32) -> Result<Crum> {
        let crum = lineage.crum(rev)?;
        if self.shows(&crum)? { Ok(crum) } else { Err(lineage.no_such_revision(rev)) }
    }

    pub(crate) fn readable(&self, at: At<'_>) -> Result<(Lineage<'_>, Crum)> {
        let lineage = self.lineage(at.name)?;
        let crum = self.crum(&lineage, lineage.select(at.select)?)?;
        lineage.require_readable(&crum).map(|()| (lineage, crum))
    }

    /// A revision's text.
    pub fn text<'a>(&self, at: impl Into<At<'a>>) -> Result<Arc<str>> {
        self.view.text(self.readable(at.into())?.1.edition)
    }

    /// A revision's edition: for its elements, a range of its text, or editing.
    pub fn edition<'a>(&self, at: impl Into<At<'a>>) -> Result<Edition> {
        self.view.edition(self.readable(at.into())?.1.edition)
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
        let lineage = self.lineage(at.name)?;
        lineage.describe(
            &lineage.entry()?,
            at.name,
            &self.crum(&lineage, lineage.select(at.select)?)?,
        )
    }

    /// A work's revisions in order, read as the iterator goes. `.rev().take(n)` gives the last `n`.
    pub fn revisions(
        &self,
        name: &str,
    ) -> Result<impl DoubleEndedIterator<Item = Result<Revision>>> {
        let (lineage, name) = (self.lineage(name)?, name.to_owned());
        let entry = lineage.entry()?;
        let revs = 0..lineage.heads.count;
        let describe = move |rev: u32| {
            let crum = lineage.crum(rev)?;
            self.shows(&crum)?.then(|| lineage.describe(&entry, &name, &crum)).transpose()
        };
        Ok(revs.filter_map(move |rev| describe(rev).transpose()))
    }

    fn describe_work(&self, entry: WorkEntry, name: String) -> Result<Work> {
        let lineage = self.view.lineage(entry.work)?;
        Ok(Work {
            id: entry.id,
            name,
            revisions: lineage.heads.count,
            heads: self.visible_heads(&lineage, &lineage.heads.main)?,
            deleted: lineage.heads.is_deleted(),
            read_clubs: entry.read_clubs,
            endorsements: entry.endorsements,
        })
    }

    fn shown_work(&self, entry: Option<WorkEntry>) -> Result<Option<Work>> {
        let entry = entry.filter(|entry| !entry.purged && self.may_read(&entry.read_clubs));
        entry
            .map(|entry| {
                self.view.shown_name(&entry).and_then(|name| self.describe_work(entry, name))
            })
            .transpose()
    }

    /// The work with this name, even if it is deleted.
    pub fn work(&self, name: &str) -> Result<Option<Work>> {
        self.shown_work(self.view.resolve(name)?.map_or(Ok(None), |home| self.view.work(home))?)
    }

    /// The work with this id, even if it is deleted.
    pub fn work_by_id(&self, id: WorkId) -> Result<Option<Work>> {
        self.shown_work(self.view.work_by_id(id)?)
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
        let (this, after) = (self.clone(), after.map(String::from));
        // The bearers of one name come together, so `name~id` goes on from among those of `name`.
        let bearer = after
            .as_ref()
            .and_then(|after| self.view.work(self.view.resolve(after).ok()??).ok()?);
        let from = bearer.as_ref().map(|bearer| bearer.name.clone()).or(after);
        let names =
            self.view.scan_from(&keys::name(prefix), &keys::name(from.as_deref().unwrap_or("")));
        let bearers = names.map(move |entry| {
            let (key, value) = entry?;
            let (mut homes, mut works) = (this.view.rank_bearers(&value)?, Vec::new());
            let first = homes.first().copied();
            if from.as_ref().is_some_and(|from| key[1..] == *from.as_bytes()) {
                let done = homes
                    .iter()
                    .position(|&home| bearer.as_ref().is_some_and(|last| last.work == home));
                homes.drain(..done.map_or(homes.len(), |index| index + 1));
            }
            for home in homes {
                if let Some(entry) =
                    this.view.work(home)?.filter(|entry| this.may_read(&entry.read_clubs))
                {
                    let name = if first == Some(home) {
                        entry.name.clone()
                    } else {
                        this.view.shown_name(&entry)?
                    };
                    works.push(this.describe_work(entry, name)?);
                }
            }
            Ok(works)
        });
        bearers.flat_map(each)
    }

    /// A work's named branches, by name.
    pub fn branches(&self, name: &str) -> Result<Vec<Branch>> {
        let lineage = self.lineage(name)?;
        let branches = lineage.branches()?.into_iter();
        branches
            .map(|entry| {
                Ok(Branch { heads: self.visible_heads(&lineage, &entry.tips)?, name: entry.name })
            })
            .collect()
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

fn decode_value<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    /// Decoding recurses, so its depth is bounded well within any stack.
    const MAX_DEPTH: usize = 256;
    let mut from = rmp_serde::Deserializer::from_read_ref(bytes);
    from.set_max_depth(MAX_DEPTH);
    T::deserialize(&mut from).map_err(|error| Error::invalid("the type asked of a record", error))
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot").field("lsn", &self.lsn()).field("clubs", &self.clubs).finish()
    }
}
