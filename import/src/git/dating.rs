//! Noting when files were renamed and deleted.
//!
//! The works get their names, and are deleted, only when an import ends. These notes let the store as
//! of an earlier time have the files that git had.

use std::collections::BTreeMap;

use anyhow::Result;
use xudanu_engine::Transaction;

use super::{
    Importer,
    byline::Byline,
    files::{Files, PathNo, Slot, WorkNo},
    works::Tracked,
};

impl Importer<'_> {
    /// Notes what a commit, which has `files`, did to the works at the `touched` paths.
    pub(super) fn date_names(
        &mut self,
        tx: &mut Transaction<'_>,
        byline: &Byline,
        touched: impl Iterator<Item = PathNo>,
        files: &Files,
        parents: &[&Files],
    ) -> Result<()> {
        // For each work: its path in the commit, and then in each parent.
        let mut paths = BTreeMap::<WorkNo, Vec<Option<PathNo>>>::new();
        for path in touched {
            for (index, files) in [files].iter().chain(parents).enumerate() {
                if let Some(slot) = files.live(path) {
                    let of_work = paths.entry(slot.work).or_insert(vec![None; 1 + parents.len()]);
                    of_work[index] = Some(path);
                }
            }
        }
        for (work, paths) in paths {
            let now = paths[0];
            if self.works.exists(work) && self.is_news(work, now, &paths[1..])? {
                let name = now.map(|path| self.paths.name(path));
                // Where a revision says who and why, only it does, so that purging it erases that.
                let of_change = if self.is_revised(work, now.and_then(|path| files.live(path)))? {
                    byline.time_only()
                } else {
                    byline.of_change()
                };
                tx.backdate(&self.works.address(work), name.as_deref(), &of_change)?;
            }
        }
        Ok(())
    }

    /// Whether the open transaction has saved the revision that a work has in `slot`.
    fn is_revised(&self, work: WorkNo, slot: Option<Slot>) -> Result<bool> {
        let before = self.store.snapshot().work_by_id(self.works.all[work].id)?;
        Ok(slot.is_some_and(|slot| before.is_none_or(|work| slot.rev >= work.revisions)))
    }

    /// Whether a work's path in a commit has to be noted. It is taken as noted from here on.
    fn is_news(
        &mut self,
        work: WorkNo,
        now: Option<PathNo>,
        before: &[Option<PathNo>],
    ) -> Result<bool> {
        if !before.is_empty() && before.iter().all(|&path| path == now) {
            // An edit on a branch that has not seen a rename does not undo that. But it brings back a
            // deleted file, so the merge that deletes it again is news.
            let noted = self.dated.entry(work).or_default();
            *noted = noted.or(now);
            return Ok(false);
        }
        if let Some(noted) = self.dated.insert(work, now) {
            return Ok(noted != now);
        }
        // A work that this commit has made bears its path, unless another work did.
        let Tracked { id, address, .. } = &self.works.all[work];
        let own_address = now.map(|path| format!("{}~{id}", self.paths.name(path)));
        Ok(*address != own_address || self.store.snapshot().work_by_id(*id)?.is_some())
    }
}
