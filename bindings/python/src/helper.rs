//! Threads that do long work while Python's thread waits.
//!
//! Python handles Ctrl-C only on its main thread, and only when it is asked to. The engine cannot
//! be stopped in the middle of a call. So the call runs elsewhere, and the caller keeps asking.

use std::time::Duration;

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};
use pyo3::prelude::*;

use crate::{
    errors::{Error, Result},
    forking,
};

/// How long a signal or a closing can go unnoticed.
pub const POLL: Duration = Duration::from_millis(20);

/// A thread that does one job after another. Once this is dropped, it ends after the last.
pub struct Helper(Sender<Box<dyn FnOnce() + Send>>);

impl Helper {
    pub fn start() -> Result<Self> {
        let (jobs, queue) = unbounded::<Box<dyn FnOnce() + Send>>();
        let thread = std::thread::Builder::new().name("xudanu-python".into());
        thread.spawn(|| queue.into_iter().for_each(|job| job())).map_err(PyErr::from)?;
        Ok(Self(jobs))
    }

    /// All that `job` holds is dropped before its answer arrives.
    pub fn begin<T: Send + 'static>(
        &self,
        job: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Answer<T> {
        let (reply, answer) = Answer::channel();
        // If the thread is gone, so is `reply`, and the answer says so.
        self.0.send(Box::new(move || drop(reply.send(forking::in_engine(job))))).ok();
        answer
    }
}

/// What another thread will come up with.
pub struct Answer<T>(Receiver<Result<T>>);

impl<T: Send> Answer<T> {
    pub fn channel() -> (Sender<Result<T>>, Self) {
        let (reply, answer) = bounded(1);
        (reply, Self(answer))
    }

    /// Waits without the GIL. The outer error is that of a signal handler, such as
    /// `KeyboardInterrupt`; the job then goes on.
    pub fn wait(&self, py: Python<'_>) -> PyResult<Result<T>> {
        self.wait_and(py, || Ok(()))
    }

    /// Like [`Self::wait`], and calls `meanwhile` after each [`POLL`].
    pub fn wait_and(
        &self,
        py: Python<'_>,
        mut meanwhile: impl FnMut() -> PyResult<()>,
    ) -> PyResult<Result<T>> {
        loop {
            if let Some(answer) = self.wait_for(py, POLL) {
                return Ok(answer);
            }
            py.check_signals()?;
            meanwhile()?;
        }
    }

    /// None if the time is up.
    pub fn wait_for(&self, py: Python<'_>, time: Duration) -> Option<Result<T>> {
        match py.detach(|| self.0.recv_timeout(time)) {
            Ok(answer) => Some(answer),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => {
                Some(Err(Error::new_err("the call panicked, which is a bug in xudanu").into()))
            }
        }
    }
}

/// Runs `job` on a thread of its own.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    job: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    forking::check_safe()?;
    let answer = Helper::start()?.begin(job);
    answer.wait(py)?
}

/// Locks a mutex whose content is valid whether or not a thread panicked with it.
pub fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
