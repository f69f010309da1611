//! Going back in the logs for a blob or stored edition: one that is purged here and that another
//! writer's live revision holds, one that a partial replica has passed over, or one that a revision
//! of a purged work names.

use std::collections::BTreeSet;

use xudanu_format::{
    StoreId,
    catalog::{BlobEntry, Change},
};

use super::{blob_originals::Originals, entry::Entry, logs::Logs, segment_reader::Item};
use crate::{Error, Result, catalog::attachment::Attachment, exchange::import::Importer};

/// A large blob is committed in parts of this size, since a transaction is held in memory.
const COMMIT_BYTES: u64 = 256 << 20;

pub(super) struct Fetcher<'a> {
    logs: Logs<'a>,
    /// The logs were read to their ends, and do not have these.
    hopeless: BTreeSet<Attachment>,
    pub originals: Originals<'a>,
    /// The entry that is being applied, by writer and number. An attachment is mostly in the same
    /// as the revision that holds it, or in the one before.
    pub near: Option<(StoreId, u64)>,
}

impl<'a> Fetcher<'a> {
    pub fn new(logs: Logs<'a>) -> Self {
        Self { logs, hopeless: BTreeSet::new(), originals: Originals::new(logs), near: None }
    }

    /// Brings back `wanted`, and what that nests, as far as the logs have it.
    pub fn fetch(
        &mut self,
        importer: &mut Importer<'_>,
        mut wanted: BTreeSet<Attachment>,
    ) -> Result<()> {
        loop {
            wanted.retain(|attachment| !self.hopeless.contains(attachment));
            if wanted.is_empty() {
                return Ok(());
            }
            self.logs.learn_of_rewrites()?;
            if let Some((writer, sequence)) = self.near {
                let searched =
                    (sequence.saturating_sub(1).max(1)..=sequence).rev().try_for_each(|number| {
                        if wanted.is_empty() {
                            Ok(())
                        } else {
                            self.search_entry(
                                importer,
                                &self.logs.entry(writer, number)?,
                                &mut wanted,
                            )
                        }
                    });
                pass_over_damage(searched, importer)?;
            }
            for writer in if wanted.is_empty() { Vec::new() } else { self.logs.writers()? } {
                pass_over_damage(self.search_log(importer, writer, &mut wanted), importer)?;
            }
            for attachment in wanted {
                tracing::warn!(%attachment, "a revision holds this, and the remote lacks it");
                self.hopeless.insert(attachment);
                note_for_later(importer, attachment)?;
            }
            wanted = importer.take_lacking()?;
        }
    }

    /// Tells the importer how `writer` stored what its dropped revisions name. A replicator can
    /// push a blob in one entry, and its revision in a later one, which is `sequence`.
    pub fn explain_orphans(
        &self,
        importer: &mut Importer<'_>,
        writer: StoreId,
        sequence: u64,
    ) -> Result<()> {
        let mut orphans = importer.unexplained_orphans()?;
        // The latest storing has the highest stamp, and is most often in the entry just before.
        for earlier in (1..sequence).rev() {
            if orphans.is_empty() {
                break;
            }
            let mut found = BTreeSet::new();
            let read = self.logs.entry(writer, earlier).and_then(|entry| {
                let mut reader = self.logs.attachments_in(&entry)?;
                while let Some(item) = reader
                    .next(|owner| Ok(owner.attachment().is_some_and(|it| orphans.contains(&it))))?
                {
                    if let Item::Event(event) = item
                        && let Some((attachment, stamp)) = event.stored_attachment()
                        && orphans.contains(&attachment)
                    {
                        importer.note_stamp(attachment, stamp);
                        found.insert(attachment);
                    }
                }
                Ok(())
            });
            match read {
                // The orphan then stays until the writer hears of the purge, and passes it on.
                Err(error @ Error::BadObject { .. }) => {
                    tracing::warn!(%error, "passing over an entry")
                }
                read => read?,
            }
            orphans = &orphans - &found;
        }
        Ok(())
    }

    /// Takes out of `wanted` what one log brings back.
    fn search_log(
        &mut self,
        importer: &mut Importer<'_>,
        writer: StoreId,
        wanted: &mut BTreeSet<Attachment>,
    ) -> Result<()> {
        let mut read = 0;
        while !wanted.is_empty()
            && let Some(entry) = self.logs.entry_after(writer, read)?
        {
            self.search_entry(importer, &entry, wanted)?;
            read += 1;
        }
        Ok(())
    }

    fn search_entry(
        &mut self,
        importer: &mut Importer<'_>,
        entry: &Entry,
        wanted: &mut BTreeSet<Attachment>,
    ) -> Result<()> {
        let mut reader = self.logs.attachments_in(entry)?;
        while !wanted.is_empty()
            && let Some(item) = reader
                .next(|owner| Ok(owner.attachment().is_some_and(|it| wanted.contains(&it))))?
        {
            let Item::Event(event) = item else {
                importer.commit_from(COMMIT_BYTES)?;
                continue;
            };
            if let Some((attachment, _)) =
                event.stored_attachment().filter(|it| wanted.contains(&it.0))
            {
                let is_last = !event.is_blob_part();
                self.originals
                    .pass(event, importer, Importer::bring_back)
                    .map_err(|error| reader.blame(error))?;
                if is_last && importer.draft()?.step(|draft| attachment.is_in(&draft.view))? {
                    wanted.remove(&attachment);
                }
            }
        }
        Ok(())
    }
}

/// A later pull looks only for what the index names. So a blob that is unknown here is listed as
/// purged, with a stamp that any storing beats.
fn note_for_later(importer: &mut Importer<'_>, attachment: Attachment) -> Result<()> {
    importer.draft()?.step(|draft| match attachment {
        Attachment::Blob(hash) if attachment.status(&draft.view)?.is_none() => {
            let entry = BlobEntry { hash, stamp: i64::MIN, purged: true, ..BlobEntry::default() };
            draft.log(Change::Blob(entry))
        }
        _ => Ok(()),
    })
}

/// An object that the pull itself does not need must not stop it for good.
fn pass_over_damage(searched: Result<()>, importer: &mut Importer<'_>) -> Result<()> {
    let Err(error @ Error::BadObject { .. }) = searched else { return searched };
    tracing::warn!(%error, "passing over the rest of a log");
    importer.drop_unfinished_blob();
    Ok(())
}
