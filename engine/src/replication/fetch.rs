//! Going back in the logs for a blob or stored edition: one that is purged here and that another
//! writer's live revision holds, or one that a revision of a purged work names.

use std::collections::BTreeSet;

use xudanu_format::StoreId;

use super::{
    logs::Logs,
    segments::{Folder, Item, read_stream},
};
use crate::{Error, Result, catalog::attachment::Attachment, exchange::import::Importer};

/// A large blob is committed in parts of this size, since a transaction is held in memory.
const COMMIT_BYTES: u64 = 256 << 20;

pub(super) struct Fetcher<'a> {
    logs: Logs<'a>,
    /// The logs were read to their ends, and do not have these.
    hopeless: BTreeSet<Attachment>,
}

impl<'a> Fetcher<'a> {
    pub fn new(logs: Logs<'a>) -> Self {
        Self { logs, hopeless: BTreeSet::new() }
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
            for writer in self.logs.writers()? {
                match self.search_log(importer, writer, &mut wanted) {
                    // An object that the pull itself does not need must not stop it for good.
                    Err(error @ Error::BadObject { .. }) => {
                        tracing::warn!(%error, "passing over the rest of a log");
                        importer.drop_unfinished_blob();
                    }
                    searched => searched?,
                }
            }
            for attachment in wanted {
                tracing::warn!(%attachment, "a revision holds this, and the remote lacks it");
                self.hopeless.insert(attachment);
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
                read_stream(self.logs.objects, Folder::Log(writer), &entry.segments, |item| {
                    if let Item::Event(event) = item
                        && let Some((attachment, stamp)) = event.stored_attachment()
                        && orphans.contains(&attachment)
                    {
                        importer.note_stamp(attachment, stamp);
                        found.insert(attachment);
                    }
                    Ok(())
                })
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
        &self,
        importer: &mut Importer<'_>,
        writer: StoreId,
        wanted: &mut BTreeSet<Attachment>,
    ) -> Result<()> {
        let mut read = 0;
        while !wanted.is_empty()
            && let Some(entry) = self.logs.entry_after(writer, read)?
        {
            read_stream(self.logs.objects, Folder::Log(writer), &entry.segments, |item| {
                let Item::Event(event) = item else { return importer.commit_from(COMMIT_BYTES) };
                let Some((attachment, _)) = event.stored_attachment() else { return Ok(()) };
                if wanted.contains(&attachment) {
                    let is_last = !event.is_blob_part();
                    importer.bring_back(event)?;
                    if is_last {
                        wanted.remove(&attachment);
                    }
                }
                Ok(())
            })?;
            read += 1;
        }
        Ok(())
    }
}
