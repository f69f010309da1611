//! A list of runs that counts their widths in several versions at once.
//!
//! It is a B-tree whose nodes know their parents, so the place of a run is found as quickly as the
//! run at a place. Each version is counted in a *slot*. A run shows in a slot while nothing hides it
//! there. Runs are never removed.

/// How many versions are counted at once. Each line of history that is merged again and again keeps
/// a slot, so that going from one to another changes no count.
pub(super) const SLOTS: usize = 8;
const MAX_CHILDREN: usize = 16;

pub(super) type RunId = usize;
/// The empty run that always comes last. It shows everywhere, and has the lowest rank.
pub(super) const END: RunId = 0;

struct Run {
    len: u64,
    rank: u128,
    /// For each slot, how many things hide it.
    hiders: [u32; SLOTS],
    leaf: usize,
    previous: Option<RunId>,
    next: RunId,
}

struct Node {
    parent: Option<usize>,
    /// Runs if it is a leaf, and else nodes.
    children: Vec<usize>,
    is_leaf: bool,
    /// Sums wrap: those of a damaged store may not fit, and what is made of them is checked later.
    widths: [u64; SLOTS],
    lowest_rank: u128,
}

pub(super) struct RunTree {
    runs: Vec<Run>,
    nodes: Vec<Node>,
    root: usize,
    first: RunId,
}

impl RunTree {
    pub fn new() -> Self {
        let end = Run { len: 0, rank: 0, hiders: [0; SLOTS], leaf: 0, previous: None, next: END };
        let children = vec![END];
        let root =
            Node { parent: None, children, is_leaf: true, widths: [0; SLOTS], lowest_rank: 0 };
        Self { runs: vec![end], nodes: vec![root], root: 0, first: END }
    }

    pub fn first(&self) -> RunId {
        self.first
    }

    pub fn previous(&self, run: RunId) -> Option<RunId> {
        self.runs[run].previous
    }

    pub fn next(&self, run: RunId) -> RunId {
        self.runs[run].next
    }

    pub fn len(&self, run: RunId) -> u64 {
        self.runs[run].len
    }

    pub fn rank(&self, run: RunId) -> u128 {
        self.runs[run].rank
    }

    pub fn shows(&self, run: RunId, slot: usize) -> bool {
        self.runs[run].hiders[slot] == 0
    }

    pub fn width(&self, run: RunId, slot: usize) -> u64 {
        if self.shows(run, slot) { self.len(run) } else { 0 }
    }

    fn width_of_child(&self, node: &Node, child: usize, slot: usize) -> u64 {
        if node.is_leaf { self.width(child, slot) } else { self.nodes[child].widths[slot] }
    }

    fn lowest_rank_of_child(&self, node: &Node, child: usize) -> u128 {
        if node.is_leaf { self.rank(child) } else { self.nodes[child].lowest_rank }
    }

    /// The run that has a position of a slot, and how far into the run that is.
    pub fn find(&self, slot: usize, mut position: u64) -> Option<(RunId, u64)> {
        let mut node = &self.nodes[self.root];
        loop {
            let &child = node.children.iter().find(|&&child| {
                let rest = position.checked_sub(self.width_of_child(node, child, slot));
                position = rest.unwrap_or(position);
                rest.is_none()
            })?;
            if node.is_leaf {
                return Some((child, position));
            }
            node = &self.nodes[child];
        }
    }

    /// The width of all that comes before a run.
    pub fn position(&self, run: RunId, slot: usize) -> u64 {
        let mut position: u64 = 0;
        let mut below = run;
        let mut at = Some(self.runs[run].leaf);
        while let Some(index) = at {
            let node = &self.nodes[index];
            for &child in node.children.iter().take_while(|&&child| child != below) {
                position = position.wrapping_add(self.width_of_child(node, child, slot));
            }
            below = index;
            at = node.parent;
        }
        position
    }

    /// The first run, from `from` on, that has a width in `slot` or a rank of at most `rank`.
    pub fn first_shown_or_ranked_below(&self, from: RunId, slot: usize, rank: u128) -> RunId {
        let has_one = |node: &Node, child: usize| {
            self.width_of_child(node, child, slot) > 0
                || self.lowest_rank_of_child(node, child) <= rank
        };
        // Up until a later child has one, which the last always does, and then down.
        let mut index = self.runs[from].leaf;
        let mut start = self.place_among_siblings(index, from);
        loop {
            let node = &self.nodes[index];
            match (node.children[start..].iter().find(|&&child| has_one(node, child)), node.parent)
            {
                (Some(&run), _) if node.is_leaf => return run,
                (Some(&child), _) => {
                    index = child;
                    start = 0;
                }
                (None, Some(parent)) => {
                    start = self.place_among_siblings(parent, index) + 1;
                    index = parent;
                }
                (None, None) => return END,
            }
        }
    }

    fn place_among_siblings(&self, parent: usize, child: usize) -> usize {
        self.nodes[parent].children.iter().take_while(|&&sibling| sibling != child).count()
    }

