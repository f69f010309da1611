//! The O-tree: a persistent AVL tree of pieces. Nodes know sizes, not positions, so a subtree can
//! be shared wherever it stands.

use std::{ops::Range, sync::Arc};

use xudanu_format::content::{PieceKind, Size};

use super::piece::{self, Piece, TEXT_KIND};

/// A way to count along an edition.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    Width,
    Bytes,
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

#[derive(Clone, Default)]
pub(crate) struct Rope(Option<Arc<Node>>);

pub(crate) struct Node {
    pub size: Size,
    elements: u64,
    pieces: u32,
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

/// Pairs trees whose heights differ by at most two.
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

    pub fn then(self, next: Self) -> Self {
        Self(match (self.0, next.0) {
            (Some(left), Some(right)) => Some(join(left, right)),
            (left, right) => left.or(right),
        })
    }

    /// Replaces what lies between two cuts. None if they are not cuts of this rope.
    pub fn splice(&self, from: Size, to: Size, insert: Self) -> Option<Self> {
        self.size()
            .checked_sub(to.checked_sub(from).and(Some(to))?)?
            .checked_add(from)?
            .checked_add(insert.size())?;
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
                Body::Pair(left, right) => (before, node) = (before + left.size, right),
                Body::Leaf(piece) => return (before, Some(piece)),
            }
        }
    }

    /// Passes each piece that has some of a range of bytes of text to `visit`, with that part of
    /// its text.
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

/// The leaves under `root`, going only into nodes that `enter` accepts.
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

    fn nodes(node: &Node, seen: &mut HashSet<*const Node>) {
        if let (true, Body::Pair(left, right)) = (seen.insert(node), &node.body) {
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
    }
}
