//! A rope at a position, with a default: all of an edition but its bytes.

use xudanu_format::content::{ElementKind, PieceKind, Size};

use super::{
    delta::{Delta, Edit, Edits},
    piece::{Piece, TEXT_KIND, kind_bit},
    tree::{Rope, Unit},
};

/// An edition without the means to read its stored pieces.
///
/// The rope neither starts nor ends with a gap, and an empty one has origin 0.
#[derive(Clone, Default)]
pub(crate) struct Shape {
    /// The position of the rope's start.
    pub origin: i64,
    pub default: Option<Piece>,
    pub rope: Rope,
}

impl Shape {
    /// The position that lies `width` into the rope.
    pub fn position(&self, width: u64) -> i64 {
        self.origin.wrapping_add_unsigned(width)
    }

    /// The position after the last element.
    pub fn end(&self) -> i64 {
        self.position(self.rope.size().width)
    }

    /// How far into the rope a position lies, or its nearest end.
    pub fn width_before(&self, position: i64) -> u64 {
        position.clamp(self.origin, self.end()).abs_diff(self.origin)
    }

    /// Whether it is just a text.
    pub fn is_plain(&self) -> bool {
        self.origin == 0 && self.default.is_none() && self.rope.is_plain()
    }

    pub fn kinds(&self) -> u16 {
        self.rope.kinds()
            | match self.default.as_ref().map(|piece| piece.kind) {
                Some(PieceKind::Element(kinds)) => kinds,
                Some(_) => TEXT_KIND,
                None => 0,
            }
    }

    /// Whether it holds a blob anywhere.
    pub fn has_blob(&self) -> bool {
        self.rope.kinds() & kind_bit(ElementKind::Blob) != 0
    }

    /// Whether it is one blob and nothing else, as a binary file is.
    pub fn is_blob(&self) -> bool {
        self.has_blob() && self.rope.elements() == 1
    }

    /// Takes the gaps off both ends. None if the positions do not fit.
    pub fn normal(mut origin: i128, mut rope: Rope, default: Option<Piece>) -> Option<Self> {
        let gap_at = |rope: &Rope, width: u64| match rope.seek(Unit::Width, width) {
            (before, Some(piece)) if piece.kind == PieceKind::Gap => {
                Some((before, before + piece.size))
            }
            _ => None,
        };
        while !rope.is_plain()
            && let Some((from, to)) =
                gap_at(&rope, 0).or_else(|| gap_at(&rope, rope.size().width - 1))
        {
            origin += if from.width == 0 { i128::from(to.width) } else { 0 };
            rope = rope.splice(from, to, Rope::default())?;
        }
        let origin = if rope.size().width == 0 { 0 } else { i64::try_from(origin).ok()? };
        origin.checked_add_unsigned(rope.size().width)?;
        Some(Self { origin, default, rope })
    }

    /// Whether [`Self::normal`] would leave it as it is.
    pub fn is_normal(&self) -> bool {
        let normal = Self::normal(self.origin.into(), self.rope.clone(), None);
        normal.is_some_and(|normal| {
            (normal.origin, normal.rope.size()) == (self.origin, self.rope.size())
        })
    }

    /// The edition that `delta` makes of this one. None if it does not fit.
    pub fn apply(&self, delta: &Delta) -> Option<Self> {
        let mut rope = self.rope.clone();
        let mut done = Size::ZERO;
        for edit in &delta.edits {
            let from = done.checked_add(edit.keep)?;
            let inserted =
                edit.insert.iter().try_fold(from, |size, piece| size.checked_add(piece.size));
            rope = rope.splice(from, from.checked_add(edit.delete)?, Rope::of(&edit.insert))?;
            done = inserted?;
        }
        delta.origin.checked_add_unsigned(rope.size().width)?;
        Some(Self { origin: delta.origin, default: delta.default.clone(), rope })
    }

    /// The delta that makes this edition by `edits`.
    pub fn delta(&self, edits: Vec<Edit>) -> Delta {
        Delta { origin: self.origin, default: self.default.clone(), edits }
    }

    /// This edition as a delta against the empty one.
    pub fn image(&self) -> Delta {
        let mut edits = Edits::default();
        edits.insert(self.rope.pieces().cloned());
        self.delta(edits.finish())
    }
}
