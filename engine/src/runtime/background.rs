//! The threads that seal and merge. There are two, so that a long merge never holds up sealing.

use std::{sync::Arc, thread::JoinHandle};

use crossbeam::channel::{Sender, bounded};
use xudanu_recovery::Context;

use super::{buffering, core::Core, merge, seal};
use crate::{Error, Result, streams::shared::bump};

#[derive(Default)]
pub(crate) struct Workers {
    pub alarm: Alarm,
    threads: Vec<JoinHandle<()>>,
}

/// Calls for background work. The threads end once every copy of it is dropped.
#[derive(Clone, Default)]
pub(crate) struct Alarm {
    /// None if the callers do the work.
    seal: Option<Sender<()>>,
    buffer: Option<Sender<()>>,
}

impl Alarm {
    /// Has closed tails sealed, and packs merged.
    pub fn wake(&self, core: &Core) {
        match &self.seal {
            // A full channel means that the thread will look again anyway.
            Some(wake) => drop(wake.try_send(())),
            None => note_background(
                core,
                seal::seal_closed_tails(core).and_then(|()| merge::merge_due_packs(core)),
            ),
        }
    }

    /// Has the commit that was just buffered written in time, and those that follow it.
    pub fn time_buffer(&self) {
        self.buffer.as_ref().map(|timer| timer.try_send(()));
    }
}

impl Workers {
    pub fn start(core: &Arc<Core>) -> Result<Self> {
        let mut workers = Self::default();
        if core.shared.options.background && !core.shared.options.read_only {
            workers.spawn(core, "xudanu-merge", merge::merge_due_packs)?;
            workers.spawn(core, "xudanu-seal", seal::seal_and_index)?;
            if let Some(delay) = core.shared.options.buffer {
                let (timer, thread) = buffering::start_timer(core, delay)?;
                workers.alarm.buffer = Some(timer);
                workers.threads.push(thread);
            }
        }
        Ok(workers)
    }

    /// Adds a thread that does `work` when woken, and then wakes the one added before it.
    fn spawn(&mut self, core: &Arc<Core>, name: &str, work: fn(&Core) -> Result<()>) -> Result<()> {
        let (wake, woken) = bounded(1);
        let core = core.clone();
        let next = self.alarm.seal.replace(wake);
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
            for () in woken {
                note_background(&core, work(&core));
                next.as_ref().map(|next| next.try_send(()));
            }
        });
        self.threads.push(thread.during("start", name)?);
        Ok(())
    }

    /// Has the threads do what is due and end. `meanwhile` runs if there are any to wait for.
    pub fn stop(&mut self, meanwhile: impl FnOnce()) -> Result<()> {
        if let Some(wake) = std::mem::take(&mut self.alarm).seal {
            wake.try_send(()).ok();
            meanwhile();
        }
        let panicked = self.threads.drain(..).filter_map(|thread| thread.join().err()).count();
        let cause = || Error::inconsistent("a background thread panicked").into();
        if panicked == 0 { Ok(()) } else { Err(Error::Background { cause: cause() }) }
    }
}

fn note_background(core: &Core, outcome: Result<()>) {
    if let Err(error) = outcome {
        tracing::error!(%error, "background work failed");
        bump(&core.shared.counters.background_errors, 1);
        core.state.lock().background_error = Some((error, false));
    }
}

/// Fails once for each failure of background work.
pub(crate) fn report_background_error(core: &Core) -> Result<()> {
    match &mut core.state.lock().background_error {
        Some((cause, told @ false)) => {
            *told = true;
            Err(Error::Background { cause: cause.clone().into() })
        }
        _ => Ok(()),
    }
}
