//! Writing: the changes that a transaction can make.

use std::io::Read;

use serde::Serialize;
use xudanu_format::{BlobHash, EditionHash, LinkId};

use super::snapshot::Snapshot;
#[cfg(doc)]
use crate::Error;
use crate::{
    Result,
    catalog::marks::Kind,
    edition::reading::Edition,
    runtime::pending::PendingCommit,
    write::{
        annotations::{self, LinkEnd},
        blobs::{self, Blob},
        byline::Byline,
        editions, marking, naming,
        purge::{self, Retention},
        revise::Revise,
        works,
    },
};

/// Changes to any number of works and records, which take effect together or not at all.
///
/// Start one with [`Store::transaction`](crate::Store::transaction) and end it with
/// [`Self::commit`]. Dropping it discards it. Only one is open at a time, so keep it short: other
/// writers wait for it, though readers never do. The wait for the disk comes after its turn, so
/// many threads share one sync.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = xudanu_engine::Store::open(&folder)?;
/// let mut tx = store.transaction()?;
/// tx.put("kept", "text")?;
/// tx.commit()?;
///
/// let mut tx = store.transaction()?;
/// tx.put("discarded", "text")?;
/// drop(tx);
///
/// assert!(store.snapshot().work("kept")?.is_some());
/// assert!(store.snapshot().work("discarded")?.is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// A call that fails leaves the transaction as it was, so it can go on. Any change can fail in
/// these ways, and a call lists only the errors that it adds:
///
/// - [`Error::TooLarge`] if something is beyond the [`limits`](crate::limits), the transaction's
///   own size included.
/// - [`Error::Invalid`] if a new name is empty or holds a NUL character.
/// - [`Error::Io`] or [`Error::Damaged`] if what the change builds on cannot be read.
/// - [`Error::Invalid`] if it is [in a workspace](crate::Store::transaction_in), which cannot hold it.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction<'s> {
    pub(super) pending: PendingCommit<'s>,
}

