//! Bringing back, by id, what a store has lost and a backup or a remote still has.

use std::collections::BTreeSet;

use xudanu_format::records::{CommitRecord, Crum, State};

use super::Restorer;
use crate::{
    Availability, Result, Store,
    exchange::{Event, Exporter, Importer},
    index::keys,
    storage::View,
};

pub(in crate::maintenance) fn is_lost(view: &View, home: u32, rev: u32) -> Result<bool> {
    let lineage = view.lineage(home)?;
    Ok(view.work(home)?.is_some()
        && lineage.availability(&lineage.crum(rev)?)? == Availability::Lost)
}

/// What repairs have left missing.
#[derive(Default)]
pub(super) struct Gaps {
    /// The number of revisions that read as lost.
    lost: u64,
    /// The homes that have had a made-up crum.
    guessed: BTreeSet<u32>,
    /// Whether revisions may be missing that nothing here lists.
    nameless: bool,
}

impl Gaps {
    pub fn of(view: &View) -> Result<Self> {
        let mut gaps = Self::default();
        for entry in view.scan(keys::GONE) {
            let key = entry?.0;
            gaps.lost += u64::from(is_lost(view, keys::home_in(&key), keys::last_number(&key))?);
        }
        for number in 0..view.totals.crums {
            match view.record(number)? {
                Crum { work: 0, .. } => gaps.nameless = true,
                Crum { work, state: State::Lost, .. } => _ = gaps.guessed.insert(work),
                _ => {}
            }
        }
        for number in 0..view.totals.lsn {
            gaps.nameless |= view.record::<CommitRecord>(number)?.writer == 0;
        }
        Ok(gaps)
    }

    pub fn any(&self) -> bool {
        self.lost > 0 || self.nameless || !self.guessed.is_empty()
    }

    /// Takes what the sources have, and returns how many revisions that brought back.
    pub fn fill(
        &self,
        store: &Store,
        backup: Option<&View>,
        restorer: Option<&Restorer>,
    ) -> Result<u64> {
        let take = || {
            backup.map_or(Ok(()), |backup| take_from(backup, store))?;
            restorer.map_or(Ok(()), |restore| restore(store))
        };
        let before = store.core.view().totals.crums;
        take()?;
        let added = store.core.view().totals.crums - before;
        if added == 0 {
            return Ok(0);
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
        let found = self.lost.saturating_sub(Self::of(&store.core.view())?.lost);
        Ok(if self.nameless { added } else { found })
    }
}

fn take_from(backup: &View, store: &Store) -> Result<()> {
    let (mut exporter, mut importer) = (Exporter::new(backup), Importer::new(store)?);
    importer.own_numbers = true;
    for lsn in 1..=backup.totals.lsn {
        exporter.commit(lsn, &mut |event| match event {
            Event::PurgeRevisions { .. }
            | Event::PurgeWork { .. }
            | Event::PurgeBlob { .. }
            | Event::PurgeEdition { .. } => Ok(()),
            Event::Revision(mut revision) => {
                // What it builds on may have been purged here since.
                if importer.lacks_base(&revision)?
                    && let Some(content) = backup.content_by_id(revision.work, revision.id)?
                {
                    revision.content = content;
                }
                importer.apply(Event::Revision(revision))
            }
            event => importer.apply(event),
        })?;
        importer.commit_from(2 << 20)?;
    }
    importer.finish().map(drop)
}
