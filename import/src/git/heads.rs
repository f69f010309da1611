//! Settling the heads of HEAD's files: one that is git's, joined with what was saved in the store.

use anyhow::Result;
use gix::ObjectId;
use xudanu_engine::{Availability, Transaction};

use super::{
    Importer,
    files::{PathNo, Slot},
    ledger::Entry,
};
use crate::both_sides;

impl Importer<'_> {
    /// Gives each file one head of git's, and moves its slot there. More are left where git
    /// dropped a line of a file's history without merging it, as a rewritten branch does.
    pub(super) fn join_heads(&mut self, head: ObjectId, live: &mut [(PathNo, Slot)]) -> Result<()> {
        let snapshot = self.store.snapshot();
        let (byline, _) = self.bylines.read(head, &self.ancestry.commit(head)?);
        let mut tx = self.store.transaction()?;
        let mut joined = Vec::new();
        for (path, slot) in live {
            let name = self.works.address(slot.work);
            let Some(work) = snapshot.work(&name)? else { continue };
            // What git did not change stays, also where another repository has saved over it.
            if self.is_unchanged(*slot) && self.earlier.is_of_another_repository(work.id) {
                continue;
            }
            let is_back_in_git = work.deleted && !self.earlier.was_deleted_here(work.id)?;
            let mut parents = self.earlier.git_heads(&snapshot, &work)?;
            if !is_back_in_git && parents == [slot.rev] {
                continue;
            }
            // A purge stays in force until the file changes.
            if snapshot.revision((&name, slot.rev))?.availability == Availability::Purged {
                continue;
            }
            let content = self.content(*path, slot.blob)?;
            parents.sort_by_key(|&rev| rev != slot.rev);
            slot.rev = match parents[..] {
                [only] if !is_back_in_git && self.holds(&snapshot, &name, only, &content)? => only,
                _ => self.save(&mut tx, &name, &content, &byline, *path, &parents)?,
            };
            self.earlier.add(work.id, slot.rev);
            joined.push((*path, Some(*slot)));
        }
        if !joined.is_empty() {
            self.go_on_from(&mut tx, head, joined)?;
            self.job.commit(tx)?;
        }
        Ok(())
    }

    /// Merges each file that git has changed with what was saved in the store meanwhile.
    pub(super) fn merge_edits(&mut self, head: ObjectId, live: &[(PathNo, Slot)]) -> Result<()> {
        let snapshot = self.store.snapshot();
        for &(path, slot) in live.iter().filter(|(_, slot)| !self.is_unchanged(*slot)) {
            let Some(work) = snapshot.work_by_id(self.works.all[slot.work].id)? else { continue };
            if work.deleted || !work.heads.contains(&slot.rev) {
                continue;
            }
            let local = work.heads.iter().find(|&&rev| !self.earlier.is_gits(work.id, rev));
            let Some(&local) = local else { continue };
            both_sides::merge(self.store, &work.name, [local, slot.rev], self.job, |tx, rev| {
                self.go_on_from(tx, head, vec![(path, Some(Slot { rev, ..slot }))])
            })?;
        }
        Ok(())
    }

    /// Whether a file is known to be the revision that the last import left it at.
    fn is_unchanged(&self, slot: Slot) -> bool {
        self.earlier.file(slot.work).is_some_and(|(_, before)| before.rev == slot.rev)
    }

    /// Has the commits after `head` go on from these slots.
    fn go_on_from(
        &self,
        tx: &mut Transaction<'_>,
        head: ObjectId,
        slots: Vec<(PathNo, Option<Slot>)>,
    ) -> Result<()> {
        let entry = Entry::read(&self.store.snapshot(), head)?.unwrap_or_default();
        self.extend_record(tx, head, entry, slots)
    }
}
