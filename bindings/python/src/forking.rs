//! Letting a forked child open a store of its own.
//!
//! The engine's locks keep their waiting threads in one table for the whole process. A child gets
//! that table without those threads, and crashes or hangs on their entries once it uses any such
//! lock. So a fork waits until no call is in the engine. If one stays, the child opens no store.

use std::{
    sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    time::{Duration, Instant},
};

use pyo3::{prelude::*, types::IntoPyDict};

use crate::errors::{ForkedError, Result};

/// The calls that are in the engine, plus [`FORK`] for each fork that is under way. It is no lock,
/// since the child could find that held.
static COUNT: AtomicU64 = AtomicU64::new(0);
const FORK: u64 = 1 << 32;
/// Whether this process, or one that it descends from, was forked in the middle of a call.
static IS_UNSAFE: AtomicBool = AtomicBool::new(false);

/// How long a fork waits for the calls to leave.
const PATIENCE: Duration = Duration::from_secs(2);

/// False if the time ran out.
fn poll(patience: Duration, is_done: impl Fn() -> bool) -> bool {
    let start = Instant::now();
    while !is_done() {
        if start.elapsed() > patience {
            return false;
        }
        std::thread::sleep(Duration::from_micros(200));
    }
    true
}

fn enter() {
    let try_enter =
        || COUNT.fetch_update(SeqCst, SeqCst, |count| (count < FORK).then_some(count + 1)).is_ok();
    // Not for ever: the caller may be another hook of that very fork.
    if !try_enter() && !poll(2 * PATIENCE, try_enter) {
        COUNT.fetch_add(1, SeqCst);
    }
}

fn leave() {
    COUNT.fetch_sub(1, SeqCst);
}

/// Calls a function as it is dropped, also in a panic.
struct Finally(fn());

impl Drop for Finally {
    fn drop(&mut self) {
        self.0();
    }
}

/// Runs a call of the engine. The thread must not hold the GIL.
pub fn in_engine<T>(call: impl FnOnce() -> T) -> T {
    enter();
    let _leave = Finally(leave);
    call()
}

/// Within [`in_engine`], waits for something outside the engine. A fork can happen meanwhile.
pub fn outside_engine<T>(wait: impl FnOnce() -> T) -> T {
    leave();
    let _enter = Finally(enter);
    wait()
}

/// Runs a short call of the engine on this thread, without the GIL.
pub fn detached<T: Send>(py: Python<'_>, call: impl FnOnce() -> T + Send) -> T {
    py.detach(|| in_engine(call))
}

pub fn check_safe() -> Result<()> {
    let problem = "this process was forked while another thread was in a long call of xudanu, so \
                   it can open no store; fork earlier, or use multiprocessing's `spawn`";
    if IS_UNSAFE.load(SeqCst) { Err(ForkedError::new_err(problem).into()) } else { Ok(()) }
}

#[pyfunction]
fn before(py: Python<'_>) {
    COUNT.fetch_add(FORK, SeqCst);
    py.detach(|| poll(PATIENCE, || COUNT.load(SeqCst).is_multiple_of(FORK)));
}

#[pyfunction]
fn after_in_parent() {
    COUNT.fetch_update(SeqCst, SeqCst, |count| count.checked_sub(FORK)).ok();
}

#[pyfunction]
fn after_in_child() {
    IS_UNSAFE.fetch_or(!COUNT.swap(0, SeqCst).is_multiple_of(FORK), SeqCst);
}

pub fn register(py: Python<'_>) -> PyResult<()> {
    let hooks = [
        ("before", wrap_pyfunction!(before, py)?),
        ("after_in_parent", wrap_pyfunction!(after_in_parent, py)?),
        ("after_in_child", wrap_pyfunction!(after_in_child, py)?),
    ];
    py.import("os")?.call_method("register_at_fork", (), Some(&hooks.into_py_dict(py)?)).map(drop)
}
