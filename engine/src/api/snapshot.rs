//! Reading: the text, the works and the records of a snapshot.

use std::{fmt, io::Write, sync::Arc};

use serde::de::DeserializeOwned;
use xudanu_format::{BlobHash, EditionHash, WorkId};

use crate::{
    Error, Result,
    catalog::{
        at::At,
        blob_reader::BlobReader,
        lens::Lens,
        listing::{self, Records},
        marks::{self, Kind, Mark},
        moment::Moment,
        revision::Revision,
        scope::{ScopedView, narrowed},
        work::{Branch, Work},
    },
    edition::reading::Edition,
    exchange::lines,
    streams::view::View,
};

/// The store as of one commit. All reading goes through one.
///
/// A snapshot never changes and never waits for a writer. It stays readable through purges,
/// compaction and closing, because it keeps the files that it needs; so do not hold one for hours.
/// Cloning one is cheap.
///
/// Where a call takes `at`, pass `"name"` for a work's current head, `("name", 7)` for its revision
/// 7, or any other [`At`].
///
/// # Errors
///
/// Every call that returns a `Result`, and every item of an iterator, can fail with [`Error::Io`]
/// if the disk fails, or with [`Error::Damaged`] if stored bytes fail their checksum and parity
/// cannot mend them. A call lists only the errors that it adds to these.
///
/// The calls that take `at` have these *revision errors*:
///
/// - [`Error::NoSuchWork`], [`Error::NoSuchRevision`] or [`Error::NoSuchBranch`] if there is no
///   such thing, or the snapshot's clubs may not read it.
/// - [`Error::Deleted`] for the head of a deleted work. Its revisions can still be read by number.
/// - [`Error::Purged`] or [`Error::Lost`] if the revision's content is gone.
#[derive(Clone)]
pub struct Snapshot {
    pub(super) scope: ScopedView,
}

impl Snapshot {
    pub(super) fn new(view: View) -> Self {
        Self::through(view, Lens::Present)
    }

    pub(super) fn through(view: View, lens: Lens) -> Self {
        Self { scope: ScopedView { lens, ..ScopedView::new(view) } }
    }

    fn with_lens(&self, lens: Lens) -> Self {
        Self { scope: ScopedView { lens, ..self.scope.clone() } }
    }

    /// The number of the last commit that this snapshot shows, its *log sequence number*. Commits
    /// count from 1, so a new store has 0.
    pub fn lsn(&self) -> u64 {
        self.scope.lsn()
    }

