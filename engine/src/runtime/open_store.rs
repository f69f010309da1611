//! The life of an open store, from opening to closing.

use std::{mem::ManuallyDrop, sync::Arc};

use xudanu_format::StoreId;

use super::{
    background::{self, Workers},
    buffering,
    core::Core,
    merge,
    open::{self, OpenReport},
    pending::PendingCommit,
    queue::{Job, Queue},
    seal, sync, writer,
};
use crate::{
    Error, Result,
    settings::{location::Location, options::Options},
    streams::view::View,
};

/// An open store with its threads. Dropping it closes it.
pub(crate) struct OpenStore {
    pub core: Arc<Core>,
    workers: Workers,
    queue: Queue,
    pub report: OpenReport,
    /// Whether it is a writer, and has yet to be closed.
    is_writing: bool,
}

impl OpenStore {
    /// Opens the store at `location`, recovering it if it was not closed.
    pub fn open(location: Location, options: &Options) -> Result<Self> {
        location.refuse_url()?;
        let (core, report) = open::open(location, options)?;
        let core = Arc::new(core);
        let store = Self {
            workers: Workers::start(&core)?,
            queue: Queue::default(),
            core,
            report,
            is_writing: !options.read_only,
        };
        if store.is_writing && !store.core.view().layers.tails.is_empty() {
            store.workers.alarm.wake(&store.core);
        }
        Ok(store)
    }

    pub fn id(&self) -> StoreId {
        self.core.shared.id
    }

    /// Starts a transaction. If background work has failed since the last, this says so, once.
    pub fn transaction(&self) -> Result<PendingCommit<'_>> {
        background::report_background_error(&self.core)?;
        PendingCommit::begin(&self.core, &self.workers.alarm)
    }

    /// Queues a transaction.
    pub fn submit(&self, job: Job) {
        self.queue.submit(&self.core, &self.workers.alarm, job);
    }

    /// Hands every buffered commit to the system.
    pub fn write_buffered(&self) -> Result<()> {
        buffering::write_buffered(&self.core)
    }

    /// Makes every deferred commit durable.
    pub fn flush(&self) -> Result<()> {
        sync::flush(&self.core).map(drop)
    }

    /// Has a read-only store catch up with its writer, and returns the latest view.
    pub fn refresh(&self) -> Result<View> {
        open::refresh(&self.core).map(|()| self.core.view())
    }

    /// Makes every commit durable, seals the tail, and releases the lock.
    pub fn close(mut self) -> Result<()> {
        if self.queue.is_serving_thread() { Err(Error::TransactionOpen) } else { self.shut_down() }
    }

    fn shut_down(&mut self) -> Result<()> {
        self.queue.stop();
        let core = &self.core;
        let sealed = std::mem::take(&mut self.is_writing).then(|| {
            writer::lock_writer(core)?.close_tail()?;
            seal::seal_closed_tails(core).inspect_err(|_| {
                // Without room to seal, at least say where the tail ends.
                core.publish(|_| (), |_| ()).ok();
            })
        });
        // Freeing full caches takes about as long as a merge, so the two go on together.
        let stopped = self.workers.stop(|| core.shared.cache.clear());
        let outcome = sealed.map_or(Ok(()), |sealed| {
            sealed.and(stopped)?;
            merge::merge_due_packs(core)
        });
        core.shared.index_folder.stop_writing();
        core.state.lock().closed = true;
        core.advanced.notify_all();
        core.release();
        outcome
    }
}

impl Drop for OpenStore {
    fn drop(&mut self) {
        if self.queue.is_serving_thread() {
            // A queued closure held the last reference. Closing waits for it, so another thread must.
            let heir = Self {
                core: self.core.clone(),
                workers: std::mem::take(&mut self.workers),
                queue: std::mem::take(&mut self.queue),
                report: self.report.clone(),
                is_writing: self.is_writing,
            };
            // Without a thread it is left open, which is as safe as a kill.
            let heir = ManuallyDrop::new(heir);
            std::thread::Builder::new().spawn(|| drop(ManuallyDrop::into_inner(heir))).ok();
        } else if let Err(error) = self.shut_down() {
            tracing::error!(%error, "the store was not closed cleanly");
        }
    }
}
