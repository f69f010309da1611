//! Which revision stands at each path of a commit.

use std::{collections::HashMap, rc::Rc};

use gix::ObjectId;

/// A path, by its place in [`Paths`].
pub type PathNo = usize;
/// A work, by its place in [`Works`](super::works::Works).
pub type WorkNo = usize;

/// Every path that any commit has.
#[derive(Default)]
pub struct Paths {
    names: Vec<Rc<str>>,
    numbers: HashMap<Rc<str>, PathNo>,
}

impl Paths {
    pub fn number(&mut self, path: &str) -> PathNo {
        self.numbers.get(path).copied().unwrap_or_else(|| {
            let (name, number) = (Rc::<str>::from(path), self.names.len());
            self.names.push(name.clone());
            self.numbers.insert(name, number);
            number
        })
    }

    pub fn name(&self, path: PathNo) -> Rc<str> {
        self.names[path].clone()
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
