//! The edits between two ropes. Shared subtrees are skipped, then pieces are matched by where their
//! bytes lie, and only what is left is compared as text.

use std::collections::BTreeSet;

use xudanu_format::content::{PieceKind, Size};

use super::piece_reader::PieceReader;
use crate::{
    Error, Result,
    rope::{
        delta::{Edit, Edits, edits_for_hunks},
        frontier::frontiers,
        piece::{self, Piece},
        tree::{Body, Node, Rope, walk},
    },
    text::sequence::token_diff,
};

/// A stretch of a rope: a subtree that the other rope has too, or a piece.
enum Part<'a> {
    Shared(&'a Node),
    Piece(Piece),
}

/// What a part is compared by. Parts with equal tokens have equal content.
#[derive(PartialEq, Eq, Hash)]
enum Token {
    Shared(*const Node),
    Gap(u64),
    /// Where its bytes lie, and how many they are.
    Run(((bool, usize), u64), u32),
    Element(blake3::Hash),
}

impl Part<'_> {
    fn size(&self) -> Size {
        match self {
            Self::Shared(node) => node.size,
            Self::Piece(piece) => piece.size,
        }
    }

    fn pieces(&self) -> Vec<Piece> {
        match self {
            Self::Shared(node) => {
                walk(Some(node), |_, _| true).map(|(_, piece)| piece.clone()).collect()
            }
            Self::Piece(piece) => vec![piece.clone()],
        }
    }

    fn token(&self, reader: &mut PieceReader<'_>) -> Result<Token> {
        Ok(match self {
            Self::Shared(node) => Token::Shared(*node),
            Self::Piece(piece) => match piece.kind {
                PieceKind::Gap => Token::Gap(piece.size.width),
                PieceKind::Run => Token::Run(piece.at.key(), piece.len),
                PieceKind::Element(_) => Token::Element(blake3::hash(&reader.bytes(piece)?)),
            },
        })
    }
}

/// The parts of one frontier. Runs are cut at `bounds`, the places where any run of either rope
/// starts or ends. Two runs that overlap in storage then have that overlap as an equal part.
fn parts<'a>(
    side: &[&'a Node],
    bounds: &BTreeSet<((bool, usize), u64)>,
    reader: &mut PieceReader<'_>,
) -> Result<Vec<Part<'a>>> {
    let mut parts = Vec::new();
    for &node in side {
        let Body::Leaf(whole) = &node.body else {
            parts.push(Part::Shared(node));
            continue;
        };
        let (buffer, start) = whole.at.key();
        let mut rest = whole.clone();
        let mut done = 0;
        let mut bytes = Vec::new();
        if whole.kind == PieceKind::Run {
            for (_, bound) in
                bounds.range((buffer, start + 1)..(buffer, start + u64::from(whole.len)))
            {
                if bytes.is_empty() {
                    bytes = reader.bytes(whole)?;
                }
                let at = (bound - start) as usize;
                let (head, tail) = piece::split(&rest, piece::size_of_run(&bytes[done..at]))
                    .ok_or_else(Error::mismatched_pieces)?;
                parts.push(Part::Piece(head));
                rest = tail;
                done = at;
            }
        }
        parts.push(Part::Piece(rest));
    }
    Ok(parts)
}

/// The edits that make `new` of `old`. `reader` must be able to read both.
pub(crate) fn compare(old: &Rope, new: &Rope, reader: &mut PieceReader<'_>) -> Result<Vec<Edit>> {
    let sides = frontiers([old, new]);
    let mut bounds = BTreeSet::new();
    for node in sides.iter().flatten() {
        if let Body::Leaf(piece @ Piece { kind: PieceKind::Run, .. }) = &node.body {
            let (buffer, start) = piece.at.key();
            bounds.extend([(buffer, start), (buffer, start + u64::from(piece.len))]);
        }
    }
    let old = parts(&sides[0], &bounds, reader)?;
    let new = parts(&sides[1], &bounds, reader)?;
    let mut tokens = |parts: &[Part<'_>]| {
        parts.iter().map(|part| part.token(reader)).collect::<Result<Vec<_>>>()
    };
    let hunks = token_diff(tokens(&old)?.into_iter(), tokens(&new)?.into_iter());

    let mut edits = Edits::default();
    let mut done = 0;
    for hunk in hunks {
        old[done..hunk.old.start].iter().for_each(|part| edits.keep(part.size()));
        done = hunk.old.end;
        let rope = |parts: &[Part<'_>]| parts.iter().flat_map(Part::pieces).collect::<Rope>();
        let removed = rope(&old[hunk.old]);
        let added = rope(&new[hunk.new]);
        if [&removed, &added].iter().all(|rope| rope.is_plain() && rope.size().width > 0) {
            // The bytes lie in different places, but the texts may still have much in common.
            let pieces_between = |_, from, to| {
                let slice = added.slice(from, to).ok_or_else(Error::mismatched_pieces)?;
                Ok(slice.pieces().cloned().collect())
            };
            edits_for_hunks(
                &reader.text(&removed)?,
                &reader.text(&added)?,
                &mut edits,
                pieces_between,
            )?;
        } else {
            edits.delete(removed.size());
            edits.insert(added.pieces().cloned());
        }
    }
    Ok(edits.finish())
}

#[cfg(test)]
mod tests {
    use xudanu_format::content::{Address, Element};

    use super::*;
    use crate::rope::{
        shape::Shape,
        tests::{edited, piece_of, random_edits, random_rope},
    };

    fn edits_between(old: &Rope, new: &Rope) -> Vec<Edit> {
        compare(old, new, &mut PieceReader::over(None)).unwrap()
    }

    #[test]
    fn the_edits_make_the_new_rope_whether_or_not_it_came_from_the_old() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let (rope, old) = random_rope(&mut rng, 30);
            let (edits, new) = random_edits(&mut rng, &old);
            let shape = Shape { rope, ..Shape::default() };
            let derived = shape.apply(&shape.delta(edits)).unwrap().rope;
            assert_eq!(edited(&old, &edits_between(&shape.rope, &derived)), new);
            assert_eq!(edited(&new, &edits_between(&derived, &shape.rope)), old);
            let (unrelated, cells) = random_rope(&mut rng, 6);
            assert_eq!(edited(&old, &edits_between(&shape.rope, &unrelated)), cells);
        }
    }

    #[test]
    fn shared_subtrees_are_neither_opened_nor_read() {
        // The reader has no view, so reading any of these would fail.
        let stored = |index: u64| Piece {
            at: Address { home: 1, offset: 9 * index }.into(),
            ..piece_of(&Element::IdHolder(index))
        };
        let half = Rope::of(&Vec::from_iter((0..512).map(stored)));
        let with = |text| half.clone().then(half.clone()).then(piece::fresh_runs(text).collect());
        let [old, new] = ["the old end", "the new end"].map(with);
        assert!(frontiers([&old, &new]).iter().all(|side| side.len() < 20));
        let [edit] = &edits_between(&old, &new)[..] else { panic!("not one edit") };
        assert_eq!([edit.keep.width, edit.delete.width, edit.inserted().width], [1028, 4, 4]);
    }
}
