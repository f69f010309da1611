//! An open store: where snapshots, transactions and feeds come from.

use std::{io::Read, path::Path};

use xudanu_format::StoreId;

use super::{
    snapshot::Snapshot,
    ticket::{self, Ticket},
    transaction::Transaction,
};
use crate::{
    Error, Result,
    catalog::{
        lens::Lens,
        marks::{self, Kind},
    },
    history::{
        conflict::{Clash, Landed, Policy},
        updates::Commit,
    },
    maintenance::{
        make_room::put_blob_or_make_room,
        usage::{self, Usage},
    },
    runtime::{
        feed::{self, Feed, Follow},
        open::OpenReport,
        open_store::OpenStore,
        stats::{self, Stats},
    },
    search::watch::Appearance,
    settings::options::Options,
    write::{blobs::Blob, byline::Byline, draft::Draft, revert, workspace_merge},
};

/// An open store: one folder that holds documents and all their history.
///
/// Write with [`Self::transaction`], read with [`Self::snapshot`], and finish with [`Self::close`].
/// Open it once and share it between threads, in an `Arc` if need be. Every call blocks.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// use xudanu_engine::Store;
///
/// let store = Store::open(&folder)?;
/// let mut tx = store.transaction()?;
/// tx.put("notes", "hello")?;
/// tx.commit()?;
/// store.close()?;
///
/// let store = Store::open(&folder)?;
/// assert_eq!(&*store.snapshot().text("notes")?, "hello");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// Any call that uses the disk can fail with [`Error::Io`], or with [`Error::Damaged`] if what it
/// reads fails its checksum and parity cannot mend it. The calls that write to the store have these
/// *write errors* too:
///
/// - [`Error::ReadOnly`] if the store was opened with [`Options::read_only`].
/// - [`Error::TransactionOpen`] if this thread has a transaction open.
/// - [`Error::Poisoned`] if a sync has failed, or another program has changed the folder. Reopen
///   the store.
/// - [`Error::Background`], once, after sealing or merging files has failed. No commit is lost, and
///   the call can be repeated.
pub struct Store {
    pub(crate) inner: OpenStore,
}

