//! The right to write, and appending a commit to the open tail as one frame.

use std::{
    ops::{Deref, DerefMut},
    sync::Arc,
};

use parking_lot::MutexGuard;
use xudanu_format::records::Totals;
use xudanu_recovery::tail::TailWriter;

use super::{core::Core, pacing, seal, state::Writer, sync};
use crate::{Error, Result, streams::memory::MemoryLayer, tables::entries::Entries};

/// With this many full tails waiting, a writer seals one itself. That bounds memory and recovery.
const MAX_FULL_TAILS: usize = 2;

/// The open tail's passages are indexed each time it has grown by this much, which leaves little
/// for a search or for closing to do.
const INDEXING_STEP: u64 = 256 << 10;

/// What a commit calls for, once it is in the tail.
#[derive(Clone, Copy, Default)]
pub(super) struct Due {
    /// It is the first in the buffer that no sync is to follow.
    pub timing: bool,
    pub pacing: bool,
    pub indexing: bool,
    pub sealing: bool,
}

/// When a commit is to be durable.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Promise {
    /// Before the call returns.
    Synced,
    /// Before its ticket is answered.
    Queued,
    /// With some later sync.
    Deferred,
}

/// The right to write.
pub(super) struct WriterGuard<'a> {
    pub core: &'a Core,
    writer: MutexGuard<'a, Writer>,
}

impl Deref for WriterGuard<'_> {
    type Target = Writer;

    fn deref(&self) -> &Writer {
        &self.writer
    }
}

impl DerefMut for WriterGuard<'_> {
    fn deref_mut(&mut self) -> &mut Writer {
        &mut self.writer
    }
}

impl Drop for WriterGuard<'_> {
    fn drop(&mut self) {
        self.core.state.lock().writing = None;
    }
}

/// Waits for the right to write.
pub(super) fn lock_writer(core: &Core) -> Result<WriterGuard<'_>> {
    if core.shared.options.read_only {
        return Err(Error::ReadOnly);
    }
    let writer = match core.writer.try_lock() {
        Some(writer) => writer,
        None => core.refuse_reentry().map(|()| core.writer.lock())?,
    };
    let mut state = core.state.lock();
    state.poison.clone().or(state.closed.then_some(Error::Closed)).map_or(Ok(()), Err)?;
    state.writing = Some(std::thread::current().id());
    Ok(WriterGuard { core, writer })
}

impl WriterGuard<'_> {
    fn open_tail(&self, start: Totals) -> Result<(TailWriter, Arc<MemoryLayer>)> {
        let core = self.core;
        while core.state.lock().layers.tails.len() > MAX_FULL_TAILS && seal::seal_oldest(core)? {}
        let tail = TailWriter::create(
            core.shared.disk(),
            core.shared.id,
            start.lsn + 1,
            core.shared.options.tail_bytes,
        )?;
        let layer = Arc::new(MemoryLayer::new(Some(tail.entry()), start));
        core.publish(
            |list| list.tails.push(tail.entry()),
            |layers| layers.tails.push(layer.clone()),
        )
        .inspect_err(|error| {
            if !matches!(error, Error::Poisoned { .. }) {
                core.remove([tail.file().name.clone()]).ok();
            }
        })?;
        core.state.lock().tail = Some(tail.file().clone());
        Ok((tail, layer))
    }

    /// Refuses a commit before it is written to a folder that has changed. Every sync checks that
    /// anyway, so once in a millisecond is enough here, and deferred commits pay next to nothing.
    fn confirm_now_and_then(&mut self) -> Result<()> {
        let now = (self.core.shared.options.clock)();
        if now != self.confirmed_ms {
            match &self.tail {
                Some((tail, _)) => self.core.confirm_with(tail.file())?,
                None => self.core.confirm()?,
            }
            self.confirmed_ms = now;
        }
        Ok(())
    }

    /// Writes `draft` as the next commit, after which the store has `totals`. Returns what that
    /// calls for.
    pub fn append(
        &mut self,
        draft: &MemoryLayer,
        entries: Entries,
        totals: Totals,
        promise: Promise,
    ) -> Result<Due> {
        let core = self.core;
        self.confirm_now_and_then()?;
        let open = match self.tail.take() {
            Some(open) => open,
            None => self.open_tail(draft.start)?,
        };
        let Writer { tail, frame, marked, confirmed_ms: now_ms, .. } = &mut *self.writer;
        let (tail, layer) = tail.insert(open);
        let synced = {
            let state = core.state.lock();
            state.poison.clone().map_or(Ok(state.synced.lsn), Err)?
        };
        let appends = draft.content();
        let used_before = tail.used();
        frame.start();
        appends.extents().for_each(|(extent, bytes)| frame.append(extent, bytes));
        let will_sync = promise != Promise::Deferred;
        // A queued commit is promised nothing before its sync, so all of a group can be one write.
        let wants_buffer =
            promise == Promise::Queued || (!will_sync && core.shared.options.buffer.is_some());
        let mut timing = false;
        if wants_buffer && tail.has_room_to_buffer(core.shared.disk(), frame, *now_ms) {
            timing = tail
                .buffer(frame, totals.lsn, synced, will_sync)
                .map_err(|error| core.poison(error.into()))?;
        } else if let Err(error) = tail.append(frame, totals.lsn, synced, will_sync) {
            // If it was buffered commits that could not be written, this fails and poisons the store.
            self.close_tail()?;
            // If there is room for it, this says at once that the commit is none.
            core.publish(|_| (), |_| ()).ok();
            return Err(error.into());
        }
        *marked = synced;
        let continues = layer.update(|content| {
            content.totals = totals;
            content.index(entries, totals.lsn);
            appends.extents().all(|(extent, bytes)| content.append(extent, bytes))
        });
        if !continues {
            return Err(core.poison(Error::inconsistent("a commit does not continue its streams")));
        }
        let mut state = core.state.lock();
        state.written = totals;
        if !will_sync {
            state.visible = totals;
        }
        let has_passed = |step: u64| tail.used() / step > used_before / step;
        Ok(Due {
            timing,
            pacing: has_passed(pacing::STEP),
            indexing: has_passed(INDEXING_STEP),
            sealing: tail.used() >= core.shared.options.tail_bytes,
        })
    }

    /// Syncs the open tail and leaves it for sealing. The next commit starts another.
    pub fn close_tail(&mut self) -> Result<()> {
        if self.tail.is_none() {
            return Ok(());
        }
        let last = self.core.state.lock().written.lsn;
        sync::sync_to(self.core, last, false)?;
        self.tail = None;
        self.core.state.lock().tail = None;
        if let Some(tail) = self.core.manifest.lock().tails.last_mut() {
            tail.last = Some(last);
        }
        Ok(())
    }
}
