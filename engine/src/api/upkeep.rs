//! Looking after a store: compacting, checking and copying it.

use std::{io::BufRead, path::Path};

use super::store::Store;
#[cfg(doc)]
use crate::Error;
#[cfg(feature = "replication")]
use crate::remote_backup::upload::{self, Replaced};
#[cfg(feature = "replication")]
use crate::replication::{
    erase, pull,
    push::{self, Pushed},
    remote::Remote,
    replicator::{self, Direction, Replicator},
};
use crate::{
    Result,
    exchange::{import::Imported, lines},
    loading::report::Report,
    maintenance::{
        adopt,
        backup::{self, BackupReport},
        compact::{self, Compaction},
        repair::run,
    },
    settings::options::Options,
};

impl Store {
    /// Removes from the files what was purged or overwritten, and compresses the rest as far as it
    /// goes.
    ///
    /// Readers and writers go on meanwhile, and open snapshots keep what they need. The new files
    /// are read back before the old are removed, so a crash leaves one set or the other. After a
    /// purge it also empties the quarantine, which may hold purged bytes.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// let mut tx = store.transaction()?;
    /// tx.put("diary", "a secret")?;
    /// tx.commit()?;
    ///
    /// let mut tx = store.transaction()?;
    /// tx.purge_work("diary")?;
    /// tx.commit()?;
    /// assert!(store.compact()?.erased_bytes > 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSpace`] if the disk has no room for a second copy of what is kept, even after the
    /// dead blobs are erased; and the [write errors](Self#errors).
    pub fn compact(&self) -> Result<Compaction> {
        compact::compact(&self.inner)
    }

    /// Makes the folder `to` a consistent copy of the store, which opens like any other.
    ///
    /// It works while the store is written, and from a read-only store. If `to` holds an earlier
    /// backup, only new files are copied, and a crash leaves the earlier backup. Every byte is
    /// checked on the way, so damage is mended from parity or reported, never copied.
    ///
    /// The copy takes the store's modes and, where this user may give files away, its owner.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// let elsewhere = tempfile::tempdir()?;
    /// tx.put("notes", "hello")?;
    /// tx.commit()?;
    /// store.backup(&elsewhere)?;
    ///
    /// let copy = xudanu_engine::Store::open(&elsewhere)?;
    /// assert_eq!(&*copy.snapshot().text("notes")?, "hello");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::NotEmpty`] if `to` holds something that is no store.
    /// - [`Error::Locked`] if a writer has `to` open.
    /// - [`Error::Invalid`] if `to` is a URL, or if writing there would lose something: it holds
    ///   another store, commits that this store lacks, or content that this store has lost.
    pub fn backup(&self, to: impl AsRef<Path>) -> Result<BackupReport> {
        self.backup_with(to.as_ref(), &Options::new())
    }

    /// [`Self::backup`] to a simulated disk. For this project's tests; not a stable interface.
    #[doc(hidden)]
    pub fn backup_with(&self, to: &Path, options: &Options) -> Result<BackupReport> {
        backup::backup_with(&self.inner, to, options)
    }

    /// Reads what [`Snapshot::export`](crate::Snapshot::export) wrote, and adds what this store
    /// lacks. Every id and hash is checked. In an empty store, revisions keep their numbers;
    /// commits are numbered anew.
    ///
    /// What is purged here stays purged. It is held in memory meanwhile, since a new revision may
    /// build on it, or hold a blob that is purged here.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("notes", "hello")?;
    /// let mut lines = Vec::new();
    /// tx.commit()?.export(&mut lines)?;
    ///
    /// let elsewhere = tempfile::tempdir()?;
    /// let other = xudanu_engine::Store::open(&elsewhere)?;
    /// assert_eq!(other.import(&lines[..])?.revisions, 1);
    /// assert_eq!(other.import(&lines[..])?.revisions, 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// It commits as it goes. After an error the store is whole, and importing again goes on from
    /// there.
    ///
    /// - [`Error::AtLine`] wraps whatever goes wrong at a line: [`Error::Invalid`] if the export is
    ///   malformed or cut short, [`Error::Unsupported`] if it is of a newer version, and
    ///   [`Error::Stream`] if `from` fails.
    /// - [`Error::NoSuchBlob`] if more than 1 GiB of purged blobs had to be held, and one that did
    ///   not fit is needed. All else has been added; store that blob again.
    /// - The [write errors](Self#errors).
    pub fn import(&self, from: impl BufRead) -> Result<Imported> {
        lines::import(&self.inner, from)
    }

    /// Brings in the commits of another copy of this store whose files have ended up in the folder,
    /// as can happen with a sync client. Each such file is a [`StrayFile`](crate::StrayFile) that
    /// has diverged.
    ///
    /// The result is that of a pull from that copy: a work that both have edited gets two heads.
    /// The files then move to the quarantine.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if a file cannot be shown to build on the store, another stray or an
    /// earlier import; the other files are in by then. Also the [write errors](Self#errors). After
    /// any error or crash the store is whole, no commit of either side is lost, and calling it
    /// again goes on.
    pub fn import_strays(&self) -> Result<Imported> {
        adopt::import_strays(&self.inner)
    }

    /// Checks this store's files while it goes on working. Damage is listed in the [`Report`].
    ///
    /// # Errors
    ///
    /// Those of [`Options::check`].
    pub fn check(&self) -> Result<Report> {
        run::check(&self.inner.core.shared.location, &self.inner.core.shared.options)
    }
}

