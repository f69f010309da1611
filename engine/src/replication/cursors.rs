//! How far a store has pulled each log. That is kept in the very commits that a pull makes, so no
//! crash can set the two apart.

use xudanu_format::catalog::{Change, CursorEntry};

use crate::{Result, StoreId, index::keys, storage::View, write::Draft};

impl View {
    pub(super) fn cursors(&self, remote: StoreId) -> Result<Vec<CursorEntry>> {
        self.entries(&keys::cursors(remote)).collect()
    }

    /// Whether a pull from `remote` made commit `lsn`.
    pub(super) fn came_from(&self, remote: StoreId, lsn: u64) -> Result<bool> {
        let changes = self.changes_between(self.totals_at(lsn - 1)?, self.totals_at(lsn)?)?;
        Ok(changes
            .iter()
            .any(|(_, own)| matches!(own, Change::Cursor(own) if own.remote == remote)))
    }
}

impl Draft {
    /// Logs a cursor. It never goes back, though a repair or a second pull may be behind it.
    pub(super) fn advance_cursor(&mut self, new: CursorEntry) -> Result<()> {
        self.step(|draft| {
            let key = keys::with_id(keys::cursors(new.remote), new.writer.0);
            let old = draft.view.entry::<CursorEntry>(&key)?.unwrap_or_default();
            let begun = old.begun.max(new.begun);
            let further = if old.applied > new.applied { old.clone() } else { new };
            let cursor = CursorEntry { begun, ..further };
            // Even one that stays marks its commit as pulled, but it alone is not worth a commit.
            if cursor == old && draft.bytes() == 0 {
                Ok(())
            } else {
                draft.log(Change::Cursor(cursor))
            }
        })
    }
}
