//! A Merkle tree over the heads of all works.
//!
//! It is a treap by name whose priorities are hashes, so its shape, and that of every range of it,
//! depends only on what it holds.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;
use xudanu_format::{
    catalog::Change,
    records::{Crum, Totals},
    wire::put_bytes,
};

use crate::{Branch, Result, Snapshot, index::keys};

type Tree = Option<Arc<Node>>;

struct Leaf {
    name: String,
    priority: [u8; 32],
    digest: blake3::Hash,
}

struct Node {
    leaf: Arc<Leaf>,
    left: Tree,
    right: Tree,
    hash: [u8; 32],
}

fn hash(tree: &Tree) -> [u8; 32] {
    tree.as_ref().map_or([0; 32], |node| node.hash)
}

fn node(left: Tree, leaf: &Arc<Leaf>, right: Tree) -> Tree {
    let hash = blake3::hash([hash(&left), leaf.digest.into(), hash(&right)].as_flattened()).into();
    Some(Arc::new(Node { leaf: leaf.clone(), left, right, hash }))
}

fn build(leaves: &[Arc<Leaf>]) -> Tree {
    let top = (0..leaves.len()).max_by_key(|&index| &leaves[index].priority)?;
    node(build(&leaves[..top]), &leaves[top], build(&leaves[top + 1..]))
}

/// Cuts a tree into the names for which `is_left` holds, which must come first, and the rest.
fn split(tree: &Tree, is_left: &dyn Fn(&str) -> bool) -> (Tree, Tree) {
    let Some(top) = tree else { return (None, None) };
    if is_left(&top.leaf.name) {
        let (left, right) = split(&top.right, is_left);
        (
            if right.is_none() { tree.clone() } else { node(top.left.clone(), &top.leaf, left) },
            right,
        )
    } else {
        let (left, right) = split(&top.left, is_left);
        let right =
            if left.is_none() { tree.clone() } else { node(right, &top.leaf, top.right.clone()) };
        (left, right)
    }
}

/// What comes before a name, its own node, and what comes after.
fn around(tree: &Tree, name: &str) -> (Tree, Tree, Tree) {
    let (before, rest) = split(tree, &|other| other < name);
    let (own, after) = split(&rest, &|other| other == name);
    (before, own, after)
}

fn join(left: Tree, right: Tree) -> Tree {
    match (&left, &right) {
        (Some(a), Some(b)) if a.leaf.priority > b.leaf.priority => {
            node(a.left.clone(), &a.leaf, join(a.right.clone(), right))
        }
        (Some(_), Some(b)) => node(join(left, b.left.clone()), &b.leaf, b.right.clone()),
        _ => left.or(right),
    }
}

fn differences(a: &Tree, b: &Tree, found: &mut Vec<String>) {
    let (a, b) = if a.as_ref().map(|a| a.leaf.priority) < b.as_ref().map(|b| b.leaf.priority) {
        (b, a)
    } else {
        (a, b)
    };
    if let Some(top) = a.as_ref().filter(|_| hash(a) != hash(b)) {
        let (before, own, after) = around(b, &top.leaf.name);
        differences(&top.left, &before, found);
        found.extend(
            own.is_none_or(|own| own.leaf.digest != top.leaf.digest).then(|| top.leaf.name.clone()),
        );
        differences(&top.right, &after, found);
    }
}

/// The heads of a set of works, as a Merkle tree. See [`Snapshot::heads_tree`].
#[derive(Clone)]
pub struct HeadsTree(Tree);

impl HeadsTree {
    /// Equal for two trees exactly if they have the same live works, under the same names, with
    /// the same open heads and branches.
    pub fn root(&self) -> [u8; 32] {
        hash(&self.0)
    }

    /// The names under which two trees differ, sorted, in time proportional to their number.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let mut found = Vec::new();
        differences(&self.0, &other.0, &mut found);
        found
    }
}

impl std::fmt::Debug for HeadsTree {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "HeadsTree({})", blake3::Hash::from(self.root()))
    }
}

/// The tree that was asked for last, which the next is made from.
#[derive(Default)]
pub(crate) struct MerkleCache(Mutex<Option<(Totals, Tree)>>);

impl Snapshot {
    /// The heads of the live works whose names start with `prefix`, to compare with those of
    /// another snapshot or store. The first call after opening or a purge reads every work; calls
    /// on later snapshots read only what changed.
    pub fn heads_tree(&self, prefix: &str) -> Result<HeadsTree> {
        let (view, cache) = (&self.view, &self.view.shared().merkle.0);
        let is_shared = self.clubs.is_none() && view.draft.is_none();
        let kept = cache.lock().clone();
        let leads_here =
            |totals: &Totals| totals.precedes(&view.totals) && totals.purges == view.totals.purges;
        let tree = match kept.filter(|(totals, _)| is_shared && leads_here(totals)) {
            Some((totals, mut tree)) => {
                for name in self.names_touched(totals)? {
                    let (before, _, after) = around(&tree, &name);
                    tree = join(join(before, build(self.leaf(&name)?.as_slice())), after);
                }
                tree
            }
            None => self.whole_tree()?,
        };
        let mut cache = cache.lock();
        if is_shared && cache.as_ref().is_none_or(|(totals, _)| totals.lsn < view.totals.lsn) {
            *cache = Some((view.totals, tree.clone()));
        }
        let (_, rest) = split(&tree, &|name| name < prefix);
        Ok(HeadsTree(split(&rest, &|name| name.starts_with(prefix)).0))
    }

    fn whole_tree(&self) -> Result<Tree> {
        let names = self.view.scan(&keys::name(""));
        let leaves = names.map(|entry| self.leaf(&String::from_utf8_lossy(&entry?.0[1..])));
        Ok(build(&leaves.filter_map(Result::transpose).collect::<Result<Vec<_>>>()?))
    }

    fn names_touched(&self, since: Totals) -> Result<BTreeSet<String>> {
        let (view, mut names) = (&self.view, BTreeSet::new());
        let crums =
            (since.crums..view.totals.crums).map(|number| Ok(view.record::<Crum>(number)?.work));
        let mut homes = crums.collect::<Result<BTreeSet<u32>>>()?;
        for (_, change) in view.changes_between(since, view.totals)? {
            match change {
                Change::Name(entry) => names.extend([entry.name]),
                Change::Heads(entry) => homes.extend([entry.work]),
                Change::Branch(entry) => homes.extend([entry.work]),
                _ => {}
            }
        }
        for home in homes {
            names.extend(view.work(home)?.map(|work| work.name));
        }
        Ok(names)
    }

    fn leaf(&self, name: &str) -> Result<Option<Arc<Leaf>>> {
        let mut state = Vec::new();
        for home in self.viewer().bearers(name)? {
            let Some((entry, history)) = self.viewer().work_at(home)? else { continue };
            if history.is_deleted()? {
                continue;
            }
            let mut work = entry.id.0.to_vec();
            let main = Branch { name: String::new(), heads: history.heads()? };
            for branch in [main].into_iter().chain(history.branches()?) {
                let ids = branch.heads.into_iter().map(|rev| Ok(history.crum(rev)?.id.0));
                put_bytes(&mut work, branch.name.as_bytes());
                put_bytes(&mut work, ids.collect::<Result<Vec<_>>>()?.as_flattened());
            }
            put_bytes(&mut state, &work);
        }
        let priority = blake3::hash(name.as_bytes()).into();
        Ok((!state.is_empty()).then(|| {
            Arc::new(Leaf {
                name: name.into(),
                priority,
                digest: blake3::keyed_hash(&priority, &state),
            })
        }))
    }
}
