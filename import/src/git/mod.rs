//! A git repository: each file becomes a work, with its true ancestry.
//!
//! The commits that HEAD reaches are taken parents first. For each, a [`Files`] says which
//! revision stands at every path. It is derived from the parents' by [`step`], and kept as a
//! server record in the commit's own transaction, so a later run picks up wherever this one ends.
//! Branches disagree about names and deletions, so those are settled last, by [`finish`].
//!
//! Git's revisions descend only from git's. What people have done in the store meanwhile is told
//! apart by [`earlier`], and is joined with them at the end too.

mod ancestry;
mod byline;
mod commit;
mod dating;
mod earlier;
mod files;
mod finish;
mod graph;
mod heads;
mod ledger;
mod lfs;
mod marks;
mod numbering;
mod renames;
mod repository;
mod revisions;
mod shallow;
mod step;
mod trees;
mod works;

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result};
use xudanu_engine::Store;

pub use self::repository::is_repository;
use self::{
    ancestry::Ancestry,
    byline::Bylines,
    earlier::Earlier,
    files::{Files, PathNo, Paths, WorkNo},
    graph::Node,
    ledger::{Entry, Finished, Identity, Purged},
    lfs::Lfs,
    numbering::Numbering,
    repository::Refs,
    shallow::KnownFiles,
    works::Works,
};
use crate::job::Job;

struct Importer<'a> {
    repo: &'a gix::Repository,
    store: &'a Store,
    job: &'a Job<'a>,
    ancestry: &'a Ancestry<'a>,
    bylines: Bylines,
    lfs: Lfs,
    paths: Paths,
    works: Works,
    purged: Purged,
    earlier: Earlier,
    /// For each work that this run has met: the path that it was last noted to have, if any.
    dated: HashMap<WorkNo, Option<PathNo>>,
    /// The tree of HEAD.
    head_tree: gix::ObjectId,
    /// The paths that the user has been told about, which is done once.
    told: HashSet<Vec<u8>>,
}

pub fn import(job: &Job<'_>) -> Result<()> {
    let repo = repository::open(&job.options.source)?;
    import_from(&repo, job).map_err(|error| repository::explain(&repo, error))
}

fn import_from(repo: &gix::Repository, job: &Job<'_>) -> Result<()> {
    const UNREADABLE: &str = "cannot read the repository's commits";
    let refs = Refs::read(repo).context(UNREADABLE)?;
    let Some(head) = refs.head().context(UNREADABLE)? else {
        job.note("the repository has no commits; --folder takes its files as they are");
        return job.fill(|_| Ok(()));
    };
    let ancestry = Ancestry::new(repo, &refs, job).context(UNREADABLE)?;
    job.fill(|store| {
        let before = store.snapshot();
        let nodes = graph::read(head, &refs.branches, |id| ancestry.find(&before, id), job).context(UNREADABLE)?;
        let (Some(root), Some(head)) = (nodes.first(), nodes.last()) else { return Ok(()) };
        let repository = Identity::of(repo, root.id)?;
        let finished = Finished::read(&before, &repository, &nodes)?;
        if finished.is_none() && root.is_cut && Finished::any(&before)? {
            job.note(
                "this shallow clone shares no history with the store, and is taken for another repository: \
                 no work is deleted for a file that it lacks. If it is one that was imported before, \
                 import a full clone into a new store",
            );
        }
        let finished = finished.unwrap_or_default();
        if finished.is_at(head.id) {
            return Ok(());
        }
        let mut importer = Importer {
            repo,
            ancestry: &ancestry,
            bylines: Bylines::new(repo, head.tree, job),
            lfs: Lfs::of(repo),
            store,
            job,
            paths: Paths::default(),
            works: Works::default(),
            purged: Purged::default(),
            earlier: Earlier::read(before, &repository, finished)?,
            dated: HashMap::new(),
            head_tree: head.tree,
            told: HashSet::new(),
        };
        let files = importer.take_commits(&nodes);
        importer.bylines.tell(job);
        importer.finish(&repository, head.id, &files?)
    })
}

impl Importer<'_> {
    /// Imports the commits that are new, and gives the files of the last.
    fn take_commits(&mut self, nodes: &[Node]) -> Result<Files> {
        let snapshot = self.store.snapshot();
        let mut entries: Vec<Option<Entry>> = Vec::new();
        let mut numbering = Numbering::new(&snapshot);
        let mut known_files = KnownFiles::new(&snapshot, self.earlier.live.clone());
        let mut children = vec![0u32; nodes.len()];
        for node in nodes {
            // An entry is a change to a parent's files, and a shallow clone may lack that parent.
            let has_base = |base: usize| {
                node.parents.get(base).is_some_and(|&parent| entries[parent].is_some())
            };
            let entry = match Entry::read(&snapshot, node.id)? {
                Some(mut entry) if entry.base.is_none_or(has_base) => {
                    entry.renumber(node.id.as_bytes(), &mut numbering)?;
                    Some(entry)
                }
                Some(_) if node.parents.is_empty() => {
                    known_files.entry_for(self.repo, node.tree)?
                }
                _ => None,
            };
            entries.push(entry);
            node.parents.iter().for_each(|&parent| children[parent] += 1);
        }
        let known = nodes.iter().zip(&entries).filter(|(_, entry)| entry.is_some());
        self.purged =
            Purged::read(&snapshot, &known.map(|(node, _)| node.id.as_bytes()).collect())?;
        // What is known comes first, so that every work is known before a new commit needs one.
        let mut order = Vec::from_iter(0..nodes.len());
        order.sort_by_key(|&index| entries[index].is_none());
        let mut states = vec![Files::default(); nodes.len()];
        for (done, index) in order.into_iter().enumerate() {
            self.job.progress("importing commits", done as u64, nodes.len() as u64)?;
            let node = &nodes[index];
            let parents = Vec::from_iter(node.parents.iter().map(|&parent| &states[parent]));
            states[index] = match entries[index].take() {
                Some(entry) => {
                    let files = self.replay(&snapshot, entry, (node, nodes), &parents)?;
                    self.earlier.replayed(node.id, &files);
                    files
                }
                None => {
                    let old_tree = node.parents.first().map(|&parent| nodes[parent].tree);
                    self.step(node, old_tree, &parents)
                        .with_context(|| format!("commit {}", node.id))?
                }
            };
            for &parent in &node.parents {
                children[parent] -= 1;
                if children[parent] == 0 {
                    states[parent] = Files::default();
                }
            }
        }
        Ok(states.pop().unwrap_or_default())
    }
}
