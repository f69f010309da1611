//! Making commits durable. One sync is shared by all who wait for it.

use std::{
    io::ErrorKind,
    time::{Duration, Instant},
};

use xudanu_recovery::{Context, folder::DataName, right_of_way::RightOfWay};

use super::{core::Core, state::Writer};
use crate::{
    Error, Result,
    streams::{shared::bump, view::View},
};

/// The longest that a commit waits for company.
const MAX_PATIENCE: Duration = Duration::from_millis(2);

/// Returns once commit `lsn` is durable. One waiter syncs for all. With `gather`, it first gives
/// the threads that shared the last sync a moment to come back with their next commits.
pub(crate) fn sync_to(core: &Core, lsn: u64, gather: bool) -> Result<()> {
    let mut state = core.state.lock();
    let mut deadline = None;
    state.group.waiting += u32::from(state.synced.lsn < lsn);
    while state.synced.lsn < lsn {
        state.poison.clone().map_or(Ok(()), Err)?;
        if state.syncing {
            core.advanced.wait(&mut state);
            continue;
        }
        if gather && state.group.waiting < state.group.expected {
            // Timers are dear, so only the first to come keeps the time.
            if deadline.is_none() && std::mem::replace(&mut state.group.timed, true) {
                core.advanced.wait(&mut state);
                continue;
            }
            let deadline = *deadline.get_or_insert_with(|| Instant::now() + state.group.patience);
            if Instant::now() < deadline {
                core.advanced.wait_until(&mut state, deadline);
                continue;
            }
        }
        let tail = state.tail.clone().ok_or(Error::Closed)?;
        let covered = state.written;
        let served = std::mem::take(&mut state.group.waiting);
        let started = Instant::now();
        state.syncing = true;
        state.group.timed = false;
        drop(state);
        tail.write_buffered().map_err(|error| core.poison(error.into()))?;
        let right_of_way = RightOfWay::take();
        // Never tried again: the kernel may have dropped the pages, and would report success.
        tail.file.sync().during("sync", &tail.name).map_err(|error| core.poison(error.into()))?;
        drop(right_of_way);
        // A sync succeeds just as well in a file that nothing leads to any more.
        core.confirm_with(&tail).map_err(|error| match error {
            Error::Poisoned { .. } => error,
            other => core.poison(other),
        })?;
        bump(&core.shared.counters.syncs, 1);
        state = core.state.lock();
        state.syncing = false;
        state.synced = covered;
        state.group.expected = served + state.group.waiting;
        state.group.patience = (3 * started.elapsed()).min(MAX_PATIENCE);
        if state.visible.lsn < covered.lsn {
            state.visible = covered;
        }
        core.advanced.notify_all();
    }
    Ok(())
}

/// Makes the commits of `view` durable, even if it is another process that wrote them. A copy
/// must never have a commit that a power cut can take from its source.
pub(crate) fn make_durable(core: &Core, view: &View) -> Result<()> {
    if !core.shared.options.read_only {
        return sync_to(core, view.totals.lsn, false);
    }
    for tail in view.layers.tails.iter().filter_map(|layer| layer.tail) {
        let name = DataName::from(&tail).to_string();
        match core.shared.disk().open(&name, false).and_then(|file| file.sync()) {
            // It has been sealed since, or it is on media that nobody can be writing to.
            Err(error)
                if matches!(
                    error.kind(),
                    ErrorKind::NotFound | ErrorKind::ReadOnlyFilesystem | ErrorKind::InvalidInput
                ) => {}
            synced => synced.during("sync", &name)?,
        }
    }
    Ok(())
}

/// Makes every commit so far durable, and returns a view of them.
pub(crate) fn flush(core: &Core) -> Result<View> {
    let written = core.state.lock().written.lsn;
    sync_to(core, written, false)?;
    // A mark, so that later damage to these commits is not taken for a torn write. If a
    // transaction is open, its frame will say the same.
    if let Some(mut writer) = core.writer.try_lock()
        && let Writer { tail: Some((tail, _)), frame, marked, .. } = &mut *writer
    {
        let state = core.state.lock();
        let next = state.written.lsn + 1;
        let synced = state.synced.lsn;
        let sound = state.poison.is_none();
        drop(state);
        // Commits may have been buffered during the sync. The mark's failure is of no account, but theirs is.
        if sound {
            tail.file().write_buffered().map_err(|error| core.poison(error.into()))?;
        }
        frame.start();
        if sound && synced > *marked && tail.append(frame, next, synced, false).is_ok() {
            *marked = synced;
        }
    }
    let state = core.state.lock();
    Ok(View::new(state.layers.clone(), state.synced))
}
