//! The O-tree: a persistent AVL tree of pieces. Nodes know sizes, not positions, so a subtree can
//! be shared wherever it stands.

use std::{ops::Range, sync::Arc};

use xudanu_format::content::{PieceKind, Size};

use super::piece::{self, Piece, TEXT_KIND};

/// A way to count along an edition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    /// Positions, empty ones included.
    Width,
    /// Bytes of text.
    Bytes,
    /// Code points of text.
    Chars,
}

impl Unit {
    pub fn of(self, size: Size) -> u64 {
        match self {
            Self::Width => size.width,
            Self::Bytes => size.bytes,
            Self::Chars => size.chars,
        }
    }
}

/// An immutable list of pieces. A *cut* of it is the size of all that lies before some position.
#[derive(Clone, Default)]
pub(crate) struct Rope(Option<Arc<Node>>);

/// A subtree, with the sums over its pieces.
pub(crate) struct Node {
    pub size: Size,
    /// The positions that are not empty.
    elements: u64,
    pieces: u32,
    /// A bit for each kind of element in it.
    kinds: u16,
    pub height: u8,
    /// Whether every piece is a run.
    plain: bool,
    pub body: Body,
}

pub(crate) enum Body {
    Leaf(Piece),
    Pair(Arc<Node>, Arc<Node>),
}

fn leaf(piece: Piece) -> Arc<Node> {
    let (elements, kinds) = match piece.kind {
        PieceKind::Gap => (0, 0),
        PieceKind::Run => (piece.size.width, TEXT_KIND),
        PieceKind::Element(kinds) => (1, kinds),
    };
    let plain = piece.kind == PieceKind::Run;
    Arc::new(Node {
        size: piece.size,
        elements,
        pieces: 1,
        kinds,
        height: 0,
        plain,
        body: Body::Leaf(piece),
    })
}

fn pair(left: Arc<Node>, right: Arc<Node>) -> Arc<Node> {
    Arc::new(Node {
        size: left.size + right.size,
        elements: left.elements.saturating_add(right.elements),
        pieces: left.pieces.saturating_add(right.pieces),
        kinds: left.kinds | right.kinds,
        height: left.height.max(right.height) + 1,
        plain: left.plain && right.plain,
        body: Body::Pair(left, right),
    })
}

/// Pairs trees whose heights differ by at most two. If they differ by two, it rotates the taller:
/// once, or twice if its inner child is the taller one.
fn balance(left: Arc<Node>, right: Arc<Node>) -> Arc<Node> {
    match (&left.body, &right.body) {
        (Body::Pair(outer, inner), _) if left.height > right.height + 1 => match &inner.body {
            Body::Pair(a, b) if inner.height > outer.height => {
                pair(pair(outer.clone(), a.clone()), pair(b.clone(), right))
            }
            _ => pair(outer.clone(), pair(inner.clone(), right)),
        },
        (_, Body::Pair(inner, outer)) if right.height > left.height + 1 => match &inner.body {
            Body::Pair(a, b) if inner.height > outer.height => {
                pair(pair(left, a.clone()), pair(b.clone(), outer.clone()))
            }
            _ => pair(pair(left, inner.clone()), outer.clone()),
        },
        _ => pair(left, right),
    }
}

/// Joins trees of any heights. The shorter goes down the near edge of the taller until it meets a
/// subtree of its own height.
fn join(left: Arc<Node>, right: Arc<Node>) -> Arc<Node> {
    match (&left.body, &right.body) {
        (Body::Pair(a, b), _) if left.height > right.height + 1 => {
            balance(a.clone(), join(b.clone(), right))
        }
        (_, Body::Pair(a, b)) if right.height > left.height + 1 => {
            balance(join(left, a.clone()), b.clone())
        }
        _ => pair(left, right),
    }
}

