//! From events to commits. Events come from outside, so each is checked as a caller's input is.

use std::collections::{BTreeMap, BTreeSet};

use super::{
    apply_catalog, apply_revision, apply_workspace,
    event::{Event, RevisionContent, RevisionEvent},
    origin::Origin,
    patch::Patch,
    set_aside::{BLOB_BYTES, SetAside},
    shortfall::Shortfall,
};
use crate::{
    Error, Result,
    catalog::{attachment::Attachment, lineage::Lineage, lookup, revision::Availability},
    indexing,
    runtime::{open_store::OpenStore, pending::PendingCommit},
    write::{blobs::BlobWriter, draft::Draft, purge, purge::Purger},
};

/// What an import or a pull added.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// Works that the store did not have.
    pub works: u64,
    /// Revisions that it did not have, or had lost.
    pub revisions: u64,
    /// Revisions, blobs and stored editions that the store needs and is left without, since the
    /// source did not have their content. What the source itself lists as lost is not counted.
    pub missing: u64,
}

/// What an export or an entry has shown of attachments so far.
#[derive(Default)]
pub(super) struct Seen {
    /// Live content names them, and they are not here.
    pub lacking: BTreeSet<Attachment>,
    /// The writer stored them again after a purge of its own, which therefore leaves them alone.
    pub renewed: BTreeSet<Attachment>,
    /// The highest stamp with which the writer stored each.
    pub stamps: BTreeMap<Attachment, i64>,
    /// The writer's purges that found their attachment held, with their stamps.
    pub spared: BTreeMap<Attachment, i64>,
    /// They were in stored editions that the writer has purged.
    pub loosened: BTreeSet<Attachment>,
    /// They are named by revisions that arrived after the purge of their work.
    pub orphaned: BTreeSet<Attachment>,
}

/// Applies the events of one export or entry to a store, in as many transactions as its user likes.
pub(crate) struct Importer<'s> {
    store: &'s OpenStore,
    tx: Option<PendingCommit<'s>>,
    pub(super) blob: BlobWriter,
    pub(super) set_aside: SetAside,
    pub(super) seen: Seen,
    pub origin: Origin<'s>,
    pub imported: Imported,
    pub shortfall: Shortfall,
    /// Whether a tag or a workspace has arrived, and names the store as the open transaction has it.
    /// That must be committed before anything else is applied.
    pub is_marked: bool,
}

impl<'s> Importer<'s> {
    pub fn new(store: &'s OpenStore) -> Result<Self> {
        store.core.refuse_reentry()?;
        Ok(Self {
            store,
            tx: None,
            blob: BlobWriter::default(),
            set_aside: SetAside::new(BLOB_BYTES),
            seen: Seen::default(),
            origin: Origin::Elsewhere,
            imported: Imported::default(),
            shortfall: Shortfall::default(),
            is_marked: false,
        })
    }

    /// The open transaction's draft.
    pub fn draft(&mut self) -> Result<&mut Draft> {
        let tx = self.tx.take().map_or_else(|| self.store.transaction(), Ok)?;
        Ok(&mut self.tx.insert(tx).draft)
    }

    /// Commits what was applied, without a sync, if that is at least `bytes` or is marked.
    pub fn commit_from(&mut self, bytes: u64) -> Result<()> {
        let bytes = if std::mem::take(&mut self.is_marked) { 0 } else { bytes };
        self.tx
            .take_if(|tx| tx.draft.bytes() >= bytes)
            .map_or(Ok(()), |tx| tx.commit_deferred().map(drop))
    }

    /// Commits the rest, and makes all durable.
    pub fn finish(mut self) -> Result<Imported> {
        self.settle_attachments()?;
        self.commit_from(0)?;
        self.store.flush()?;
        let missing = self.shortfall.count(&self.store.core.view())?;
        Ok(Imported { missing, ..self.imported })
    }

    /// Whether a revision is wanted here, and builds on content that is purged or lost here.
    pub fn lacks_base(&mut self, event: &RevisionEvent) -> Result<bool> {
        self.draft()?.step(|draft| {
            if lookup::work_by_id(&draft.view, event.work)?.is_none()
                || apply_revision::base_for(draft, event)?.is_some()
            {
                return Ok(false);
            }
            let Some(work) = apply_catalog::subject(draft, event.work)? else { return Ok(false) };
            let Some(rev) = indexing::revisions::by_id(&draft.view, work.work, event.id)? else {
                return Ok(true);
            };
            let lineage = Lineage::at(&draft.view, work.work)?;
            Ok(lineage.availability(&lineage.crum(rev)?)? == Availability::Lost)
        })
    }

