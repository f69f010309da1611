//! Short forms of the ids and hashes in the ledger. Whole, they would take more room than the text
//! of a repository of small files. Each is only compared with a few others, so a few bytes will do.

use gix::ObjectId;
use xudanu_engine::{RevisionId, WorkId};

use super::files::PathHash;

/// Tells a path from the other paths of its work.
pub type PathMark = [u8; 4];
/// Tells a path with its content from the others that a commit changes.
pub type FileMark = [u8; 7];
/// Tells a work from the others of its store.
pub type WorkMark = [u8; 6];
/// Tells a revision from the others of its work.
pub type RevisionMark = [u8; 3];

/// What follows the mark in the id that stands for a purged work.
const PURGED: [u8; 10] = *b"was purged";

fn start<const LEN: usize>(bytes: &[u8]) -> [u8; LEN] {
    bytes.first_chunk().copied().unwrap_or([0; LEN])
}

pub fn of_path(path: PathHash) -> PathMark {
    start(&path)
}

pub fn of_file(path: PathHash, blob: ObjectId) -> FileMark {
    start(&[&of_path(path), blob.as_bytes()].concat())
}

pub fn path_of(file: FileMark) -> PathMark {
    start(&file)
}

/// A server may choose ids that all start alike, so they are hashed.
pub fn of_work(WorkId(id): WorkId) -> WorkMark {
    if id.ends_with(&PURGED) { start(&id) } else { start(blake3::hash(&id).as_bytes()) }
}

pub fn of_revision(id: RevisionId) -> RevisionMark {
    start(&id.0)
}

/// The id that stands for a work which the store no longer has.
pub fn purged_work(mark: WorkMark) -> WorkId {
    WorkId(start(&[&mark[..], &PURGED].concat()))
}

/// The marks of a file that a commit changes, and of the revision that holds it.
#[derive(Clone, Copy)]
pub struct Marks {
    pub file: FileMark,
    pub work: WorkMark,
    pub revision: RevisionMark,
}

impl Marks {
    pub const LEN: usize = size_of::<Self>();

    pub fn write(self, out: &mut Vec<u8>) {
        out.extend(self.file.iter().chain(&self.work).chain(&self.revision));
    }

    pub fn read(bytes: &[u8; Self::LEN]) -> Self {
        let (file, rest) = bytes.split_at(size_of::<FileMark>());
        let (work, revision) = rest.split_at(size_of::<WorkMark>());
        Self { file: start(file), work: start(work), revision: start(revision) }
    }
}
