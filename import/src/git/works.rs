//! The works that a repository's files have become.

use std::collections::HashMap;

use anyhow::Result;
use xudanu_engine::{Availability, Snapshot, WorkId};

use super::files::{Files, PathNo, Slot, WorkNo};

pub struct Tracked {
    pub id: WorkId,
    /// `name~id`, which finds it whoever else bears the name; none if it was purged.
    pub address: Option<String>,
    /// The paths that it has had, the latest last.
    pub paths: Vec<PathNo>,
}

#[derive(Default)]
pub struct Works {
    pub all: Vec<Tracked>,
    numbers: HashMap<WorkId, WorkNo>,
    /// The work that came to each path last.
    latest: HashMap<PathNo, WorkNo>,
}

pub fn address(work: &xudanu_engine::Work) -> String {
    let suffix = format!("~{}", work.id);
    format!("{}{suffix}", work.name.strip_suffix(&suffix).unwrap_or(&work.name))
}

/// Whether a revision was purged, alone or with its work.
pub fn is_purged(snapshot: &Snapshot, id: WorkId, rev: u32) -> Result<bool> {
    let Some(work) = snapshot.work_by_id(id)? else { return Ok(true) };
    Ok(rev < work.revisions
        && snapshot.revision((&address(&work), rev))?.availability == Availability::Purged)
}

impl Works {
    pub fn knows(&self, id: WorkId) -> bool {
        self.numbers.contains_key(&id)
    }

    pub fn number(&mut self, snapshot: &Snapshot, id: WorkId) -> Result<WorkNo> {
        if let Some(&number) = self.numbers.get(&id) {
            return Ok(number);
        }
        let address = snapshot.work_by_id(id)?.as_ref().map(address);
        self.numbers.insert(id, self.all.len());
        self.all.push(Tracked { id, address, paths: Vec::new() });
        Ok(self.all.len() - 1)
    }

    pub fn exists(&self, work: WorkNo) -> bool {
        self.all[work].address.is_some()
    }

    pub fn address(&self, work: WorkNo) -> String {
        self.all[work].address.clone().unwrap_or_default()
    }

    pub fn seen_at(&mut self, work: WorkNo, path: PathNo) {
        let paths = &mut self.all[work].paths;
        paths.retain(|&known| known != path);
        paths.push(path);
        self.latest.insert(path, work);
    }

    /// The work that some other line of history last left at `path`.
    pub fn resident(&self, path: PathNo) -> Option<WorkNo> {
        let work = *self.latest.get(&path)?;
        (self.exists(work) && self.all[work].paths.last() == Some(&path)).then_some(work)
    }

    /// Each parent's slot of `work`, under whichever path.
    pub fn slots(&self, work: WorkNo, parents: &[&Files]) -> Vec<Slot> {
        let slot_in = |files: &&Files| {
            let mut slots = self.all[work].paths.iter().filter_map(|&path| files.get(path));
            slots.find(|slot| slot.work == work)
        };
        parents.iter().filter_map(slot_in).collect()
    }
}
