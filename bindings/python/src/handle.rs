//! An open store, as all the Python objects that come from it share it.

use std::{
    sync::{
        Arc, Mutex, PoisonError, RwLock, Weak,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use pyo3::prelude::*;
use xudanu_engine::{Error, Snapshot, Store};

use crate::{
    errors::{Result, TransactionError},
    helper::{self, Answer, Helper, lock},
    session::Session,
    texts::Texts,
};

/// More threads than this are not kept for later calls.
const IDLE_HELPERS: usize = 8;

/// Dropping the last reference closes the store.
pub struct Handle {
    /// Each call that uses the store holds this for reading, so closing waits for them.
    store: RwLock<Option<Store>>,
    /// Set as closing begins.
    closed: AtomicBool,
    /// The transactions that are open, or wait for their turn.
    sessions: Mutex<Vec<Weak<Session>>>,
    /// Transactions wait for this and not for the engine's own lock, where they would hold up a fork.
    pub turn: Arc<Mutex<()>>,
    idle: Mutex<Vec<Helper>>,
    pub texts: Texts,
}

impl Handle {
    pub fn new(store: Store, cache_bytes: u64) -> Arc<Self> {
        Arc::new(Self {
            store: RwLock::new(Some(store)),
            closed: AtomicBool::new(false),
            sessions: Mutex::default(),
            turn: Arc::default(),
            idle: Mutex::default(),
            texts: Texts::new(cache_bytes),
        })
    }

    pub fn is_closed(&self) -> bool {
        self.closed.load(Ordering::SeqCst)
    }

    pub fn check_open(&self) -> Result<()> {
        if self.is_closed() { Err(Error::Closed.into()) } else { Ok(()) }
    }

    /// This never waits for a closing, which is all that takes the lock for writing.
    pub fn with_store<T>(&self, call: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        self.check_open()?;
        let store = self.store.try_read().map_err(|_| Error::Closed)?;
        call(store.as_ref().ok_or(Error::Closed)?)
    }

    /// The latest commit, also of a writer in another process.
    pub fn latest(&self) -> Result<Snapshot> {
        self.with_store(|store| Ok(store.refresh()?))
    }

    pub fn helper(&self) -> Result<Helper> {
        self.check_open()?;
        let idle = lock(&self.idle).pop();
        idle.map_or_else(Helper::start, Ok)
    }

    /// Keeps a helper that has finished its job.
    pub fn keep(&self, helper: Helper) {
        let mut idle = lock(&self.idle);
        if idle.len() < IDLE_HELPERS && !self.is_closed() {
            idle.push(helper);
        }
    }

    /// Runs a job that may take long, and answers Ctrl-C meanwhile.
    pub fn run<T: Send + 'static>(
        &self,
        py: Python<'_>,
        job: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let helper = self.helper()?;
        let answer = helper.begin(job).wait(py)?;
        self.keep(helper);
        answer
    }

    /// Starts a job that has to wait for open transactions. [`Self::finish_write`] goes with it.
    pub fn begin_write<T: Send + 'static>(
        self: &Arc<Self>,
        py: Python<'_>,
        job: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> Result<Write<T>> {
        self.refuse_to_wait_for_itself(py)?;
        let helper = self.helper()?;
        let this = self.clone();
        Ok(Write { answer: helper.begin(move || this.with_store(job)), helper })
    }

    pub fn write<T: Send + 'static>(
        self: &Arc<Self>,
        py: Python<'_>,
        job: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let write = self.begin_write(py, job)?;
        self.finish_write(py, write)
    }

    pub fn finish_write<T: Send>(&self, py: Python<'_>, write: Write<T>) -> Result<T> {
        let answer = self.wait_for_write(py, &write.answer)?;
        self.keep(write.helper);
        answer
    }

    /// Like [`Answer::wait`]. The transaction that is in the way may belong to garbage, such as a
    /// generator in a cycle, and a thread that only waits never starts a collection. So this does,
    /// ever more rarely.
    pub fn wait_for_write<T: Send>(
        &self,
        py: Python<'_>,
        answer: &Answer<T>,
    ) -> PyResult<Result<T>> {
        let start = Instant::now();
        let mut patience = Duration::from_secs(1);
        answer.wait_and(py, || {
            if start.elapsed() > patience && self.any_session(Session::is_open) {
                patience = 2 * start.elapsed();
                collect_garbage(py)?;
            }
            Ok(())
        })
    }

    fn any_session(&self, test: fn(&Session) -> bool) -> bool {
        lock(&self.sessions).iter().filter_map(Weak::upgrade).any(|session| test(&session))
    }

    /// The engine cannot tell this by itself, since it sees only the helper threads.
    fn refuse_to_wait_for_itself(&self, py: Python<'_>) -> Result<()> {
        if self.any_session(Session::is_open_on_this_thread) {
            collect_garbage(py)?;
            if self.any_session(Session::is_open_on_this_thread) {
                let problem = "this thread has a transaction open, and would wait for itself; \
                               make this call after the `with` block";
                return Err(TransactionError::new_err(problem).into());
            }
        }
        Ok(())
    }

    /// Has closing discard this transaction.
    pub fn register(&self, session: &Arc<Session>) -> Result<()> {
        let mut sessions = lock(&self.sessions);
        sessions.retain(|other| other.upgrade().is_some_and(|other| other.is_open()));
        sessions.push(Arc::downgrade(session));
        // After the push, so that either this or `close` sees the other.
        self.check_open()
    }

    /// Discards open transactions, waits for the calls that use the store, and closes it.
    pub fn close(self: &Arc<Self>, py: Python<'_>) -> Result<()> {
        self.closed.store(true, Ordering::SeqCst);
        let sessions = std::mem::take(&mut *lock(&self.sessions));
        sessions.iter().filter_map(Weak::upgrade).for_each(|session| session.discard());
        lock(&self.idle).clear();
        self.texts.clear();
        let this = self.clone();
        helper::run(py, move || {
            // Held to the end, so that a second `close` does not return before the first.
            let mut store = this.store.write().unwrap_or_else(PoisonError::into_inner);
            Ok(store.take().map_or(Ok(()), Store::close)?)
        })
    }
}

/// A job that writes, and the thread that it runs on.
pub struct Write<T> {
    pub answer: Answer<T>,
    helper: Helper,
}

fn collect_garbage(py: Python<'_>) -> PyResult<()> {
    py.import("gc")?.call_method0("collect").map(drop)
}
