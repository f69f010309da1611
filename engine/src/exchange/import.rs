//! From events to commits. Events come from outside, so each is checked as a caller's input is.

use std::collections::BTreeSet;

use xudanu_format::catalog::WorkEntry;

use super::event::{Event, RevisionEvent};
use crate::{
    Error, Result, Store, Transaction,
    write::{BlobWriter, Draft},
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

/// Applies events to a store, in as many transactions as its user likes.
pub(crate) struct Importer<'s> {
    store: &'s Store,
    tx: Option<Transaction<'s>>,
    blob: BlobWriter,
    pub origin: Origin<'s>,
    pub imported: Imported,
}

impl<'s> Importer<'s> {
    pub fn new(store: &'s Store) -> Result<Self> {
        store.core.refuse_reentry()?;
        let blob = BlobWriter::default();
        Ok(Self { store, tx: None, blob, origin: Origin::Elsewhere, imported: Imported::default() })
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
            Ok(lineage.availability(&lineage.crum(rev)?)? == crate::Availability::Lost)
        })
    }

    /// Applies an event. A revision that builds on content that is purged or lost here is added as
    /// lost.
    pub fn apply(&mut self, event: Event) -> Result<()> {
        let (mut blob, mut imported, origin) =
            (std::mem::take(&mut self.blob), self.imported, self.origin);
        self.draft()?.step(|draft| match event {
            Event::Revision(revision) => draft
                .import_revision(*revision, origin)
                .map(|added| imported.revisions += u64::from(added)),
            _ if origin == Origin::Doubtful => Ok(()),
            Event::BlobBytes { hash, stamp, .. } | Event::Blob { hash, stamp }
                if draft.blob_stamp(hash)? >= Some(stamp) =>
            {
                blob = BlobWriter::default();
                Ok(())
            }
            Event::BlobBytes { bytes, .. } => blob.append(draft, &bytes.0),
            Event::Blob { hash, stamp } => {
                let blob = std::mem::take(&mut blob);
                if blob.blob().hash != hash {
                    return Err(Error::invalid(
                        "a blob",
                        format!("its bytes do not have the hash {hash}"),
                    ));
                }
                blob.finish(draft, Some(stamp)).map(drop)
            }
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
                draft
                    .import_work(work, number, origin)
                    .map(|added| imported.works += u64::from(added))
            }
            Event::PurgeWork { number, work } => draft.import_purge(work, number, origin),
            other => draft.import_other(other),
        })?;
        (self.blob, self.imported) = (blob, imported);
        Ok(())
    }
}
