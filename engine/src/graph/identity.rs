//! What has been worked out about the identity of one work's text. `history::identity` fills it.
//!
//! Each revision is kept as the changes that make its origins from those of another. Only a few
//! have their origins at hand, and the rest are made from the nearest of those.

use std::collections::BTreeMap;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::dagwood::Parents;
use crate::{
    Error, Result,
    rope::origins::{OriginRun, Origins},
    text::deleted::DeletedText,
};

/// The origins of a revision are kept for good once they are this many changes from any others.
const MAX_CHANGES: usize = 1024;
/// The origins of at least this many revisions that were used lately are kept too.
const RECENT: usize = 128;
/// About what a change takes, with the nodes that it adds to the origins that are kept.
const CHANGE_BYTES: usize = 512;

/// One step from a base's origins to a revision's.
pub(crate) struct Change {
    /// Where it is, once the earlier changes are made.
    pub at: usize,
    pub delete: usize,
    pub insert: SmallVec<[OriginRun; 1]>,
}

pub(crate) struct Derived {
    /// Its parents, as the reader sees them.
    pub parents: Parents,
    /// Its edition record.
    pub edition: u64,
    pub is_readable: bool,
    /// Whether its recorded edits were exact, so that no texts had to be compared.
    pub is_exact: bool,
    /// The revision that `changes` apply to; none for the empty text.
    pub base: Option<u32>,
    pub changes: Box<[Change]>,
}

/// Some text that a revision deleted.
pub(crate) struct Deletion {
    pub rev: u32,
    /// Those of its excerpt in [`WorkIdentity::deleted`].
    pub origins: Origins,
}

#[derive(Default)]
pub(crate) struct WorkIdentity {
    /// By number, each with the changes since origins that are kept. None for a hidden revision.
    revisions: Vec<Option<(Derived, usize)>>,
    /// The revisions that are not exact, in order.
    inexact: Vec<u32>,
    kept: HashMap<u32, Origins>,
    /// The newer half, and the older.
    recent: [HashMap<u32, Origins>; 2],
    pub deleted: DeletedText,
    /// By the number of the excerpt.
    pub deletions: Vec<Deletion>,
    /// The readable revisions whose text was read, by its hash; and the others, by its length.
    pub by_hash: HashMap<[u8; 32], SmallVec<[u32; 1]>>,
    pub by_len: HashMap<usize, SmallVec<[u32; 1]>>,
    /// Whether a revision is lost. A pull or an import can bring that back.
    pub has_lost: bool,
    /// About how much memory it takes.
    pub bytes: usize,
}

impl WorkIdentity {
    /// How many revisions have been added.
    pub fn count(&self) -> u32 {
        self.revisions.len() as u32
    }

    fn entry(&self, rev: u32) -> Result<&(Derived, usize)> {
        let entry = self.revisions.get(rev as usize).and_then(Option::as_ref);
        entry.ok_or_else(|| Error::inconsistent(format!("revision {rev} is out of its place")))
    }

    pub fn revision(&self, rev: u32) -> Result<&Derived> {
        Ok(&self.entry(rev)?.0)
    }

    /// Whether every revision after the earlier of two, up to the later, is exact.
    pub fn is_exact_between(&self, a: u32, b: u32) -> bool {
        let up_to = |rev: u32| self.inexact.partition_point(|&inexact| inexact <= rev);
        up_to(a) == up_to(b)
    }

    /// The first parents of the revisions that cannot be read or that deleted at least `shortest` code
    /// points in a row, the latest first.
    pub fn before_deletions(&self, shortest: usize) -> impl Iterator<Item = u32> {
        self.revisions.iter().rev().flatten().filter_map(move |(derived, _)| {
            let parent = *derived.parents.first()?;
            let has_deleted = !derived.is_readable
                || derived.base != Some(parent)
                || derived.changes.iter().any(|change| change.delete >= shortest);
            has_deleted.then_some(parent)
        })
    }

    /// Passes over the next revision, which the reader may not see.
    pub fn add_hidden(&mut self) {
        self.revisions.push(None);
    }

    /// Adds the next revision.
    pub fn add(&mut self, derived: Derived) -> Result<()> {
        let rev = self.count();
        let before = derived.base.map_or(Ok(0), |base| self.entry(base).map(|entry| entry.1))?;
        let distance = before + 1 + derived.changes.len();
        let runs: usize = derived.changes.iter().map(|change| change.insert.len()).sum();
        self.bytes += (1 + runs.max(derived.changes.len())) * CHANGE_BYTES;
        self.inexact.extend((!derived.is_exact).then_some(rev));
        self.revisions.push(Some((derived, if distance < MAX_CHANGES { distance } else { 0 })));
        if distance >= MAX_CHANGES {
            let origins = self.origins(rev)?;
            self.kept.insert(rev, origins);
        }
        Ok(())
    }

    /// The identity of each code point of a revision that has been added.
    pub fn origins(&mut self, rev: u32) -> Result<Origins> {
        let mut origins = Origins::default();
        let mut pending = SmallVec::<[&Derived; 2]>::new();
        let mut next = Some(rev);
        while let Some(rev) = next {
            if let Some(known) = self.recent.iter().chain([&self.kept]).find_map(|at| at.get(&rev))
            {
                origins = known.clone();
                break;
            }
            let derived = self.revision(rev)?;
            pending.push(derived);
            next = derived.base;
        }
        for change in pending.into_iter().rev().flat_map(|derived| &derived.changes) {
            let replaced = origins.replace(change.at..change.at + change.delete, &change.insert);
            origins = replaced.ok_or_else(Error::mismatched_pieces)?;
        }
        if self.recent[0].len() >= RECENT {
            self.recent.swap(0, 1);
            self.recent[0].clear();
        }
        self.recent[0].insert(rev, origins.clone());
        Ok(origins)
    }

    /// Where the ancestry of `source` meets that of `target`. It stops once nothing of the source's
    /// is left, so it costs what the source has added, however long the target's other lines are.
    pub fn meeting_points(&self, target: u32, source: u32) -> Result<Vec<u32>> {
        const TARGET: u8 = 1;
        const SOURCE: u8 = 2;
        let mut queue = BTreeMap::from([(target, TARGET)]);
        *queue.entry(source).or_default() |= SOURCE;
        let mut points = Vec::new();
        // Children have higher numbers, so a revision's marks are complete when its turn comes.
        while queue.values().any(|marks| marks & SOURCE != 0)
            && let Some((rev, mut marks)) = queue.pop_last()
        {
            if marks == TARGET | SOURCE {
                points.push(rev);
                marks = TARGET;
            }
            for &parent in &self.revision(rev)?.parents {
                *queue.entry(parent).or_default() |= marks;
            }
        }
        Ok(points)
    }
}
