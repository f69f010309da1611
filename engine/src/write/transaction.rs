use super::Draft;
use crate::{
    Result, Snapshot, Store,
    storage::{Due, View, WriterGuard, bump},
};

/// Changes to any number of works and records, which take effect together or not at all.
///
/// One transaction is open at a time, and others wait for it; readers never do. Waiting for the
/// sync happens after that, so many threads share one sync. A call that fails leaves the
/// transaction as it was. Dropping it discards it.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction<'s> {
    store: &'s Store,
    writer: WriterGuard<'s>,
    pub(crate) draft: Draft,
}

impl<'s> Transaction<'s> {
    pub(crate) fn begin(store: &'s Store) -> Result<Self> {
        let writer = store.core.lock_writer()?;
        let (view, sweep) = {
            let state = store.core.state.lock();
            (View::new(state.layers.clone(), state.written), state.sweep.clone())
        };
        Ok(Self { store, draft: Draft::new(view, sweep, writer.id), writer })
    }

    /// The store as this transaction would leave it if it were committed now.
    pub fn snapshot(&mut self) -> Snapshot {
        self.draft.settle();
        Snapshot::new(self.draft.view.clone())
    }

    /// Commits, and returns once the commit is durable. The snapshot shows the store just after it.
    pub fn commit(self) -> Result<Snapshot> {
        self.finish(true)
    }

    /// Commits without a sync of its own. Readers see the commit at once. A crash can take it back,
    /// whole and with all later ones, until [`Store::flush`], a durable commit or closing. It waits
    /// for the disk only when it fills the tail.
    pub fn commit_deferred(self) -> Result<Snapshot> {
        self.finish(false)
    }

    fn finish(self, durable: bool) -> Result<Snapshot> {
        let Self { store, mut writer, mut draft } = self;
        let (core, mut totals, mut due) = (&store.core, draft.view.totals, Due::Nothing);
        if draft.bytes() > 0 {
            let entries;
            (totals, entries) = draft.finish()?;
            due = writer.append(&draft.layer.memory, entries, totals, durable)?;
            let shared = &core.shared;
            draft.replaced.iter().for_each(|&edition| shared.cache.forget(edition));
            for (number, (shape, text)) in draft.layer.editions.lock().drain() {
                shared.cache.keep_shape(number, shape);
                text.into_iter().for_each(|text| shared.cache.texts.insert(number, text));
            }
            bump(&shared.counters.dedup_bytes, draft.shared.0);
            bump(&shared.counters.dedup_hits, draft.shared.1);
        }
        // Taken while the layers are sure to hold nothing later.
        let view = View::new(core.state.lock().layers.clone(), totals);
        if due == Due::Sealing {
            writer.close_tail()?;
        }
        drop(writer);
        drop(draft);
        if durable {
            core.sync_to(totals.lsn, true)?;
        }
        if due != Due::Nothing {
            store.workers.wake(core);
        }
        if due == Due::Sealing {
            core.wait_if_merging_lags();
        }
        Ok(Snapshot::new(view))
    }
}

impl std::fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Transaction").field("bytes", &self.draft.bytes()).finish_non_exhaustive()
    }
}
