//! The write path: one frame and one sync for a commit, the sync shared by all who wait for it.

use std::{
    ops::{Deref, DerefMut},
    sync::Arc,
};

use parking_lot::MutexGuard;
use xudanu_format::{file::frame::FrameBuilder, records::Totals};
use xudanu_recovery::{Context, tail::TailWriter};

use super::{Core, MemoryLayer, View, core::bump};
use crate::{Error, Result, index::Entries};

/// With this many full tails waiting, a writer seals one itself. That bounds memory and recovery.
const MAX_FULL_TAILS: usize = 2;

/// What only one thread at a time may touch.
#[derive(Default)]
pub(crate) struct Writer {
    /// Random, and different each time the store is opened.
    pub id: u64,
    tail: Option<(TailWriter, Arc<MemoryLayer>)>,
    frame: FrameBuilder,
    /// The highest `synced` that a frame in the tail carries.
    marked: u64,
}

impl Writer {
    pub fn new(id: u64) -> Self {
        Self { id, ..Self::default() }
    }
}

/// The right to write.
pub(crate) struct WriterGuard<'a> {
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

impl Core {
    /// Fails if this thread could never get the right to write.
    pub fn refuse_reentry(&self) -> Result<()> {
        let reentered = self.state.lock().writing == Some(std::thread::current().id());
        if reentered { Err(Error::TransactionOpen) } else { Ok(()) }
    }

    /// Waits for the right to write.
    pub fn lock_writer(&self) -> Result<WriterGuard<'_>> {
        if self.shared.options.read_only {
            return Err(Error::ReadOnly);
        }
        let writer = match self.writer.try_lock() {
            Some(writer) => writer,
            None => self.refuse_reentry().map(|()| self.writer.lock())?,
        };
        let mut state = self.state.lock();
        state.poison.clone().or(state.closed.then_some(Error::Closed)).map_or(Ok(()), Err)?;
        state.writing = Some(std::thread::current().id());
        Ok(WriterGuard { core: self, writer })
    }

    /// Returns once commit `lsn` is durable. One waiter syncs for all.
    pub fn sync_to(&self, lsn: u64) -> Result<()> {
        let mut state = self.state.lock();
        while state.synced.lsn < lsn {
            state.poison.clone().map_or(Ok(()), Err)?;
            if state.syncing {
                self.advanced.wait(&mut state);
                continue;
            }
            let (file, name) = state.tail.clone().ok_or(Error::Closed)?;
            let covered = state.written;
            state.syncing = true;
            drop(state);
            // Never tried again: the kernel may have dropped the pages, and would report success.
            file.sync().during("sync", &name).map_err(|error| self.poison(error.into()))?;
            bump(&self.shared.counters.syncs, 1);
            state = self.state.lock();
            (state.syncing, state.synced) = (false, covered);
            if state.visible.lsn < covered.lsn {
                state.visible = covered;
            }
            self.advanced.notify_all();
        }
        Ok(())
    }

    /// Makes every commit so far durable, and returns a view of them.
    pub fn flush(&self) -> Result<View> {
        let written = self.state.lock().written.lsn;
        self.sync_to(written)?;
        // A mark, so that later damage to these commits is not taken for a torn write. If a
        // transaction is open, its frame will say the same.
        if let Some(mut writer) = self.writer.try_lock()
            && let Writer { tail: Some((tail, _)), frame, marked, .. } = &mut *writer
        {
            let state = self.state.lock();
            let (next, synced, sound) =
                (state.written.lsn + 1, state.synced.lsn, state.poison.is_none());
            drop(state);
            frame.start();
            if sound && synced > *marked && tail.append(frame, next, synced, false).is_ok() {
                *marked = synced;
            }
        }
        let state = self.state.lock();
        Ok(View::new(state.layers.clone(), state.synced))
    }
}

impl WriterGuard<'_> {
    fn open_tail(&self, start: Totals) -> Result<(TailWriter, Arc<MemoryLayer>)> {
        let core = self.core;
        while core.state.lock().layers.tails.len() > MAX_FULL_TAILS && core.seal_oldest()? {}
        let tail = TailWriter::create(core.shared.disk(), core.shared.id, start.lsn + 1)?;
        let layer = Arc::new(MemoryLayer::new(Some(tail.entry()), start));
        core.publish(
            |list| list.tails.push(tail.entry()),
            |layers| layers.tails.push(layer.clone()),
        )?;
        core.state.lock().tail = Some(tail.handle());
        Ok((tail, layer))
    }

    /// Writes `draft` as the next commit, after which the store has `totals`. Returns whether the
    /// tail is full now.
    pub fn append(
        &mut self,
        draft: &MemoryLayer,
        entries: Entries,
        totals: Totals,
        will_sync: bool,
    ) -> Result<bool> {
        let core = self.core;
        let open = match self.tail.take() {
            Some(open) => open,
            None => self.open_tail(draft.start)?,
        };
        let Writer { tail, frame, marked, .. } = &mut *self.writer;
        let (tail, layer) = tail.insert(open);
        let synced = {
            let state = core.state.lock();
            state.poison.clone().map_or(Ok(state.synced.lsn), Err)?
        };
        let appends = draft.content();
        frame.start();
        appends.extents().for_each(|(extent, bytes)| frame.append(extent, bytes));
        if let Err(error) = tail.append(frame, totals.lsn, synced, will_sync) {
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
        Ok(tail.used() >= core.shared.options.tail_bytes)
    }

    /// Syncs the open tail and leaves it for sealing. The next commit starts another.
    pub fn close_tail(&mut self) -> Result<()> {
        if self.tail.is_none() {
            return Ok(());
        }
        let last = self.core.state.lock().written.lsn;
        self.core.sync_to(last)?;
        self.tail = None;
        self.core.state.lock().tail = None;
        if let Some(tail) = self.core.manifest.lock().tails.last_mut() {
            tail.last = Some(last);
        }
        Ok(())
    }
}