impl Transaction<'_> {
    /// Starts a new revision of the work `name`; [`Revise`] has the ways to finish it. Saving it
    /// creates the work if there is none, and brings the work back if it is deleted.
    pub fn revise<'t>(&'t mut self, name: &'t str) -> Revise<'t> {
        Revise::new(&mut self.pending.draft, name)
    }

    /// Saves `text` as the next revision of the work `name`, and returns the revision's number.
    /// This is short for `revise(name).put(text)`.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// assert_eq!(tx.put("notes", "first")?, 0);
    /// assert_eq!(tx.put("notes", "second")?, 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn put(&mut self, name: &str, text: &str) -> Result<u32> {
        self.revise(name).put(text)
    }

    /// Gives a work another name. Its id, history and links stay. A deleted work does not keep its
    /// name from being taken.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("draft", "hello")?;
    /// tx.rename("draft", "essay")?;
    /// assert_eq!(&*tx.commit()?.text("essay")?, "hello");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`], or [`Error::NameTaken`] if another live work is called `new_name`.
    pub fn rename(&mut self, name: &str, new_name: &str) -> Result<()> {
        naming::rename(&mut self.pending.draft, name, new_name)
    }

    /// Hides a work from listings and from searches of heads, and keeps its history. A new revision
    /// brings it back. To erase the history too, use [`Self::purge_work`].
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("notes", "hello")?;
    /// tx.delete("notes")?;
    /// let snapshot = tx.commit()?;
    ///
    /// assert!(matches!(snapshot.text("notes"), Err(xudanu_engine::Error::Deleted { .. })));
    /// assert_eq!(&*snapshot.text(("notes", 0))?, "hello");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`], or [`Error::Deleted`] if it is deleted already.
    pub fn delete(&mut self, name: &str) -> Result<()> {
        naming::delete(&mut self.pending.draft, name)
    }

    /// Lets only members of these clubs read a work, with all its history. An empty list lets
    /// everyone. It is [`Snapshot::for_clubs`] that enforces this.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`].
    pub fn set_read_clubs(&mut self, name: &str, clubs: &[u64]) -> Result<()> {
        works::set_read_clubs(
            self.pending.draft.outside_workspaces("a change of clubs")?,
            name,
            clubs,
        )
    }

    /// Replaces a work's endorsements: numbers whose meaning is yours, by which a
    /// [`Filter`](crate::Filter) can select. They count for each of its revisions.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`].
    pub fn set_endorsements(&mut self, name: &str, endorsements: &[u64]) -> Result<()> {
        works::set_endorsements(
            self.pending.draft.outside_workspaces("a change of endorsements")?,
            name,
            endorsements,
        )
    }

    /// Makes a named branch of the work `name`, whose head is `revision`. Nothing is copied.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// use xudanu_engine::At;
    ///
    /// let first = tx.put("essay", "published")?;
    /// tx.create_branch("essay", "rewrite", first)?;
    /// tx.revise("essay").on_branch("rewrite").put("in progress")?;
    /// let snapshot = tx.commit()?;
    ///
    /// assert_eq!(&*snapshot.text("essay")?, "published");
    /// assert_eq!(&*snapshot.text(At::branch("essay", "rewrite"))?, "in progress");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::NoSuchWork`] or [`Error::NoSuchRevision`].
    /// - [`Error::Purged`] or [`Error::Lost`] if the revision's content is gone.
    /// - [`Error::BranchExists`] if the work has a branch of that name.
    /// - [`Error::Invalid`] if `branch` is a number or holds `@`.
    pub fn create_branch(&mut self, name: &str, branch: &str, revision: u32) -> Result<()> {
        works::create_branch(
            self.pending.draft.outside_workspaces("a branch")?,
            name,
            branch,
            revision,
        )
    }

    /// Deletes a named branch. Its revisions stay in the history.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`] or [`Error::NoSuchBranch`].
    pub fn delete_branch(&mut self, name: &str, branch: &str) -> Result<()> {
        works::delete_branch(self.pending.draft.outside_workspaces("a branch")?, name, branch)
    }

    /// Makes a link between spans of text or whole works. `kind` is any name for its type.
    /// [`Snapshot::links`] finds it from any of its ends.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// use xudanu_engine::LinkEnd;
    ///
    /// tx.put("essay", "hello world")?;
    /// tx.put("remark", "Which world?")?;
    /// let ends = [LinkEnd::span("about", "essay", 6..11), LinkEnd::work("note", "remark")];
    /// let id = tx.link("comment", &ends)?;
    /// assert_eq!(tx.commit()?.links("essay")?[0].id, id);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - The [revision errors](Snapshot#errors) for each end.
    /// - [`Error::OutOfRange`] if a span is not within its text.
    /// - [`Error::Invalid`] if there are no ends, or a span is empty.
    pub fn link(&mut self, kind: &str, ends: &[LinkEnd<'_>]) -> Result<LinkId> {
        annotations::link(&mut self.pending.draft, kind, ends)
    }

    /// Removes a link.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchLink`].
    pub fn unlink(&mut self, id: LinkId) -> Result<()> {
        annotations::unlink(&mut self.pending.draft, id)
    }

    /// Sets a server record: any serde value, under `key` in `namespace`. Records are for a
    /// server's own state, such as its users, which then commits together with its works.
    ///
    /// The value is stored as MessagePack with named fields, and replaces any earlier one.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put_record("roles", "ada", &["editor", "admin"])?;
    /// let roles: Option<Vec<String>> = tx.commit()?.record("roles", "ada")?;
    /// assert_eq!(roles.unwrap(), ["editor", "admin"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the value fails to serialize, and [`Error::TooLarge`] beyond the
    /// [`limits`](crate::limits) of its size or nesting.
    pub fn put_record<T: Serialize + ?Sized>(
        &mut self,
        namespace: &str,
        key: impl AsRef<[u8]>,
        value: &T,
    ) -> Result<()> {
        annotations::put_record(
            self.pending.draft.outside_workspaces("a server record")?,
            namespace,
            key,
            value,
        )
    }

    /// Removes a server record, and returns whether it was there.
    pub fn remove_record(&mut self, namespace: &str, key: impl AsRef<[u8]>) -> Result<bool> {
        annotations::remove_record(
            self.pending.draft.outside_workspaces("a server record")?,
            namespace,
            key,
        )
    }

    /// Stores all that `from` gives as a blob, as part of this transaction. It is held in memory
    /// until the commit, so for a large one use [`Store::put_blob`](crate::Store::put_blob).
    ///
    /// # Errors
    ///
    /// [`Error::Stream`] if `from` fails.
    pub fn put_blob(&mut self, from: impl Read) -> Result<Blob> {
        blobs::put_blob(&mut self.pending.draft, from)
    }

    /// Stores an edition without a work, and returns its hash. That reads it back with
    /// [`Snapshot::stored_edition`], and nests it in other editions as an
    /// [`Element::Edition`](crate::Element::Edition).
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// let hash = tx.put_edition(&xudanu_engine::Edition::from_text("a footer")?)?;
    /// assert_eq!(tx.commit()?.stored_edition(hash)?.text()?, "a footer");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::NoSuchBlob`] or [`Error::NoSuchEdition`] if an element names one that is not
    ///   stored.
    /// - [`Error::Invalid`] if a blob element gives the wrong size.
    pub fn put_edition(&mut self, edition: &Edition) -> Result<EditionHash> {
        editions::put_edition(&mut self.pending.draft, edition)
    }

    /// Erases a work for good, with its name and all its history. The blobs and nested editions
    /// that nothing else holds go with it.
    ///
    /// Once this commits, no new snapshot can read it. Its bytes leave the files at the next
    /// [`Store::compact`](crate::Store::compact), except those that a live revision holds too.
    ///
    /// If the work came from a `server.json`, its record in `xudanu-server/works` or
    /// `xudanu-server/clubs` goes with it.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`].
    pub fn purge_work(&mut self, name: &str) -> Result<()> {
        purge::purge_named_work(self.pending.draft.outside_workspaces("a purge")?, name)
    }

    /// Erases one revision for good, as [`Self::purge_work`] does all. Its number and ancestry
    /// remain. If it is a head, its nearest ancestor that is not purged takes its place.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("config", "no password")?;
    /// let leak = tx.put("config", "password: swordfish")?;
    /// tx.purge_revision("config", leak)?;
    /// let snapshot = tx.commit()?;
    ///
    /// assert!(snapshot.text(("config", leak)).is_err());
    /// assert_eq!(&*snapshot.text("config")?, "no password");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`] or [`Error::NoSuchRevision`].
    pub fn purge_revision(&mut self, name: &str, revision: u32) -> Result<()> {
        purge::purge_revision(self.pending.draft.outside_workspaces("a purge")?, name, revision)
    }

    /// Purges the revisions of a work that `keep` does not keep, and returns how many those were.
    /// Heads are always kept.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// for text in ["one", "two", "three", "four", "five"] {
    ///     tx.put("log", text)?;
    /// }
    /// assert_eq!(tx.thin("log", xudanu_engine::Retention::new().last(2))?, 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`].
    pub fn thin(&mut self, name: &str, keep: Retention) -> Result<u32> {
        purge::thin(self.pending.draft.outside_workspaces("a purge")?, name, keep)
    }

    /// Erases a blob for good. Its bytes leave the files at the next
    /// [`Store::compact`](crate::Store::compact).
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchBlob`], or [`Error::Invalid`] if a revision or a stored edition holds it.
    pub fn purge_blob(&mut self, hash: BlobHash) -> Result<()> {
        purge::purge_blob(self.pending.draft.outside_workspaces("a purge")?, hash)
    }

    /// Erases for good an edition that [`Self::put_edition`] stored.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchEdition`], or [`Error::Invalid`] if a revision or another stored edition
    /// nests it.
    pub fn purge_edition(&mut self, hash: EditionHash) -> Result<()> {
        purge::purge_edition(self.pending.draft.outside_workspaces("a purge")?, hash)
    }

    /// Names the store as this transaction's commit leaves it. [`Snapshot::at_tag`] reads that state.
    ///
    /// # Errors
    ///
    /// [`Error::TagExists`].
    pub fn tag(&mut self, name: &str) -> Result<()> {
        marking::create(self.pending.draft.outside_workspaces("a tag")?, Kind::Tag, name)
    }

    /// Removes a tag. The state that it named can still be read by its commit.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchTag`].
    pub fn delete_tag(&mut self, name: &str) -> Result<()> {
        marking::remove_named(self.pending.draft.outside_workspaces("a tag")?, Kind::Tag, name)
    }

    /// Makes a workspace: a draft of the whole store, which starts as this transaction's commit
    /// leaves it. Nothing is copied. [`Store::transaction_in`](crate::Store::transaction_in) writes
    /// in it, and has an example.
    ///
    /// # Errors
    ///
    /// [`Error::WorkspaceExists`].
    pub fn create_workspace(&mut self, name: &str) -> Result<()> {
        let draft = self.pending.draft.outside_workspaces("another workspace")?;
        marking::create(draft, Kind::Workspace, name)
    }

    /// Ends a workspace, and purges all that it holds. The next
    /// [`Store::compact`](crate::Store::compact) frees the space.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWorkspace`].
    pub fn drop_workspace(&mut self, name: &str) -> Result<()> {
        let draft = self.pending.draft.outside_workspaces("the end of a workspace")?;
        marking::remove_named(draft, Kind::Workspace, name)
    }

    /// For an importer: notes that the work `name` was called `then` from the byline's time on, or
    /// with `None` that it was deleted at that time. The present stays as it is. Only
    /// [`Snapshot::at_time`], [`Snapshot::changes`] and [`Snapshot::steps`] tell of it.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`].
    pub fn backdate(&mut self, name: &str, then: Option<&str>, byline: &Byline) -> Result<()> {
        let draft = self.pending.draft.outside_workspaces("imported history")?;
        naming::backdate(draft, name, then, byline)
    }

    /// The store as this transaction would leave it if it were committed now. Use it to read your
    /// own writes.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("notes", "hello")?;
    /// assert_eq!(&*tx.snapshot().text("notes")?, "hello");
    /// assert!(store.snapshot().work("notes")?.is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn snapshot(&mut self) -> Snapshot {
        self.pending.draft.settle();
        Snapshot::through(self.pending.draft.view.clone(), self.pending.draft.lens)
    }

    /// Commits, and returns once the commit is durable: no crash can take it back. The snapshot
    /// shows the store just after it. A transaction that changed nothing adds no commit.
    ///
    /// # Errors
    ///
    /// - [`Error::Io`] if the commit could not be written, as on a full disk. It has not happened.
    /// - [`Error::Poisoned`] if the sync failed, or another program has changed the folder. The
    ///   commit may or may not be there after reopening.
    pub fn commit(self) -> Result<Snapshot> {
        let lens = self.pending.draft.lens;
        self.pending.commit().map(|view| Snapshot::through(view, lens))
    }

    /// Commits without waiting for the disk, which suits imports and keystrokes. Readers see the
    /// commit at once, and with it any earlier ones that still wait for their sync.
    ///
    /// It becomes durable with [`Store::flush`](crate::Store::flush), a later [`Self::commit`] or
    /// closing. Until then a crash can take it back, whole and with all later commits. It does wait
    /// for the disk when it fills the tail; see
    /// [`Options::tail_bytes`](crate::Options::tail_bytes).
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// for text in ["h", "he", "hey"] {
    ///     let mut tx = store.transaction()?;
    ///     tx.put("chat", text)?;
    ///     tx.commit_deferred()?;
    /// }
    /// store.flush()?; // one sync for all three
    /// assert_eq!(store.snapshot().lsn(), 3);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Self::commit`].
    pub fn commit_deferred(self) -> Result<Snapshot> {
        let lens = self.pending.draft.lens;
        self.pending.commit_deferred().map(|view| Snapshot::through(view, lens))
    }
}

impl std::fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Transaction")
            .field("bytes", &self.pending.draft.bytes())
            .finish_non_exhaustive()
    }
}
