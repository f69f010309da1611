//! Bringing back, by id, what a store has lost and a backup or a remote still has.

use std::{collections::BTreeSet, sync::Arc};

use xudanu_format::records::CommitRecord;

use super::ancestry;
use crate::{
    Result,
    audit::losses::Gaps,
    catalog::lookup,
    exchange::{event::Event, export::Exporter, export_revision, import::Importer, origin::Origin},
    runtime::open_store::OpenStore,
    streams::view::View,
};

/// Brings a store's own history back into it from somewhere else. Returns the commit up to which
/// that place has all of it. The homes are those of the works that have just lost their ids.
pub(crate) type Restorer = Arc<dyn Fn(&OpenStore, &BTreeSet<u32>) -> Result<u64> + Send + Sync>;

#[derive(Default)]
pub(super) struct Restored {
    pub anything: bool,
    /// The store has again all that its commits up to this one did.
    pub complete_to: u64,
}

/// Takes what the sources have.
pub(super) fn fill(
    gaps: &Gaps,
    store: &OpenStore,
    unnamed: &BTreeSet<u32>,
    backup: Option<&View>,
    restorer: Option<&Restorer>,
) -> Result<Restored> {
    let take = || {
        backup.map_or(Ok(()), |backup| take_from(backup, store, unnamed))?;
        restorer.map_or(Ok(0), |restore| restore(store, unnamed))
    };
    let before = store.core.view().totals.lsn;
    let complete_to = take()?;
    if store.core.view().totals.lsn == before {
        return Ok(Restored { anything: false, complete_to });
    }
    let mut tx = store.transaction()?;
    let mut changed = false;
    for &home in &gaps.guessed {
        changed |= lookup::work(&tx.draft.view, home)?.is_some()
            && ancestry::straighten(&mut tx.draft, home)?;
    }
    tx.commit()?;
    // A deletion counts only for the heads that it saw, and those are known only now.
    if changed {
        take()?;
    }
    // A remote also brings what is merely new, which alone is no reason to change a store.
    let anything = gaps.nameless || Gaps::of(&store.core.view())?.lost < gaps.lost;
    Ok(Restored { anything, complete_to })
}

fn take_from(backup: &View, store: &OpenStore, unnamed: &BTreeSet<u32>) -> Result<()> {
    let view = store.core.view();
    let mut exporter = Exporter::new(backup);
    let mut importer = Importer::new(store)?;
    importer.origin = Origin::Own { unnamed };
    for lsn in 1..=backup.totals.lsn {
        if lsn > view.totals.lsn
            || is_same_commit(view.record(lsn - 1)?, backup.record(lsn - 1)?) == Some(false)
        {
            importer.origin = Origin::Doubtful;
        }
        exporter.commit(lsn, &mut |mut event| {
            // What it builds on may have been purged here since.
            if let Event::Revision(revision) = &mut event
                && importer.lacks_base(revision)?
                && let Some(content) =
                    export_revision::content_by_id(backup, revision.work, revision.id)?
            {
                revision.content = content;
            }
            importer.apply(event)
        })?;
        importer.commit_from(2 << 20)?;
    }
    importer.finish().map(drop)
}

/// Whether the store and its backup mean the same commit by these records. None if a repair wrote
/// the store's, which then has no writer and proves nothing.
pub(super) fn is_same_commit(ours: CommitRecord, theirs: CommitRecord) -> Option<bool> {
    (ours.writer != 0).then_some((ours.writer, ours.time) == (theirs.writer, theirs.time))
}
