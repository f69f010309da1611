//! How queued jobs pass from their submitters to the thread that runs them, and on to a shared sync.
//!
//! One thread does both. A second, to run jobs during the sync, makes the groups smaller and the
//! wake-ups more, and measures no faster.
//!
//! This file uses nothing but `primitives`, so that a test can run it under a model checker.

use std::{collections::VecDeque, sync::PoisonError};

use super::primitives::{Condvar, Mutex, MutexGuard, yield_now};

/// The most jobs before a sync. Without a bound, a steady stream would put it off for ever.
const MAX_GROUP: usize = 256;

/// How often the thread yields, in all, while a group is smaller than the last. Those who were just
/// answered are about to come back, and this takes less time than a sync of their own.
const PATIENCE: usize = 200;

/// Jobs in the order of their arrival.
pub(crate) struct Handover<J> {
    state: Mutex<State<J>>,
    arrived: Condvar,
}

struct State<J> {
    queued: VecDeque<J>,
    is_asleep: bool,
    is_closed: bool,
}

impl<J> Handover<J> {
    pub fn new() -> Self {
        let state = State { queued: VecDeque::new(), is_asleep: false, is_closed: false };
        Self { state: Mutex::new(state), arrived: Condvar::new() }
    }

    fn lock(&self) -> MutexGuard<'_, State<J>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn submit(&self, job: J) {
        let mut state = self.lock();
        state.queued.push_back(job);
        let must_wake = std::mem::take(&mut state.is_asleep);
        drop(state);
        if must_wake {
            self.arrived.notify_one();
        }
    }

    /// Has [`Self::serve`] return once all jobs are done. None may be submitted afterwards.
    pub fn close(&self) {
        self.lock().is_closed = true;
        self.arrived.notify_one();
    }

    /// Runs the jobs in groups, and passes what each group has written to `sync`.
    pub fn serve<W>(&self, run: impl Fn(J) -> Option<W>, sync: impl Fn(Vec<W>)) {
        let mut expected = 0;
        while let Some(first) = self.wait_for_job() {
            let mut written = Vec::from_iter(run(first));
            let mut jobs = 1;
            let mut patience = PATIENCE;
            while jobs < MAX_GROUP {
                let next = self.lock().queued.pop_front();
                match next {
                    Some(job) => {
                        written.extend(run(job));
                        jobs += 1;
                    }
                    None if written.len() < expected && patience > 0 => {
                        patience -= 1;
                        yield_now();
                    }
                    None => break,
                }
            }
            expected = written.len();
            sync(written);
        }
    }

    /// The next job; none once the queue is closed and empty.
    fn wait_for_job(&self) -> Option<J> {
        let mut state = self.lock();
        while state.queued.is_empty() && !state.is_closed {
            state.is_asleep = true;
            state = self.arrived.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        state.queued.pop_front()
    }
}
