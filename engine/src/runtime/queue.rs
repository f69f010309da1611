//! Transactions that are queued as closures, and the thread that commits them.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{Arc, OnceLock},
    thread::{self, JoinHandle},
};

use super::{
    background::{self, Alarm},
    core::Core,
    handover::Handover,
    pending::PendingCommit,
    sync,
};
use crate::Result;

/// Does a transaction, or passes on the failure to begin it.
pub(crate) type Job = Box<dyn FnOnce(Result<PendingCommit<'_>>) -> Option<Unsynced> + Send>;

/// A commit that waits for its sync.
pub(crate) struct Unsynced {
    pub lsn: u64,
    pub acknowledge: Box<dyn FnOnce(Result<()>) + Send>,
}

#[derive(Default)]
pub(super) struct Queue {
    /// None until the first job, since most stores never see one.
    served: OnceLock<Served>,
}

struct Served {
    handover: Arc<Handover<Job>>,
    /// None if there are to be no background threads, or it could not be started.
    thread: Option<JoinHandle<()>>,
}

// Users' code runs in these two: a closure, the waker of a future, or the destructor of a result.
// Its panic must not end the thread that others depend on.
fn run(core: &Core, alarm: &Alarm, job: Job) -> Option<Unsynced> {
    let begun =
        background::report_background_error(core).and_then(|()| PendingCommit::begin(core, alarm));
    catch_unwind(AssertUnwindSafe(|| job(begun))).ok().flatten()
}

fn sync_and_acknowledge(core: &Core, commits: Vec<Unsynced>) {
    let outcome = commits.last().map_or(Ok(()), |last| sync::sync_to(core, last.lsn, false));
    for commit in commits {
        catch_unwind(AssertUnwindSafe(|| (commit.acknowledge)(outcome.clone()))).ok();
    }
}

impl Served {
    fn start(core: &Arc<Core>, alarm: &Alarm) -> Self {
        let handover = Arc::new(Handover::new());
        let start_thread = || {
            let core = core.clone();
            let alarm = alarm.clone();
            let handover = handover.clone();
            let serve = move || {
                handover.serve(
                    |job| run(&core, &alarm, job),
                    |commits| sync_and_acknowledge(&core, commits),
                )
            };
            thread::Builder::new().name("xudanu-commit".into()).spawn(serve).ok()
        };
        Self { thread: core.shared.options.background.then(start_thread).flatten(), handover }
    }
}

impl Queue {
    pub fn submit(&self, core: &Arc<Core>, alarm: &Alarm, job: Job) {
        // Whoever has a transaction open would wait for the job for ever.
        if let Err(error) = core.refuse_reentry() {
            return drop(job(Err(error)));
        }
        let served = self.served.get_or_init(|| Served::start(core, alarm));
        match served.thread {
            Some(_) => served.handover.submit(job),
            None => sync_and_acknowledge(core, Vec::from_iter(run(core, alarm, job))),
        }
    }

    /// Whether the caller is its thread, which cannot wait for itself to end.
    pub fn is_serving_thread(&self) -> bool {
        let serving = self.served.get().and_then(|served| served.thread.as_ref());
        serving.is_some_and(|serving| serving.thread().id() == thread::current().id())
    }

    /// Returns once every job is done.
    pub fn stop(&mut self) {
        if let Some(Served { handover, thread }) = self.served.take() {
            handover.close();
            thread.map(JoinHandle::join);
        }
    }
}
