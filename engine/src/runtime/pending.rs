//! From a draft to a commit.

use super::{
    background::Alarm,
    buffering,
    core::Core,
    merge, pacing, sync,
    writer::{self, Due, Promise, WriterGuard},
};
use crate::{
    Result,
    streams::{shared::bump, view::View},
    write::draft::Draft,
};

/// A transaction that is open: the right to write, and what was done with it so far.
pub(crate) struct PendingCommit<'s> {
    alarm: &'s Alarm,
    writer: WriterGuard<'s>,
    pub draft: Draft,
}

impl<'s> PendingCommit<'s> {
    /// Waits until no other transaction is open.
    pub(super) fn begin(core: &'s Core, alarm: &'s Alarm) -> Result<Self> {
        let mut writer = writer::lock_writer(core)?;
        let state = core.state.lock();
        // It builds on every commit so far, even one that still waits for its sync.
        let view = View::new(state.layers.clone(), state.written);
        let sweep = state.sweep.clone();
        drop(state);
        let mut draft = Draft::new(view, sweep, writer.id);
        draft.caret = writer.caret.take();
        Ok(Self { alarm, draft, writer })
    }

    /// Returns, with the store just after it, once the commit is durable.
    pub fn commit(self) -> Result<View> {
        self.finish(Promise::Synced)
    }

    /// Commits without a sync of its own.
    pub fn commit_deferred(self) -> Result<View> {
        self.finish(Promise::Deferred)
    }

    /// Commits, and leaves it to the caller to sync. Until then only a later deferred commit makes it visible.
    pub fn commit_queued(self) -> Result<View> {
        self.finish(Promise::Queued)
    }

    fn finish(self, promise: Promise) -> Result<View> {
        let Self { alarm, mut writer, mut draft } = self;
        let core = writer.core;
        let mut totals = draft.view.totals;
        let mut due = Due::default();
        let caret = draft.caret.take();
        if draft.bytes() > 0 {
            let entries;
            (totals, entries) = draft.finish()?;
            due = writer.append(&draft.layer.memory, entries, totals, promise)?;
            let shared = &core.shared;
            draft.replaced.iter().for_each(|&edition| shared.cache.forget(edition));
            for (number, (shape, text)) in draft.layer.editions.lock().drain() {
                shared.cache.keep_shape(number, shape);
                text.into_iter().for_each(|text| shared.cache.texts.insert(number, text));
            }
            bump(&shared.counters.dedup_bytes, draft.shared.0);
            bump(&shared.counters.dedup_hits, draft.shared.1);
        } else if promise == Promise::Deferred && core.shared.options.buffer.is_none() {
            // The caller may have found its change made by a queued commit, which a kill must not take now.
            buffering::write_buffered(core)?;
        }
        writer.caret = caret;
        // Taken while the layers are sure to hold nothing later.
        let view = View::new(core.state.lock().layers.clone(), totals);
        if due.timing {
            alarm.time_buffer();
        }
        if due.sealing {
            writer.close_tail()?;
        } else if due.pacing {
            pacing::hold_back(core);
        }
        // The next transaction may begin during the sync, which is how commits come to share one.
        drop(writer);
        drop(draft);
        if promise == Promise::Synced {
            sync::sync_to(core, totals.lsn, true)?;
        }
        if due.sealing || due.indexing {
            alarm.wake(core);
        }
        if due.sealing {
            merge::wait_if_merging_lags(core);
        }
        Ok(view)
    }
}