/// A balanced rope with one leaf for each piece.
fn build(pieces: &[Piece]) -> Rope {
    match pieces {
        [] => Rope(None),
        [piece] => Rope(Some(leaf(piece.clone()))),
        _ => {
            let (left, right) = pieces.split_at(pieces.len() / 2);
            build(left).then(build(right))
        }
    }
}

/// Replaces what lies between two cuts of a subtree. Only the nodes on the paths to the cuts are
/// made anew.
fn splice(node: &Arc<Node>, from: Size, to: Size, insert: Rope) -> Option<Rope> {
    if from == Size::ZERO && to == node.size {
        return Some(insert);
    }
    let whole = |node: &Arc<Node>| Rope(Some(node.clone()));
    match &node.body {
        // An insertion between two pieces goes to the left, where typing continues a run.
        Body::Pair(left, right) if to.width <= left.size.width => {
            Some(splice(left, from, to, insert)?.then(whole(right)))
        }
        Body::Pair(left, right) if from.width >= left.size.width => Some(whole(left).then(splice(
            right,
            from.checked_sub(left.size)?,
            to.checked_sub(left.size)?,
            insert,
        )?)),
        Body::Pair(left, right) => {
            // The range has a part in each child.
            let rest = splice(right, Size::ZERO, to.checked_sub(left.size)?, Rope(None))?;
            Some(splice(left, from, left.size, insert)?.then(rest))
        }
        Body::Leaf(piece) => {
            let cut = |at: Size| match at {
                Size::ZERO => Some((None, Some(piece.clone()))),
                _ if at == piece.size => Some((Some(piece.clone()), None)),
                _ => piece::split(piece, at).map(|(head, tail)| (Some(head), Some(tail))),
            };
            let head = cut(from)?.0;
            let tail = cut(to)?.1;
            if insert.piece_count() > 1 {
                return Some(build(head.as_slice()).then(insert).then(build(tail.as_slice())));
            }
            // A single piece may continue the head, as in typing. Collecting joins them then.
            let middle = insert.seek(Unit::Width, 0).1.cloned();
            Some(head.into_iter().chain(middle).chain(tail).collect())
        }
    }
}

impl FromIterator<Piece> for Rope {
    fn from_iter<I: IntoIterator<Item = Piece>>(pieces: I) -> Self {
        let mut joined = Vec::new();
        pieces.into_iter().for_each(|next| piece::push(&mut joined, next));
        build(&joined)
    }
}

impl Rope {
    /// A rope of just these pieces. Collecting them instead also joins neighbours.
    pub fn of(pieces: &[Piece]) -> Self {
        build(pieces)
    }

    pub(crate) fn root(&self) -> Option<&Node> {
        self.0.as_deref()
    }

    pub fn size(&self) -> Size {
        self.root().map_or(Size::ZERO, |node| node.size)
    }

    pub fn elements(&self) -> u64 {
        self.root().map_or(0, |node| node.elements)
    }

    pub fn piece_count(&self) -> u32 {
        self.root().map_or(0, |node| node.pieces)
    }

    pub fn kinds(&self) -> u16 {
        self.root().map_or(0, |node| node.kinds)
    }

    pub fn is_plain(&self) -> bool {
        self.root().is_none_or(|node| node.plain)
    }

    /// The bytes that it takes if it shares nothing.
    pub fn memory(&self) -> u64 {
        2 * u64::from(self.piece_count()) * (size_of::<Node>() as u64 + 16)
    }

    /// This rope followed by `next`.
    pub fn then(self, next: Self) -> Self {
        Self(match (self.0, next.0) {
            (Some(left), Some(right)) => Some(join(left, right)),
            (left, right) => left.or(right),
        })
    }

    /// Replaces what lies between two cuts. None if they are not cuts of this rope.
    pub fn splice(&self, from: Size, to: Size, insert: Self) -> Option<Self> {
        // The cuts must be in order and within the rope, and the new size must not overflow.
        let removed = to.checked_sub(from)?;
        self.size().checked_sub(to)?;
        self.size().checked_sub(removed)?.checked_add(insert.size())?;
        match &self.0 {
            Some(node) => splice(node, from, to, insert),
            None => Some(insert),
        }
    }

