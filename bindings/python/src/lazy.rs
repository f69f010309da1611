//! The engine's iterators, as Python's.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use pyo3::prelude::*;
use xudanu_engine as engine;

use crate::{
    errors::{Error, Result},
    forking::detached,
    handle::Handle,
    helper::{POLL, lock},
    process::Local,
    values::Value,
};

/// Items are read in growing batches, since a thread that gives up the GIL may wait 5 ms to have it
/// back. A caller who takes only the first pays for no more.
const LARGEST_BATCH: usize = 512;
/// On a helper thread, a batch that has taken less than this goes on: that is about what it costs to
/// come back for another.
const WORTH_A_TRIP: Duration = Duration::from_micros(100);

type Item = engine::Result<Box<dyn Value>>;

/// How long it can take to get to the next item.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// A moment, so the caller's thread does it.
    Quick,
    /// As long as reading the whole store, so a helper thread does it.
    Unbounded,
}

impl Pace {
    fn run(
        self,
        py: Python<'_>,
        handle: &Handle,
        job: impl FnOnce() -> Result<Batches> + Send + 'static,
    ) -> Result<Batches> {
        match self {
            Self::Quick => detached(py, job),
            Self::Unbounded => handle.run(py, job),
        }
    }
}

struct Batches {
    /// None after the last item.
    rest: Option<Box<dyn Iterator<Item = Item> + Send>>,
    ready: VecDeque<Item>,
    size: usize,
}

impl Batches {
    fn refilled(mut self, pace: Pace) -> Self {
        let start = Instant::now();
        while let Some(rest) = &mut self.rest {
            match rest.next() {
                Some(item) => self.ready.push_back(item),
                None => self.rest = None,
            }
            let spent = start.elapsed();
            let is_full = self.ready.len() >= self.size;
            if spent > POLL || (is_full && (pace == Pace::Quick || spent > WORTH_A_TRIP)) {
                break;
            }
        }
        self.size = LARGEST_BATCH.min(4 * self.size);
        self
    }
}

/// An iterator that reads only as far as it is taken.
#[pyclass(frozen, module = "xudanu._native")]
pub struct Lazy {
    /// What it lists, for its `repr`.
    of: &'static str,
    pace: Pace,
    /// The batches are absent while the next is read, and for good if that was interrupted.
    state: Local<(Arc<Handle>, Mutex<Option<Batches>>)>,
}

impl Lazy {
    /// Reads the first item at once, so that a wrong argument fails at the call that has it.
    pub fn new<I, V>(
        py: Python<'_>,
        handle: &Arc<Handle>,
        of: &'static str,
        pace: Pace,
        items: impl FnOnce() -> engine::Result<I> + Send + 'static,
    ) -> Result<Self>
    where
        I: Iterator<Item = engine::Result<V>> + Send + 'static,
        V: Value + 'static,
    {
        let batches = pace.run(py, handle, move || {
            let rest = items()?.map(|item| Ok(Box::new(item?) as Box<dyn Value>));
            let batches = Batches { rest: Some(Box::new(rest)), ready: VecDeque::new(), size: 1 };
            Ok(batches.refilled(pace))
        })?;
        Ok(Self { of, pace, state: Local::new((handle.clone(), Mutex::new(Some(batches)))) })
    }
}

#[pymethods]
impl Lazy {
    fn __iter__(this: Py<Self>) -> Py<Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> Result<Option<Bound<'py, PyAny>>> {
        let (handle, slot) = self.state.get()?;
        handle.check_open()?;
        let problem = "the iterator was interrupted, or another thread is using it";
        let mut batches = lock(slot).take().ok_or_else(|| Error::new_err(problem))?;
        if batches.ready.is_empty() && batches.rest.is_some() {
            // `list(...)` runs no Python code that would look for Ctrl-C.
            py.check_signals()?;
            let pace = self.pace;
            batches = pace.run(py, handle, move || Ok(batches.refilled(pace)))?;
        }
        let item = batches.ready.pop_front();
        *lock(slot) = Some(batches);
        item.map(|item| Ok(item?.to_python(py)?)).transpose()
    }

    fn __repr__(&self) -> String {
        format!("<xudanu iterator of {}>", self.of)
    }
}
