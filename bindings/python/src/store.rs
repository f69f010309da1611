//! `xudanu.Store`: opening and closing, and the calls that work on a whole store.
#![expect(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]

use std::{path::PathBuf, sync::Arc};

use pyo3::{
    prelude::*,
    types::{PyBool, PyDateTime, PyInt, PyString},
};
use xudanu_engine::{self as engine, Options};
use xudanu_import::Import;

use crate::{
    arguments::{Byline, Time, parse_policy, wrong_type},
    blobs,
    errors::{Result, invalid},
    forking::detached,
    handle::Handle,
    helper, importing,
    process::Local,
    snapshot::Snapshot,
    transaction::Transaction,
    values::{Landed, Value},
};

const CACHE_BYTES: u64 = 256 << 20;

type Object<'py> = Result<Bound<'py, PyAny>>;

/// Opens the store in the folder `path`. A writer makes one if the folder is absent or empty,
/// unless `create` is false.
///
/// Only one process may write; any number may open it `read_only`. Threads can share one Store.
#[pyclass(frozen, module = "xudanu")]
pub struct Store {
    /// The store's folder, as an absolute path.
    #[pyo3(get)]
    path: PathBuf,
    /// Whether it was opened only for reading.
    #[pyo3(get)]
    read_only: bool,
    handle: Local<Arc<Handle>>,
}

/// A state of the store.
enum State {
    Present,
    Commit(u64),
    Time(i64),
    Tag(String),
    Workspace(String),
}

impl State {
    fn named(at: Option<&Bound<'_, PyAny>>, workspace: Option<String>) -> Result<Self> {
        Ok(match (at, workspace) {
            (None, None) => Self::Present,
            (None, Some(name)) => Self::Workspace(name),
            (Some(_), Some(_)) => return Err(invalid("a workspace has no past; leave out `at`")),
            (Some(at), _) if at.is_instance_of::<PyString>() => Self::Tag(at.extract()?),
            (Some(at), _) if at.is_instance_of::<PyDateTime>() => {
                Self::Time(at.extract::<Time>()?.0)
            }
            (Some(at), _) if at.is_instance_of::<PyInt>() && !at.is_instance_of::<PyBool>() => {
                Self::Commit(at.extract()?)
            }
            (Some(at), _) => {
                return Err(wrong_type("a commit's number, a datetime or a tag", at).into());
            }
        })
    }

    fn of(self, present: engine::Snapshot) -> engine::Result<engine::Snapshot> {
        match self {
            Self::Present => Ok(present),
            Self::Commit(lsn) => present.at_commit(lsn),
            Self::Time(time_ms) => Ok(present.at_time(time_ms)),
            Self::Tag(name) => present.at_tag(&name),
            Self::Workspace(name) => present.in_workspace(&name),
        }
    }
}

impl Store {
    fn write<'py, V: Value + 'static>(
        &self,
        py: Python<'py>,
        job: impl FnOnce(&engine::Store) -> engine::Result<V> + Send + 'static,
    ) -> Object<'py> {
        Ok(self.handle.get()?.write(py, |store| Ok(job(store)?))?.to_python(py)?)
    }

    fn open_handle(&self) -> Result<&Arc<Handle>> {
        let handle = self.handle.get()?;
        handle.check_open()?;
        Ok(handle)
    }
}

#[pymethods]
impl Store {
    #[new]
    #[pyo3(signature = (path, *, read_only=false, create=true, cache_bytes=None))]
    fn new(
        py: Python<'_>,
        path: PathBuf,
        read_only: bool,
        create: bool,
        cache_bytes: Option<u64>,
    ) -> Result<Self> {
        let cache_bytes = cache_bytes.unwrap_or(CACHE_BYTES);
        let options = Options::new().read_only(read_only).create(create).cache_bytes(cache_bytes);
        let path = absolute(path)?;
        let folder = path.clone();
        let store = helper::run(py, move || Ok(options.open(folder)?))?;
        Ok(Self { path, read_only, handle: Local::new(Handle::new(store, cache_bytes)) })
    }

