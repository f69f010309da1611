//! Checkpoints in memory, and random keys, for tests.

use fastrand::Rng;
use xudanu_format::FileId;

use super::{
    entries::{Bytes, Entries},
    file::{self, IndexFile},
    pages::{Encoded, Owner, Pages},
};

pub(crate) fn owner() -> Owner {
    Owner::new(FileId([1; 8]), 0)
}

pub(crate) fn pages_of(content: Vec<u8>) -> Pages {
    Pages::open(Box::new(owner().bind(Encoded(content))), owner()).unwrap()
}

pub(crate) fn file_of(entries: Entries) -> IndexFile {
    open(file::encode(entries))
}

pub(crate) fn open(encoded: super::pages::Encoded) -> IndexFile {
    IndexFile::open(Box::new(owner().bind(encoded)), owner()).unwrap()
}

/// A key of up to `max_len` bytes out of three values, so that many are prefixes of others.
pub(crate) fn random_key(rng: &mut Rng, max_len: usize) -> Bytes {
    (0..rng.usize(..=max_len)).map(|_| [0, b'k', 255][rng.usize(..3)]).collect()
}

/// `count` entries of the sorted index, some with the same key.
pub(crate) fn random_entries(rng: &mut Rng, count: usize) -> Entries {
    let keys = (0..count).map(|_| (random_key(rng, 9), random_key(rng, 4))).collect();
    Entries { revisions: Vec::new(), keys, hashes: Vec::new() }
}
