//! One commit: which files it touches, and which work each of them is.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::{Context, Result};
use gix::ObjectId;

use super::{
    Importer,
    files::{Files, PathNo, Slot, WorkNo},
    graph::Node,
    renames,
    trees::{self, Change},
};
use crate::input;

/// The paths that are not alike in a commit and all its parents, with the commit's blob.
type Touched = BTreeMap<PathNo, Option<ObjectId>>;

/// Where a file's history comes from.
#[derive(Clone, Copy)]
pub enum Origin {
    /// It goes on in this work.
    Work(WorkNo),
    /// From this slot, whose work goes on under another path: both sides of a merge kept the file.
    Split(Slot),
    New,
}

impl Importer<'_> {
    pub(super) fn step(
        &mut self,
        node: &Node,
        old_tree: Option<ObjectId>,
        parents: &[&Files],
    ) -> Result<Files> {
        let mut files = parents.first().map_or(Files::default(), |&first| first.clone());
        let mut touched = Touched::new();
        for path in parents.iter().skip(1).flat_map(|other| files.differences(other)) {
            touched.insert(path, files.live(path).map(|slot| slot.blob));
        }
        for (path, change) in trees::diff(self.repo, old_tree, node.tree)? {
            touched.extend(self.touch(node, path, change)?);
        }

        let (origins, mut claimed) = self.origins(&touched, parents)?;
        let byline = self.bylines.of_new(node.id, &self.ancestry.commit(node.id)?);
        self.store_large_files(&touched, parents)?;
        let mut tx = self.store.transaction()?;
        for (&path, &blob) in &touched {
            self.job.check_cancelled()?;
            let slot = match blob {
                Some(blob) => Some(
                    self.place(&mut tx, &byline, (path, blob), origins[&path], parents)
                        .with_context(|| self.paths.name(path).to_string())?,
                ),
                None => {
                    let mut slots =
                        Vec::from_iter(parents.iter().filter_map(|parent| parent.get(path)));
                    slots.sort_by_key(|slot| std::cmp::Reverse(slot.rev));
                    let last = slots.into_iter().find(|slot| claimed.insert(slot.work));
                    last.map(|slot| Slot { live: false, ..slot })
                }
            };
            if let Some(slot) = slot.filter(|slot| slot.live) {
                self.works.seen_at(slot.work, path);
                self.earlier.add(self.works.all[slot.work].id, slot.rev);
            }
            files.set(path, slot);
        }
        self.date_names(&mut tx, &byline, touched.into_keys(), &files, parents)?;
        self.record(&mut tx, node, &files, parents)?;
        self.job.commit(tx)?;
        Ok(files)
    }

    /// The path that a change touches, unless no work can have its name, and its blob.
    fn touch(
        &mut self,
        node: &Node,
        path: Vec<u8>,
        change: Change,
    ) -> Result<Option<(PathNo, Option<ObjectId>)>> {
        let name = input::name_of(&path);
        let is_escaped = name.as_bytes() != path;
        let parts = name.split('/').map(str::as_bytes);
        let unusable = if input::check_name(&name).is_err() {
            Some("its name is too long")
        } else if is_escaped && self.repo.find_tree(node.tree)?.lookup_entry(parts)?.is_some() {
            Some(input::ESCAPED_NAME_IS_TAKEN)
        } else {
            None
        };
        let (blob, problem) = match change {
            Change::Removed => (None, None),
            Change::Other(why) => (None, Some(why)),
            Change::File(blob) => (Some(blob), unusable),
        };
        if (problem.is_some() || (is_escaped && blob.is_some())) && self.told.insert(path) {
            match problem {
                Some(why) => self.job.skip(&name, why),
                None => self.job.note(input::escaped_name_note(&name)),
            }
        }
        Ok(unusable.is_none().then(|| (self.paths.number(&name), blob)))
    }

    /// Only content that is new to these paths is stored, since any other may have been purged.
    fn store_large_files(&mut self, touched: &Touched, parents: &[&Files]) -> Result<()> {
        let slots = touched
            .keys()
            .flat_map(|&path| parents.iter().filter_map(move |parent| parent.get(path)));
        let old: HashSet<_> = slots.map(|slot| slot.blob).collect();
        let new = touched.iter().filter_map(|(&path, &blob)| {
            blob.filter(|blob| {
                !old.contains(blob) && self.purged.get(self.paths.hash(path), *blob).is_none()
            })
        });
        self.lfs.store_ahead(self.repo, self.store, new, self.job)
    }

    /// The origin of each file that is there, and the works that are thereby taken.
    fn origins(
        &self,
        touched: &Touched,
        parents: &[&Files],
    ) -> Result<(HashMap<PathNo, Origin>, HashSet<WorkNo>)> {
        let at = |path: PathNo| parents.iter().filter_map(move |parent| parent.get(path));
        // A purge stays in force until the file's content changes.
        let goes_on = |slot: &Slot, blob| self.works.exists(slot.work) || slot.blob == blob;
        let mut origins = HashMap::new();
        let mut claimed = HashSet::new();
        let mut added = Vec::new();
        let mut present =
            Vec::from_iter(touched.iter().filter_map(|(&path, &blob)| Some((path, blob?))));
        // Where two paths descend from one work, the one that has had it longest keeps it.
        present
            .sort_by_key(|&(path, _)| at(path).filter(|slot| slot.live).map(|slot| slot.rev).min());
        for (path, blob) in present {
            let mut slots = Vec::from_iter(at(path).filter(|slot| slot.live));
            slots.retain(|slot| goes_on(slot, blob));
            slots.sort_by_key(|slot| slot.blob != blob);
            match (slots.iter().find(|slot| claimed.insert(slot.work)), slots.first()) {
                (Some(slot), _) => drop(origins.insert(path, Origin::Work(slot.work))),
                (None, Some(&slot)) => drop(origins.insert(path, Origin::Split(slot))),
                (None, None) => added.push((path, blob)),
            }
        }

        let mut seen = claimed.clone();
        let mut removed = Vec::new();
        let mut olds = Vec::new();
        for (&path, _) in touched.iter().filter(|(_, blob)| blob.is_none()) {
            for slot in at(path).filter(|slot| slot.live && seen.insert(slot.work)) {
                removed.push(slot);
                olds.push((self.paths.name(path), slot.blob));
            }
        }
        let news = Vec::from_iter(added.iter().map(|&(path, blob)| (self.paths.name(path), blob)));
        let mut sources = renames::pair(self.repo, &olds, &news)?;
        for (source, &(_, blob)) in sources.iter_mut().zip(&added) {
            *source = source.filter(|&source| goes_on(&removed[source], blob));
        }
        claimed.extend(sources.iter().flatten().map(|&source| removed[source].work));
        for ((path, blob), source) in added.into_iter().zip(sources) {
            let work = source.map(|source| removed[source].work).or_else(|| {
                // It is back after a deletion, or another branch has added it too.
                let deleted = at(path).filter(|slot| goes_on(slot, blob)).map(|slot| slot.work);
                let parallel = self
                    .works
                    .resident(path)
                    .filter(|&work| self.works.slots(work, parents).is_empty());
                deleted.chain(parallel).find(|&work| claimed.insert(work))
            });
            origins.insert(path, work.map_or(Origin::New, Origin::Work));
        }
        Ok((origins, claimed))
    }
}