    fn __enter__(this: Bound<'_, Self>) -> Result<Bound<'_, Self>> {
        this.get().open_handle()?;
        Ok(this)
    }

    #[pyo3(signature = (_kind, _error, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        _kind: &Bound<'_, PyAny>,
        _error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> Result<()> {
        self.close(py)
    }

    /// Makes every commit durable, and lets the next writer in. It discards an open transaction.
    ///
    /// Closing again does nothing, and neither does closing in a forked child.
    fn close(&self, py: Python<'_>) -> Result<()> {
        self.handle.get().map_or(Ok(()), |handle| handle.close(py))
    }

    /// Whether it was closed, or belongs to the process that this one was forked from.
    #[getter]
    fn closed(&self) -> bool {
        self.open_handle().is_err()
    }

    /// The store as it is now, for reading. This is cheap.
    ///
    /// `at` gives it as it was: after the commit of that number, at that datetime, or at that tag.
    #[pyo3(signature = (at=None, *, workspace=None))]
    fn snapshot(
        &self,
        py: Python<'_>,
        at: Option<&Bound<'_, PyAny>>,
        workspace: Option<String>,
    ) -> Result<Snapshot> {
        let handle = self.handle.get()?;
        let state = State::named(at, workspace)?;
        let snapshot = detached(py, || -> Result<_> { Ok(state.of(handle.latest()?)?) })?;
        Ok(Snapshot::new(handle.clone(), snapshot))
    }

    /// A transaction, for a `with` statement. Entering that waits for any other to end.
    ///
    /// Unless `durable`, the commit does not wait for the disk. It survives a killed process, but a
    /// power cut only after `flush`, a durable commit or `close`.
    #[pyo3(signature = (*, workspace=None, durable=true))]
    fn transaction(&self, workspace: Option<String>, durable: bool) -> Result<Transaction> {
        Ok(Transaction::new(self.open_handle()?.clone(), workspace, durable))
    }

    /// Makes every commit durable.
    fn flush(&self, py: Python<'_>) -> Result<()> {
        self.handle.get()?.write(py, |store| Ok(store.flush()?))
    }

    /// Brings all changes of a workspace into the store in one commit, and ends the workspace.
    #[pyo3(signature = (name, *, policy="refuse", author="", message="", time=None))]
    fn merge_workspace<'py>(
        &self,
        py: Python<'py>,
        name: String,
        policy: &str,
        author: &str,
        message: &str,
        time: Option<Time>,
    ) -> Object<'py> {
        let policy = parse_policy(policy)?;
        let byline = Byline::new(author, message, time).of_commit();
        self.write(py, move |store| Landed::read(&store.merge_workspace(&name, policy, &byline)?))
    }

    /// Takes back the commit of this number in a new one, and keeps what later commits did.
    #[pyo3(signature = (lsn, *, policy="refuse", author="", message="", time=None))]
    fn revert<'py>(
        &self,
        py: Python<'py>,
        lsn: u64,
        policy: &str,
        author: &str,
        message: &str,
        time: Option<Time>,
    ) -> Object<'py> {
        let policy = parse_policy(policy)?;
        let byline = Byline::new(author, message, time).of_commit();
        self.write(py, move |store| Landed::read(&store.revert(lsn, policy, &byline)?))
    }

    /// Stores bytes, or all that a binary file gives, durably and in bounded memory.
    fn put_blob<'py>(&self, py: Python<'py>, data: &Bound<'py, PyAny>) -> Object<'py> {
        Ok(blobs::put(py, self.handle.get()?, data)?.to_python(py)?)
    }

    /// Imports a git repository, a folder, a MediaWiki export, JSON Lines or a store's export.
    ///
    /// The keywords are the flags of `xudanu import`. `folder` takes a repository's files without
    /// their history. For a folder, `gitignore` and the patterns of `exclude` leave files out, and
    /// `delete` deletes the works whose files are gone. If it fails, what it has saved stays.
    #[pyo3(signature = (
        source, *, folder=false, gitignore=false, exclude=None, delete=false, encoding=None,
    ))]
    fn import_from<'py>(
        &self,
        py: Python<'py>,
        source: PathBuf,
        folder: bool,
        gitignore: bool,
        exclude: Option<Vec<String>>,
        delete: bool,
        encoding: Option<String>,
    ) -> Object<'py> {
        let source = absolute(source)?;
        importing::import(py, self.handle.get()?, move || {
            let import = Import::new(source).folder(folder).gitignore(gitignore).delete(delete);
            let import = exclude.into_iter().flatten().fold(import, Import::exclude);
            match encoding {
                Some(label) => import.encoding(label),
                None => import,
            }
        })
    }

    /// Makes the folder `to` a consistent copy. If it holds an earlier one, only what is new is copied.
    fn backup<'py>(&self, py: Python<'py>, to: PathBuf) -> Object<'py> {
        let to = absolute(to)?;
        self.write(py, |store| store.backup(to))
    }

    /// Removes from the files what was purged, and compresses the rest as far as it goes.
    fn compact<'py>(&self, py: Python<'py>) -> Object<'py> {
        self.write(py, engine::Store::compact)
    }

    /// Verifies all the store's files. Damage is no exception: the report lists it.
    fn check<'py>(&self, py: Python<'py>) -> Object<'py> {
        self.open_handle()?;
        check(py, self.path.clone())
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let path = self.path.as_os_str().into_pyobject(py)?.repr()?;
        let mode = if self.read_only { " read-only" } else { "" };
        Ok(format!("<xudanu.Store {path}{}>", if self.closed() { " closed" } else { mode }))
    }
}

/// Verifies the store in the folder `path`, also one that does not open. It changes nothing.
#[pyfunction]
pub fn check(py: Python<'_>, path: PathBuf) -> Object<'_> {
    let path = absolute(path)?;
    Ok(helper::run(py, move || Ok(Options::new().check(path)?))?.to_python(py)?)
}

/// A path that still means the same after `os.chdir`. A URL is left for the engine to refuse.
fn absolute(path: PathBuf) -> Result<PathBuf> {
    if path.to_string_lossy().contains("://") {
        return Ok(path);
    }
    std::path::absolute(&path).map_err(|error| invalid(format!("{path:?} is no path: {error}")))
}