impl Store {
    /// Opens the store in the folder `path` for writing, with the default [`Options`]. It makes a
    /// new store if the folder is absent or empty, and recovers one that was not closed.
    ///
    /// # Errors
    ///
    /// Those of [`Options::open`]. The usual ones are [`Error::Locked`] if another writer has the
    /// store open, and [`Error::NotEmpty`] if the folder holds something else.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Options::new().open(path)
    }

    /// What opening found and did: whether the store is new, and what was recovered after a crash.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// assert!(store.opened().created);
    /// assert_eq!(store.opened().torn_tail, None);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn opened(&self) -> &OpenReport {
        &self.inner.report
    }

    /// The store's id, which was chosen at random when it was made. A backup has the same id; a
    /// clone has its own.
    pub fn id(&self) -> StoreId {
        self.inner.id()
    }

    /// The store as of its last commit, for reading. This is cheap, so take one for each request.
    /// Later commits do not change it.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// let before = store.snapshot();
    /// let mut tx = store.transaction()?;
    /// tx.put("notes", "hello")?;
    /// tx.commit()?;
    ///
    /// assert!(before.work("notes")?.is_none());
    /// assert!(store.snapshot().work("notes")?.is_some());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::new(self.inner.core.view())
    }

    /// Starts a [`Transaction`]. Only one is open at a time, so this waits for any other to end.
    ///
    /// # Errors
    ///
    /// The [write errors](Self#errors).
    pub fn transaction(&self) -> Result<Transaction<'_>> {
        Ok(Transaction { pending: self.inner.transaction()? })
    }

    /// Queues a transaction, and returns at once. A thread of the store calls `change`, and commits
    /// durably if that succeeds. Closures run in the order of their submission, each as a commit of its
    /// own, and share their syncs. With many writers this is faster than [`Self::transaction`].
    ///
    /// A closure that fails or panics saves nothing, and affects no other. All later ones wait while it
    /// runs, so keep it short. The queue has no bound, and closing the store works it off. Without
    /// [background threads](crate::Options::background), this call does all the work itself.
    ///
    /// A closure sees all earlier commits, even those that still wait for their sync. So it can fail
    /// because of one that no snapshot shows yet.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// let first = store.submit(|tx| tx.put("notes", "hello"));
    /// let second = store.submit(|tx| tx.revise("notes").splice(5, 0, " world"));
    ///
    /// let (revision, snapshot) = second.wait()?;
    /// assert_eq!((revision, &*snapshot.text("notes")?), (1, "hello world"));
    /// first.wait()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn submit<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Ticket<T> {
        self.try_submit(change)
    }

    /// Like [`Self::submit`], for a closure that fails with an error type of your own. So a server
    /// can refuse a request halfway through its changes, and none of them is saved.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// type Failure = Box<dyn std::error::Error + Send + Sync>;
    ///
    /// let ticket = store.try_submit(|tx| -> Result<(), Failure> {
    ///     tx.put("notes", "hello")?;
    ///     Err("over quota".into())
    /// });
    /// assert_eq!(ticket.wait().unwrap_err().to_string(), "over quota");
    /// assert!(store.snapshot().work("notes")?.is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn try_submit<T: Send + 'static, E: From<Error> + Send + 'static>(
        &self,
        change: impl FnOnce(&mut Transaction<'_>) -> std::result::Result<T, E> + Send + 'static,
    ) -> Ticket<T, E> {
        let (job, ticket) = ticket::job(change);
        self.inner.submit(job);
        ticket
    }

    /// Starts a [`Transaction`] in a workspace. It can save revisions on heads, rename and delete
    /// works, and make and remove links. Only [`Snapshot::in_workspace`] shows those, until
    /// [`Self::merge_workspace`]. The transaction's own snapshots are of the workspace.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// use xudanu_engine::{Byline, Policy};
    ///
    /// let mut tx = store.transaction()?;
    /// tx.put("home", "Welcome.")?;
    /// tx.create_workspace("relaunch")?;
    /// tx.commit()?;
    ///
    /// let mut tx = store.transaction_in("relaunch")?;
    /// tx.put("home", "Welcome back.")?;
    /// tx.put("news", "We have moved.")?;
    /// tx.commit()?;
    /// assert_eq!(&*store.snapshot().text("home")?, "Welcome.");
    ///
    /// store.merge_workspace("relaunch", Policy::Refuse, &Byline::new())?;
    /// assert_eq!(&*store.snapshot().text("news")?, "We have moved.");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWorkspace`], and the [write errors](Self#errors).
    pub fn transaction_in(&self, workspace: &str) -> Result<Transaction<'_>> {
        let mut pending = self.inner.transaction()?;
        let view = &pending.draft.view;
        pending.draft.lens =
            Lens::of_workspace(view, &marks::named(view, Kind::Workspace, workspace)?)?;
        Ok(Transaction { pending })
    }

    /// Brings all changes of a workspace into the store, in one durable commit, and ends the
    /// workspace. It reads only the works that the workspace has touched.
    ///
    /// Each revision keeps its author and message, and gets the byline's time. Where the store has
    /// changed a work too, the two sides are merged in one more revision, which gets the byline.
    /// `policy` settles [clashes](crate::ClashKind); both sides stay in the history.
    ///
    /// # Errors
    ///
    /// After any error the store and the workspace are as they were.
    ///
    /// - [`Error::Clashed`] if there are clashes, and `policy` is [`Policy::Refuse`].
    /// - [`Error::NoSuchWorkspace`].
    /// - [`Error::Lost`] if damage has taken a head that is to be merged.
    /// - The [write errors](Self#errors), and those of [`Transaction::commit`].
    pub fn merge_workspace(&self, name: &str, policy: Policy, byline: &Byline) -> Result<Landed> {
        self.land(|draft| workspace_merge::merge(draft, name, policy, byline))
    }

    /// Takes back the edits, renames, deletions and links of commit `lsn`, in one durable commit, and
    /// keeps what later commits did. A work that it created is deleted. Clubs, server records,
    /// purges, tags and the existence of branches stay as they are.
    ///
    /// `policy` settles [clashes](crate::ClashKind). With [`Policy::Target`] later changes win.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// use xudanu_engine::{Byline, Policy};
    ///
    /// for text in ["Cats sleep.", "Fools sleep.", "Fools sleep. They hunt at night."] {
    ///     let mut tx = store.transaction()?;
    ///     tx.put("cats", text)?;
    ///     tx.commit()?;
    /// }
    /// store.revert(2, Policy::Target, &Byline::new().message("Vandalism"))?;
    /// assert_eq!(&*store.snapshot().text("cats")?, "Cats sleep. They hunt at night.");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::Clashed`] if there are clashes, and `policy` is [`Policy::Refuse`] or leaves
    ///   nothing to do.
    /// - [`Error::Invalid`] if there is no such commit, nothing of it is left to take back, or a
    ///   work's head does not descend from its revision.
    /// - [`Error::Purged`] or [`Error::Lost`] if a revision before or after it is gone.
    /// - The [write errors](Self#errors), and those of [`Transaction::commit`].
    pub fn revert(&self, lsn: u64, policy: Policy, byline: &Byline) -> Result<Landed> {
        self.land(|draft| revert::revert(draft, lsn, policy, byline))
    }

    fn land(&self, change: impl FnOnce(&mut Draft) -> Result<Vec<Clash>>) -> Result<Landed> {
        let mut pending = self.inner.transaction()?;
        let clashes = change(&mut pending.draft)?;
        Ok(Landed { lsn: pending.commit()?.totals.lsn, clashes })
    }

    /// Makes durable every commit that was made with [`Transaction::commit_deferred`].
    ///
    /// # Errors
    ///
    /// [`Error::Poisoned`] if the sync fails. Those commits may or may not be there after
    /// reopening.
    pub fn flush(&self) -> Result<()> {
        self.inner.flush()
    }

    /// Writes the commits that [wait in memory](Options::buffer_commits), without a sync. They then
    /// survive a killed process, and other processes can read them.
    ///
    /// # Errors
    ///
    /// [`Error::Poisoned`] if they cannot be written.
    pub fn write_buffered(&self) -> Result<()> {
        self.inner.write_buffered()
    }

    /// Has a read-only store catch up with its writer, and returns the new snapshot. On the writer
    /// itself it is the same as [`Self::snapshot`].
    ///
    /// It sees whole commits only, though perhaps one whose sync has yet to end.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// let reader = xudanu_engine::Options::new().read_only(true).open(&folder)?;
    /// let mut tx = store.transaction()?;
    /// tx.put("notes", "hello")?;
    /// tx.commit()?;
    ///
    /// assert!(reader.snapshot().work("notes")?.is_none());
    /// assert_eq!(&*reader.refresh()?.text("notes")?, "hello");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::Invalid`] if the folder was restored or replaced since it was opened. Reopen it.
    /// - [`Error::NoStore`] if the store has been removed.
    /// - [`Error::Locked`] if the writer kept replacing the files while they were read. Try again.
    pub fn refresh(&self) -> Result<Snapshot> {
        self.inner.refresh().map(Snapshot::new)
    }

    /// Stores all that `from` gives as a blob, and returns once that is durable.
    ///
    /// A blob may have any size, and takes bounded memory. Stretches that earlier blobs have are
    /// not stored again. Other transactions can run while it streams in. [`Snapshot::blob`] reads
    /// it back, and [`Blob::element`] puts it in a document.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// let blob = store.put_blob(&b"any bytes"[..])?;
    /// let reader = store.snapshot().blob(blob.hash)?;
    /// assert_eq!(std::io::read_to_string(reader)?, "any bytes");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Stream`] if `from` fails, and the [write errors](Self#errors). If the disk fills
    /// up, the space that the blob has taken so far is given back before this fails. After any
    /// other failure, the next compaction does that.
    pub fn put_blob(&self, from: impl Read) -> Result<Blob> {
        put_blob_or_make_room(&self.inner, from)
    }

    /// Empties the caches, to free memory or to measure cold reads. No answer changes.
    pub fn clear_caches(&self) {
        self.inner.core.shared.cache.clear();
    }

    /// Makes every commit durable, compresses the newest commits into a pack, and lets the next
    /// writer in. Snapshots stay readable afterwards.
    ///
    /// Dropping a store closes it too, but cannot report a failure.
    ///
    /// # Errors
    ///
    /// [`Error::Poisoned`] if a sync failed; commits that were not yet durable may then be missing.
    /// After any other error, such as [`Error::Io`] for a full disk, every commit is durable.
    pub fn close(self) -> Result<()> {
        self.inner.close()
    }

    /// Starts a [`Feed`] that gives every commit, in order, once it is durable. A feed for clubs
    /// leaves out the commits that show them nothing.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// use xudanu_engine::{Follow, Update};
    ///
    /// let feed = store.subscribe(Follow::after(store.snapshot().lsn()))?;
    /// let mut tx = store.transaction()?;
    /// tx.put("notes", "hello")?;
    /// tx.commit()?;
    ///
    /// let updates = feed.recv()??.updates;
    /// assert!(updates.iter().any(|update| matches!(update, Update::Revised { .. })));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if the feed's thread cannot start. Later errors arrive through the feed.
    pub fn subscribe(&self, follow: Follow) -> Result<Feed<Commit>> {
        feed::subscribe(&self.inner, follow)
    }

    /// Starts a [`Feed`] that fires whenever a durable commit makes `passage` appear: that is, adds
    /// a revision that holds it more often than any of its parents.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// let feed = store.watch("urgent", xudanu_engine::Follow::after(0))?;
    /// let mut tx = store.transaction()?;
    /// tx.put("inbox", "this is urgent")?;
    /// tx.commit()?;
    ///
    /// assert_eq!(feed.recv()??.hits[0].chars, 8..14);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Snapshot::find`] for the passage, and those of [`Self::subscribe`].
    pub fn watch(&self, passage: &str, follow: Follow) -> Result<Feed<Appearance>> {
        feed::watch(&self.inner, passage, follow)
    }

    /// The store's counters, for a server's metrics. This reads nothing from disk.
    pub fn stats(&self) -> Stats {
        stats::stats(&self.inner)
    }

    /// Counts the works and revisions, and says where the space goes. This reads all records,
    /// though no content.
    ///
    /// # Errors
    ///
    /// Only those of [any call that uses the disk](Self#errors).
    pub fn usage(&self) -> Result<Usage> {
        usage::usage(&self.inner)
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Store")
            .field("path", &self.inner.core.shared.location.path)
            .finish_non_exhaustive()
    }
}
