//! `xudanu.Transaction`: all changes.
#![expect(clippy::too_many_arguments, reason = "they are Python's keyword arguments")]

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex, OnceLock},
};

use pyo3::{
    prelude::*,
    types::{PyMapping, PyString},
};
use xudanu_engine::{self as engine, BlobHash, Edition, Element, LinkEnd};

use crate::{
    arguments::{Byline, Expected, Place, Time, Which, at, parse_id, parse_policy, wrong_type},
    errors::{Failure, Result, TransactionError, invalid},
    forking::outside_engine,
    handle::{Handle, Write},
    helper::{Answer, lock},
    process::Local,
    session::Session,
    snapshot::Snapshot,
    values::{Merged, Value},
};

/// Changes that take effect together or not at all. Use it in a `with` statement, which commits
/// at its end, or discards on an exception.
///
/// A method that fails leaves it as it was. One that saves a revision returns its number.
#[pyclass(frozen, module = "xudanu")]
pub struct Transaction {
    workspace: Option<String>,
    durable: bool,
    lsn: OnceLock<u64>,
    state: Local<State>,
}

struct State {
    handle: Arc<Handle>,
    /// Set as the `with` block is entered. Dropping it discards the transaction.
    session: OnceLock<Arc<Session>>,
    /// The job that holds the transaction. It answers with the number of the commit.
    job: Mutex<Option<Write<Option<u64>>>>,
}

impl State {
    /// Why it takes no change.
    fn not_open(&self) -> Failure {
        let problem = match self.session.get() {
            None => "the transaction has not begun; write `with store.transaction() as tx:`",
            Some(_) => "the transaction has ended, or was discarded by an interrupt",
        };
        self.handle.check_open().err().unwrap_or_else(|| TransactionError::new_err(problem).into())
    }
}

impl Transaction {
    pub fn new(handle: Arc<Handle>, workspace: Option<String>, durable: bool) -> Self {
        let state = State { handle, session: OnceLock::new(), job: Mutex::default() };
        Self { workspace, durable, lsn: OnceLock::new(), state: Local::new(state) }
    }

    fn begin(&self, py: Python<'_>) -> Result<()> {
        let state = self.state.get()?;
        let (session, steps) = Session::new();
        let session = Arc::new(session);
        let (begun, has_begun) = Answer::channel();
        let workspace = self.workspace.clone();
        let turns = state.handle.turn.clone();
        let job = state.handle.begin_write(py, move |store| {
            let turn = outside_engine(|| lock(&turns));
            let tx = match workspace {
                Some(name) => store.transaction_in(&name)?,
                None => store.transaction()?,
            };
            begun.send(Ok(())).ok();
            steps.serve(tx, turn)
        })?;
        // From here on, an early return drops the session, which ends the job.
        state.handle.register(&session)?;
        if state.session.get().is_some() {
            return Err(TransactionError::new_err("a transaction can be entered only once").into());
        }
        if state.handle.wait_for_write(py, &has_begun)?.is_err() {
            return state.handle.finish_write(py, job).map(drop);
        }
        state.session.set(session).map_err(|_| state.not_open())?;
        *lock(&state.job) = Some(job);
        state.handle.check_open()
    }

    fn change<T: Send + 'static>(
        &self,
        py: Python<'_>,
        change: impl FnOnce(&mut engine::Transaction<'_>) -> engine::Result<T> + Send + 'static,
    ) -> Result<T> {
        let state = self.state.get()?;
        let session = state.session.get().ok_or_else(|| state.not_open())?;
        let answer = session.change(|tx| Ok(change(tx)?)).ok_or_else(|| state.not_open())?;
        // After Ctrl-C the caller cannot know whether the change was made, so none may be kept.
        answer.wait(py).inspect_err(|_| session.discard())?
    }
}

enum Content {
    Text(String),
    Blob { hash: BlobHash, size: u64 },
}

impl Content {
    fn of(given: &Bound<'_, PyAny>) -> Result<Self> {
        if given.is_instance_of::<PyString>() {
            return Ok(Self::Text(given.extract()?));
        }
        let blob = given.extract::<(String, u64)>();
        let (hash, size) =
            blob.map_err(|_| wrong_type("a str, or a Blob from Store.put_blob", given))?;
        Ok(Self::Blob { hash: parse_id("blob's hash", &hash)?, size })
    }

    fn save(&self, revise: engine::Revise<'_>) -> engine::Result<u32> {
        match *self {
            Self::Text(ref text) => revise.put(text),
            Self::Blob { hash, size } => {
                let mime_type = "application/octet-stream".into();
                let blob = Element::Blob { hash, mime_type, size, width: None, height: None };
                revise.edition(&Edition::from_elements([blob])?)
            }
        }
    }
}

#[derive(FromPyObject)]
enum End {
    #[pyo3(annotation = "str")]
    Work(String),
    #[pyo3(annotation = "tuple[str, int, int]")]
    Span(String, u64, u64),
}

