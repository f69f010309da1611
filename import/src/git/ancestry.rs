//! The parents that a commit is imported with.
//!
//! A shallow clone, `git replace` and `info/grafts` give a commit other parents than it names, and
//! can change between two imports. Stored revisions cannot, so a commit keeps the parents that it
//! was first imported with.

use std::{
    collections::{HashMap, HashSet},
    fs,
};

use anyhow::{Context, Result};
use gix::{ObjectId, Repository, bstr::ByteSlice};
use xudanu_engine::Snapshot;

use super::{commit::Commit, graph::Found, ledger::Entry, repository::Refs};
use crate::job::Job;

pub struct Ancestry<'a> {
    /// The repository, with each object as it was written.
    repo: Repository,
    refs: &'a Refs,
    grafts: HashMap<ObjectId, Vec<ObjectId>>,
    /// The commits at which a shallow clone is cut off.
    cut: HashSet<ObjectId>,
    job: &'a Job<'a>,
}

/// Each line has a commit and then its parents. Like git, this passes over any other.
fn grafts(repo: &Repository) -> HashMap<ObjectId, Vec<ObjectId>> {
    let file = fs::read(repo.common_dir().join("info/grafts")).unwrap_or_default();
    let graft = |line: &[u8]| {
        let mut ids = line.fields().map(|hex| ObjectId::from_hex(hex).ok());
        Some((ids.next()??, ids.collect::<Option<_>>()?))
    };
    file.lines().filter_map(graft).collect()
}

impl<'a> Ancestry<'a> {
    pub fn new(repo: &Repository, refs: &'a Refs, job: &'a Job<'a>) -> Result<Self> {
        let cut =
            repo.shallow_commits()?.map_or(HashSet::new(), |ids| ids.iter().copied().collect());
        let grafts = grafts(repo);
        let mut repo = repo.clone();
        repo.objects.ignore_replacements = true;
        Ok(Self { repo, refs, grafts, cut, job })
    }

    fn is_cut(&self, id: ObjectId) -> bool {
        self.cut.contains(&id)
    }

    /// A commit, or the one that replaces it.
    pub fn commit(&self, id: ObjectId) -> Result<Commit> {
        Commit::read(&self.repo, *self.refs.replaced.get(&id).unwrap_or(&id))
    }

    pub fn find(&self, snapshot: &Snapshot, id: ObjectId) -> Result<Found> {
        let commit = self.commit(id)?;
        let in_git = match self.grafts.get(&id) {
            _ if self.is_cut(id) => Vec::new(),
            Some(grafted) => grafted.clone(),
            None => commit.parents()?,
        };
        let written = match self.refs.replaced.contains_key(&id) {
            // A replacement can stand in for a commit that the repository does not have.
            true => Commit::read(&self.repo, id).map_or(Ok(Vec::new()), |old| old.parents())?,
            false => commit.parents()?,
        };
        let entry = Entry::read(snapshot, id)?;
        let parents = match &entry {
            Some(entry) if !self.is_cut(id) => {
                self.as_imported(snapshot, entry, &written, &in_git)?
            }
            _ => in_git.clone(),
        };
        if self.is_cut(id) && !written.is_empty() && entry.is_none_or(|entry| entry.base.is_none())
        {
            self.job.skip(
                format!("the history before {id}"),
                "the clone is shallow, so this commit gets the credit for all that came before; \
                 to avoid that, run `git fetch --unshallow` and import into a new store",
            );
        } else if parents != in_git {
            self.job.skip(
                format!("the parents that git now gives {id}"),
                "it was imported with others or none, as from a shallow clone or before a graft, \
                 and stored history does not change; import into a new store to get git's",
            );
        }
        Ok(Found {
            tree: commit.tree()?,
            seconds: commit.seconds().unwrap_or(0),
            is_cut: self.is_cut(id),
            is_grafted: parents != written,
            parents,
        })
    }

    /// The parents that a commit had when `entry` was written. None, if they are no longer there.
    fn as_imported(
        &self,
        snapshot: &Snapshot,
        entry: &Entry,
        written: &[ObjectId],
        in_git: &[ObjectId],
    ) -> Result<Vec<ObjectId>> {
        let Some(base) = entry.base else { return Ok(Vec::new()) };
        let mut parents = Vec::new();
        for id in &entry.grafted {
            parents.push(ObjectId::try_from(&id[..]).ok().context("a recorded parent is invalid")?);
        }
        if parents.is_empty() {
            // Version 0.1.0 followed replacements without recording that. Then the parents that the
            // commit names were as a rule not imported.
            let mut was_as_written = base < written.len();
            for &parent in written.iter().filter(|_| written != in_git) {
                was_as_written &= Entry::read(snapshot, parent)?.is_some();
            }
            parents = if was_as_written { written } else { in_git }.into();
        }
        if parents != in_git && !parents.iter().all(|parent| self.repo.has_object(parent)) {
            parents.clear();
        }
        Ok(parents)
    }
}
