//! The thread that runs requests. With a runtime of its own, it lets a caller block on one from
//! anywhere, even from inside another runtime.

use crossbeam::channel::{Receiver, bounded};
use tokio::{
    runtime::{Builder, Handle},
    sync::oneshot,
    task::AbortHandle,
};
use xudanu_recovery::Context;

use crate::{Error, Result};

pub(super) struct Reactor {
    handle: Handle,
    /// Dropping it ends the thread.
    _alive: oneshot::Sender<()>,
}

/// A request under way. Dropping it gives it up.
#[must_use]
pub(crate) struct Pending<T> {
    reply: Receiver<Result<T>>,
    task: AbortHandle,
}

fn stopped() -> Error {
    Error::Remote { action: "reach", object: "the remote".into(), cause: "its client died".into() }
}

impl Reactor {
    pub fn start() -> Result<Self> {
        let (started, handle) = bounded(1);
        let (_alive, dropped) = oneshot::channel();
        // A runtime may not be dropped inside another, so it never leaves this thread.
        let run = move || match Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                started.send(Ok(runtime.handle().clone())).ok();
                runtime.block_on(dropped).ok();
            }
            Err(error) => drop(started.send(Err(error))),
        };
        let thread = std::thread::Builder::new().name("xudanu-remote".into());
        thread.spawn(run).during("start", "a remote's thread")?;
        let handle = handle.recv().map_err(|_| stopped())?.during("start", "a remote's runtime")?;
        Ok(Self { handle, _alive })
    }

    pub fn spawn<T: Send + 'static>(
        &self,
        request: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Pending<T> {
        let (done, reply) = bounded(1);
        let task = self.handle.spawn(async move { drop(done.send(request.await)) });
        Pending { reply, task: task.abort_handle() }
    }
}

impl<T> Pending<T> {
    pub fn wait(self) -> Result<T> {
        self.reply.recv().map_err(|_| stopped())?
    }
}

impl<T> Drop for Pending<T> {
    fn drop(&mut self) {
        self.task.abort();
    }
}