#[cfg(feature = "replication")]
impl Store {
    /// Sends the remote the commits that it lacks, after making them durable here. It creates the
    /// remote if there is none.
    ///
    /// It writes nothing to the store, so a read-only store can push beside the writer.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// use xudanu_engine::{Options, Remote};
    ///
    /// let elsewhere = tempfile::tempdir()?;
    /// let remote = Remote::open(&format!("file://{}/remote", elsewhere.path().display()))?;
    /// tx.put("notes", "hello")?;
    /// tx.commit()?;
    /// assert_eq!(store.push(&remote)?.commits, 1);
    ///
    /// let clone = Options::new().open_clone(&remote, elsewhere.path().join("clone"))?;
    /// assert_eq!(&*clone.snapshot().text("notes")?, "hello");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::Remote`] if a request fails. The push can simply be repeated.
    /// - [`Error::Denied`] if the storage refuses one, and [`Error::WrongKey`].
    /// - [`Error::Diverged`] if another copy of this store, such as a restored backup, has pushed
    ///   other commits.
    /// - [`Error::BadObject`] if an object at the remote is damaged, and [`Error::Unsupported`] if
    ///   it needs a newer version.
    pub fn push(&self, remote: &Remote) -> Result<Pushed> {
        push::push(&self.inner, remote)
    }

    /// Adds, durably, what other stores have pushed to the remote. Every hash and id is checked. A
    /// work that was edited both here and there gets several [heads](crate::Work::heads).
    ///
    /// # Errors
    ///
    /// It commits as it goes. After an error the store is whole, and pulling again goes on from
    /// there.
    ///
    /// - [`Error::NoRemote`] if nothing has been pushed there yet.
    /// - [`Error::Remote`] if a request fails, [`Error::Denied`] if the storage refuses one, and
    ///   [`Error::WrongKey`].
    /// - [`Error::BadObject`] if an object at the remote is damaged, and [`Error::Unsupported`] if
    ///   it needs a newer version.
    /// - The [write errors](Self#errors).
    pub fn pull(&self, remote: &Remote) -> Result<Imported> {
        pull::pull(&self.inner, remote)
    }

    /// Has the remote's objects hold nothing that is purged, by this store or by any that has pushed
    /// there, and no server record that is removed. Returns the bytes of the objects that it deleted.
    ///
    /// It pushes and pulls, reads all logs, and writes anew the entries that hold such content. Other
    /// writers can go on meanwhile. One that has not heard of a purge leaves its content out of all
    /// later pushes.
    ///
    /// # Errors
    ///
    /// Those of [`Self::push`] and [`Self::pull`], and [`Error::Invalid`] for a partial replica. After
    /// any error the remote is whole, and the call can be repeated.
    pub fn erase_from_remote(&self, remote: &Remote) -> Result<u64> {
        erase::erase(&self.inner, remote)
    }

    /// Like [`Self::backup`], to object storage. [`Options::open_backup`] reads it there.
    ///
    /// Only new files are sent, and none that a failed attempt has sent already. Until this ends,
    /// readers get the earlier backup. What that alone needs is removed by a later call, after
    /// [`Remote::keep_replaced`].
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// use xudanu_engine::{Options, Remote};
    ///
    /// let elsewhere = tempfile::tempdir()?;
    /// let remote = Remote::open(&format!("file://{}/backup", elsewhere.path().display()))?;
    /// tx.put("notes", "hello")?;
    /// tx.commit()?;
    /// store.backup_to(&remote)?;
    ///
    /// let backup = Options::new().open_backup(&remote)?;
    /// assert_eq!(&*backup.snapshot().text("notes")?, "hello");
    /// backup.backup(elsewhere.path().join("restored"))?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::Invalid`] if writing there would lose something, as for [`Self::backup`].
    /// - [`Error::Remote`] if a request fails, or another backup is made there at the same time.
    /// - [`Error::Denied`], [`Error::WrongKey`], and [`Error::BadObject`] for a damaged root.
    pub fn backup_to(&self, remote: &Remote) -> Result<BackupReport> {
        upload::back_up(&self.inner, remote, Replaced::Kept)
    }

    /// [`Self::backup_to`], after which no object holds what this store has purged. The earlier
    /// backups are removed at once, so their readers must open the new one.
    ///
    /// # Errors
    ///
    /// Those of [`Self::backup_to`], and [`Error::Invalid`] if the store has yet to be
    /// [compacted](Self::compact) after a purge.
    pub fn erase_from_backup(&self, remote: &Remote) -> Result<BackupReport> {
        upload::back_up(&self.inner, remote, Replaced::Erased)
    }

    /// Starts a thread that pushes, pulls or does both: at once, and then after each `interval`.
    /// The thread holds the store until the [`Replicator`] is stopped or dropped.
    ///
    /// # Errors
    ///
    /// [`Error::ReadOnly`] if a read-only store is asked to pull, and [`Error::Io`] if the thread
    /// cannot start. The [`Replicator`] reports the errors of each push and pull, and goes on.
    pub fn replicate(
        self: &std::sync::Arc<Self>,
        remote: &Remote,
        direction: Direction,
        interval: std::time::Duration,
    ) -> Result<Replicator> {
        /// Holds the caller's own `Arc`, so that the store cannot be closed under the thread.
        struct Held(std::sync::Arc<Store>);

        impl std::ops::Deref for Held {
            type Target = crate::runtime::open_store::OpenStore;

            fn deref(&self) -> &Self::Target {
                &self.0.inner
            }
        }

        replicator::start(Box::new(Held(self.clone())), remote, direction, interval)
    }
}
