//! A transaction that stays open from one Python call to the next.
//!
//! The engine's transaction borrows its store, and holds a lock that must be released on the thread
//! that took it. A Python object can be used and freed on any thread. So the transaction lives on
//! the stack of a helper thread, which is sent each step. Hanging up on that thread discards it.

use std::{
    sync::{Mutex, MutexGuard},
    thread::{self, ThreadId},
};

use crossbeam::channel::{Receiver, Sender, unbounded};
use xudanu_engine::Transaction;

use crate::{
    errors::Result,
    forking::outside_engine,
    helper::{Answer, lock},
};

enum Step {
    Change(Box<dyn FnOnce(&mut Transaction<'_>) + Send>),
    Commit { durable: bool },
}

/// Python's end of a transaction.
pub struct Session(Mutex<Option<Line>>);

struct Line {
    steps: Sender<Step>,
    /// The threads that have used it. If one of them waited for it to end, it might never.
    users: Vec<ThreadId>,
}

/// The helper thread's end.
pub struct Steps(Receiver<Step>);

impl Session {
    pub fn new() -> (Self, Steps) {
        let (steps, received) = unbounded();
        let line = Line { steps, users: vec![thread::current().id()] };
        (Self(Mutex::new(Some(line))), Steps(received))
    }

    pub fn is_open(&self) -> bool {
        lock(&self.0).is_some()
    }

    pub fn is_open_on_this_thread(&self) -> bool {
        lock(&self.0).as_ref().is_some_and(|line| line.users.contains(&thread::current().id()))
    }

    /// None if the transaction has ended.
    pub fn change<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Transaction<'_>) -> Result<T> + Send + 'static,
    ) -> Option<Answer<T>> {
        let mut line = lock(&self.0);
        let line = line.as_mut()?;
        let user = thread::current().id();
        if !line.users.contains(&user) {
            line.users.push(user);
        }
        let (reply, answer) = Answer::channel();
        line.steps.send(Step::Change(Box::new(move |tx| drop(reply.send(change(tx)))))).ok()?;
        Some(answer)
    }

    /// Has it committed, unless it has ended.
    pub fn commit(&self, durable: bool) {
        if let Some(line) = lock(&self.0).take() {
            line.steps.send(Step::Commit { durable }).ok();
        }
    }

    pub fn discard(&self) {
        *lock(&self.0) = None;
    }
}

impl Steps {
    /// Returns the number of the commit, or none if the transaction was discarded.
    pub fn serve(self, mut tx: Transaction<'_>, turn: MutexGuard<'_, ()>) -> Result<Option<u64>> {
        while let Ok(step) = outside_engine(|| self.0.recv()) {
            match step {
                Step::Change(change) => change(&mut tx),
                Step::Commit { durable } => {
                    // The next transaction begins during this one's sync, so that they can share one.
                    drop(turn);
                    let committed = if durable { tx.commit() } else { tx.commit_deferred() };
                    return Ok(Some(committed?.lsn()));
                }
            }
        }
        Ok(None)
    }
}