    /// What lies between two cuts.
    pub fn slice(&self, from: Size, to: Size) -> Option<Self> {
        self.splice(to, self.size(), Self(None))?.splice(Size::ZERO, from, Self(None))
    }

    /// The piece that holds the `index`th of some unit, and the size of all before it.
    pub fn seek(&self, unit: Unit, index: u64) -> (Size, Option<&Piece>) {
        let Some(mut node) = self.root().filter(|root| index < unit.of(root.size)) else {
            return (self.size(), None);
        };
        let mut before = Size::ZERO;
        loop {
            match &node.body {
                Body::Pair(left, _) if index - unit.of(before) < unit.of(left.size) => node = left,
                Body::Pair(left, right) => {
                    before = before + left.size;
                    node = right;
                }
                Body::Leaf(piece) => return (before, Some(piece)),
            }
        }
    }

    /// Calls `visit` for each piece whose text overlaps `range`, which counts bytes. It is also
    /// given the overlap, counted from the start of the text of that piece.
    pub fn visit_text<E>(
        &self,
        range: Range<u64>,
        mut visit: impl FnMut(&Piece, Range<u64>) -> Result<(), E>,
    ) -> Result<(), E> {
        fn descend<E>(
            node: &Node,
            start: u64,
            end: u64,
            visit: &mut impl FnMut(&Piece, Range<u64>) -> Result<(), E>,
        ) -> Result<(), E> {
            match &node.body {
                _ if start >= end => Ok(()),
                Body::Leaf(piece) => visit(piece, start..end),
                Body::Pair(left, right) => {
                    let middle = left.size.bytes;
                    descend(left, start, end.min(middle), visit)?;
                    descend(right, start.saturating_sub(middle), end.saturating_sub(middle), visit)
                }
            }
        }
        self.root().map_or(Ok(()), |root| {
            descend(root, range.start, range.end.min(root.size.bytes), &mut visit)
        })
    }

    /// The pieces that have some of `range`, each with the size of all before it.
    pub fn pieces_in(&self, unit: Unit, range: Range<u64>) -> impl Iterator<Item = (Size, &Piece)> {
        walk(self.root(), move |before, node| {
            unit.of(before).max(range.start) < unit.of(before + node.size).min(range.end)
        })
    }

    /// The pieces that have any of `kinds`, skipping subtrees without.
    pub fn pieces_with(&self, kinds: u16) -> impl Iterator<Item = (Size, &Piece)> {
        walk(self.root(), move |_, node| node.kinds & kinds != 0)
    }

    pub fn pieces(&self) -> impl Iterator<Item = &Piece> {
        walk(self.root(), |_, _| true).map(|(_, piece)| piece)
    }
}

