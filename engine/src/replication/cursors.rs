//! How far a store has pulled each log. That is kept in the very commits that a pull makes, so no
//! crash can set the two apart.

use xudanu_format::{
    Extent, StoreId,
    catalog::{Change, CursorEntry},
};

use crate::{Result, catalog::lookup, indexing::keys, streams::view::View, write::draft::Draft};

pub(super) fn cursors(view: &View, remote: StoreId) -> Result<Vec<CursorEntry>> {
    lookup::entries(view, &keys::cursors(remote)).collect()
}

/// Whether a pull from `remote` made commit `lsn`.
pub(super) fn came_from(view: &View, remote: StoreId, lsn: u64) -> Result<bool> {
    let changes = view.changes_between(view.totals_at(lsn - 1)?, view.totals_at(lsn)?)?;
    Ok(has_cursor(&changes, remote))
}

/// Whether pulls from `remote` made every commit.
pub(super) fn all_came_from(view: &View, remote: StoreId) -> Result<bool> {
    for lsn in 1..=view.totals.lsn {
        if !came_from(view, remote, lsn)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether a pull from `remote` made the commit that has these changes.
pub(super) fn has_cursor(changes: &[(Extent, Change)], remote: StoreId) -> bool {
    changes
        .iter()
        .any(|(_, change)| matches!(change, Change::Cursor(change) if change.remote == remote))
}

/// Logs a cursor. It never goes back, though a repair or a second pull may be behind it.
pub(super) fn advance_cursor(draft: &mut Draft, new: CursorEntry) -> Result<()> {
    draft.step(|draft| {
        let key = keys::with_id(keys::cursors(new.remote), new.writer.0);
        let old = lookup::entry::<CursorEntry>(&draft.view, &key)?.unwrap_or_default();
        let begun = old.begun.max(new.begun);
        let further = if old.applied > new.applied { old.clone() } else { new };
        let cursor = CursorEntry { begun, ..further };
        // Even one that stays marks its commit as pulled, but it alone is not worth a commit.
        if cursor == old && draft.bytes() == 0 { Ok(()) } else { draft.log(Change::Cursor(cursor)) }
    })
}
