//! `xudanu.Snapshot`: all reading.
#![expect(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]

use std::sync::Arc;

use pyo3::{
    prelude::*,
    types::{PyDict, PyString, PyTuple},
};
use xudanu_engine::{self as engine, At, Changes, Error, Search};

use crate::{
    arguments::{Which, at, parse_id},
    blobs::BlobReader,
    errors::{Result, invalid},
    forking::detached,
    handle::Handle,
    lazy::{Lazy, Pace},
    passages,
    process::Local,
    values::{Value, each, named},
};

type List<'py> = Result<Vec<Bound<'py, PyAny>>>;

/// The store as of one commit. It never changes, and never waits for a writer.
///
/// Where a method takes `revision`, that is a number, a branch's name, or None for the head.
#[pyclass(frozen, module = "xudanu")]
pub struct Snapshot {
    /// The number of the last commit that it shows. A new store has 0.
    #[pyo3(get)]
    lsn: u64,
    state: Local<(Arc<Handle>, engine::Snapshot)>,
}

impl Snapshot {
    pub fn new(handle: Arc<Handle>, snapshot: engine::Snapshot) -> Self {
        Self { lsn: snapshot.lsn(), state: Local::new((handle, snapshot)) }
    }

    fn parts(&self) -> Result<&(Arc<Handle>, engine::Snapshot)> {
        let parts = self.state.get()?;
        parts.0.check_open()?;
        Ok(parts)
    }

    /// For a look-up, which is over before Ctrl-C would matter.
    fn read<T: Send>(
        &self,
        py: Python<'_>,
        read: impl FnOnce(&engine::Snapshot) -> engine::Result<T> + Send,
    ) -> Result<T> {
        let (_, snapshot) = self.parts()?;
        Ok(detached(py, || read(snapshot))?)
    }

    /// For a question that may go through a whole history.
    fn ask<'py, V: Value + 'static>(
        &self,
        py: Python<'py>,
        ask: impl FnOnce(&engine::Snapshot) -> engine::Result<Vec<V>> + Send + 'static,
    ) -> List<'py> {
        let (handle, snapshot) = self.parts()?;
        let snapshot = snapshot.clone();
        Ok(each(py, &handle.run(py, move || Ok(ask(&snapshot)?))?)?)
    }

    fn iterate<I, V>(
        &self,
        py: Python<'_>,
        of: &'static str,
        pace: Pace,
        items: impl FnOnce(engine::Snapshot) -> engine::Result<I> + Send + 'static,
    ) -> Result<Lazy>
    where
        I: Iterator<Item = engine::Result<V>> + Send + 'static,
        V: Value + 'static,
    {
        let (handle, snapshot) = self.parts()?;
        let snapshot = snapshot.clone();
        Lazy::new(py, handle, of, pace, move || items(snapshot))
    }
}

fn blob_at(snapshot: &engine::Snapshot, at: At<'_>) -> engine::Result<Option<engine::BlobHash>> {
    xudanu_files::blob_in(&snapshot.edition(at)?)
}

fn matching(exact: bool, ignore_case: bool, loose: bool, regex: bool, prefix: &str) -> Search {
    Search::new().exact(exact).ignore_case(ignore_case).loose(loose).regex(regex).prefix(prefix)
}

/// The index serves a passage from 8 bytes on, and a search for any other reads every work.
fn pace_of(passage: &str, regex: bool) -> Pace {
    // Folding can make one byte of any letter, and drops what is not visible.
    let is_indexed = passage.chars().filter(|letter| letter.is_alphanumeric()).nth(7).is_some();
    if is_indexed && !regex { Pace::Quick } else { Pace::Unbounded }
}

