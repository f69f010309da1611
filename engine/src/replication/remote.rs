//! The handle of a remote.

use std::{
    collections::{HashMap, HashSet},
    fmt,
    num::NonZeroU64,
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use object_store::{ObjectStore, local::LocalFileSystem, path::Path};
use parking_lot::Mutex;
use xudanu_format::StoreId;

use super::erased::Erased;
use crate::{
    Error, Result,
    storage::{
        address::{REMOTE_URL, parse_url},
        framing::Framing,
        key::Key,
        objects::{Backend, Objects},
        s3::S3Options,
    },
};

/// A place in object storage that stores push to and pull from, or that holds a backup. Cloning one is cheap.
///
/// Its calls block, and may be made from any thread, even one that runs an async runtime. It has a
/// thread of its own for requests, which ends with the last clone.
///
/// ```
/// use xudanu_engine::{Options, Remote, Store};
///
/// # let folder = tempfile::tempdir()?;
/// # let url = url::Url::from_file_path(folder.path().join("remote")).unwrap().to_string();
/// # let (here, there) = (folder.path().join("here"), folder.path().join("there"));
/// let (store, remote) = (Store::open(here)?, Remote::open(&url)?);
/// let mut tx = store.transaction()?;
/// tx.put("notes", "kept in two places")?;
/// tx.commit()?;
/// store.push(&remote)?;
///
/// let replica = Options::new().open_clone(&remote, there)?;
/// assert_eq!(&*replica.snapshot().text("notes")?, "kept in two places");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Remote {
    pub(crate) objects: Objects,
    /// Where each log was last seen to end. It only saves probes, and is never trusted.
    pub(super) ends: Arc<Mutex<HashMap<StoreId, u64>>>,
    /// The stores that were searched for missing attachments since a pull of theirs last failed.
    pub(super) searched: Arc<Mutex<HashSet<StoreId>>>,
    /// The last list of what is erased that was read, with the id of the remote that it is from.
    pub(super) erased: Arc<Mutex<(StoreId, Arc<Erased>)>>,
    /// The entries that are known to be rewritten, each with the last erasure that did so.
    pub(super) rewrites: Arc<Mutex<HashMap<(StoreId, u64), u64>>>,
    pub(super) image_interval: Option<NonZeroU64>,
    pub(crate) keep_replaced: Duration,
    /// A file, and the most bytes that it may have.
    pub(crate) cache: Option<(PathBuf, u64)>,
}

impl Remote {
    /// Names the remote at `file:///folder` or `s3://bucket/prefix`. It makes no request and
    /// creates nothing; the first push does.
    ///
    /// For S3 it takes [`S3Options::from_env`].
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] for any other URL, and those of [`S3Options::open`].
    pub fn open(url: &str) -> Result<Self> {
        let parsed = parse_url(REMOTE_URL, url)?;
        match parsed.scheme() {
            "s3" => Self::new(S3Options::from_env().backend(url)?),
            "file" => {
                let relative = |()| Error::invalid(REMOTE_URL, "its path is not absolute");
                let folder = parsed.to_file_path().map_err(relative)?;
                Self::new(Backend {
                    store: Arc::new(LocalFileSystem::new().with_fsync(true)),
                    prefix: Path::from_absolute_path(folder)
                        .map_err(|error| Error::invalid(REMOTE_URL, error))?,
                    url: parsed.as_str().trim_end_matches('/').into(),
                    secrets: Vec::new(),
                })
            }
            other => Err(Error::invalid(REMOTE_URL, format!("its scheme is {other}"))),
        }
    }

    /// The remote at the top of any `object_store` back end that has an atomic exclusive create.
    /// Not a stable interface, since it follows that crate's versions.
    #[doc(hidden)]
    pub fn over(store: Arc<dyn ObjectStore>) -> Result<Self> {
        let url = store.to_string();
        Self::new(Backend { store, prefix: Path::default(), url, secrets: Vec::new() })
    }

    pub(crate) fn new(backend: Backend) -> Result<Self> {
        Ok(Self {
            objects: Objects::new(backend)?,
            ends: Arc::default(),
            searched: Arc::default(),
            erased: Arc::default(),
            rewrites: Arc::default(),
            image_interval: None,
            keep_replaced: Duration::from_hours(24),
            cache: None,
        })
    }

    /// Encrypts all that is written through this handle, and decrypts what is read. The first push
    /// or backup decides for good whether a place has a key, and which.
    #[must_use]
    pub fn key(self, key: &Key) -> Self {
        Self { objects: self.objects.with_framing(Framing::encrypted(key)), ..self }
    }

    /// How long a backup's objects stay once a later one has replaced them; a day by default. A
    /// reader that has a backup open for no longer than that is never disturbed.
    #[must_use]
    pub fn keep_replaced(self, time: Duration) -> Self {
        Self { keep_replaced: time, ..self }
    }

    /// Has [`Options::open_backup`](crate::Options::open_backup) keep what it fetches in a file of
    /// at most `bytes`. Any number of processes and backups can share one. What is encrypted stays
    /// so there, and the file can be deleted at any time.
    #[must_use]
    pub fn cache(self, file: impl Into<PathBuf>, bytes: u64) -> Self {
        Self { cache: Some((file.into(), bytes)), ..self }
    }

    /// Has a push add a full image once its log has grown by this many entries. By default that is
    /// 128, or one for each 16 KiB of the store if that is more.
    #[must_use]
    pub fn image_interval(self, entries: NonZeroU64) -> Self {
        Self { image_interval: Some(entries), ..self }
    }

    /// Where it is.
    pub fn url(&self) -> &str {
        self.objects.url()
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Remote").field(&self.url()).finish()
    }
}
