//! A Merkle tree over named states.
//!
//! It is a treap: a search tree by name, in which a node's priority is above those of its children.
//! A priority is the hash of the name. So the shape of a tree, and that of any range cut out of it,
//! depends only on what it holds, and not on the order in which that was added.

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

/// A new node, whose hash covers its leaf and both subtrees.
fn node(left: Tree, leaf: &Arc<Leaf>, right: Tree) -> Tree {
    let hash = blake3::hash([hash(&left), leaf.digest.into(), hash(&right)].as_flattened()).into();
    Some(Arc::new(Node { leaf: leaf.clone(), left, right, hash }))
}

/// The tree of leaves that are sorted by name.
fn build(leaves: &[Arc<Leaf>]) -> Tree {
    let top = (0..leaves.len()).max_by_key(|&index| &leaves[index].priority)?;
    node(build(&leaves[..top]), &leaves[top], build(&leaves[top + 1..]))
}

/// Cuts a tree into the names for which `is_left` holds, which must come first, and the rest.
fn split(tree: &Tree, is_left: &dyn Fn(&str) -> bool) -> (Tree, Tree) {
    let Some(top) = tree else { return (None, None) };
    // A subtree that falls wholly on one side is shared, and not hashed again.
    if is_left(&top.leaf.name) {
        let (left, right) = split(&top.right, is_left);
        let left =
            if right.is_none() { tree.clone() } else { node(top.left.clone(), &top.leaf, left) };
        (left, right)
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

/// Joins two trees. Every name of `left` must come before every name of `right`.
fn join(left: Tree, right: Tree) -> Tree {
    match (&left, &right) {
        (Some(a), Some(b)) if a.leaf.priority > b.leaf.priority => {
            node(a.left.clone(), &a.leaf, join(a.right.clone(), right))
        }
        (Some(_), Some(b)) => node(join(left, b.left.clone()), &b.leaf, b.right.clone()),
        _ => left.or(right),
    }
}

/// Adds the names under which two trees differ, in order. Subtrees with equal hashes are skipped.
fn differences(a: &Tree, b: &Tree, found: &mut Vec<String>) {
    // The other tree is cut at the root of higher priority. If it has that name too, it has it at
    // its own root, so the cut makes no new nodes.
    let priority = |tree: &Tree| tree.as_ref().map(|top| top.leaf.priority);
    let (higher, other) = if priority(a) < priority(b) { (b, a) } else { (a, b) };
    let Some(top) = higher.as_ref().filter(|_| hash(a) != hash(b)) else { return };
    let (before, equal, after) = around(other, &top.leaf.name);
    differences(&top.left, &before, found);
    if equal.is_none_or(|equal| equal.leaf.digest != top.leaf.digest) {
        found.push(top.leaf.name.clone());
    }
    differences(&top.right, &after, found);
}

impl Leaf {
    /// The digest is keyed by the name, so the same state under another name hashes differently.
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

    /// The hash of all that it holds; zeros if it is empty.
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

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use fastrand::Rng;

    use super::*;

    type States = BTreeMap<String, u8>;

    fn random_name(rng: &mut Rng) -> String {
        (0..rng.usize(1..4)).map(|_| rng.char('a'..='c')).collect()
    }

    fn random_states(rng: &mut Rng) -> States {
        (0..rng.usize(..30)).map(|_| (random_name(rng), rng.u8(..2))).collect()
    }

    fn tree_of(states: &States) -> MerkleTree {
        MerkleTree::of(&Vec::from_iter(
            states.iter().map(|(name, &state)| Leaf::new(name, &[state])),
        ))
    }

    #[test]
    fn the_root_depends_on_what_a_tree_holds_and_not_on_how_it_got_there() {
        let mut rng = Rng::with_seed(1);
        let mut states = States::new();
        let mut tree = MerkleTree::default();
        for _ in 0..300 {
            let before = (states.clone(), tree.root());
            let name = random_name(&mut rng);
            let state = rng.bool().then(|| rng.u8(..2));
            tree = tree.with(&name, state.map(|state| Leaf::new(&name, &[state])));
            states.remove(&name);
            states.extend(state.map(|state| (name, state)));
            assert_eq!(tree.root(), tree_of(&states).root());
            assert_eq!(tree.root() == before.1, states == before.0);
        }
    }

    #[test]
    fn the_part_under_a_prefix_is_the_tree_of_those_names() {
        let mut rng = Rng::with_seed(2);
        for _ in 0..100 {
            let mut states = random_states(&mut rng);
            let prefix = random_name(&mut rng);
            let part = tree_of(&states).under(&prefix);
            states.retain(|name, _| name.starts_with(&prefix));
            assert_eq!(part.root(), tree_of(&states).root());
        }
    }

    #[test]
    fn the_differences_are_the_names_whose_states_differ() {
        let mut rng = Rng::with_seed(3);
        for _ in 0..100 {
            let [a, b] = [(); 2].map(|()| random_states(&mut rng));
            let names = BTreeSet::from_iter(a.keys().chain(b.keys()).cloned());
            let expected =
                Vec::from_iter(names.into_iter().filter(|name| a.get(name) != b.get(name)));
            assert_eq!(tree_of(&a).differences(&tree_of(&b)), expected);
        }
    }

    #[test]
    fn a_change_makes_few_new_nodes() {
        fn collect(tree: &Tree, seen: &mut BTreeSet<*const Node>) {
            if let Some(top) = tree.as_ref().filter(|top| seen.insert(Arc::as_ptr(top))) {
                collect(&top.left, seen);
                collect(&top.right, seen);
            }
        }
        let tree = tree_of(&(0..1000).map(|number| (number.to_string(), 0)).collect());
        let changed = tree.with("500", Some(Leaf::new("500", &[1])));
        let mut seen = BTreeSet::new();
        collect(&tree.0, &mut seen);
        collect(&changed.0, &mut seen);
        assert!((1001..1040).contains(&seen.len()), "{} nodes", seen.len());
    }
}
