//! Applying the events of attachments: blobs and stored editions.
//!
//! While a live revision or stored edition holds an attachment, it belongs in the store, whatever
//! its stamps say. Otherwise the higher stamp wins, and in a tie the purge.

use std::collections::BTreeSet;

use xudanu_format::catalog::{BlobEntry, Change, StandaloneEntry};

use super::{
    Importer, Origin,
    event::{Event, Patch},
};
use crate::{
    EditionHash, Error, Result,
    edition::{Shape, Source},
    write::{Attachment, Draft, PurgeStamp},
};

/// What an export or an entry has shown of attachments so far.
#[derive(Default)]
pub(super) struct Seen {
    /// Live content names them, and they are not here.
    pub lacking: BTreeSet<Attachment>,
    /// The writer stored them again after a purge of its own, which therefore leaves them alone.
    pub renewed: BTreeSet<Attachment>,
    /// They were stored here later than the writer knew.
    outdated: BTreeSet<Attachment>,
    /// They are named by revisions that arrived after the purge of their work.
    orphaned: BTreeSet<Attachment>,
}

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
                self.draft()?.step(|draft| draft.import_edition(entry, &content))?;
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
            if self.draft()?.step(|draft| attachment.is_missing(&draft.view))? {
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
            if self.draft()?.step(|draft| attachment.is_missing(&draft.view))? {
                self.require(vec![attachment])?;
            }
        }
        let orphaned = std::mem::take(&mut self.seen.orphaned);
        let outdated = std::mem::take(&mut self.seen.outdated);
        if orphaned.is_empty() {
            return Ok(());
        }
        self.draft()?.step(|draft| draft.purge_orphans(orphaned, &outdated))
    }
}

impl Draft {
    fn import_edition(&mut self, entry: StandaloneEntry, content: &Patch) -> Result<()> {
        let (_, shape) = content.resolve(&Shape::default(), &mut Source::over(None))?;
        if shape.hash(&mut Source::over(None))? != entry.hash {
            let problem = format!("its content does not have the hash {}", entry.hash);
            return Err(Error::invalid("an edition", problem));
        }
        self.add_standalone(&shape, entry)
    }

    /// Applies another store's purge of an attachment. It is spared if something here holds it.
    pub(super) fn import_attachment_purge(
        &mut self,
        attachment: Attachment,
        stamp: i64,
    ) -> Result<()> {
        match (attachment.status(&self.view)?, attachment) {
            (Some(known), _) if known.is_here && known.stamp <= stamp => {
                let stamp = PurgeStamp::Given(stamp);
                self.purge_attachments([attachment].into(), 0, &[], stamp).map(drop)
            }
            (Some(known), _) if known.stamp >= stamp => Ok(()),
            // Even what is not here gets an entry, since it may yet arrive from a store that has it.
            (_, Attachment::Blob(hash)) => self.log(Change::Blob(BlobEntry {
                hash,
                stamp,
                purged: true,
                ..Default::default()
            })),
            (_, Attachment::Edition(hash)) => self.bar_edition(hash, stamp),
        }
    }

    fn bar_edition(&mut self, hash: EditionHash, stamp: i64) -> Result<()> {
        let edition = match self.view.entry::<StandaloneEntry>(&Attachment::Edition(hash).key())? {
            Some(old) => old.edition,
            None => self.new_home().and_then(|home| self.erased_edition(home))?,
        };
        let entry = StandaloneEntry { hash, edition, stamp, purged: true, ..Default::default() };
        self.log(Change::Standalone(entry))
    }

    /// Another store's loss counts only for what has never been here.
    pub(super) fn note_loss(&mut self, attachment: Attachment) -> Result<()> {
        if self.view.get(&attachment.key())?.is_some() { Ok(()) } else { self.give_up(attachment) }
    }
}
