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
    /// The element at every position that the rope leaves empty.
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

    /// A bit for each kind of element that it holds or has as its default.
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

    /// The shape of a rope that starts at `origin`, with the gaps taken off both its ends. None if
    /// its positions do not fit in an `i64`.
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
            // Without a gap at its start, the rope starts that much later.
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
        // The rope is edited from left to right, so `done` is a cut of the new edition.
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

#[cfg(test)]
mod tests {
    use xudanu_format::content::Element;

    use super::*;
    use crate::rope::{
        piece::fresh_runs,
        tests::{cells, piece_of, random_edits, random_pieces, random_rope},
    };

    fn text_at(origin: i128, text: &str) -> Option<Shape> {
        Shape::normal(origin, fresh_runs(text).collect(), None)
    }

    #[test]
    fn applying_a_delta_edits_the_cells_and_an_image_makes_them_from_nothing() {
        let mut rng = fastrand::Rng::with_seed(1);
        for origin in -150..150 {
            let (rope, old) = random_rope(&mut rng, 12);
            let (edits, new) = random_edits(&mut rng, &old);
            let delta = Delta { origin, default: fresh_runs("d").next(), edits };
            let shape = Shape { rope, ..Shape::default() }.apply(&delta).unwrap();
            let copy = Shape::default().apply(&shape.image()).unwrap();
            for shape in [shape, copy] {
                assert_eq!(cells(shape.rope.pieces()), new);
                assert_eq!(shape.origin..shape.end(), origin..origin + new.len() as i64);
                assert_eq!(cells(&shape.default), cells(&delta.default));
            }
        }
    }

    #[test]
    fn normalising_drops_outer_gaps_and_moves_no_element() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..500 {
            let mut pieces = random_pieces(&mut rng, 4);
            for _ in 0..rng.usize(..4) {
                pieces.insert(rng.usize(..=pieces.len()), Piece::gap(2));
            }
            let all = cells(&pieces);
            let first = all.iter().position(Option::is_some);
            let end = all.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
            let shape = Shape::normal(-3, Rope::of(&pieces), None).unwrap();
            assert_eq!(cells(shape.rope.pieces()), all[first.unwrap_or(0)..end]);
            assert_eq!(shape.origin, first.map_or(0, |first| first as i64 - 3));
            assert!(shape.is_normal());
            let raw = Shape { origin: -3, default: None, rope: Rope::of(&pieces) };
            assert_eq!(raw.is_normal(), first == Some(0) && end == all.len());
        }
    }

    #[test]
    fn positions_reach_both_ends_of_their_range_and_no_further() {
        let highest = text_at(i128::from(i64::MAX) - 2, "ab").unwrap();
        assert_eq!(highest.end(), i64::MAX);
        assert_eq!(
            [i64::MIN, i64::MAX - 1, i64::MAX].map(|at| highest.width_before(at)),
            [0, 1, 2]
        );
        assert_eq!(text_at(i64::MIN.into(), "ab").unwrap().width_before(i64::MAX), 2);
        assert!(text_at(i128::from(i64::MAX) - 1, "ab").is_none());
        assert!(text_at(i128::from(i64::MIN) - 1, "ab").is_none());
        assert!(
            highest.apply(&Delta { origin: i64::MAX - 1, ..highest.delta(Vec::new()) }).is_none()
        );
    }

    #[test]
    fn a_default_or_an_origin_makes_a_text_more_than_a_text() {
        let text = text_at(0, "ab").unwrap();
        assert!(text.is_plain());
        assert!(!text_at(1, "ab").unwrap().is_plain());
        let holder = Shape { default: Some(piece_of(&Element::IdHolder(1))), ..text.clone() };
        assert!(!holder.is_plain());
        assert_eq!(holder.kinds(), TEXT_KIND | kind_bit(ElementKind::IdHolder));
        let default = fresh_runs("d").next();
        assert_eq!(Shape { default: default.clone(), ..Shape::default() }.kinds(), TEXT_KIND);
        assert_eq!(Shape { default, ..text }.kinds(), TEXT_KIND);
    }

    #[test]
    fn a_binary_file_is_one_blob_and_nothing_else() {
        let blob = Piece { kind: PieceKind::Element(kind_bit(ElementKind::Blob)), ..Piece::gap(1) };
        let other = piece_of(&Element::IdHolder(1));
        let answers = |pieces: &[Piece]| {
            let shape = Shape { rope: Rope::of(pieces), ..Shape::default() };
            [shape.has_blob(), shape.is_blob()]
        };
        assert_eq!(answers(&[blob.clone(), other.clone()]), [true, false]);
        assert_eq!(answers(&[blob]), [true, true]);
        assert_eq!(answers(&[other]), [false, false]);
    }
}
