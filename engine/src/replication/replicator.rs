//! Pushing and pulling for as long as a server runs.

use std::{sync::Arc, thread::JoinHandle, time::Duration};

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender, bounded};
use parking_lot::Mutex;
use xudanu_recovery::Context;

use super::{pull, push, remote::Remote};
use crate::{Error, Result, runtime::open_store::OpenStore};

/// How many errors wait to be taken. Later ones show only in the status.
const BACKLOG: usize = 16;
/// While rounds fail the pause doubles, up to this or the interval.
const LONGEST_PAUSE: Duration = Duration::from_secs(30);

/// Which way a [`Replicator`] works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Keeps the remote up with the store.
    Push,
    /// Keeps the store up with the remote.
    Pull,
    /// Both, as one of several writers.
    Both,
}

/// How a [`Replicator`] is doing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReplicationStatus {
    /// The rounds that have succeeded.
    pub rounds: u64,
    /// The last commit that the remote is known to have; none before the first push.
    pub pushed_lsn: Option<u64>,
    /// The revisions that were pulled.
    pub pulled_revisions: u64,
    /// Why the last round failed, if it did.
    pub error: Option<Error>,
}

/// A thread that replicates a store. See [`Store::replicate`](crate::Store::replicate).
///
/// It goes on after errors. Dropping it stops it, but only [`Replicator::stop`] can say whether
/// the last commits reached the remote.
#[derive(Debug)]
#[must_use = "dropping a replicator stops it"]
pub struct Replicator {
    /// Dropping the sender tells the thread to stop.
    running: Option<(Sender<()>, JoinHandle<Result<()>>)>,
    errors: Receiver<Error>,
    status: Arc<Mutex<ReplicationStatus>>,
}

/// Keeps a store open for as long as the thread needs it.
pub(crate) type HeldStore = Box<dyn std::ops::Deref<Target = OpenStore> + Send>;

struct Worker {
    store: HeldStore,
    remote: Remote,
    direction: Direction,
    status: Arc<Mutex<ReplicationStatus>>,
}

impl Worker {
    /// An idle store makes no requests.
    fn push(&self) -> Result<()> {
        let pushed = self.status.lock().pushed_lsn;
        if self.direction != Direction::Pull && pushed < Some(self.store.refresh()?.totals.lsn) {
            let lsn = push::push(&self.store, &self.remote)?.lsn;
            self.status.lock().pushed_lsn = Some(lsn);
        }
        Ok(())
    }

    fn pull(&self) -> Result<()> {
        if self.direction != Direction::Push {
            let revisions = pull::pull(&self.store, &self.remote)?.revisions;
            self.status.lock().pulled_revisions += revisions;
        }
        Ok(())
    }

    fn run(self, interval: Duration, stop: &Receiver<()>, errors: &Sender<Error>) -> Result<()> {
        let mut pause = interval;
        loop {
            // Trouble in one direction does not hold up the other.
            let error = self.push().and(self.pull()).err();
            let mut status = self.status.lock();
            status.rounds += u64::from(error.is_none());
            status.error.clone_from(&error);
            drop(status);
            pause = match error {
                Some(error) => {
                    tracing::warn!(%error, "replication failed, and will be tried again");
                    errors.try_send(error).ok();
                    let doubled = pause.saturating_mul(2).max(Duration::from_millis(10));
                    doubled.min(LONGEST_PAUSE).max(interval)
                }
                None => interval,
            };
            if stop.recv_timeout(pause) != Err(RecvTimeoutError::Timeout) {
                return self.push();
            }
        }
    }
}

impl Replicator {
    /// The errors of its rounds, as they happen.
    pub fn errors(&self) -> &Receiver<Error> {
        &self.errors
    }

    /// How it is doing, for a health check.
    pub fn status(&self) -> ReplicationStatus {
        self.status.lock().clone()
    }

    /// Waits for the round that is under way, and then, if it pushes, pushes once more. Success
    /// means that the remote has every commit made before this call.
    ///
    /// End this thread's transaction first, since a pull may be waiting for it.
    ///
    /// # Errors
    ///
    /// Those of [`Store::push`](crate::Store::push).
    pub fn stop(mut self) -> Result<()> {
        self.join()
    }

    fn join(&mut self) -> Result<()> {
        let Some((stop, thread)) = self.running.take() else { return Ok(()) };
        drop(stop);
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

impl Drop for Replicator {
    fn drop(&mut self) {
        if let Err(error) = self.join() {
            tracing::error!(%error, "the last commits were not pushed");
        }
    }
}

/// See [`crate::Store::replicate`].
pub(crate) fn start(
    store: HeldStore,
    remote: &Remote,
    direction: Direction,
    interval: Duration,
) -> Result<Replicator> {
    if direction != Direction::Push && store.core.shared.options.read_only {
        return Err(Error::ReadOnly);
    }
    let (stop, stopped) = bounded(0);
    let (failed, errors) = bounded(BACKLOG);
    let status = Arc::<Mutex<_>>::default();
    let worker = Worker { store, remote: remote.clone(), direction, status: status.clone() };
    let thread = std::thread::Builder::new()
        .name("xudanu-replicator".into())
        .spawn(move || worker.run(interval, &stopped, &failed))
        .during("start", "a replicator's thread")?;
    Ok(Replicator { running: Some((stop, thread)), errors, status })
}
