//! The revisions that a commit's files need.

use std::collections::HashMap;

use anyhow::Result;
use gix::ObjectId;
use xudanu_engine::{Availability, Edition, Snapshot, Transaction, Work};

use super::{
    Importer,
    byline::Byline,
    files::{Files, PathNo, Slot, WorkNo},
    lfs::Pointer,
    step::Origin,
    works::is_purged,
};
use crate::input::Content;

impl Importer<'_> {
    /// The slot of a file, after making a revision if its content changed or lines of it join.
    pub(super) fn place(
        &mut self,
        tx: &mut Transaction<'_>,
        byline: &Byline,
        (path, blob): (PathNo, ObjectId),
        origin: Origin,
        parents: &[&Files],
    ) -> Result<Slot> {
        if let Some(slot) = self.purged_before(path, blob, origin, parents)? {
            return Ok(slot);
        }
        let (work, tips) = match origin {
            Origin::Work(work) | Origin::Split(Slot { work, .. }) if !self.works.exists(work) => {
                return Ok(Slot { work, rev: 0, blob, live: true });
            }
            Origin::Work(work) => (work, self.latest(work, self.works.slots(work, parents))?),
            Origin::Split(slot) => {
                let copy = self.copy_history(tx, byline, path, slot)?;
                (copy.work, vec![copy])
            }
            Origin::New => return self.start(tx, byline, path, blob),
        };
        let rev = match tips.iter().find(|tip| tip.blob == blob) {
            Some(same) if tips.len() == 1 => same.rev,
            // To join the lines would be to store the purged content again.
            Some(same) if is_purged(&self.store.snapshot(), self.works.all[work].id, same.rev)? => {
                same.rev
            }
            _ => {
                let content = self.content(path, blob)?;
                let revs = Vec::from_iter(tips.iter().map(|tip| tip.rev));
                self.save(tx, &self.works.address(work), &content, byline, path, &revs)?
            }
        };
        Ok(Slot { work, rev, blob, live: true })
    }

    /// The slot of a file that was imported from a commit that is no longer there, and purged.
    fn purged_before(
        &mut self,
        path: PathNo,
        blob: ObjectId,
        origin: Origin,
        parents: &[&Files],
    ) -> Result<Option<Slot>> {
        let Some((id, rev)) = self.purged.get(self.paths.hash(path), blob) else { return Ok(None) };
        if parents.iter().any(|parent| parent.live(path).is_some_and(|slot| slot.blob == blob)) {
            return Ok(None);
        }
        let is_free = !self.works.knows(id);
        let work = self.works.number(&self.store.snapshot(), id)?;
        // No work may stand at two paths.
        let is_own = is_free || matches!(origin, Origin::Work(parent) if parent == work);
        if !is_own && self.works.exists(work) {
            return Ok(None);
        }
        let name = self.paths.name(path);
        if self.told.insert(name.as_bytes().into()) {
            self.job.skip(name, "this content of it was purged");
        }
        Ok(Some(Slot { work, rev, blob, live: true }))
    }

    /// Those of `slots` that are not ancestors of another, in their order.
    fn latest(&self, work: WorkNo, slots: Vec<Slot>) -> Result<Vec<Slot>> {
        let snapshot = self.store.snapshot();
        let address = self.works.address(work);
        let mut tips = Vec::new();
        for slot in &slots {
            let mut passed = tips.iter().any(|tip: &Slot| tip.rev == slot.rev);
            for later in slots.iter().filter(|later| later.rev > slot.rev) {
                passed = passed || snapshot.order(&address, slot.rev, later.rev)?.is_some();
            }
            tips.extend((!passed).then_some(*slot));
        }
        Ok(tips)
    }

    /// What a git blob stands for, and whether that is a pointer to content that is not there.
    fn read(&self, blob: ObjectId) -> Result<(Content, bool)> {
        let bytes = self.repo.find_blob(blob)?.take_data();
        let pointer = Pointer::parse(&bytes);
        if let Some(pointer) = &pointer
            && let Some(content) = self.lfs.content(pointer, self.job)?
        {
            return Ok((content, false));
        }
        Ok((Content::of(bytes, self.job.decoding), pointer.is_some()))
    }

    pub(super) fn content(&mut self, path: PathNo, blob: ObjectId) -> Result<Content> {
        let (content, is_pointer) = self.read(blob)?;
        let name = self.paths.name(path);
        let doubt = match is_pointer {
            true => Some(format!(
                "{name} is in Git LFS, and the repository lacks content of it, for which the pointer \
                 is stored; to get that, run `git lfs fetch --all` and import into a new store"
            )),
            false => content.doubt(&name, self.job.decoding),
        };
        if let Some(doubt) = doubt
            && self.told.insert(name.as_bytes().into())
        {
            self.job.note(doubt);
        }
        Ok(content)
    }

    pub(super) fn save(
        &mut self,
        tx: &mut Transaction<'_>,
        name: &str,
        content: &Content,
        byline: &Byline,
        path: PathNo,
        parents: &[u32],
    ) -> Result<u32> {
        let path = self.paths.name(path);
        let rev =
            content.save(tx, name, |revise| byline.describe(revise, &path).parents(parents))?;
        self.job.count(rev);
        Ok(rev)
    }

    /// A name for a new work: its path, or until the import ends one that is free.
    fn free_name(&self, tx: &mut Transaction<'_>, byline: &Byline, path: PathNo) -> Result<String> {
        let snapshot = tx.snapshot();
        let mut name = self.paths.name(path).to_string();
        while snapshot.work(&name)?.is_some() {
            name = format!("{name}~{}", byline.id.to_hex_with_len(7));
        }
        Ok(name)
    }

    fn slot_of(
        &mut self,
        tx: &mut Transaction<'_>,
        name: &str,
        rev: u32,
        blob: ObjectId,
    ) -> Result<Slot> {
        let snapshot = tx.snapshot();
        let work = self.works.number(&snapshot, snapshot.revision((name, rev))?.work_id)?;
        Ok(Slot { work, rev, blob, live: true })
    }

    /// A file without a history here. It goes on in a work of its name, if that is the same file.
    fn start(
        &mut self,
        tx: &mut Transaction<'_>,
        byline: &Byline,
        path: PathNo,
        blob: ObjectId,
    ) -> Result<Slot> {
        let content = self.content(path, blob)?;
        let snapshot = tx.snapshot();
        let namesake = snapshot.work(&self.paths.name(path))?;
        let continued = match namesake.filter(|other| !self.works.knows(other.id)) {
            Some(other) => self
                .heads_to_continue(&snapshot, &other, &content)?
                .map(|heads| (other.name, heads)),
            None => None,
        };
        let (name, heads) = match continued {
            Some(continued) => continued,
            None => (self.free_name(tx, byline, path)?, Vec::new()),
        };
        let rev = match heads[..] {
            [head] if self.holds(&snapshot, &name, head, &content)? => head,
            _ => self.save(tx, &name, &content, byline, path, &heads)?,
        };
        self.slot_of(tx, &name, rev, blob)
    }

    /// Where a file with `content` goes on in a work that no commit of this run leads to. None if
    /// that is somebody's own document, which git must not replace, rename or delete.
    fn heads_to_continue(
        &self,
        snapshot: &Snapshot,
        other: &Work,
        content: &Content,
    ) -> Result<Option<Vec<u32>>> {
        // A shallow fetch, for one, shares no commit with what was imported before.
        let gits = self.earlier.git_heads(snapshot, other)?;
        if let Some(&head) = gits.first() {
            if !other.deleted
                && !self.earlier.live.contains(&other.id)
                && !self.holds(snapshot, &other.name, head, content)?
            {
                let name = &other.name;
                self.job
                    .note(format_args!("{name} goes on from {name}@{head}, of another history"));
            }
            return Ok(Some(gits));
        }
        let is_same_file = match other.heads[..] {
            _ if other.deleted => true,
            [] => true,
            [head] if self.holds(snapshot, &other.name, head, content)? => true,
            // So it is after the repository's files were imported as a folder.
            [head] => match self.content_at_head(&other.name)? {
                Some(latest) => self.holds(snapshot, &other.name, head, &latest)?,
                None => false,
            },
            _ => false,
        };
        Ok(is_same_file.then(|| other.heads.clone()))
    }

    fn content_at_head(&self, path: &str) -> Result<Option<Content>> {
        let parts = path.split('/').map(str::as_bytes);
        let entry = self.repo.find_tree(self.head_tree)?.lookup_entry(parts)?;
        let Some(file) = entry.filter(|entry| entry.mode().is_blob()) else { return Ok(None) };
        Ok(Some(self.read(file.object_id())?.0))
    }

    /// Starts a work with the ancestry of `slot`. The text is shared, not stored again.
    fn copy_history(
        &mut self,
        tx: &mut Transaction<'_>,
        byline: &Byline,
        path: PathNo,
        slot: Slot,
    ) -> Result<Slot> {
        let name = self.free_name(tx, byline, path)?;
        let from = self.works.address(slot.work);
        let snapshot = self.store.snapshot();
        let mut copies = HashMap::new();
        for rev in snapshot.ancestors(&from, slot.rev)? {
            let old = snapshot.revision((&from, rev))?;
            let parents =
                Vec::from_iter(old.parents.iter().filter_map(|parent| copies.get(parent).copied()));
            let readable = old.availability == Availability::Readable;
            let edition = if readable { snapshot.edition((&from, rev))? } else { Edition::new() };
            let mut revise = tx.revise(&name).author(&old.author).message(&old.message);
            for (key, value) in &old.properties {
                revise = revise.property(key, value);
            }
            let copy = revise.time_ms(old.time_ms).parents(&parents).edition(&edition)?;
            if !readable {
                tx.purge_revision(&name, copy)?;
            }
            self.job.count(copy);
            copies.insert(rev, copy);
        }
        self.slot_of(tx, &name, copies.len() as u32 - 1, slot.blob)
    }

    /// Whether a revision can be read, and has this content.
    pub(super) fn holds(
        &self,
        snapshot: &Snapshot,
        name: &str,
        rev: u32,
        content: &Content,
    ) -> Result<bool> {
        let revision = snapshot.revision((name, rev))?;
        Ok(revision.availability == Availability::Readable
            && content.is_in(snapshot, &revision, self.job.decoding)?)
    }
}
