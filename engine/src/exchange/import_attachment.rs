//! Which of the attachments that come by an importer stores: blobs and stored editions.
//!
//! While a live revision or stored edition holds an attachment, it belongs in the store, whatever
//! its stamps say. Otherwise the higher stamp wins, and in a tie the purge.

use std::collections::BTreeSet;

use xudanu_format::catalog::StandaloneEntry;

use super::{apply_attachment, event::Event, import::Importer, origin::Origin};
use crate::{
    Error, Result,
    catalog::attachment::Attachment,
    search::attachments,
    write::purge::{self, PurgeStamp},
};

impl Importer<'_> {
    /// Applies an event that stores `attachment`, or a part of it.
    pub(super) fn offer(&mut self, attachment: Attachment, stamp: i64, event: Event) -> Result<()> {
        let is_doubtful = self.origin == Origin::Doubtful;
        let known = self.draft()?.step(|draft| attachment.status(&draft.view))?;
        let is_newer = known.is_none_or(|known| known.stamp < stamp);
        self.note_stamp(attachment, stamp);
        match known {
            _ if is_newer && !is_doubtful => {
                if known.is_some_and(|known| known.is_here) {
                    self.seen.renewed.insert(attachment);
                }
                self.store_attachment(event, stamp)
            }
            Some(known) if known.is_here => Ok(()),
            _ => {
                self.set_aside.keep_attachment(attachment, event);
                Ok(())
            }
        }
    }

    /// Notes that the writer has stored an attachment with this stamp.
    pub fn note_stamp(&mut self, attachment: Attachment, stamp: i64) {
        let highest = self.seen.stamps.entry(attachment).or_insert(stamp);
        *highest = stamp.max(*highest);
    }

    /// Applies the writer's purge of an attachment, or keeps it for later if that is held.
    pub(super) fn take_purge(&mut self, attachment: Attachment, stamp: i64) -> Result<()> {
        let mut nested = BTreeSet::new();
        let is_spared = self.draft()?.step(|draft| {
            // What an edition nests cannot be read once it is purged.
            nested = purge::with_nested(&draft.view, &[attachment].into())?;
            apply_attachment::import_attachment_purge(draft, attachment, stamp)
        })?;
        if is_spared {
            let highest = self.seen.spared.entry(attachment).or_insert(stamp);
            *highest = stamp.max(*highest);
        } else {
            nested.remove(&attachment);
            self.seen.loosened.append(&mut nested);
        }
        Ok(())
    }

    /// Tries the spared purges again. What held an attachment may have been purged after it, as a
    /// stored edition is after its blobs, and that in turn may free more.
    fn retry_purges(&mut self) -> Result<()> {
        loop {
            let spared = std::mem::take(&mut self.seen.spared);
            for (&attachment, &stamp) in &spared {
                self.take_purge(attachment, stamp)?;
            }
            if self.seen.spared.len() == spared.len() {
                return Ok(());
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
                None => {
                    self.seen.lacking.insert(attachment);
                    self.shortfall.attachments.insert(attachment);
                }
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

    /// What is here of that which dropped revisions name, each with its stamp.
    fn stored_orphans(&mut self) -> Result<Vec<(Attachment, i64)>> {
        if self.seen.orphaned.is_empty() {
            return Ok(Vec::new());
        }
        let named = self.seen.orphaned.clone();
        self.draft()?.step(|draft| {
            let mut stored = Vec::new();
            for attachment in purge::with_nested(&draft.view, &named)? {
                let status = attachment.status(&draft.view)?.filter(|status| status.is_here);
                stored.extend(status.map(|status| (attachment, status.stamp)));
            }
            Ok(stored)
        })
    }

    /// The attachments that dropped revisions name and no live revision holds, and of which the
    /// writer has not shown whether it stored them.
    #[cfg(feature = "replication")]
    pub fn unexplained_orphans(&mut self) -> Result<BTreeSet<Attachment>> {
        use crate::search::backfollow::Holding;

        let mut unexplained = BTreeSet::new();
        for (attachment, _) in self.stored_orphans()? {
            if self.seen.stamps.contains_key(&attachment) {
                continue;
            }
            let holders =
                self.draft()?.step(|draft| attachments::holders(attachment, &draft.view))?;
            if !holders.iter().any(|holder| matches!(holder, Holding::Revision(_))) {
                unexplained.insert(attachment);
            }
        }
        Ok(unexplained)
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
        self.set_aside.drop_partial();
    }

    /// Ends an export or an entry. It brings back what came by and is held here, and purges what
    /// came only for a purged work.
    pub fn settle_attachments(&mut self) -> Result<()> {
        for attachment in self.set_aside.attachments() {
            if self.draft()?.step(|draft| attachments::is_missing(attachment, &draft.view))? {
                self.require(vec![attachment])?;
            }
        }
        let mut doomed = BTreeSet::new();
        for (attachment, stamp) in self.stored_orphans()? {
            // Another storing may have been made for something else, by someone else.
            if self.seen.stamps.get(&attachment).is_some_and(|&theirs| theirs >= stamp) {
                doomed.insert(attachment);
            } else {
                self.seen.loosened.insert(attachment);
            }
        }
        self.seen.orphaned.clear();
        // A stored edition that the writer purged may be the last to hold an orphan, or the other
        // way round.
        self.retry_purges()?;
        if !doomed.is_empty() {
            self.draft()?
                .step(|draft| purge::purge_attachments(draft, doomed, 0, &[], PurgeStamp::Same))?;
            self.retry_purges()?;
        }
        let loosened = std::mem::take(&mut self.seen.loosened);
        if !loosened.is_empty() {
            self.draft()?.step(|draft| purge::purge_left_behind(draft, loosened))?;
            self.retry_purges()?;
        }
        Ok(())
    }
}