    /// Applies an event. A revision that builds on content that is purged or lost here, and that
    /// has not come by, is added as lost.
    pub fn apply(&mut self, event: Event) -> Result<()> {
        if let Event::BlobCopy(_) = event {
            return Err(Error::invalid("an event", "only a remote can have a blob_copy"));
        }
        if let Some((attachment, stamp)) = event.stored_attachment() {
            return self.offer(attachment, stamp, event);
        }
        let origin = self.origin;
        match event {
            Event::Revision(revision) => self.take_revision(*revision),
            _ if origin == Origin::Doubtful => Ok(()),
            Event::PurgeBlob { hash, stamp } => self.take_purge(Attachment::Blob(hash), stamp),
            Event::PurgeEdition { hash, stamp } => {
                self.take_purge(Attachment::Edition(hash), stamp)
            }
            Event::Work(event) => {
                let number = event.number;
                let work = event.into_entry();
                let is_new = self
                    .draft()?
                    .step(|draft| apply_catalog::import_work(draft, work, number, origin))?;
                self.imported.works += u64::from(is_new);
                Ok(())
            }
            other => {
                let renewed = std::mem::take(&mut self.seen.renewed);

                self.take_other(other, Purger::Another { renewed: &renewed })?;
                self.seen.renewed = renewed;
                Ok(())
            }
        }
    }

    fn take_other(&mut self, event: Event, purger: Purger<'_>) -> Result<()> {
        let origin = self.origin;
        let draft = self.draft()?;
        match event {
            Event::Mark(mark) => {
                self.is_marked |= apply_workspace::import_mark(draft, mark, origin, purger)?;
                Ok(())
            }
            Event::PurgeWork { number, work } => {
                draft.step(|draft| {
                    apply_catalog::import_purge(draft, work, number, origin, purger)
                })?;
                purge::reach_workspaces(draft, work, purger)
            }
            Event::PurgeRevisions { work, .. } => {
                draft.step(|draft| apply_catalog::import_other(draft, event, purger))?;
                purge::reach_workspaces(draft, work, purger)
            }
            _ => draft.step(|draft| apply_catalog::import_other(draft, event, purger)),
        }
    }

    fn take_revision(&mut self, mut event: RevisionEvent) -> Result<()> {
        let arrival = self.draft()?.step(|draft| arrival_of(draft, &event))?;
        if arrival != Arrival::Wanted {
            if arrival == Arrival::AfterPurgeOfWork && self.origin != Origin::Doubtful {
                self.orphan(event.content.patch().map(Patch::names).unwrap_or_default());
            }
            self.set_aside.keep_revision(event);
            return Ok(());
        }
        if apply_workspace::is_stub_of_purged(self.draft()?, &event)? {
            self.set_aside.keep_revision(event.clone());
            event.content = RevisionContent::Purged;
        }
        if self.set_aside.has_base_of(&event) && self.lacks_base(&event)? {
            let view = self.draft()?.view.clone();
            if let Some(content) = self.set_aside.rebase(&view, &event)? {
                event.content = content;
            }
        }
        let origin = self.origin;
        let draft = self.draft()?;
        let purges = draft.view.totals.purges;
        let is_added =
            draft.step(|draft| apply_revision::import_revision(draft, &event, origin))?;
        // A revision that is added without content counts as a purge. One that is not added may be
        // here without content already, and a repeated import must not pass for a better one.
        let may_be_stub = draft.view.totals.purges != purges || (!is_added && purges > 0);
        if may_be_stub && !matches!(event.content, RevisionContent::Purged | RevisionContent::Lost)
        {
            self.shortfall.revisions.insert((event.work, event.id));
        }
        let needs = event.content.patch().map(Patch::needs).unwrap_or_default();
        if !is_added {
            self.shortfall.attachments.extend(needs);
            return Ok(());
        }
        self.imported.revisions += 1;
        self.require(needs)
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

fn arrival_of(draft: &Draft, event: &RevisionEvent) -> Result<Arrival> {
    let work = lookup::work_by_id(&draft.view, event.work)?;
    let Some(work) = work.filter(|work| work.purged || draft.view.totals.purges > 0) else {
        return Ok(Arrival::Wanted);
    };
    let is_purged = match indexing::revisions::by_id(&draft.view, work.work, event.id)? {
        None if work.purged => return Ok(Arrival::AfterPurgeOfWork),
        None => false,
        Some(_) if work.purged => true,
        Some(rev) => {
            let lineage = Lineage::at(&draft.view, work.work)?;
            lineage.availability(&lineage.crum(rev)?)? == Availability::Purged
        }
    };
    Ok(if is_purged { Arrival::Purged } else { Arrival::Wanted })
}
