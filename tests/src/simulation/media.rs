//! What a disk holds, with what is written kept apart from what is durable.

use std::{collections::BTreeMap, sync::Arc};

use fastrand::Rng;

const SECTOR: usize = 512;

#[derive(Clone, Debug, Default)]
pub(super) struct Inode {
    /// What a read gives.
    pub cached: Arc<Vec<u8>>,
    durable: Arc<Vec<u8>>,
    /// Each sector as it was after each write since the last sync, with its offset.
    dirty: Vec<(usize, Arc<[u8]>)>,
}

fn overwrite(bytes: &mut Vec<u8>, offset: usize, new: &[u8]) {
    bytes.resize(bytes.len().max(offset + new.len()), 0);
    bytes[offset..][..new.len()].copy_from_slice(new);
}

impl Inode {
    fn holding(bytes: Arc<Vec<u8>>) -> Self {
        Self { cached: bytes.clone(), durable: bytes, dirty: Vec::new() }
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) {
        let cached = Arc::make_mut(&mut self.cached);
        overwrite(cached, offset, bytes);
        for start in (offset / SECTOR * SECTOR..offset + bytes.len()).step_by(SECTOR) {
            self.dirty.push((start, cached[start..cached.len().min(start + SECTOR)].into()));
        }
    }

    /// Writes out the dirty sectors that `lands` accepts. Like Linux, it takes them all for clean
    /// afterwards, so that after a failure a second sync succeeds and writes nothing.
    pub fn sync(&mut self, mut lands: impl FnMut() -> bool) {
        let durable = Arc::make_mut(&mut self.durable);
        self.dirty
            .drain(..)
            .filter(|_| lands())
            .for_each(|(offset, sector)| overwrite(durable, offset, &sector));
        durable.resize(self.cached.len(), 0);
    }

    /// Any of the unsynced writes may have landed, whole or torn, and any length in between.
    fn after_power_cut(&self, rng: &mut Rng) -> Self {
        if self.dirty.is_empty() && self.cached.len() == self.durable.len() {
            return Self::holding(self.durable.clone());
        }
        let old = self.durable.len();
        let new = self.cached.len();
        let len = [old, new, new, rng.usize(old.min(new)..=old.max(new))][rng.usize(..4)];
        let mut bytes = self.durable.to_vec();
        bytes.resize(len.max(old), 0);
        if rng.u8(..4) == 0 {
            // Space that was given to the file but never written holds whatever was there before.
            rng.fill(&mut bytes[old..]);
        }
        let share = [0, 30, 70, 95, 100][rng.usize(..5)];
        for (offset, sector) in &self.dirty {
            if rng.u8(..100) < share {
                let landed =
                    if rng.u8(..16) == 0 { rng.usize(..=sector.len()) } else { sector.len() };
                overwrite(&mut bytes, *offset, &sector[..landed]);
            }
        }
        bytes.truncate(len);
        Self::holding(bytes.into())
    }
}

/// One atomic change of a folder: names, and what each now leads to.
type Relink = Vec<(String, Option<usize>)>;

/// The files and names of a simulated disk.
#[derive(Clone, Debug, Default)]
pub struct Media {
    pub(super) inodes: Vec<Inode>,
    pub(super) names: BTreeMap<String, usize>,
    durable_names: BTreeMap<String, usize>,
    unsynced: Vec<Relink>,
    /// Whether the name of the store's own folder is durable. Until then, all of it can be lost.
    is_anchored: bool,
}

fn apply(names: &mut BTreeMap<String, usize>, change: &Relink) {
    for (name, inode) in change {
        match inode {
            Some(inode) => names.insert(name.clone(), *inode),
            None => names.remove(name),
        };
    }
}

pub(super) fn folder_of(name: &str) -> (&str, &str) {
    name.split_once('/').unwrap_or(("", name))
}

impl Media {
    /// A disk on which these files are durable.
    pub fn of(files: BTreeMap<String, Vec<u8>>) -> Self {
        Self::holding(files.into_iter().map(|(name, bytes)| (name, Inode::holding(bytes.into()))))
    }

    fn holding(files: impl Iterator<Item = (String, Inode)>) -> Self {
        let (names, inodes): (BTreeMap<_, _>, _) =
            files.enumerate().map(|(index, (name, inode))| ((name, index), inode)).unzip();
        let is_anchored = !names.is_empty();
        Self { inodes, durable_names: names.clone(), names, unsynced: Vec::new(), is_anchored }
    }

    /// Every file, as a read gives it.
    pub fn files(&self) -> BTreeMap<String, Vec<u8>> {
        self.names
            .iter()
            .map(|(name, &inode)| (name.clone(), self.inodes[inode].cached.to_vec()))
            .collect()
    }

    /// The size of all files together.
    pub fn used(&self) -> usize {
        self.names.values().map(|&inode| self.inodes[inode].cached.len()).sum()
    }

    pub(super) fn relink(&mut self, change: Relink) {
        apply(&mut self.names, &change);
        self.unsynced.push(change);
    }

    pub(super) fn sync_folder(&mut self, folder: &str) {
        self.is_anchored |= folder == xudanu_recovery::folder::PARENT;
        for change in self.unsynced.extract_if(.., |change| folder_of(&change[0].0).0 == folder) {
            apply(&mut self.durable_names, &change);
        }
    }

    /// One of the states that a power cut could leave now.
    pub fn after_power_cut(&self, rng: &mut Rng) -> Self {
        if !self.is_anchored && rng.bool() {
            return Self::default();
        }
        let mut names = self.durable_names.clone();
        let share = [0, 50, 50, 100][rng.usize(..4)];
        self.unsynced
            .iter()
            .filter(|_| rng.u8(..100) < share)
            .for_each(|change| apply(&mut names, change));
        Self::holding(
            names.into_iter().map(|(name, inode)| (name, self.inodes[inode].after_power_cut(rng))),
        )
    }
}
