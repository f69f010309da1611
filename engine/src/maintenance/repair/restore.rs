//! Bringing back, by id, what a store has lost and a backup or a remote still has.

use std::collections::BTreeSet;

use xudanu_format::{
    catalog::WorkEntry,
    records::{CommitRecord, Crum, State},
};

use super::Restorer;
use crate::{
    Availability, Result, Store,
    exchange::{Event, Exporter, Importer, Origin},
    index::keys,
    storage::View,
    write::Attachment,
};

pub(in crate::maintenance) fn is_lost(view: &View, home: u32, rev: u32) -> Result<bool> {
    let lineage = view.lineage(home)?;
    Ok(view.work(home)?.is_some()
        && lineage.availability(&lineage.crum(rev)?)? == Availability::Lost)
}

/// What repairs have left missing.
#[derive(Default)]
pub(super) struct Gaps {
    /// The number of revisions, blobs and stored editions that read as lost.
    lost: u64,
    /// The homes that have had a made-up crum.
    guessed: BTreeSet<u32>,
    /// Whether anything may be missing that nothing here lists.
    nameless: bool,
}

#[derive(Default)]
pub(super) struct Restored {
    pub anything: bool,
    /// The store has again all that its commits up to this one did.
    pub complete_to: u64,
}

impl Gaps {
    pub fn of(view: &View) -> Result<Self> {
        let mut gaps = Self::default();
        for entry in view.scan(keys::GONE) {
            let key = entry?.0;
            gaps.lost += u64::from(is_lost(view, keys::home_in(&key), keys::last_number(&key))?);
        }
        let absent = Attachment::absent(view)?;
        gaps.lost += absent.iter().filter(|(_, is_lost)| *is_lost).count() as u64;
        for number in 0..view.totals.crums {
            match view.record(number)? {
                Crum { work: 0, .. } => gaps.nameless = true,
                Crum { work, state: State::Lost, .. } => _ = gaps.guessed.insert(work),
                _ => {}
            }
        }
        for work in view.entries::<WorkEntry>(keys::WORKS) {
            gaps.nameless |= view.is_made_up(&work?);
        }
        for number in 0..view.totals.lsn {
            gaps.nameless |= view.record::<CommitRecord>(number)?.writer == 0;
        }
        Ok(gaps)
    }

    pub fn any(&self) -> bool {
        self.lost > 0 || self.nameless || !self.guessed.is_empty()
    }

    /// Takes what the sources have.
    pub fn fill(
        &self,
        store: &Store,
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
        let (mut tx, mut changed) = (store.transaction()?, false);
        for &home in &self.guessed {
            changed |= tx.draft.view.work(home)?.is_some() && tx.draft.straighten(home)?;
        }
        tx.commit()?;
        // A deletion counts only for the heads that it saw, and those are known only now.
        if changed {
            take()?;
        }
        // A remote also brings what is merely new, which alone is no reason to change a store.
        let anything = self.nameless || Self::of(&store.core.view())?.lost < self.lost;
        Ok(Restored { anything, complete_to })
    }
}

fn take_from(backup: &View, store: &Store, unnamed: &BTreeSet<u32>) -> Result<()> {
    let view = store.core.view();
    let (mut exporter, mut importer) = (Exporter::new(backup), Importer::new(store)?);
    importer.origin = Origin::Own { unnamed };
    for lsn in 1..=backup.totals.lsn {
        if lsn > view.totals.lsn || !may_be_same(view.record(lsn - 1)?, backup.record(lsn - 1)?) {
            importer.origin = Origin::Doubtful;
        }
        exporter.commit(lsn, &mut |mut event| {
            // What it builds on may have been purged here since.
            if let Event::Revision(revision) = &mut event
                && importer.lacks_base(revision)?
                && let Some(content) = backup.content_by_id(revision.work, revision.id)?
            {
                revision.content = content;
            }
            importer.apply(event)
        })?;
        importer.commit_from(2 << 20)?;
    }
    importer.finish().map(drop)
}

/// Whether two copies can mean the same commit. A record that a repair wrote has no writer.
fn may_be_same(own: CommitRecord, theirs: CommitRecord) -> bool {
    own.writer == 0 || (own.writer, own.time) == (theirs.writer, theirs.time)
}