#[pymethods]
impl Snapshot {
    /// The text of a revision.
    #[pyo3(signature = (work, revision=None))]
    fn text<'py>(
        &self,
        py: Python<'py>,
        work: &str,
        revision: Option<Which>,
    ) -> Result<Bound<'py, PyString>> {
        let (handle, snapshot) = self.parts()?;
        let at = at(work, &revision);
        let text = detached(py, || snapshot.text(at))?;
        if text.is_empty() && self.read(py, |snapshot| blob_at(snapshot, at))?.is_some() {
            return Err(invalid(format!("{work:?} is binary data, not text; use blob()")));
        }
        Ok(handle.texts.decode(py, text)?)
    }

    /// The blob that a revision consists of, such as an imported image. None for a text.
    #[pyo3(signature = (work, revision=None))]
    fn blob<'py>(
        &self,
        py: Python<'py>,
        work: &str,
        revision: Option<Which>,
    ) -> Result<Option<Bound<'py, PyAny>>> {
        let blob = self.read(py, |snapshot| {
            let hash = blob_at(snapshot, at(work, &revision))?;
            hash.map(|hash| Ok((hash, snapshot.blob(hash)?.size()))).transpose()
        })?;
        blob.map(|(hash, size)| Ok(named!(py, Blob(hash.to_string(), size))?)).transpose()
    }

    /// Opens the blob with this hash as a binary file, which can seek.
    fn open_blob<'py>(&self, py: Python<'py>, hash: &str) -> Result<Bound<'py, PyAny>> {
        let hash = parse_id("blob's hash", hash)?;
        let reader = self.read(py, |snapshot| snapshot.blob(hash))?;
        let reader = BlobReader::new(self.parts()?.0.clone(), reader);
        Ok(py.import("xudanu._blobs")?.call_method1("open_blob", (reader,))?)
    }

    /// A revision's author, time, parents and so on.
    #[pyo3(signature = (work, revision=None))]
    fn revision<'py>(
        &self,
        py: Python<'py>,
        work: &str,
        revision: Option<Which>,
    ) -> Result<Bound<'py, PyAny>> {
        Ok(self.read(py, |snapshot| snapshot.revision(at(work, &revision)))?.to_python(py)?)
    }

    /// Iterates over a work's revisions: the oldest first, or with `reverse` the latest.
    #[pyo3(signature = (work, *, reverse=false))]
    fn revisions(&self, py: Python<'_>, work: String, reverse: bool) -> Result<Lazy> {
        self.iterate(py, "revisions", Pace::Quick, move |snapshot| {
            // The engine's own iterator borrows the snapshot, so it cannot be kept.
            let last = snapshot.revisions(&work)?.next_back().transpose()?;
            let count = last.map_or(0, |last| last.number + 1);
            let numbers = (0..count).map(move |nth| if reverse { count - 1 - nth } else { nth });
            let revisions = numbers.map(move |number| snapshot.revision((&work, number)));
            Ok(revisions.filter(|revision| !matches!(revision, Err(Error::NoSuchRevision { .. }))))
        })
    }

    /// The work of this name, even if it is deleted.
    fn work<'py>(&self, py: Python<'py>, name: &str) -> Result<Bound<'py, PyAny>> {
        let work = self.read(py, |snapshot| snapshot.work(name))?;
        Ok(work.ok_or_else(|| Error::NoSuchWork { name: name.into() })?.to_python(py)?)
    }

    /// Iterates over the works whose names start with `prefix`, by name.
    #[pyo3(signature = (prefix="", *, deleted=false))]
    fn works(&self, py: Python<'_>, prefix: &str, deleted: bool) -> Result<Lazy> {
        let prefix = prefix.to_owned();
        self.iterate(py, "works", Pace::Quick, move |snapshot| {
            let works = snapshot.works_with_deleted(&prefix, None);
            Ok(works.filter(move |work| deleted || !work.as_ref().is_ok_and(|work| work.deleted)))
        })
    }

    fn __contains__(&self, py: Python<'_>, name: &str) -> Result<bool> {
        Ok(self.read(py, |snapshot| snapshot.work(name))?.is_some_and(|work| !work.deleted))
    }

    /// The open heads of each named branch of a work, the current one first.
    fn branches<'py>(&self, py: Python<'py>, work: &str) -> Result<Bound<'py, PyDict>> {
        let heads = PyDict::new(py);
        for branch in self.read(py, |snapshot| snapshot.branches(work))? {
            heads.set_item(branch.name, PyTuple::new(py, branch.heads)?)?;
        }
        Ok(heads)
    }

    /// The tags, by name.
    fn tags<'py>(&self, py: Python<'py>) -> List<'py> {
        Ok(each(py, &self.read(py, engine::Snapshot::tags)?)?)
    }

    /// The workspaces, by name.
    fn workspaces<'py>(&self, py: Python<'py>) -> List<'py> {
        Ok(each(py, &self.read(py, engine::Snapshot::workspaces)?)?)
    }

    /// For the snapshot of a workspace: how it differs from the state that it started from.
    fn drafted<'py>(&self, py: Python<'py>) -> List<'py> {
        self.ask(py, engine::Snapshot::drafted)
    }

    /// Iterates over the commits that changed works or links, the latest first.
    #[pyo3(signature = (*, author=None, prefix="", before=None))]
    fn changes(
        &self,
        py: Python<'_>,
        author: Option<&str>,
        prefix: &str,
        before: Option<u64>,
    ) -> Result<Lazy> {
        let mut wanted = Changes::new().prefix(prefix);
        if let Some(author) = author {
            wanted = wanted.author(author);
        }
        if let Some(lsn) = before {
            wanted = wanted.before(lsn);
        }
        self.iterate(py, "commits", Pace::Unbounded, move |snapshot| Ok(snapshot.changes(&wanted)))
    }

    /// Iterates over the occurrences of a passage, by work, revision and start.
    ///
    /// It searches the heads, or with `history` every revision. White space may differ, unless
    /// `exact`. `loose` ignores case, accents, and the forms of quotes and dashes.
    #[pyo3(signature = (
        passage, *, history=false, exact=false, ignore_case=false, loose=false, regex=false,
        prefix="", limit=None,
    ))]
    fn find(
        &self,
        py: Python<'_>,
        passage: String,
        history: bool,
        exact: bool,
        ignore_case: bool,
        loose: bool,
        regex: bool,
        prefix: &str,
        limit: Option<usize>,
    ) -> Result<Lazy> {
        let mut search = matching(exact, ignore_case, loose, regex, prefix).history(history);
        if let Some(limit) = limit {
            search = search.limit(limit);
        }
        let pace = pace_of(&passage, regex);
        self.iterate(py, "hits", pace, move |snapshot| snapshot.find(&passage, &search))
    }

    /// Searches all history, and says which revision added and which removed each occurrence.
    #[pyo3(signature = (
        passage, *, exact=false, ignore_case=false, loose=false, regex=false, prefix="",
    ))]
    fn lifetimes<'py>(
        &self,
        py: Python<'py>,
        passage: String,
        exact: bool,
        ignore_case: bool,
        loose: bool,
        regex: bool,
        prefix: &str,
    ) -> List<'py> {
        let search = matching(exact, ignore_case, loose, regex, prefix);
        self.ask(py, move |snapshot| snapshot.lifetimes(&passage, &search))
    }

    /// The passages of a revision, from 64 bytes on, that the head of another work holds too.
    #[pyo3(signature = (work, revision=None))]
    fn reuse<'py>(&self, py: Python<'py>, work: String, revision: Option<Which>) -> List<'py> {
        self.ask(py, move |snapshot| snapshot.reuse(at(&work, &revision)))
    }

    /// A revision's whole text in spans, each with who wrote it and when.
    ///
    /// Words keep their author when they are re-wrapped, moved or restored. `across` follows
    /// copied text to the work that had it first.
    #[pyo3(signature = (work, revision=None, *, across=false))]
    fn blame<'py>(
        &self,
        py: Python<'py>,
        work: String,
        revision: Option<Which>,
        across: bool,
    ) -> List<'py> {
        self.ask(py, move |snapshot| passages::blame(snapshot, &work, at(&work, &revision), across))
    }

    /// The words in which two revisions of a work differ, in order.
    #[pyo3(signature = (work, old, new=None))]
    fn diff<'py>(
        &self,
        py: Python<'py>,
        work: String,
        old: Which,
        new: Option<Which>,
    ) -> List<'py> {
        self.ask(py, move |snapshot| {
            passages::diff(snapshot, at(&work, &Some(old)), at(&work, &new))
        })
    }

    /// The links that have an end in a work, with each span followed to its work's head.
    fn links<'py>(&self, py: Python<'py>, work: String) -> List<'py> {
        self.ask(py, move |snapshot| snapshot.links(&work))
    }

    fn __repr__(&self) -> String {
        format!("<xudanu.Snapshot lsn={}>", self.lsn)
    }
}
