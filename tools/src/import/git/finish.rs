//! Making the store agree with HEAD: its files live under their paths, with one head each, and
//! all others deleted.

use std::collections::HashSet;

use anyhow::Result;
use gix::ObjectId;
use xudanu_engine::{Error, Transaction, WorkId};

use super::{
    Importer,
    files::{Files, PathNo, Slot},
    graph::{self, Byline},
    ledger::{Entry, Finished, Identity},
    revisions::holds,
    works::address,
};

/// Renames a work, unless another that is live has the name. Returns whether it bears it now.
fn rename(tx: &mut Transaction<'_>, id: WorkId, name: &str) -> Result<bool> {
    let Some(work) = tx.snapshot().work_by_id(id)?.filter(|work| work.name != name) else {
        return Ok(true);
    };
    match tx.rename(&address(&work), name) {
        Err(Error::NameTaken { .. }) => Ok(false),
        renamed => Ok(renamed.map(|()| true)?),
    }
}

impl Importer<'_> {
    pub(super) fn finish(
        &mut self,
        repository: &Identity,
        head: ObjectId,
        files: &Files,
        earlier: Finished,
    ) -> Result<()> {
        let paths = files.differences(&Files::default()).into_iter();
        let mut live = Vec::from_iter(paths.filter_map(|path| Some((path, files.live(path)?))));
        live.retain(|(_, slot)| self.works.exists(slot.work));
        let mut tx = self.store.transaction()?;
        self.join_heads(&mut tx, head, &live)?;

        let snapshot = tx.snapshot();
        for id in earlier.live {
            self.works.number(&snapshot, id)?;
        }
        let ids = Vec::from_iter(live.iter().map(|(_, slot)| self.works.all[slot.work].id));
        // Files may have swapped names, so all that move step aside first.
        let mut moving = Vec::new();
        for (&(path, _), &id) in live.iter().zip(&ids) {
            let path = self.paths.name(path);
            if snapshot.work_by_id(id)?.is_some_and(|work| work.name != *path) {
                rename(&mut tx, id, &id.to_string())?;
                moving.push((id, path));
            }
        }
        let kept = HashSet::<&WorkId>::from_iter(&ids);
        for tracked in self.works.all.iter().filter(|tracked| !kept.contains(&tracked.id)) {
            let Some(work) = snapshot.work_by_id(tracked.id)?.filter(|work| !work.deleted) else {
                continue;
            };
            // What somebody has saved here since git deleted the file is not git's to delete.
            let last = snapshot.revision((&work.name, work.revisions - 1))?;
            if last.properties.contains_key(graph::COMMIT) {
                tx.delete(&address(&work))?;
                if let Some(&path) = tracked.paths.last().filter(|&&own| self.paths.is_named(own)) {
                    rename(&mut tx, work.id, &self.paths.name(path))?;
                }
            }
        }
        for (id, path) in moving {
            if !rename(&mut tx, id, &path)? {
                let name = format!("{path}~{}", head.to_hex_with_len(7));
                rename(&mut tx, id, &name)?;
                self.tally.skip(
                    format!("the name {path}"),
                    format!("another work has it; the file is {name}"),
                );
            }
        }
        Finished::write(&mut tx, repository, head, ids)?;
        tx.commit()?;
        Ok(())
    }

    /// Gives each file one head. More are left where git dropped a line of a file's history
    /// without merging it, as a rewritten branch does.
    fn join_heads(
        &mut self,
        tx: &mut Transaction<'_>,
        head: ObjectId,
        live: &[(PathNo, Slot)],
    ) -> Result<()> {
        let (snapshot, byline, mut joined) =
            (self.store.snapshot(), Byline::of(self.repo, head)?, Vec::new());
        for &(path, slot) in live {
            let name = self.works.address(slot.work);
            let Some(work) = snapshot.work(&name)? else { continue };
            if !work.deleted && work.heads == [slot.rev] {
                continue;
            }
            // A purge stays in force until the file changes.
            if snapshot.revision((&name, slot.rev))?.availability
                == xudanu_engine::Availability::Purged
            {
                continue;
            }
            let (content, mut parents) = (self.content(path, slot.blob)?, work.heads);
            parents.sort_by_key(|&rev| rev != slot.rev);
            let rev = match parents[..] {
                [only] if !work.deleted && holds(&snapshot, &name, only, &content)? => only,
                _ => self.save(tx, &name, &content, &byline, path, &parents)?,
            };
            joined.push((path, Some(Slot { rev, ..slot })));
        }
        if joined.is_empty() {
            return Ok(());
        }
        // Later commits must go on from the joins.
        self.extend_record(tx, head, Entry::read(&snapshot, head)?.unwrap_or_default(), joined)
    }
}
