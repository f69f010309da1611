//! A Merkle tree over named states.
//!
//! It is a treap by name whose priorities are hashes, so its shape, and that of every range of it,
//! depends only on what it holds.

use std::sync::Arc;

use parking_lot::Mutex;
use xudanu_format::records::Totals;

type Tree = Option<Arc<Node>>;

/// A name, and the digest of its state.
pub(crate) struct Leaf {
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
    let (equal, after) = split(&rest, &|other| other == name);
    (before, equal, after)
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
        let (before, equal, after) = around(b, &top.leaf.name);
        differences(&top.left, &before, found);
        found.extend(
            equal
                .is_none_or(|equal| equal.leaf.digest != top.leaf.digest)
                .then(|| top.leaf.name.clone()),
        );
        differences(&top.right, &after, found);
    }
}

impl Leaf {
    pub fn new(name: &str, state: &[u8]) -> Arc<Self> {
        let priority = blake3::hash(name.as_bytes()).into();
        Arc::new(Self { name: name.into(), priority, digest: blake3::keyed_hash(&priority, state) })
    }
}

/// An immutable tree. A changed one shares all that it can with the original.
#[derive(Clone, Default)]
pub(crate) struct MerkleTree(Tree);

impl MerkleTree {
    /// `leaves` must be sorted by name.
    pub fn of(leaves: &[Arc<Leaf>]) -> Self {
        Self(build(leaves))
    }

    pub fn root(&self) -> [u8; 32] {
        hash(&self.0)
    }

    /// With `leaf` under `name`, or without that name if there is no leaf.
    pub fn with(&self, name: &str, leaf: Option<Arc<Leaf>>) -> Self {
        let (before, _, after) = around(&self.0, name);
        Self(join(join(before, build(leaf.as_slice())), after))
    }

    /// Only the names that start with `prefix`.
    pub fn under(&self, prefix: &str) -> Self {
        let (_, rest) = split(&self.0, &|name| name < prefix);
        Self(split(&rest, &|name| name.starts_with(prefix)).0)
    }

    /// The names under which two trees differ, sorted.
    pub fn differences(&self, other: &Self) -> Vec<String> {
        let mut found = Vec::new();
        differences(&self.0, &other.0, &mut found);
        found
    }
}

/// The tree that was asked for last, which the next is made from, and the store at that time.
pub(crate) type MerkleCache = Mutex<Option<(Totals, MerkleTree)>>;
