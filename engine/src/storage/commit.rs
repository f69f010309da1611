//! The write path: one frame and one sync for a commit, the sync shared by all who wait for it.

use std::{
    io::ErrorKind,
    ops::{Deref, DerefMut},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::MutexGuard;
use xudanu_format::{file::frame::FrameBuilder, records::Totals};
use xudanu_recovery::{Context, folder::DataName, tail::TailWriter};

use super::{Core, MemoryLayer, View, core::bump};
use crate::{Error, Result, index::Entries};

/// With this many full tails waiting, a writer seals one itself. That bounds memory and recovery.
const MAX_FULL_TAILS: usize = 2;

/// The open tail's passages are indexed each time it has grown by this much, which leaves little
/// for a search or for closing to do.
const INDEXING_STEP: u64 = 256 << 10;

/// The work that a commit leaves for the background.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Due {
    Nothing,
    Indexing,
    Sealing,
}

/// The longest that a commit waits for company.
const MAX_PATIENCE: Duration = Duration::from_millis(2);

/// Who shares a sync. A thread that commits alone expects nobody, and never waits.
#[derive(Default)]
pub(crate) struct Group {
    /// The threads that have come since the last sync began.
    waiting: u32,
    /// The threads that were committing when it ended.
    expected: u32,
    /// How long the others are worth waiting for, going by how long it took.
    patience: Duration,
    /// Whether some thread will start the next sync when that time is up.
    timed: bool,
}

/// What only one thread at a time may touch.
#[derive(Default)]
pub(crate) struct Writer {
    /// Random, and different each time the store is opened.
    pub id: u64,
    tail: Option<(TailWriter, Arc<MemoryLayer>)>,
    frame: FrameBuilder,
    /// The highest `synced` that a frame in the tail carries.
    marked: u64,
    /// When a commit last made sure, before it was written, that the folder is still this writer's.
    confirmed_ms: i64,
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

    /// Returns once commit `lsn` is durable. One waiter syncs for all. With `gather`, it first gives
    /// the threads that shared the last sync a moment to come back with their next commits.
    pub fn sync_to(&self, lsn: u64, gather: bool) -> Result<()> {
        let mut state = self.state.lock();
        let mut deadline = None;
        state.group.waiting += u32::from(state.synced.lsn < lsn);
        while state.synced.lsn < lsn {
            state.poison.clone().map_or(Ok(()), Err)?;
            if state.syncing {
                self.advanced.wait(&mut state);
                continue;
            }
            if gather && state.group.waiting < state.group.expected {
                // Timers are dear, so only the first to come keeps the time.
                if deadline.is_none() && std::mem::replace(&mut state.group.timed, true) {
                    self.advanced.wait(&mut state);
                    continue;
                }
                let deadline =
                    *deadline.get_or_insert_with(|| Instant::now() + state.group.patience);
                if Instant::now() < deadline {
                    self.advanced.wait_until(&mut state, deadline);
                    continue;
                }
            }
            let tail = state.tail.clone().ok_or(Error::Closed)?;
            let (covered, served, started) =
                (state.written, std::mem::take(&mut state.group.waiting), Instant::now());
            (state.syncing, state.group.timed) = (true, false);
            drop(state);
            // Never tried again: the kernel may have dropped the pages, and would report success.
            tail.file
                .sync()
                .during("sync", &tail.name)
                .map_err(|error| self.poison(error.into()))?;
            // A sync succeeds just as well in a file that nothing leads to any more.
            self.confirm_with(&tail).map_err(|error| match error {
                Error::Poisoned { .. } => error,
                other => self.poison(other),
            })?;
            bump(&self.shared.counters.syncs, 1);
            state = self.state.lock();
            (state.syncing, state.synced) = (false, covered);
            (state.group.expected, state.group.patience) =
                (served + state.group.waiting, (3 * started.elapsed()).min(MAX_PATIENCE));
            if state.visible.lsn < covered.lsn {
                state.visible = covered;
            }
            self.advanced.notify_all();
        }
        Ok(())
    }

    /// Makes the commits of `view` durable, even if it is another process that wrote them. A copy
    /// must never have a commit that a power cut can take from its source.
    pub fn make_durable(&self, view: &View) -> Result<()> {
        if !self.shared.options.read_only {
            return self.sync_to(view.totals.lsn, false);
        }
        for tail in view.layers.tails.iter().filter_map(|layer| layer.tail) {
            let name = DataName::from(&tail).to_string();
            match self.shared.disk().open(&name, false).and_then(|file| file.sync()) {
                // It has been sealed since, or it is on media that nobody can be writing to.
                Err(error)
                    if matches!(
                        error.kind(),
                        ErrorKind::NotFound
                            | ErrorKind::ReadOnlyFilesystem
                            | ErrorKind::InvalidInput
                    ) => {}
                synced => synced.during("sync", &name)?,
            }
        }
        Ok(())
    }

    /// Makes every commit so far durable, and returns a view of them.
    pub fn flush(&self) -> Result<View> {
        let written = self.state.lock().written.lsn;
        self.sync_to(written, false)?;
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
        will_sync: bool,
    ) -> Result<Due> {
        let core = self.core;
        self.confirm_now_and_then()?;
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
        let (appends, used_before) = (draft.content(), tail.used());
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
        Ok(match tail.used() {
            used if used >= core.shared.options.tail_bytes => Due::Sealing,
            used if used / INDEXING_STEP > used_before / INDEXING_STEP => Due::Indexing,
            _ => Due::Nothing,
        })
    }

    /// Syncs the open tail and leaves it for sealing. The next commit starts another.
    pub fn close_tail(&mut self) -> Result<()> {
        if self.tail.is_none() {
            return Ok(());
        }
        let last = self.core.state.lock().written.lsn;
        self.core.sync_to(last, false)?;
        self.tail = None;
        self.core.state.lock().tail = None;
        if let Some(tail) = self.core.manifest.lock().tails.last_mut() {
            tail.last = Some(last);
        }
        Ok(())
    }
}