/// The pieces under `root` in order, each with the size of all before it. A node is skipped whole
/// unless `enter` accepts it, given the size of all before it.
pub(crate) fn walk(
    root: Option<&Node>,
    enter: impl Fn(Size, &Node) -> bool,
) -> impl Iterator<Item = (Size, &Piece)> {
    let mut stack: smallvec::SmallVec<[&Node; 24]> = root.into_iter().collect();
    let mut before = Size::ZERO;
    std::iter::from_fn(move || {
        loop {
            let node = stack.pop()?;
            match &node.body {
                _ if !enter(before, node) => before = before + node.size,
                Body::Pair(left, right) => {
                    stack.push(right);
                    stack.push(left);
                }
                Body::Leaf(piece) => {
                    let start = before;
                    before = before + node.size;
                    return Some((start, piece));
                }
            }
        }
    })
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use xudanu_format::content::Address;

    use super::*;
    use crate::rope::tests::{cells, random_pieces, random_rope, size_of_cells, text_of};

    fn nodes(node: &Node, seen: &mut HashSet<*const Node>) {
        if let (true, Body::Pair(left, right)) = (seen.insert(node), &node.body) {
            assert_eq!(node.height, left.height.max(right.height) + 1);
            assert!(left.height.abs_diff(right.height) <= 1);
            nodes(left, seen);
            nodes(right, seen);
        }
    }

    #[test]
    fn an_edit_keeps_the_balance_and_makes_a_logarithm_of_nodes() {
        let mut rng = fastrand::Rng::with_seed(4);
        let size = |n| Size { width: n, bytes: n, chars: n };
        let mut rope = Rope::default();
        for step in 0..20_000 {
            let from = rng.u64(..=rope.size().width);
            let to = (from + rng.u64(0..6)).min(rope.size().width);
            let insert =
                piece::runs("eight ch", Address { home: 1, offset: 100 * step }.into()).collect();
            let edited = rope.splice(size(from), size(to), insert).unwrap();
            if step % 500 == 499 {
                let mut seen = HashSet::new();
                nodes(rope.root().unwrap(), &mut seen);
                let before = seen.len();
                nodes(edited.root().unwrap(), &mut seen);
                assert!(seen.len() - before <= 60, "{} new nodes", seen.len() - before);
            }
            rope = edited;
        }
        assert!(rope.piece_count() > 20_000);
        // The cache bounds its size by this estimate.
        let mut seen = HashSet::new();
        nodes(rope.root().unwrap(), &mut seen);
        let used = (seen.len() * size_of::<Node>()) as u64;
        assert!((used..used * 3 / 2).contains(&rope.memory()));
    }

    #[test]
    fn splices_and_slices_do_what_they_do_to_a_list() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..40 {
            let (mut rope, mut list) = random_rope(&mut rng, 20);
            for _ in 0..15 {
                let start = rng.usize(..=list.len());
                let end = rng.usize(start..=list.len());
                let [from, to] = [start, end].map(|at| size_of_cells(&list[..at]));
                assert_eq!(cells(rope.slice(from, to).unwrap().pieces()), list[start..end]);
                let (insert, inserted) = random_rope(&mut rng, 6);
                rope = rope.splice(from, to, insert).unwrap();
                list.splice(start..end, inserted);
                assert_eq!(cells(rope.pieces()), list);
            }
        }
    }

    #[test]
    fn the_root_sums_up_the_pieces() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..300 {
            let (rope, list) = random_rope(&mut rng, 7);
            let layers = list.iter().flatten().flat_map(|element| element.layers());
            assert_eq!(
                rope.kinds(),
                layers.fold(0, |kinds, one| kinds | piece::kind_bit(one.kind()))
            );
            assert_eq!(rope.size(), size_of_cells(&list));
            assert_eq!(rope.elements(), list.iter().flatten().count() as u64);
            assert_eq!(rope.piece_count() as usize, rope.pieces().count());
            assert_eq!(rope.is_plain(), rope.pieces().all(|piece| piece.kind == PieceKind::Run));
        }
    }

    #[test]
    fn ropes_of_any_two_heights_join_in_balance() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut ropes = Vec::from_iter((0..1000).map(|_| Rope::of(&[Piece::gap(1)])));
        while let Some(right) = ropes.pop().filter(|_| !ropes.is_empty()) {
            let left = ropes.swap_remove(rng.usize(..ropes.len()));
            let joined = if rng.bool() { left.then(right) } else { right.then(left) };
            nodes(joined.root().unwrap(), &mut HashSet::new());
            ropes.insert(rng.usize(..=ropes.len()), joined);
        }
    }

    /// Each piece with the size of all before it, by adding them up.
    fn placed(pieces: &[Piece]) -> Vec<(Size, Size)> {
        let before = |index| size_of_cells(&cells(&pieces[..index]));
        (0..pieces.len()).map(|index| (before(index), pieces[index].size)).collect()
    }

    #[test]
    fn seeking_and_ranges_find_the_pieces_that_a_scan_finds() {
        let mut rng = fastrand::Rng::with_seed(5);
        for _ in 0..30 {
            let pieces = random_pieces(&mut rng, 14);
            let rope = Rope::of(&pieces);
            let all = placed(&pieces);
            for unit in [Unit::Width, Unit::Bytes, Unit::Chars] {
                for start in 0..unit.of(rope.size()) + 2 {
                    let overlapping = |range: Range<u64>| {
                        all.iter().copied().filter(move |&(before, size)| {
                            (unit.of(before)..unit.of(before + size)).any(|at| range.contains(&at))
                        })
                    };
                    let (before, piece) = rope.seek(unit, start);
                    let expected = overlapping(start..start + 1).next();
                    assert_eq!(piece.map(|piece| (before, piece.size)), expected);
                    assert!(piece.is_some() || before == rope.size());

                    let range = start..start + rng.u64(..9);
                    let found = rope.pieces_in(unit, range.clone());
                    assert!(
                        found.map(|(before, piece)| (before, piece.size)).eq(overlapping(range))
                    );
                }
            }
        }
    }

    #[test]
    fn pieces_of_a_kind_are_found_with_their_places() {
        let pieces = random_pieces(&mut fastrand::Rng::with_seed(6), 200);
        let kinds = piece::kind_bit(xudanu_format::content::ElementKind::PlaceHolder);
        let mut expected = placed(&pieces);
        let mut wanted = pieces.iter().map(|piece| piece.kind == PieceKind::Element(kinds));
        expected.retain(|_| wanted.next().unwrap());
        assert!(!expected.is_empty());
        let rope = Rope::of(&pieces);
        assert!(rope.pieces_with(kinds).map(|(before, piece)| (before, piece.size)).eq(expected));
    }

    #[test]
    fn visiting_a_range_of_text_passes_just_its_bytes() {
        let mut rng = fastrand::Rng::with_seed(7);
        for _ in 0..300 {
            let (rope, list) = random_rope(&mut rng, 12);
            let text = text_of(&list).into_bytes();
            let start = rng.usize(..=text.len());
            let end = start + rng.usize(..30);
            let mut seen = Vec::new();
            let visited = rope.visit_text(start as u64..end as u64, |piece, part| {
                let text = text_of(&cells([piece]));
                seen.extend_from_slice(&text.as_bytes()[part.start as usize..part.end as usize]);
                if part.is_empty() { Err("an empty part") } else { Ok(()) }
            });
            assert_eq!(visited, Ok(()));
            assert_eq!(seen, text[start..end.min(text.len())]);
        }
    }

    #[test]
    fn typing_in_the_middle_of_a_text_makes_one_piece() {
        let mut rope = Rope::from_iter(piece::fresh_runs("before after"));
        for typed in 0..50 {
            let at = piece::size_of_run(&vec![b'x'; 7 + typed]);
            let letter = piece::runs("x", Address { home: 1, offset: typed as u64 }.into());
            rope = rope.splice(at, at, letter.collect()).unwrap();
        }
        assert_eq!(rope.piece_count(), 3);
    }

    #[test]
    fn cuts_out_of_order_or_outside_and_sizes_that_overflow_are_refused() {
        let width = |width| Size { width, ..Size::ZERO };
        let rope = Rope::of(&[Piece::gap(10)]);
        let huge = || Rope::of(&[Piece::gap(u64::MAX - 8)]);
        assert!(rope.splice(width(5), width(4), Rope::default()).is_none());
        assert!(Rope::default().splice(width(1), width(1), rope.clone()).is_none());
        assert!(rope.splice(width(5), width(6), huge()).is_none());
        assert!(rope.splice(width(5), width(7), huge()).is_some());
    }
}
