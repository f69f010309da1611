//! Passing buffered commits on to the system: when their time is up, or when a caller asks.

use std::{sync::Arc, thread::JoinHandle, time::Duration};

use crossbeam::channel::{Receiver, Sender, bounded};
use xudanu_recovery::Context;

use super::core::Core;
use crate::Result;

/// Writes what the open tail has buffered, without a sync.
pub(super) fn write_buffered(core: &Core) -> Result<()> {
    let state = core.state.lock();
    let tail = state.poison.clone().map_or(Ok(state.tail.clone()), Err)?;
    drop(state);
    // Snapshots show these commits already, so the store cannot go on without them.
    tail.map_or(Ok(()), |tail| tail.write_buffered().map_err(|error| core.poison(error.into())))
}

/// Starts the thread that writes buffered commits at most `delay` after the sender tells of them. It
/// ends with the sender.
pub(super) fn start_timer(
    core: &Arc<Core>,
    delay: Duration,
) -> Result<(Sender<()>, JoinHandle<()>)> {
    let (sender, buffered) = bounded(1);
    let core = core.clone();
    let thread = std::thread::Builder::new().name("xudanu-buffer".into());
    let thread = thread.spawn(move || keep_time(&core, &buffered, delay));
    Ok((sender, thread.during("start", "the thread for buffered commits")?))
}

fn keep_time(core: &Core, buffered: &Receiver<()>, delay: Duration) {
    while buffered.recv().is_ok() {
        // Later calls are for commits that this round writes too, and must not put it off.
        let time_is_up = crossbeam::channel::after(delay);
        loop {
            crossbeam::channel::select_biased! {
                recv(time_is_up) -> _ => break,
                recv(buffered) -> call => if call.is_err() { return },
            }
        }
        // A failure poisons the store, which is how its callers learn of it.
        write_buffered(core).ok();
    }
}