#[pymethods]
impl Transaction {
    fn __enter__(this: Bound<'_, Self>) -> Result<Bound<'_, Self>> {
        this.get().begin(this.py())?;
        Ok(this)
    }

    #[pyo3(signature = (kind, _error, _traceback, /))]
    fn __exit__(
        &self,
        py: Python<'_>,
        kind: Option<&Bound<'_, PyAny>>,
        _error: &Bound<'_, PyAny>,
        _traceback: &Bound<'_, PyAny>,
    ) -> Result<()> {
        let is_failing = kind.is_some();
        let state = match self.state.get() {
            // In a forked child, as after `sys.exit()`: the caller's own exception goes on.
            Err(_) if is_failing => return Ok(()),
            state => state?,
        };
        let job = lock(&state.job).take();
        let (session, job) = state.session.get().zip(job).ok_or_else(|| state.not_open())?;
        if is_failing {
            // If Ctrl-C has discarded it already, its last step may go on for long.
            if session.is_open() {
                session.discard();
                state.handle.finish_write(py, job)?;
            }
            return Ok(());
        }
        session.commit(self.durable);
        let lsn = state.handle.finish_write(py, job)?.ok_or_else(|| state.not_open())?;
        self.lsn.get_or_init(|| lsn);
        Ok(())
    }

    /// The number of the store's last commit, once this one is in. None until then.
    #[getter]
    fn lsn(&self) -> Option<u64> {
        self.lsn.get().copied()
    }

    /// The store as this transaction would leave it now.
    fn snapshot(&self, py: Python<'_>) -> Result<Snapshot> {
        let snapshot = self.change(py, |tx| Ok(tx.snapshot()))?;
        Ok(Snapshot::new(self.state.get()?.handle.clone(), snapshot))
    }

    /// Saves a whole text, or a Blob, as the next revision of a work. It creates the work if need be.
    ///
    /// `parents` are the revisions that it follows from; by default the head. If `expect_head` is
    /// given and is not the head, this raises ConflictError. None expects that there is no such work.
    #[pyo3(signature = (
        work, content, *, author="", message="", time=None, properties=None, parents=None,
        branch=None, expect_head=Expected(None),
    ))]
    fn put(
        &self,
        py: Python<'_>,
        work: String,
        content: &Bound<'_, PyAny>,
        author: &str,
        message: &str,
        time: Option<Time>,
        properties: Option<BTreeMap<String, String>>,
        parents: Option<Vec<u32>>,
        branch: Option<String>,
        expect_head: Expected,
    ) -> Result<u32> {
        let content = Content::of(content)?;
        let byline = Byline::new(author, message, time);
        let place = Place { parents, branch, expect_head };
        self.change(py, move |tx| {
            let mut revise = place.describe(byline.describe(tx.revise(&work)));
            for (key, value) in properties.iter().flatten() {
                revise = revise.property(key, value);
            }
            content.save(revise)
        })
    }

    /// Saves one edit: `text` takes the place of `[start:end]`. Blame and merges are then exact to
    /// the character. The keywords are those of `put`.
    #[pyo3(signature = (
        work, start, end, text, *, author="", message="", time=None, parents=None, branch=None,
        expect_head=Expected(None),
    ))]
    fn splice(
        &self,
        py: Python<'_>,
        work: String,
        start: u64,
        end: u64,
        text: String,
        author: &str,
        message: &str,
        time: Option<Time>,
        parents: Option<Vec<u32>>,
        branch: Option<String>,
        expect_head: Expected,
    ) -> Result<u32> {
        let backwards = || invalid(format!("{start}:{end} ends before it starts"));
        let delete = end.checked_sub(start).ok_or_else(backwards)?;
        let byline = Byline::new(author, message, time);
        let place = Place { parents, branch, expect_head };
        self.change(py, move |tx| {
            place.describe(byline.describe(tx.revise(&work))).splice(start, delete, &text)
        })
    }

    /// Merges the revision `source` into the head of a work, or of its `branch`, by word.
    ///
    /// Without `source` it joins two open heads, and returns None if there is only one.
    #[pyo3(signature = (
        work, source=None, *, policy="refuse", branch=None, author="", message="", time=None,
    ))]
    fn merge<'py>(
        &self,
        py: Python<'py>,
        work: String,
        source: Option<Which>,
        policy: &str,
        branch: Option<String>,
        author: &str,
        message: &str,
        time: Option<Time>,
    ) -> Result<Option<Bound<'py, PyAny>>> {
        let policy = parse_policy(policy)?;
        let byline = Byline::new(author, message, time);
        let target = branch.clone().map(Which::Branch);
        let place = Place { parents: None, branch, expect_head: Expected(None) };
        let merged = self.change(py, move |tx| {
            let snapshot = tx.snapshot();
            let number =
                |which| Ok::<_, engine::Error>(snapshot.revision(at(&work, which))?.number);
            let revise = place.describe(byline.describe(tx.revise(&work)));
            let merged = match source {
                Some(_) => Some(revise.merge(number(&target)?, number(&source)?, policy)?),
                None => revise.merge_heads(policy)?,
            };
            merged.map(|merged| Merged::read(&work, &merged)).transpose()
        })?;
        Ok(merged.map(|merged| merged.to_python(py)).transpose()?)
    }

    /// Takes back the edit of one revision, and keeps the later ones.
    #[pyo3(signature = (work, revision, *, policy="refuse", author="", message="", time=None))]
    fn undo<'py>(
        &self,
        py: Python<'py>,
        work: String,
        revision: u32,
        policy: &str,
        author: &str,
        message: &str,
        time: Option<Time>,
    ) -> Result<Bound<'py, PyAny>> {
        let policy = parse_policy(policy)?;
        let byline = Byline::new(author, message, time);
        let merged = self.change(py, move |tx| {
            Merged::read(&work, &byline.describe(tx.revise(&work)).undo(revision, policy)?)
        })?;
        Ok(merged.to_python(py)?)
    }

    /// Gives a work another name. Its history and links stay.
    fn rename(&self, py: Python<'_>, work: String, name: String) -> Result<()> {
        self.change(py, move |tx| tx.rename(&work, &name))
    }

    /// Hides a work and keeps its history. A new revision brings it back.
    fn delete(&self, py: Python<'_>, work: String) -> Result<()> {
        self.change(py, move |tx| tx.delete(&work))
    }

    /// Erases a work for good, or one revision of it. The bytes leave the files at `Store.compact`.
    #[pyo3(signature = (work, revision=None))]
    fn purge(&self, py: Python<'_>, work: String, revision: Option<u32>) -> Result<()> {
        self.change(py, move |tx| match revision {
            Some(revision) => tx.purge_revision(&work, revision),
            None => tx.purge_work(&work),
        })
    }

    /// Makes a named branch of a work, which starts at `revision`, or at the head.
    #[pyo3(signature = (work, branch, revision=None))]
    fn create_branch(
        &self,
        py: Python<'_>,
        work: String,
        branch: String,
        revision: Option<Which>,
    ) -> Result<()> {
        self.change(py, move |tx| {
            let start = tx.snapshot().revision(at(&work, &revision))?.number;
            tx.create_branch(&work, &branch, start)
        })
    }

    /// Deletes a named branch. Its revisions stay.
    fn delete_branch(&self, py: Python<'_>, work: String, branch: String) -> Result<()> {
        self.change(py, move |tx| tx.delete_branch(&work, &branch))
    }

    /// Makes a link, and returns its id. `ends` maps each role to the name of a whole work, or to
    /// `(work, start, end)` in that work's head.
    fn link(&self, py: Python<'_>, kind: String, ends: &Bound<'_, PyMapping>) -> Result<String> {
        let ends: Vec<(String, End)> = ends.items()?.extract()?;
        self.change(py, move |tx| {
            let ends = Vec::from_iter(ends.iter().map(|(role, end)| match end {
                End::Work(work) => LinkEnd::work(role, work),
                End::Span(work, start, end) => LinkEnd::span(role, work, *start..*end),
            }));
            Ok(tx.link(&kind, &ends)?.to_string())
        })
    }

    /// Removes a link.
    fn unlink(&self, py: Python<'_>, id: &str) -> Result<()> {
        let id = parse_id("link's id", id)?;
        self.change(py, move |tx| tx.unlink(id))
    }

    /// Names the store as this transaction leaves it. `Store.snapshot(name)` reads that state.
    fn tag(&self, py: Python<'_>, name: String) -> Result<()> {
        self.change(py, move |tx| tx.tag(&name))
    }

    /// Removes a tag.
    fn delete_tag(&self, py: Python<'_>, name: String) -> Result<()> {
        self.change(py, move |tx| tx.delete_tag(&name))
    }

    /// Makes a workspace: a draft of the whole store, as this transaction leaves it.
    fn create_workspace(&self, py: Python<'_>, name: String) -> Result<()> {
        self.change(py, move |tx| tx.create_workspace(&name))
    }

    /// Ends a workspace, and erases all that it holds.
    fn drop_workspace(&self, py: Python<'_>, name: String) -> Result<()> {
        self.change(py, move |tx| tx.drop_workspace(&name))
    }

    fn __repr__(&self) -> String {
        let state = match (self.lsn.get(), self.state.get().map(|state| state.session.get())) {
            (Some(lsn), _) => format!("committed lsn={lsn}"),
            (_, Err(_)) => "of the parent process".into(),
            (_, Ok(None)) => "not begun".into(),
            (_, Ok(Some(session))) if session.is_open() => "open".into(),
            _ => "ended".into(),
        };
        format!("<xudanu.Transaction {state}>")
    }
}
