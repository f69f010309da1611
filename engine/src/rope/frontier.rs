//! Telling what two ropes share by their nodes, without looking at any piece.

use foldhash::HashSet;

use super::tree::{Body, Node, Rope};

/// Each rope as a list of nodes: the subtrees that both have, and the leaves outside those. A
/// shared subtree has the same height in both, so nodes are opened one height at a time, tallest
/// first.
pub(crate) fn frontiers(ropes: [&Rope; 2]) -> [Vec<&Node>; 2] {
    let mut sides = ropes.map(|rope| Vec::from_iter(rope.root()));
    let tallest = sides.iter().flatten().map(|node| node.height).max().unwrap_or(0);
    for height in (1..=tallest).rev() {
        let level = |side: &Vec<&Node>| -> HashSet<*const Node> {
            side.iter()
                .filter(|node| node.height == height)
                .map(|&node| node as *const Node)
                .collect()
        };
        let others = [level(&sides[1]), level(&sides[0])];
        for (side, other) in sides.iter_mut().zip(others) {
            for node in std::mem::take(side) {
                match &node.body {
                    Body::Pair(left, right)
                        if node.height == height && !other.contains(&(node as _)) =>
                    {
                        side.extend([&**left, &**right]);
                    }
                    _ => side.push(node),
                }
            }
        }
    }
    sides
}
