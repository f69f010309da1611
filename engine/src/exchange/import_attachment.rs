//! Which of the attachments that come by an importer stores: blobs and stored editions.
//!
//! While a live revision or stored edition holds an attachment, it belongs in the store, whatever
//! its stamps say. Otherwise the higher stamp wins, and in a tie the purge.

use std::collections::BTreeSet;

use xudanu_format::catalog::StandaloneEntry;

use super::{apply_attachment, event::Event, import::Importer, origin::Origin};
use crate::{Error, Result, catalog::attachment::Attachment, search::attachments, write::purge};

impl Importer<'_> {
    /// Applies an event that stores `attachment`, or a part of it.
    pub(super) fn offer(&mut self, attachment: Attachment, stamp: i64, event: Event) -> Result<()> {
        let is_doubtful = self.origin == Origin::Doubtful;
        let known = self.draft()?.step(|draft| attachment.status(&draft.view))?;
        let is_newer = known.is_none_or(|known| known.stamp < stamp);
        match known {
            _ if is_newer && !is_doubtful => {
                self.seen.outdated.remove(&attachment);
                if known.is_some_and(|known| known.is_here) {
                    self.seen.renewed.insert(attachment);
                }
                self.store_attachment(event, stamp)
            }
            Some(known) if known.is_here => {
                if known.stamp > stamp {
                    self.seen.outdated.insert(attachment);
                } else {
                    self.seen.outdated.remove(&attachment);
                }
                Ok(())
            }
            _ => {
                self.set_aside.keep_attachment(attachment, event);
                Ok(())
            }
        }
    }

    /// Applies an event that stores an attachment, if that is not here, even though it was purged.
    /// It keeps the stamp of the purge, so that it comes back only where something holds it.
    pub fn bring_back(&mut self, event: Event) -> Result<()> {
        let Some((attachment, stamp)) = event.stored_attachment() else { return Ok(()) };
        match self.draft()?.step(|draft| attachment.status(&draft.view))? {
            Some(known) if known.is_here => Ok(()),
            Some(known) => self.store_attachment(event, stamp.max(known.stamp)),
            None => self.store_attachment(event, stamp),
        }
    }

    fn store_attachment(&mut self, event: Event, stamp: i64) -> Result<()> {
        let mut blob = std::mem::take(&mut self.blob);
        match event {
            Event::BlobBytes { bytes, .. } => {
                self.draft()?.step(|draft| blob.append(draft, &bytes.0))?;
                self.blob = blob;
                Ok(())
            }
            Event::Blob { hash, .. } if blob.blob().hash != hash => {
                Err(Error::invalid("a blob", format!("its bytes do not have the hash {hash}")))
            }
            Event::Blob { .. } => {
                self.draft()?.step(|draft| blob.finish(draft, Some(stamp))).map(drop)
            }
            Event::Edition { hash, depth, content, .. } => {
                let entry = StandaloneEntry { hash, depth, stamp, ..Default::default() };
                self.draft()?
                    .step(|draft| apply_attachment::import_edition(draft, entry, &content))?;
                self.require(content.needs())
            }
            _ => Ok(()),
        }
    }

    /// Sees to it that attachments which live content names are here, as far as they have come by.
    pub fn require(&mut self, named: Vec<Attachment>) -> Result<()> {
        for attachment in named {
            if self.draft()?.step(|draft| attachment.is_in(&draft.view))? {
                continue;
            }
            match self.set_aside.take(attachment) {
                Some(events) => events.into_iter().try_for_each(|event| self.bring_back(event))?,
                None => _ = self.seen.lacking.insert(attachment),
            }
        }
        Ok(())
    }

    /// Notes the attachments of a revision that is dropped because its work is purged here.
    pub(super) fn orphan(&mut self, named: Vec<Attachment>) {
        for attachment in named {
            self.seen.renewed.remove(&attachment);
            self.seen.orphaned.insert(attachment);
        }
    }

    /// Takes the attachments that live content needs and that have not come by.
    #[cfg(feature = "replication")]
    pub fn take_lacking(&mut self) -> Result<BTreeSet<Attachment>> {
        let mut lacking = BTreeSet::new();
        for attachment in std::mem::take(&mut self.seen.lacking) {
            if self.draft()?.step(|draft| attachments::is_missing(attachment, &draft.view))? {
                lacking.insert(attachment);
            }
        }
        Ok(lacking)
    }

    /// Forgets the parts of a blob whose source has failed.
    #[cfg(feature = "replication")]
    pub fn drop_unfinished_blob(&mut self) {
        self.blob = Default::default();
    }

    /// Ends an export or an entry. It brings back what came by and is held here, and purges what
    /// came only for a purged work.
    pub fn settle_attachments(&mut self) -> Result<()> {
        for attachment in self.set_aside.attachments() {
            if self.draft()?.step(|draft| attachments::is_missing(attachment, &draft.view))? {
                self.require(vec![attachment])?;
            }
        }
        let orphaned = std::mem::take(&mut self.seen.orphaned);
        let outdated = std::mem::take(&mut self.seen.outdated);
        if orphaned.is_empty() {
            return Ok(());
        }
        self.draft()?.step(|draft| purge::purge_orphans(draft, orphaned, &outdated))
    }
}
