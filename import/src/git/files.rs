//! Which revision stands at each path of a commit.

use std::{collections::HashMap, rc::Rc};

use gix::ObjectId;

/// A path, by its place in [`Paths`].
pub type PathNo = usize;
/// A work, by its place in [`Works`](super::works::Works).
pub type WorkNo = usize;

/// Stands for a path in the ledger, where a purge could not erase the path itself.
pub type PathHash = [u8; 16];

pub fn hash_path(path: &str) -> PathHash {
    let mut hash = PathHash::default();
    blake3::Hasher::new().update(path.as_bytes()).finalize_xof().fill(&mut hash);
    hash
}

/// Every path that any commit has. One that comes from the ledger has no name until a tree gives it.
#[derive(Default)]
pub struct Paths {
    all: Vec<(PathHash, Option<Rc<str>>)>,
    numbers: HashMap<PathHash, PathNo>,
}

impl Paths {
    pub fn number(&mut self, path: &str) -> PathNo {
        let number = self.number_of_hash(hash_path(path));
        self.all[number].1.get_or_insert_with(|| path.into());
        number
    }

    pub fn number_of_hash(&mut self, hash: PathHash) -> PathNo {
        *self.numbers.entry(hash).or_insert_with(|| {
            self.all.push((hash, None));
            self.all.len() - 1
        })
    }

    pub fn hash(&self, path: PathNo) -> PathHash {
        self.all[path].0
    }

    /// True of every path at which some commit has a file.
    pub fn is_named(&self, path: PathNo) -> bool {
        self.all[path].1.is_some()
    }

    pub fn name(&self, path: PathNo) -> Rc<str> {
        self.all[path].1.clone().unwrap_or_default()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Slot {
    pub work: WorkNo,
    pub rev: u32,
    pub blob: ObjectId,
    /// False for a file that was deleted. If it comes back, its history goes on from here.
    pub live: bool,
}

const CHUNK: usize = 64;

/// A commit's slots. No work has two. Commits share the chunks in which they agree, so copying
/// and comparing skip most paths.
#[derive(Clone, Default)]
pub struct Files(Vec<Option<Rc<[Option<Slot>; CHUNK]>>>);

impl Files {
    pub fn get(&self, path: PathNo) -> Option<Slot> {
        self.0.get(path / CHUNK)?.as_ref()?[path % CHUNK]
    }

    pub fn live(&self, path: PathNo) -> Option<Slot> {
        self.get(path).filter(|slot| slot.live)
    }

    /// The files that are there, with their paths.
    pub fn all_live(&self) -> impl Iterator<Item = (PathNo, Slot)> {
        (0..self.0.len() * CHUNK).filter_map(|path| Some((path, self.live(path)?)))
    }

    pub fn set(&mut self, path: PathNo, slot: Option<Slot>) {
        if self.get(path) != slot {
            self.0.resize(self.0.len().max(path / CHUNK + 1), None);
            let chunk = self.0[path / CHUNK].get_or_insert_with(|| Rc::new([None; CHUNK]));
            Rc::make_mut(chunk)[path % CHUNK] = slot;
        }
    }

    /// The paths at which two differ.
    pub fn differences(&self, other: &Self) -> Vec<PathNo> {
        let place = |files: &Self, chunk: usize| files.0.get(chunk)?.as_ref().map(Rc::as_ptr);
        (0..self.0.len().max(other.0.len()))
            .filter(|&chunk| place(self, chunk) != place(other, chunk))
            .flat_map(|chunk| chunk * CHUNK..(chunk + 1) * CHUNK)
            .filter(|&path| self.get(path) != other.get(path))
            .collect()
    }
}
