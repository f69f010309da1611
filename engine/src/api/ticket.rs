//! Submitting a transaction as a closure, and waiting for its outcome.

use std::{
    any::Any,
    panic::{AssertUnwindSafe, catch_unwind},
    pin::Pin,
    task::{Context, Poll},
};

use super::{snapshot::Snapshot, transaction::Transaction};
use crate::{
    Error,
    runtime::{
        pending::PendingCommit,
        queue::{Job, Unsynced},
    },
};

/// The outcome of [`Store::submit`](crate::Store::submit), to [`wait`](Self::wait) for or to `await` in any async runtime.
///
/// Dropping it does not stop the transaction.
#[derive(Debug)]
#[must_use = "only the ticket tells whether the transaction was committed"]
pub struct Ticket<T, E = Error>(oneshot::AsyncReceiver<Result<(T, Snapshot), E>>);

impl<T, E: From<Error>> Ticket<T, E> {
    /// Blocks until the commit is durable. Returns what the closure did, and the store just after it.
    /// Do not wait with a [`Transaction`] open, or within a submitted closure: the queue waits for those.
    ///
    /// # Errors
    ///
    /// - That of the closure, or [`Error::Panicked`]. Nothing of it was saved.
    /// - Those of [`Store::transaction`](crate::Store::transaction) and [`Transaction::commit`].
    pub fn wait(self) -> Result<(T, Snapshot), E> {
        pollster::block_on(self)
    }
}

impl<T, E: From<Error>> Future for Ticket<T, E> {
    type Output = Result<(T, Snapshot), E>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let unanswered = |_| Err(Error::inconsistent("a commit ended without an outcome").into());
        Pin::new(&mut self.0).poll(context).map(|outcome| outcome.unwrap_or_else(unanswered))
    }
}

/// The job for [`Store::submit`](crate::Store::submit), and its ticket.
pub(super) fn job<T: Send + 'static, E: From<Error> + Send + 'static>(
    change: impl FnOnce(&mut Transaction<'_>) -> Result<T, E> + Send + 'static,
) -> (Job, Ticket<T, E>) {
    let (sender, receiver) = oneshot::async_channel();
    let job: Job = Box::new(move |begun| match write(begun, change) {
        Ok((value, snapshot)) => Some(Unsynced {
            lsn: snapshot.lsn(),
            acknowledge: Box::new(|synced| {
                sender.send(synced.map(|()| (value, snapshot)).map_err(E::from)).ok();
            }),
        }),
        Err(error) => {
            sender.send(Err(error)).ok();
            None
        }
    });
    (job, Ticket(receiver))
}

fn write<T, E: From<Error>>(
    begun: crate::Result<PendingCommit<'_>>,
    change: impl FnOnce(&mut Transaction<'_>) -> Result<T, E>,
) -> Result<(T, Snapshot), E> {
    let mut tx = Transaction { pending: begun? };
    // A draft is private until it commits, so whatever state a panic leaves it in goes with it.
    let value = catch_unwind(AssertUnwindSafe(|| change(&mut tx))).map_err(panicked)??;
    Ok((value, Snapshot::new(tx.pending.commit_queued()?)))
}

fn panicked(payload: Box<dyn Any + Send>) -> Error {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    let message = text.or(payload.downcast_ref::<&str>().copied()).unwrap_or_default();
    Error::Panicked { message: message.into() }
}
