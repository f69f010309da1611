//! The files of an imported commit whose parents a shallow clone lacks.
//!
//! Its entry is a change to a parent's files, and so of no use. But each of its files was recorded
//! by some commit. Without this, it and all later commits would be imported a second time.

use std::collections::{BTreeSet, HashMap, HashSet};

use anyhow::Result;
use gix::{ObjectId, Repository};
use xudanu_engine::{Snapshot, WorkId};

use super::{
    files::hash_path,
    ledger::Entry,
    marks::{self, FileMark},
    trees::{self, Change},
};
use crate::input;

pub struct KnownFiles<'a> {
    snapshot: &'a Snapshot,
    /// The works of the files that the last import ended with.
    live: BTreeSet<WorkId>,
    /// Each path with each content that it has had, once they are needed.
    revisions: HashMap<FileMark, (WorkId, u32)>,
}

impl<'a> KnownFiles<'a> {
    pub fn new(snapshot: &'a Snapshot, live: BTreeSet<WorkId>) -> Self {
        Self { snapshot, live, revisions: HashMap::new() }
    }

    fn read(&mut self) -> Result<()> {
        // Where a file has had the same content twice, the latest revision is right unless the file
        // changes again, and then the entry of a later commit says which it is.
        let rank = |(work, rev): (WorkId, u32)| (self.live.contains(&work), rev);
        Entry::each_file(self.snapshot, |file, work, rev| {
            let known = self.revisions.entry(file).or_insert((work, rev));
            if rank((work, rev)) > rank(*known) {
                *known = (work, rev);
            }
        })
    }

    /// An entry that has all the files of `tree`; none if the ledger leaves one in doubt.
    pub fn entry_for(&mut self, repo: &Repository, tree: ObjectId) -> Result<Option<Entry>> {
        if self.revisions.is_empty() {
            self.read()?;
        }
        let mut files = Vec::new();
        let mut works = HashSet::new();
        for (path, change) in trees::diff(repo, None, tree)? {
            let Change::File(blob) = change else { continue };
            let file = marks::of_file(hash_path(&input::name_of(&path)), blob);
            match self.revisions.get(&file) {
                Some(&(work, rev)) if works.insert(work) => files.push((file, work, rev)),
                // Version 0.1.0 skipped such files.
                None if str::from_utf8(&path).is_err() => {}
                _ => return Ok(None),
            }
        }
        Ok(Some(Entry::of_files(files)))
    }
}
