//! The ways to open a store, and to check or repair one that is not open.

use std::path::Path;

use super::store::Store;
#[cfg(doc)]
use crate::Error;
use crate::{
    Result,
    loading::report::Report,
    maintenance::repair::{plan::Repair, run},
    runtime::open_store::OpenStore,
    settings::options::Options,
};
#[cfg(feature = "replication")]
use crate::{
    remote_backup,
    replication::{pull, remote::Remote},
};

impl Options {
    /// Opens the store in the folder `path`, and recovers it if it was not closed.
    /// [`Store::opened`] says what that took.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// use xudanu_engine::{Error, Options};
    ///
    /// let absent = Options::new().create(false).open(&folder);
    /// assert!(matches!(absent, Err(Error::NoStore { .. })));
    ///
    /// let _writer = Options::new().open(&folder)?;
    /// assert!(matches!(Options::new().open(&folder), Err(Error::Locked { .. })));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::NoStore`] if there is no store, and the options do not allow making one.
    /// - [`Error::NotEmpty`] if a store is to be made, and the folder holds something else.
    /// - [`Error::Locked`] if another writer has it open.
    /// - [`Error::Damaged`] if it needs [`Self::repair`]. [`Self::salvage`] can read it meanwhile.
    /// - [`Error::Unsupported`] if it needs a newer version of this library.
    /// - [`Error::Invalid`] if `path` is a URL, or holds a backup that was never finished.
    /// - [`Error::Io`] if the disk fails.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Store> {
        let open = if self.salvage { run::open_salvaged } else { OpenStore::open };
        Ok(Store { inner: open(self.locate(path.as_ref()), self)? })
    }

    /// Checks every checksum, hash, id and reference of the store at `path`. It writes nothing,
    /// takes no lock, and works beside a writer.
    ///
    /// Damage is no error: the [`Report`] lists it, and says what a repair would lose.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// use xudanu_engine::{Options, Outcome};
    ///
    /// store.close()?;
    /// assert_eq!(Options::new().check(&folder)?.outcome, Outcome::Sound);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::NoStore`], [`Error::Unsupported`], [`Error::Invalid`] and [`Error::Io`], as for
    ///   [`Self::open`].
    /// - [`Error::Locked`] if a writer kept replacing the files while they were read. Try again.
    pub fn check(&self, path: impl AsRef<Path>) -> Result<Report> {
        run::check(&self.locate(path.as_ref()), self)
    }

    /// Repairs the store at `path`, which no writer may have open.
    ///
    /// It restores what checksums, parity and a backup can, and saves all else that is intact. The
    /// damaged bytes are kept in the store's `quarantine` folder. It changes nothing in a sound
    /// store, and after a crash it can simply be run again. The files that it rebuilds are held in
    /// memory until it is done.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// use xudanu_engine::{Options, Outcome, Repair};
    ///
    /// store.close()?;
    /// std::fs::write(folder.path().join("MANIFEST"), "scribbled over")?;
    /// let report = Options::new().repair(&folder, &Repair::new().dry_run(true))?;
    /// assert_ne!(report.outcome, Outcome::Sound);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::Locked`] if a writer has the store open.
    /// - [`Error::Invalid`] if the backup or remote to repair from belongs to another store, or if
    ///   the manifest is lost and the folder mixes the files of copies that have diverged.
    /// - Those of [`Self::check`], and those of opening the backup or reading the remote.
    pub fn repair(&self, path: impl AsRef<Path>, repair: &Repair) -> Result<Report> {
        run::repair(self.locate(path.as_ref()), self, repair)
    }

    /// Makes a new store in the folder `path` with all that the remote has. The new store has an id
    /// of its own. If one store wrote all of the remote, revisions keep their numbers.
    ///
    /// If it fails it leaves nothing, so that a part never passes for the whole. To keep what has
    /// arrived over a poor connection, open a new store and [`Store::pull`] until that succeeds.
    /// Content that the remote itself lacks is no failure: [`Store::opened`] counts it as `missing`.
    ///
    /// # Errors
    ///
    /// - [`Error::NotEmpty`] unless the folder is absent or empty.
    /// - [`Error::ReadOnly`] if these options are read-only, or for salvage.
    /// - Those of [`Store::pull`].
    #[cfg(feature = "replication")]
    pub fn open_clone(&self, remote: &Remote, path: impl AsRef<Path>) -> Result<Store> {
        self.open_partial_clone(remote, path, "")
    }

    /// Like [`Self::open_clone`], with only the works whose names start with `prefix`. The content of
    /// other works is not fetched, and later pulls keep to the prefix. The replica can write and push.
    /// `docs/replication.md` says what happens to renames, links and copies across the border.
    ///
    /// # Errors
    ///
    /// Those of [`Self::open_clone`].
    #[cfg(feature = "replication")]
    pub fn open_partial_clone(
        &self,
        remote: &Remote,
        path: impl AsRef<Path>,
        prefix: &str,
    ) -> Result<Store> {
        Ok(Store { inner: pull::clone(self, remote, path, prefix)? })
    }

    /// Opens the latest backup that [`Store::backup_to`] has made at `remote`, where it is and
    /// read-only. Only what is read is fetched, and every byte of that is verified. It stays that
    /// backup; open it again for a later one. [`Store::backup`] restores it to a folder.
    ///
    /// # Errors
    ///
    /// [`Error::NoBackup`], [`Error::WrongKey`] and [`Error::Unsupported`]. This and every read can
    /// also fail with [`Error::Remote`], [`Error::Denied`] or [`Error::BadObject`].
    #[cfg(feature = "replication")]
    pub fn open_backup(&self, remote: &Remote) -> Result<Store> {
        Ok(Store { inner: remote_backup::open::open(remote, self)? })
    }

    /// [`Self::check`] for the latest backup at `remote`. It fetches all of it, past any cache, and
    /// names the objects that are bad.
    ///
    /// # Errors
    ///
    /// Those of [`Self::open_backup`].
    #[cfg(feature = "replication")]
    pub fn check_backup(&self, remote: &Remote) -> Result<Report> {
        remote_backup::open::check(remote, self)
    }

    /// The files of the latest backup at `remote`. For this project's programs; not a stable interface.
    #[cfg(feature = "replication")]
    #[doc(hidden)]
    pub fn backup_files(
        remote: &Remote,
    ) -> Result<std::sync::Arc<dyn xudanu_recovery::disk::Disk>> {
        Ok(remote_backup::open::location(remote)?.disk)
    }
}

#[cfg(feature = "replication")]
impl Repair {
    /// Takes what is destroyed from a remote that this store pushes to or pulls from, and what an
    /// earlier repair lost too. If anything is missing, this brings all else that a pull would.
    pub fn from_remote(mut self, remote: Remote) -> Self {
        self.restorer = Some(pull::restorer(remote));
        self
    }

    /// Like [`Self::from_backup`], for the latest backup at `remote`. If the store also pushes to
    /// that place, what the backup lacks is taken from there.
    ///
    /// # Errors
    ///
    /// Those of [`Options::open_backup`].
    pub fn from_backup_at(mut self, remote: &Remote) -> Result<Self> {
        self.backup = Some(remote_backup::open::location(remote)?);
        self.restorer.get_or_insert_with(|| pull::restorer_if_any(remote.clone()));
        Ok(self)
    }
}

#[cfg(feature = "replication")]
impl crate::storage::s3::S3Options {
    /// Names the remote at `s3://bucket/prefix`. It makes no request; the bucket must exist.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for any other URL, and
    /// [`Error::NoCredentials`].
    pub fn open(&self, url: &str) -> Result<Remote> {
        Remote::new(self.backend(url)?)
    }
}
