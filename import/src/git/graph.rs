//! The commits to import, and what they say of themselves.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap},
};

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_8};
use gix::{ObjectId, Repository};
use xudanu_engine::{Revise, limits};

use crate::job::Job;

pub struct Node {
    pub id: ObjectId,
    pub tree: ObjectId,
    /// The places of its parents in the list.
    pub parents: Vec<usize>,
}

fn branches(repo: &Repository) -> Result<Vec<(String, ObjectId)>> {
    let references = repo.references()?;
    let tip = |named: gix::Reference<'_>| {
        Some((named.name().shorten().to_string(), named.try_id()?.detach()))
    };
    Ok(references.local_branches()?.flatten().filter_map(tip).collect())
}

/// The commits that HEAD reaches: parents first, otherwise by time, and so HEAD last.
pub fn read(repo: &Repository, job: &Job<'_>) -> Result<Vec<Node>> {
    let branches = branches(repo)?;
    let head = match (repo.head()?.try_into_peeled_id()?, &branches[..]) {
        (Some(head), _) => head.detach(),
        // A bare repository's HEAD often names a default branch that was never pushed.
        (None, [(_, only)]) => *only,
        (None, []) => {
            job.note("the repository has no commits; --folder takes its files as they are");
            return Ok(Vec::new());
        }
        (None, _) => bail!("HEAD names a branch that does not exist; check one out"),
    };
    let cut = repo.shallow_commits()?.map_or(Vec::new(), |ids| ids.iter().copied().collect());
    let mut found = vec![(head, head, 0, Vec::new())];
    let mut places = HashMap::from([(head, 0)]);
    let mut next = 0;
    while let Some(&(id, ..)) = found.get(next) {
        job.check_cancelled()?;
        let commit = repo.find_commit(id)?;
        let mut parents = Vec::new();
        if cut.contains(&id) {
            job.skip(format!("the history before {id}"), "the clone is shallow");
        }
        for parent in commit.parent_ids().map(gix::Id::detach).filter(|_| !cut.contains(&id)) {
            parents.push(*places.entry(parent).or_insert_with(|| {
                found.push((parent, parent, 0, Vec::new()));
                found.len() - 1
            }));
        }
        found[next] =
            (id, commit.tree_id()?.detach(), commit.time().map_or(0, |time| time.seconds), parents);
        next += 1;
    }
    for (name, _) in branches.iter().filter(|(_, tip)| !places.contains_key(tip)) {
        job.skip(format!("the branch {name}"), "it is not merged into HEAD");
    }

    let mut children = vec![Vec::new(); found.len()];
    for (place, (.., parents)) in found.iter().enumerate() {
        parents.iter().for_each(|&parent| children[parent].push(place));
    }
    let mut waiting = Vec::from_iter(found.iter().map(|(.., parents)| parents.len()));
    let key = |place: usize| Reverse((found[place].2, found[place].0, place));
    let mut ready =
        BinaryHeap::from_iter((0..found.len()).filter(|&index| waiting[index] == 0).map(key));
    let mut nodes = Vec::new();
    let mut moved_to = vec![0; found.len()];
    while let Some(Reverse((_, id, place))) = ready.pop() {
        let (_, tree, _, parents) = &found[place];
        moved_to[place] = nodes.len();
        nodes.push(Node {
            id,
            tree: *tree,
            parents: parents.iter().map(|&parent| moved_to[parent]).collect(),
        });
        for &child in &children[place] {
            waiting[child] -= 1;
            ready.extend((waiting[child] == 0).then(|| key(child)));
        }
    }
    anyhow::ensure!(nodes.len() == found.len(), "its commits form a cycle");
    Ok(nodes)
}

/// The property that names a revision's commit.
pub const COMMIT: &str = "git.commit";
const PATH: &str = "git.path";

/// What each revision of a commit says.
pub struct Byline {
    pub id: ObjectId,
    author: String,
    message: String,
    time_ms: i64,
}

impl Byline {
    pub fn of(repo: &Repository, id: ObjectId) -> Result<Self> {
        let commit = repo.find_commit(id)?;
        let commit = commit.decode()?;
        let encoding =
            commit.encoding.and_then(|label| Encoding::for_label(label)).unwrap_or(UTF_8);
        let text = |bytes: &[u8]| encoding.decode(bytes).0.trim().to_owned();
        let (author, seconds) = match commit.author() {
            Ok(author) => {
                (format!("{} <{}>", text(author.name), text(author.email)), author.seconds())
            }
            Err(_) => (text(commit.author), 0),
        };
        let limit = limits::TIME_MS as i64;
        let time_ms = seconds.saturating_mul(1000).clamp(-limit, limit);
        Ok(Self { id, author, message: text(commit.message), time_ms })
    }

    pub fn time_only(&self) -> xudanu_engine::Byline {
        xudanu_engine::Byline::new().time_ms(self.time_ms)
    }

    pub fn of_change(&self) -> xudanu_engine::Byline {
        self.time_only().author(&self.author).message(&self.message)
    }

    pub fn describe<'t>(&self, revise: Revise<'t>, path: &str) -> Revise<'t> {
        revise
            .author(&self.author)
            .message(&self.message)
            .time_ms(self.time_ms)
            .property(COMMIT, &self.id.to_string())
            .property(PATH, path)
    }
}
