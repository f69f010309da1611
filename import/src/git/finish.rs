//! Making the store agree with HEAD: its files live under their paths, and all others deleted.
//! Where somebody has edited, renamed or deleted a work in the store, that stays.

use std::{collections::HashSet, iter};

use anyhow::Result;
use gix::ObjectId;
use xudanu_engine::{Error, Transaction, Work, WorkId};

use super::{
    Importer,
    files::{Files, PathNo, Slot, WorkNo, hash_path},
    ledger::{Finished, Identity},
    works::address,
};
use crate::both_sides;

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

/// A name, and what is left of it as each `~` and id is taken off. Those are added to a path
/// that another work bears.
fn stems(name: &str) -> impl Iterator<Item = &str> {
    iter::successors(Some(name), |name| {
        let (stem, id) = name.rsplit_once('~')?;
        (id.len() >= 7 && id.bytes().all(|byte| byte.is_ascii_hexdigit())).then_some(stem)
    })
}

impl Importer<'_> {
    pub(super) fn finish(
        &mut self,
        repository: &Identity,
        head: ObjectId,
        files: &Files,
    ) -> Result<()> {
        let mut live = Vec::from_iter(files.all_live());
        live.retain(|(_, slot)| self.works.exists(slot.work));
        self.join_heads(head, &mut live)?;
        self.merge_edits(head, &live)?;

        let mut tx = self.store.transaction()?;
        self.keep_deletions(&mut tx, &live)?;
        // Files may have swapped names, so all that move step aside first.
        let moving = self.step_aside(&mut tx, &live)?;
        let ids = Vec::from_iter(live.iter().map(|(_, slot)| self.works.all[slot.work].id));
        self.delete_all_but(&mut tx, &HashSet::from_iter(&ids))?;
        for (work, path) in moving {
            self.give_name(&mut tx, &work, &self.paths.name(path), head)?;
        }
        Finished::write(&mut tx, repository, head, ids)?;
        self.job.commit(tx)
    }

    /// Any new revision brings a deleted work back, even one of a rewritten commit that changes
    /// nothing. It stays only if git has changed its content.
    fn keep_deletions(&mut self, tx: &mut Transaction<'_>, live: &[(PathNo, Slot)]) -> Result<()> {
        let now = self.store.snapshot();
        let before = self.earlier.snapshot.clone();
        for &(path, slot) in live {
            let id = self.works.all[slot.work].id;
            if !self.earlier.was_deleted_here(id)? {
                continue;
            }
            let revived = now.work_by_id(id)?.filter(|work| !work.deleted);
            let Some((revived, deleted)) = revived.zip(before.work_by_id(id)?) else { continue };
            let content = self.content(path, slot.blob)?;
            match self.earlier.git_heads(&before, &deleted)?[..] {
                [last] if self.holds(&before, &deleted.name, last, &content)? => {
                    tx.delete(&address(&revived))?
                }
                _ => both_sides::note_revived(self.job, &revived.name),
            }
        }
        Ok(())
    }

    /// Whether a work's name is none that an import gave it.
    fn is_renamed_here(&self, number: WorkNo, work: &Work) -> bool {
        !stems(&work.name).map(hash_path).any(|name| match self.earlier.file(number) {
            Some((path, _)) => self.paths.hash(path) == name,
            None => {
                self.earlier.had_path(work.id, name)
                    || self.works.all[number]
                        .paths
                        .iter()
                        .any(|&known| self.paths.hash(known) == name)
            }
        })
    }

    /// Frees the names of the works that git has moved, and gives those with their new paths.
    fn step_aside(
        &self,
        tx: &mut Transaction<'_>,
        live: &[(PathNo, Slot)],
    ) -> Result<Vec<(Work, PathNo)>> {
        let snapshot = tx.snapshot();
        let mut moving = Vec::new();
        for &(path, slot) in live {
            let name = self.paths.name(path);
            let work = snapshot.work_by_id(self.works.all[slot.work].id)?;
            let Some(work) = work.filter(|work| !work.deleted && work.name != *name) else {
                continue;
            };
            if !self.is_renamed_here(slot.work, &work) {
                rename(tx, work.id, &work.id.to_string())?;
                moving.push((work, path));
                continue;
            }
            let is_moved_by_git = match self.earlier.file(slot.work) {
                Some((before, _)) => before != path,
                None => !self.earlier.had_path(work.id, self.paths.hash(path)),
            };
            if is_moved_by_git {
                self.job.note(format_args!(
                    "{} keeps the name that it got in the store; git has moved it to {name}",
                    work.name
                ));
            }
        }
        Ok(moving)
    }

    /// Deletes the repository's works that are no files of HEAD, unless they changed in the store.
    fn delete_all_but(&mut self, tx: &mut Transaction<'_>, kept: &HashSet<&WorkId>) -> Result<()> {
        let snapshot = self.store.snapshot();
        for &id in &self.earlier.live {
            self.works.number(&snapshot, id)?;
        }
        let gone =
            self.works.all.iter().enumerate().filter(|(_, tracked)| !kept.contains(&tracked.id));
        for (number, tracked) in gone {
            let Some(work) = snapshot.work_by_id(tracked.id)?.filter(|work| !work.deleted) else {
                continue;
            };
            if self.earlier.is_edited_here(&snapshot, &work)? || self.is_renamed_here(number, &work)
            {
                if self.earlier.live.contains(&work.id) {
                    self.job.note(format_args!(
                        "{} is gone from git, and is kept since it changed in the store",
                        work.name
                    ));
                }
                continue;
            }
            tx.delete(&address(&work))?;
            if let Some(&path) = tracked.paths.last().filter(|&&known| self.paths.is_named(known)) {
                rename(tx, work.id, &self.paths.name(path))?;
            }
        }
        Ok(())
    }

    /// Names a work by its path or, if another work bears that, by the path and a commit.
    fn give_name(
        &mut self,
        tx: &mut Transaction<'_>,
        work: &Work,
        path: &str,
        head: ObjectId,
    ) -> Result<()> {
        if rename(tx, work.id, path)? {
            return Ok(());
        }
        // Such a name, once given, stays the same from one import to the next.
        let had_one = work.name != address(work) && stems(&work.name).any(|stem| stem == path);
        let suffix = head.to_hex_with_len(7);
        let mut name = if had_one { work.name.clone() } else { format!("{path}~{suffix}") };
        while !rename(tx, work.id, &name)? {
            name = format!("{name}~{suffix}");
        }
        let why = format!("another work has it; the file is {name}");
        self.job.skip(format!("the name {path}"), why);
        Ok(())
    }
}