    /// Adds one to what hides a run in a slot, or takes one away.
    pub fn set_hidden(&mut self, run: RunId, slot: usize, hides: bool) {
        let before = self.width(run, slot);
        let hiders = &mut self.runs[run].hiders[slot];
        *hiders = if hides { *hiders + 1 } else { *hiders - 1 };
        let change = self.width(run, slot).wrapping_sub(before);
        if change != 0 {
            self.update_upwards(run, |node| {
                node.widths[slot] = node.widths[slot].wrapping_add(change)
            });
        }
    }

    fn update_upwards(&mut self, run: RunId, update: impl Fn(&mut Node)) {
        let mut at = Some(self.runs[run].leaf);
        while let Some(index) = at {
            update(&mut self.nodes[index]);
            at = self.nodes[index].parent;
        }
    }

    /// Adds a run before `next`. Runs are numbered in the order in which they are added.
    pub fn insert(&mut self, next: RunId, len: u64, rank: u128, hiders: [u32; SLOTS]) -> RunId {
        let run = self.runs.len();
        let leaf = self.runs[next].leaf;
        let previous = self.runs[next].previous.replace(run);
        self.runs.push(Run { len, rank, hiders, leaf, previous, next });
        match previous {
            Some(previous) => self.runs[previous].next = run,
            None => self.first = run,
        }
        let place = self.place_among_siblings(leaf, next);
        self.nodes[leaf].children.insert(place, run);
        self.count(run, len);
        self.split_if_full(leaf);
        run
    }

    /// Adds `len` to the widths above a run, in the slots that show it.
    fn count(&mut self, run: RunId, len: u64) {
        let Run { rank, hiders, .. } = self.runs[run];
        let added = hiders.map(|hiders| if hiders == 0 { len } else { 0 });
        self.update_upwards(run, |node| {
            node.lowest_rank = node.lowest_rank.min(rank);
            for (width, added) in node.widths.iter_mut().zip(added) {
                *width = width.wrapping_add(added);
            }
        });
    }

    /// Leaves a run with its first `len` positions, and returns a new one with the rest.
    pub fn split(&mut self, run: RunId, len: u64) -> RunId {
        let Run { len: whole, rank, hiders, next, .. } = self.runs[run];
        self.runs[run].len = len;
        self.count(run, len.wrapping_sub(whole));
        self.insert(next, whole - len, rank, hiders)
    }

    fn split_if_full(&mut self, index: usize) {
        if self.nodes[index].children.len() <= MAX_CHILDREN {
            return;
        }
        let parent = self.nodes[index].parent.unwrap_or_else(|| {
            self.root = self.add_node(None, vec![index], false);
            self.root
        });
        let children = self.nodes[index].children.split_off(MAX_CHILDREN / 2);
        self.sum_up(index);
        let sibling = self.add_node(Some(parent), children, self.nodes[index].is_leaf);
        let place = self.place_among_siblings(parent, index);
        self.nodes[parent].children.insert(place + 1, sibling);
        self.split_if_full(parent);
    }

    fn add_node(&mut self, parent: Option<usize>, children: Vec<usize>, is_leaf: bool) -> usize {
        let index = self.nodes.len();
        for &child in &children {
            match is_leaf {
                true => self.runs[child].leaf = index,
                false => self.nodes[child].parent = Some(index),
            }
        }
        self.nodes.push(Node { parent, children, is_leaf, widths: [0; SLOTS], lowest_rank: 0 });
        self.sum_up(index);
        index
    }

    fn sum_up(&mut self, index: usize) {
        let node = &self.nodes[index];
        let widths = std::array::from_fn(|slot| {
            let widths = node.children.iter().map(|&child| self.width_of_child(node, child, slot));
            widths.fold(0, u64::wrapping_add)
        });
        let ranks = node.children.iter().map(|&child| self.lowest_rank_of_child(node, child));
        self.nodes[index].lowest_rank = ranks.min().unwrap_or(0);
        self.nodes[index].widths = widths;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tree_answers_as_a_plain_list_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut tree = RunTree::new();
        let mut list = vec![END];
        for _ in 0..3000 {
            let place = rng.usize(..list.len());
            let run = list[place];
            let slot = rng.usize(..2);
            match rng.u8(..3) {
                0 if tree.len(run) > 1 => list.insert(place + 1, tree.split(run, 1)),
                1 if run != END => tree.set_hidden(run, slot, tree.shows(run, slot)),
                _ => {
                    let hiders = [rng.u32(..2), 1, 1, 1, 1, 1, 1, 1];
                    list.insert(place, tree.insert(run, rng.u64(1..5), rng.u128(1..500), hiders));
                }
            }
            let place = rng.usize(..list.len());
            let run = list[place];
            let position: u64 = list[..place].iter().map(|&run| tree.width(run, slot)).sum();
            assert_eq!(tree.position(run, slot), position);
            assert_eq!(tree.previous(run), place.checked_sub(1).map(|before| list[before]));
            let shown = list[place..].iter().find(|&&run| tree.width(run, slot) > 0);
            assert_eq!(tree.find(slot, position), shown.map(|&run| (run, 0)));
            let stop =
                list[place..].iter().find(|&&run| tree.shows(run, slot) || tree.rank(run) <= 9);
            assert_eq!(Some(&tree.first_shown_or_ranked_below(run, slot, 9)), stop);
        }
        let walk = std::iter::successors(Some(tree.first()), |&run| Some(tree.next(run)));
        assert!(walk.take(list.len()).eq(list));
    }
}
