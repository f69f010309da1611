//! The edits between two ropes. Shared subtrees are skipped, then pieces are matched by where their
//! bytes lie, and only what is left is compared as text.

use std::collections::BTreeSet;

use foldhash::HashSet;
use xudanu_format::content::{PieceKind, Size};

use super::piece_reader::PieceReader;
use crate::{
    Error, Result,
    rope::{
        delta::{Edit, Edits, edits_for_hunks},
        piece::{self, Piece},
        tree::{Body, Node, Rope, walk},
    },
    text::diff::token_diff,
};

enum Part<'a> {
    Shared(&'a Node),
    Piece(Piece),
}

#[derive(PartialEq, Eq, Hash)]
enum Token {
    Shared(*const Node),
    Gap(u64),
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

/// Opens both trees, tallest nodes first, down to the subtrees that they share and to leaves.
fn frontiers(ropes: [&Rope; 2]) -> [Vec<&Node>; 2] {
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

/// Cuts the runs of a frontier wherever any run starts or ends, so that overlaps become equals.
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

/// The edits that make `new` of `old`. `source` reads both.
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
            edits_for_hunks(
                &reader.text(&removed)?,
                &reader.text(&added)?,
                &mut edits,
                |_, from, to| {
                    Ok(added
                        .slice(from, to)
                        .ok_or_else(Error::mismatched_pieces)?
                        .pieces()
                        .cloned()
                        .collect())
                },
            )?;
        } else {
            edits.delete(removed.size());
            edits.insert(added.pieces().cloned());
        }
    }
    Ok(edits.finish())
}
