//! The commits to import, in their order.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap},
};

use anyhow::{Context, Result};
use gix::ObjectId;

use crate::job::Job;

/// What is known of a commit before it has a place.
pub struct Found {
    pub tree: ObjectId,
    pub seconds: i64,
    pub parents: Vec<ObjectId>,
    /// Whether those are not the parents that it names.
    pub is_grafted: bool,
    pub is_cut: bool,
}

pub struct Node {
    pub id: ObjectId,
    pub tree: ObjectId,
    /// The places of its parents in the list.
    pub parents: Vec<usize>,
    /// Their ids, if they are not those that it names.
    pub grafted: Vec<ObjectId>,
    /// Whether a shallow clone is cut off here.
    pub is_cut: bool,
}

/// The commits that `head` reaches: parents first, otherwise by time, and so `head` last.
pub fn read(
    head: ObjectId,
    branches: &[(String, ObjectId)],
    find: impl Fn(ObjectId) -> Result<Found>,
    job: &Job<'_>,
) -> Result<Vec<Node>> {
    let mut ids = vec![head];
    let mut places = HashMap::from([(head, 0)]);
    let mut found = Vec::new();
    while let Some(&id) = ids.get(found.len()) {
        job.check_cancelled()?;
        let commit = find(id).with_context(|| format!("commit {id}"))?;
        let mut parents = Vec::new();
        for &parent in &commit.parents {
            parents.push(*places.entry(parent).or_insert_with(|| {
                ids.push(parent);
                ids.len() - 1
            }));
        }
        found.push((commit, parents));
    }
    for (name, _) in branches.iter().filter(|(_, tip)| !places.contains_key(tip)) {
        job.skip(format!("the branch {name}"), "it is not merged into HEAD");
    }

    let mut children = vec![Vec::new(); found.len()];
    for (place, (_, parents)) in found.iter().enumerate() {
        parents.iter().for_each(|&parent| children[parent].push(place));
    }
    let mut waiting = Vec::from_iter(found.iter().map(|(_, parents)| parents.len()));
    let key = |place: usize| Reverse((found[place].0.seconds, ids[place], place));
    let mut ready =
        BinaryHeap::from_iter((0..found.len()).filter(|&index| waiting[index] == 0).map(key));
    let mut nodes = Vec::new();
    let mut moved_to = vec![0; found.len()];
    while let Some(Reverse((_, id, place))) = ready.pop() {
        let (commit, parents) = &found[place];
        moved_to[place] = nodes.len();
        nodes.push(Node {
            id,
            tree: commit.tree,
            is_cut: commit.is_cut,
            grafted: if commit.is_grafted { commit.parents.clone() } else { Vec::new() },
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