    /// The same snapshot as a member of these clubs sees it: as if nothing that they may not read
    /// had ever been saved. That holds for reads, listings and searches alike. `SPEC.md` has the
    /// rule.
    ///
    /// Server records, blobs and stored editions have no clubs: whoever can name one can read it.
    /// Calling this again narrows the snapshot to the clubs that both calls name.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// const STAFF: u64 = 7;
    /// tx.put("salaries", "confidential")?;
    /// tx.set_read_clubs("salaries", &[STAFF])?;
    /// let all = tx.commit()?;
    ///
    /// assert!(all.for_clubs(&[STAFF]).work("salaries")?.is_some());
    /// assert!(all.for_clubs(&[]).work("salaries")?.is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn for_clubs(&self, clubs: &[u64]) -> Self {
        let clubs = Some(narrowed(self.scope.clubs.as_deref(), clubs));
        Self { scope: ScopedView { clubs, ..self.scope.clone() } }
    }

    /// The whole store as it was just after commit `lsn`: its works with their names, heads,
    /// deletions, branches and links. Every read works on it, and nothing is copied to make it.
    ///
    /// Purges and clubs are today's, so the past shows nothing that the present would hide. Server
    /// records, blobs and stored editions have no past, and are today's too. This and the calls like
    /// it always start from the present, whichever state this snapshot shows.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// let mut tx = store.transaction()?;
    /// tx.put("draft", "first")?;
    /// let lsn = tx.commit()?.lsn();
    ///
    /// let mut tx = store.transaction()?;
    /// tx.put("draft", "second")?;
    /// tx.rename("draft", "essay")?;
    /// assert_eq!(&*tx.commit()?.at_commit(lsn)?.text("draft")?, "first");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if there is no such commit yet.
    pub fn at_commit(&self, lsn: u64) -> Result<Self> {
        let last = self.scope.view.totals.lsn;
        if lsn > last {
            let problem = format!("there is no commit {lsn}; the last is {last}");
            return Err(Error::invalid("the commit to look at", problem));
        }
        Ok(self.with_lens(Lens::Past(Moment::after_commit(&self.scope.view, lsn)?)))
    }

    /// Like [`Self::at_commit`], for the store as it was at a time. Everything goes by its own time,
    /// so imported history is where its authors' clocks put it.
    ///
    /// A revision shows if its time is not later, whatever those of its parents are. A work has one
    /// head: the revision of its main line with the latest time, and of those the last one saved.
    #[must_use]
    pub fn at_time(&self, time_ms: i64) -> Self {
        self.with_lens(Lens::Past(Moment::Time(time_ms)))
    }

    /// Like [`Self::at_commit`], for the commit that [`Transaction::tag`](crate::Transaction::tag)
    /// has named.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTag`].
    pub fn at_tag(&self, name: &str) -> Result<Self> {
        let tag = marks::named(&self.scope.view, Kind::Tag, name)?;
        Ok(self.with_lens(Lens::Past(Moment::after_commit(&self.scope.view, tag.lsn)?)))
    }

    /// The store as a workspace has it: as it was when that was made, with its changes.
    /// [`Store::transaction_in`](crate::Store::transaction_in) has an example.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWorkspace`].
    pub fn in_workspace(&self, name: &str) -> Result<Self> {
        let workspace = marks::named(&self.scope.view, Kind::Workspace, name)?;
        Ok(self.with_lens(Lens::of_workspace(&self.scope.view, &workspace)?))
    }

    /// Today's tags, by name. Tags have no clubs, so a snapshot for clubs lists none.
    pub fn tags(&self) -> Result<Vec<Mark>> {
        listing::marks(&self.scope, Kind::Tag)
    }

    /// Today's workspaces, by name. They have no clubs, so a snapshot for clubs lists none.
    pub fn workspaces(&self) -> Result<Vec<Mark>> {
        listing::marks(&self.scope, Kind::Workspace)
    }

    /// The whole text of a revision. For a part of a large one, see [`Edition::text_range`].
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("notes", "first")?;
    /// tx.put("notes", "second")?;
    /// let snapshot = tx.commit()?;
    ///
    /// assert_eq!(&*snapshot.text("notes")?, "second");
    /// assert_eq!(&*snapshot.text(("notes", 0))?, "first");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The [revision errors](Self#errors).
    pub fn text<'a>(&self, at: impl Into<At<'a>>) -> Result<Arc<str>> {
        listing::text(&self.scope, at)
    }

    /// The content of a revision as an [`Edition`]: to read its elements or a part of its text, or
    /// to edit it. Its bytes are read only when they are asked for.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("notes", "hello world")?;
    /// let edition = tx.commit()?.edition("notes")?;
    /// assert_eq!(edition.text_range(6..11)?, "world");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The [revision errors](Self#errors).
    pub fn edition<'a>(&self, at: impl Into<At<'a>>) -> Result<Edition> {
        listing::edition(&self.scope, at)
    }

    /// An edition that [`Transaction::put_edition`](crate::Transaction::put_edition) stored without
    /// a work.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchEdition`] if it was never stored, or is purged.
    pub fn stored_edition(&self, hash: EditionHash) -> Result<Edition> {
        listing::stored_edition(&self.scope, hash)
    }

    /// Opens a blob, to read or seek in. [`Store::put_blob`](crate::Store::put_blob) has an
    /// example.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchBlob`] if it was never stored, or is purged.
    pub fn blob(&self, hash: BlobHash) -> Result<BlobReader> {
        listing::blob(&self.scope, hash)
    }

    /// What is known of a revision beside its content: its author, time, parents and so on. This
    /// works for a purged or lost revision too.
    ///
    /// # Errors
    ///
    /// The [revision errors](Self#errors), except that [`Revision::availability`] tells of content
    /// that is gone. [`Error::Purged`] remains for the head of a work that has only purged
    /// revisions to offer.
    pub fn revision<'a>(&self, at: impl Into<At<'a>>) -> Result<Revision> {
        listing::revision(&self.scope, at)
    }

    /// A work's revisions, oldest first, read as the iterator goes. `.rev().take(n)` gives the last
    /// `n`.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.revise("notes").author("ada").put("first")?;
    /// tx.revise("notes").author("ted").put("second")?;
    /// let snapshot = tx.commit()?;
    ///
    /// let latest = snapshot.revisions("notes")?.next_back().unwrap()?;
    /// assert_eq!(latest.author, "ted");
    /// assert_eq!(latest.parents, [0]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`].
    pub fn revisions(
        &self,
        name: &str,
    ) -> Result<impl DoubleEndedIterator<Item = Result<Revision>>> {
        listing::revisions(&self.scope, name)
    }

    /// The work with this name, even if it is deleted. `None` if there is none.
    pub fn work(&self, name: &str) -> Result<Option<Work>> {
        listing::work(&self.scope, name)
    }

    /// The work with this id, whatever it is called now and even if it is deleted. `None` if there
    /// is none.
    pub fn work_by_id(&self, id: WorkId) -> Result<Option<Work>> {
        listing::work_by_id(&self.scope, id)
    }

    /// The works whose names start with `prefix`, sorted by name and read as the iterator goes.
    /// Deleted works are left out. For the next page, pass the last name of this one as `after`.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// for name in ["blog/a", "blog/b", "home"] {
    ///     tx.put(name, "text")?;
    /// }
    /// let snapshot = tx.commit()?;
    ///
    /// assert_eq!(snapshot.works("blog/", None).count(), 2);
    /// assert_eq!(snapshot.works("blog/", Some("blog/a")).next().unwrap()?.name, "blog/b");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn works(
        &self,
        prefix: &str,
        after: Option<&str>,
    ) -> impl Iterator<Item = Result<Work>> + use<> {
        listing::works(&self.scope, prefix, after)
    }

    /// Like [`Self::works`], with the deleted ones.
    pub fn works_with_deleted(
        &self,
        prefix: &str,
        after: Option<&str>,
    ) -> impl Iterator<Item = Result<Work>> + use<> {
        listing::works_with_deleted(&self.scope, prefix, after)
    }

    /// A work's named branches, sorted by name. The main line is not among them.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`].
    pub fn branches(&self, name: &str) -> Result<Vec<Branch>> {
        listing::branches(&self.scope, name)
    }

    /// The value that [`Transaction::put_record`](crate::Transaction::put_record) stored under
    /// `key` in `namespace`, or `None`.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the value cannot be read as a `T`.
    pub fn record<T: DeserializeOwned>(
        &self,
        namespace: &str,
        key: impl AsRef<[u8]>,
    ) -> Result<Option<T>> {
        listing::record(&self.scope, namespace, key)
    }

    /// The server records of a namespace whose keys start with `prefix`, sorted by the bytes of
    /// their keys. For the next page, pass the last key of this one as `after`.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put_record("ages", "ted", &28)?;
    /// tx.put_record("ages", "ada", &36)?;
    ///
    /// let mut ages = tx.commit()?.records::<u32>("ages", "", None)?;
    /// assert_eq!(ages.next().transpose()?, Some((b"ada".to_vec(), 36)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::TooLarge`] if `namespace` is longer than any can be. An item is [`Error::Invalid`]
    /// if its value cannot be read as a `T`.
    pub fn records<T: DeserializeOwned>(
        &self,
        namespace: &str,
        prefix: impl AsRef<[u8]>,
        after: Option<&[u8]>,
    ) -> Result<Records<T>> {
        listing::records(&self.scope, namespace, prefix, after)
    }

    /// Writes everything as JSON Lines that [`Store::import`](crate::Store::import) reads: works,
    /// revisions with their ids and ancestry, branches, links, blobs, editions, server records,
    /// tags and workspaces. The first line starts with `{"xudanu_export":`.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for a snapshot for clubs, of the past or of a workspace; and
    /// [`Error::Stream`] if `to` fails.
    pub fn export(&self, to: impl Write) -> Result<()> {
        lines::export(&self.scope, to)
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("lsn", &self.lsn())
            .field("clubs", &self.scope.clubs)
            .finish()
    }
}
