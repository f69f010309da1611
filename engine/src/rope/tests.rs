//! The slow, obvious rope that tests compare with: a list with one cell for each position.

use fastrand::Rng;
use xudanu_format::content::{Element, PieceKind, Size, element};

use super::{
    delta::{Edit, Edits},
    piece::{Piece, Place, fresh_runs, kind_bit, size_of_run},
    tree::Rope,
};
use crate::text::tests::{MIXED, random_text};

/// What one position holds; none in a gap.
pub(crate) type Cell = Option<Element>;

/// The piece of an element that is not part of a run.
pub(crate) fn piece_of(element: &Element) -> Piece {
    let bytes = element::encode(element);
    Piece {
        kind: PieceKind::Element(kind_bit(element.kind()) | kind_bit(element.unlabelled().kind())),
        size: Size { width: 1, ..size_of_run(element.text().as_bytes()) },
        len: bytes.len() as u32,
        at: Place::Fresh(bytes.into(), 0),
    }
}

/// Fewer than `limit` pieces in memory: runs, gaps, and elements with and without text.
pub(crate) fn random_pieces(rng: &mut Rng, limit: usize) -> Vec<Piece> {
    let count = rng.usize(..limit);
    let piece = |_| {
        let len = rng.usize(2..6);
        let text = random_text(rng, MIXED, len);
        match rng.u8(..8) {
            0 => Piece::gap(rng.u64(1..4)),
            1 => piece_of(&Element::PlaceHolder(rng.u64(..3))),
            2 => piece_of(&Element::Label { id: 7, inner: Element::Text(text).into() }),
            _ => fresh_runs(&text).next().unwrap(),
        }
    };
    (0..count).map(piece).collect()
}

/// The cells of pieces that are in memory.
pub(crate) fn cells<'a>(pieces: impl IntoIterator<Item = &'a Piece>) -> Vec<Cell> {
    let mut cells = Vec::new();
    for piece in pieces {
        let bytes = match &piece.at {
            Place::Fresh(buffer, offset) => &buffer[*offset..][..piece.len as usize],
            Place::Stored(_) => &[],
        };
        let start = cells.len();
        match piece.kind {
            PieceKind::Gap => cells.resize(start + piece.size.width as usize, None),
            PieceKind::Run => {
                let chars = str::from_utf8(bytes).unwrap().chars();
                cells.extend(chars.map(|c| Some(Element::Text(c.into()))));
            }
            PieceKind::Element(_) => cells.push(Some(element::decode(bytes).unwrap())),
        }
        assert_eq!(size_of_cells(&cells[start..]), piece.size);
    }
    cells
}

pub(crate) fn text_of(cells: &[Cell]) -> String {
    cells.iter().flatten().map(Element::text).collect()
}

pub(crate) fn size_of_cells(cells: &[Cell]) -> Size {
    let text = text_of(cells);
    Size { width: cells.len() as u64, bytes: text.len() as u64, chars: text.chars().count() as u64 }
}

/// A rope of fewer than `limit` pieces, and its cells.
pub(crate) fn random_rope(rng: &mut Rng, limit: usize) -> (Rope, Vec<Cell>) {
    let pieces = random_pieces(rng, limit);
    (Rope::of(&pieces), cells(&pieces))
}

/// A few edits of `old`, and the cells that they make of it.
pub(crate) fn random_edits(rng: &mut Rng, mut old: &[Cell]) -> (Vec<Edit>, Vec<Cell>) {
    let mut edits = Edits::default();
    let mut new = Vec::new();
    for _ in 0..rng.usize(..4) {
        let (kept, rest) = old.split_at(rng.usize(..=old.len()));
        let (deleted, rest) = rest.split_at(rng.usize(..6).min(rest.len()));
        let inserted = random_pieces(rng, 4);
        new.extend_from_slice(kept);
        new.extend(cells(&inserted));
        edits.keep(size_of_cells(kept));
        edits.delete(size_of_cells(deleted));
        edits.insert(inserted);
        old = rest;
    }
    new.extend_from_slice(old);
    (edits.finish(), new)
}

/// The cells that `edits` make of `old`. Checks each size in them on the way.
pub(crate) fn edited(mut old: &[Cell], edits: &[Edit]) -> Vec<Cell> {
    let mut new = Vec::new();
    for edit in edits {
        let (kept, rest) = old.split_at(edit.keep.width as usize);
        let (deleted, rest) = rest.split_at(edit.delete.width as usize);
        assert_eq!(size_of_cells(kept), edit.keep);
        assert_eq!(size_of_cells(deleted), edit.delete);
        new.extend_from_slice(kept);
        new.extend(cells(&edit.insert));
        old = rest;
    }
    new.extend_from_slice(old);
    new
}
