//! From events to commits. Events come from outside, so each is checked as a caller's input is.

use std::collections::BTreeSet;

use xudanu_format::catalog::WorkEntry;

use super::{
    event::{Event, Patch, RevisionEvent},
    import_attachment::Seen,
    set_aside::{BLOB_BYTES, SetAside},
};
use crate::{
    Availability, Result, Store, Transaction,
    write::{BlobWriter, Draft, Purger},
};

/// What an import or a pull added.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// Works that the store did not have.
    pub works: u64,
    /// Revisions that it did not have, or had lost.
    pub revisions: u64,
}

/// Where events come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Origin<'a> {
    Elsewhere,
    /// From this store's own past, so their numbers name what it has lost. The works at `unnamed`
    /// take back their ids: nobody has seen the ones that were made up for them.
    Own {
        unnamed: &'a BTreeSet<u32>,
    },
    /// From a copy that may have gone its own way. They only bring back what is listed as lost.
    Doubtful,
}

/// Applies the events of one export or entry to a store, in as many transactions as its user likes.
pub(crate) struct Importer<'s> {
    store: &'s Store,
    tx: Option<Transaction<'s>>,
    pub(super) blob: BlobWriter,
    pub(super) set_aside: SetAside,
    pub(super) seen: Seen,
    pub origin: Origin<'s>,
    pub imported: Imported,
}

impl<'s> Importer<'s> {
    pub fn new(store: &'s Store) -> Result<Self> {
        store.core.refuse_reentry()?;
        Ok(Self {
            store,
            tx: None,
            blob: BlobWriter::default(),
            set_aside: SetAside::new(BLOB_BYTES),
            seen: Seen::default(),
            origin: Origin::Elsewhere,
            imported: Imported::default(),
        })
    }

    /// The open transaction's draft.
    pub fn draft(&mut self) -> Result<&mut Draft> {
        let tx = self.tx.take().map_or_else(|| self.store.transaction(), Ok)?;
        Ok(&mut self.tx.insert(tx).draft)
    }

    /// Commits what was applied, without a sync, if that is at least `bytes`.
    pub fn commit_from(&mut self, bytes: u64) -> Result<()> {
        self.tx
            .take_if(|tx| tx.draft.bytes() >= bytes)
            .map_or(Ok(()), |tx| tx.commit_deferred().map(drop))
    }

    /// Commits the rest, and makes all durable.
    pub fn finish(mut self) -> Result<Imported> {
        self.settle_attachments()?;
        self.commit_from(0)?;
        self.store.flush().map(|()| self.imported)
    }

    /// Whether a revision is wanted here, and builds on content that is purged or lost here.
    pub fn lacks_base(&mut self, event: &RevisionEvent) -> Result<bool> {
        self.draft()?.step(|draft| {
            if draft.view.work_by_id(event.work)?.is_none() || draft.base_for(event)?.is_some() {
                return Ok(false);
            }
            let Some(work) = draft.subject(event.work)? else { return Ok(false) };
            let Some(rev) = draft.view.revision_by_id(work.work, event.id)? else {
                return Ok(true);
            };
            let lineage = draft.view.lineage(work.work)?;
            Ok(lineage.availability(&lineage.crum(rev)?)? == Availability::Lost)
        })
    }

    /// Applies an event. A revision that builds on content that is purged or lost here, and that
    /// has not come by, is added as lost.
    pub fn apply(&mut self, event: Event) -> Result<()> {
        if let Some((attachment, stamp)) = event.stored_attachment() {
            return self.offer(attachment, stamp, event);
        }
        let origin = self.origin;
        match event {
            Event::Revision(revision) => self.apply_revision(*revision),
            _ if origin == Origin::Doubtful => Ok(()),
            Event::Work {
                number,
                id,
                name,
                name_stamp,
                mut read_clubs,
                mut endorsements,
                access_stamp,
            } => {
                read_clubs.sort_unstable();
                endorsements.sort_unstable();
                let work = WorkEntry {
                    work: 0,
                    id,
                    name,
                    name_stamp,
                    read_clubs,
                    endorsements,
                    access_stamp,
                    purged: false,
                };
                let is_new = self.draft()?.step(|draft| draft.import_work(work, number, origin))?;
                self.imported.works += u64::from(is_new);
                Ok(())
            }
            other => {
                let renewed = std::mem::take(&mut self.seen.renewed);
                let purger = Purger::Another { renewed: &renewed };
                self.draft()?.step(|draft| match other {
                    Event::PurgeWork { number, work } => {
                        draft.import_purge(work, number, origin, purger)
                    }
                    other => draft.import_other(other, purger),
                })?;
                self.seen.renewed = renewed;
                Ok(())
            }
        }
    }

    fn apply_revision(&mut self, mut event: RevisionEvent) -> Result<()> {
        let arrival = self.draft()?.step(|draft| draft.arrival_of(&event))?;
        if arrival != Arrival::Wanted {
            if arrival == Arrival::AfterPurgeOfWork && self.origin != Origin::Doubtful {
                self.orphan(event.content.patch().map(Patch::names).unwrap_or_default());
            }
            self.set_aside.keep_revision(event);
            return Ok(());
        }
        if self.set_aside.has_base_of(&event) && self.lacks_base(&event)? {
            let view = self.draft()?.view.clone();
            if let Some(content) = self.set_aside.rebase(&view, &event)? {
                event.content = content;
            }
        }
        let origin = self.origin;
        if self.draft()?.step(|draft| draft.import_revision(&event, origin))? {
            self.imported.revisions += 1;
            self.require(event.content.patch().map(Patch::needs).unwrap_or_default())?;
        }
        Ok(())
    }
}

/// How a revision stands to the purges in the store that it arrives at.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Arrival {
    /// No purge covers it.
    Wanted,
    /// It was here, and was purged along with what only it held.
    Purged,
    /// Its work was purged before it was ever here.
    AfterPurgeOfWork,
}

impl Draft {
    fn arrival_of(&self, event: &RevisionEvent) -> Result<Arrival> {
        let work = self.view.work_by_id(event.work)?;
        let Some(work) = work.filter(|work| work.purged || self.view.totals.purges > 0) else {
            return Ok(Arrival::Wanted);
        };
        let is_purged = match self.view.revision_by_id(work.work, event.id)? {
            None if work.purged => return Ok(Arrival::AfterPurgeOfWork),
            None => false,
            Some(_) if work.purged => true,
            Some(rev) => {
                let lineage = self.view.lineage(work.work)?;
                lineage.availability(&lineage.crum(rev)?)? == Availability::Purged
            }
        };
        Ok(if is_purged { Arrival::Purged } else { Arrival::Wanted })
    }
}
