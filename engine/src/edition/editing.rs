//! Making editions, and new editions from old.

use std::ops::Range;

use xudanu_format::content::{Element, PieceKind};

use super::{
    element::{element_piece, single_char},
    piece_reader::PieceReader,
    reading::Edition,
    splice::text_edit,
};
use crate::{
    Error, Result,
    rope::{
        piece::{Piece, fresh_runs},
        shape::Shape,
        tree::{Rope, Unit},
    },
    settings::limits,
};

fn overflow() -> Error {
    Error::invalid("a position", "it is outside i64::MIN..i64::MAX")
}

fn check_order(range: &Range<i64>) -> Result<()> {
    if range.start <= range.end {
        Ok(())
    } else {
        Err(Error::invalid("a range", format!("{range:?} is reversed")))
    }
}

/// Lays ropes at increasing positions.
#[derive(Default)]
struct Layout {
    origin: i128,
    rope: Rope,
}

impl Layout {
    fn place(&mut self, position: i128, rope: Rope) -> Result<()> {
        if rope.size().width == 0 {
            return Ok(());
        }
        let end = position + i128::from(rope.size().width);
        i64::try_from(position).and(i64::try_from(end)).map_err(|_| overflow())?;
        if self.rope.size().width == 0 {
            self.origin = position;
        }
        let gap = (position - self.origin) as u64 - self.rope.size().width;
        let gap = Rope::from_iter((gap > 0).then(|| Piece::gap(gap)));
        self.rope = std::mem::take(&mut self.rope).then(gap).then(rope);
        Ok(())
    }

    /// Lays what `shape` has in `range`, moved by `shift`.
    fn copy(
        &mut self,
        shape: &Shape,
        range: Range<i64>,
        shift: i128,
        reader: &mut PieceReader<'_>,
    ) -> Result<()> {
        let from = reader.cut(&shape.rope, Unit::Width, shape.width_before(range.start))?;
        let to = reader.cut(&shape.rope, Unit::Width, shape.width_before(range.end))?;
        let part = shape.rope.slice(from, to).ok_or_else(Error::mismatched_pieces)?;
        let part = Shape::normal(shape.position(from.width).into(), part, None)
            .ok_or_else(Error::mismatched_pieces)?;
        self.place(i128::from(part.origin) + shift, part.rope)
    }

    fn finish(self, default: Option<Piece>) -> Result<Shape> {
        limits::check("the size of a text in bytes", self.rope.size().bytes, limits::TEXT_BYTES)?;
        Shape::normal(self.origin, self.rope, default).ok_or_else(overflow)
    }
}

impl Edition {
    fn in_memory(layout: Layout) -> Result<Self> {
        Ok(Self { shape: layout.finish(None)?, ..Self::default() })
    }

    /// The edition with a shape that was made from this one's.
    fn with_shape(&self, shape: Shape) -> Self {
        Self { shape, backing: self.backing.clone(), restrictions: self.restrictions.clone() }
    }

    /// The empty edition.
    pub fn new() -> Self {
        Self::default()
    }

    /// An edition of plain text: one element for each code point, from position 0.
    pub fn from_text(text: &str) -> Result<Self> {
        limits::check("the size of a text in bytes", text.len(), limits::TEXT_BYTES)?;
        Self::in_memory(Layout { origin: 0, rope: fresh_runs(text).collect() })
    }

    /// An edition with these elements at the positions 0, 1, 2 and so on.
    pub fn from_elements(elements: impl IntoIterator<Item = Element>) -> Result<Self> {
        Self::from_entries((0..).zip(elements))
    }

    /// An edition with elements at the given positions, which may come in any order and leave gaps.
    ///
    /// ```
    /// use xudanu_engine::{Edition, Element};
    ///
    /// let entries = [(9, Element::IdHolder(1)), (-3, Element::IdHolder(2))];
    /// let sparse = Edition::from_entries(entries)?;
    /// assert_eq!(sparse.len(), 2);
    /// assert_eq!(sparse.bounds(), -3..10);
    /// # Ok::<(), xudanu_engine::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if a position is given twice.
    pub fn from_entries(entries: impl IntoIterator<Item = (i64, Element)>) -> Result<Self> {
        let mut entries: Vec<(i64, Element)> = entries.into_iter().collect();
        entries.sort_by_key(|(position, _)| *position);
        let origin = entries.first().map_or(0, |(position, _)| *position);
        let mut pieces = Vec::new();
        let mut text = String::new();
        let mut next = origin;
        for (position, element) in &entries {
            if *position < next {
                return Err(Error::invalid(
                    "an edition",
                    format!("position {position} is given twice"),
                ));
            }
            let letter = single_char(element);
            if *position > next || letter.is_none() {
                pieces.extend(fresh_runs(&std::mem::take(&mut text)));
                pieces.extend((*position > next).then(|| Piece::gap(position.abs_diff(next))));
            }
            match letter {
                Some(letter) => text.push_str(letter),
                None => pieces.push(element_piece(element)?),
            }
            next = position.checked_add(1).ok_or_else(overflow)?;
        }
        pieces.extend(fresh_runs(&text));
        Self::in_memory(Layout { origin: origin.into(), rope: Rope::of(&pieces) })
    }

    /// Returns this edition with another default: what [`Self::get`] gives for an empty position.
    pub fn with_default(&self, default: Option<Element>) -> Result<Self> {
        let mut edition = self.clone();
        edition.shape.default = default.as_ref().map(element_piece).transpose()?;
        Ok(edition)
    }

    /// Returns this edition with `element` at `position`, in the place of whatever was there.
    /// Nothing else moves.
    pub fn with(&self, position: i64, element: Element) -> Result<Self> {
        let end = position.checked_add(1).ok_or_else(overflow)?;
        self.replace(position..end, &Self::from_elements([element])?)
    }

    /// Returns this edition with the positions of `range` empty. Nothing else moves;
    /// [`Self::delete`] closes the gap.
    ///
    /// ```
    /// let edition = xudanu_engine::Edition::from_text("abcde")?;
    /// assert_eq!(edition.without(1..4)?.bounds(), 0..5);
    /// assert_eq!(edition.delete(1..4)?.bounds(), 0..2);
    /// # Ok::<(), xudanu_engine::Error>(())
    /// ```
    pub fn without(&self, range: Range<i64>) -> Result<Self> {
        self.rearrange(range.clone(), &Self::new(), range.end.abs_diff(range.start))
    }

    /// Returns this edition with the elements of `other` inserted at `position`. What follows moves
    /// up to make room.
    pub fn insert(&self, position: i64, other: &Self) -> Result<Self> {
        self.replace(position..position, other)
    }

    /// Returns this edition without the positions of `range`. What follows moves down to close the
    /// gap.
    pub fn delete(&self, range: Range<i64>) -> Result<Self> {
        self.replace(range, &Self::new())
    }

    /// Returns this edition with the elements of `other`, from its first to its last, in the place
    /// of `range`. What follows moves up or down to fit.
    pub fn replace(&self, range: Range<i64>, other: &Self) -> Result<Self> {
        self.rearrange(range, other, other.shape.rope.size().width)
    }

    fn rearrange(&self, range: Range<i64>, other: &Self, width: u64) -> Result<Self> {
        check_order(&range)?;
        let restrictions = self.restrictions.and(&other.restrictions);
        let (backing, other) = self.adopt(other)?;
        let mut layout = Layout::default();
        let reader = &mut PieceReader::over(backing.as_ref());
        let shift = i128::from(width) - i128::from(range.end.abs_diff(range.start));
        layout.copy(&self.shape, i64::MIN..range.start, 0, reader)?;
        layout.place(range.start.into(), other.rope)?;
        layout.copy(&self.shape, range.end..i64::MAX, shift, reader)?;
        let shape = layout.finish(self.shape.default.clone())?;
        Ok(Self { shape, backing: backing.clone(), restrictions })
    }

    /// Returns only what lies in `range`, at the same positions and with the same default.
    pub fn copy(&self, range: Range<i64>) -> Result<Self> {
        check_order(&range)?;
        let mut layout = Layout::default();
        layout.copy(&self.shape, range, 0, &mut self.reader())?;
        Ok(self.with_shape(layout.finish(self.shape.default.clone())?))
    }

    /// Returns this edition with every element moved by `by` positions.
    pub fn shift(&self, by: i64) -> Result<Self> {
        let mut edition = self.clone();
        if !self.is_empty() {
            self.shape.end().checked_add(by).ok_or_else(overflow)?;
            edition.shape.origin = self.shape.origin.checked_add(by).ok_or_else(overflow)?;
        }
        Ok(edition)
    }

    /// Returns an edition with the elements of both, each at its own position.
    ///
    /// ```
    /// use xudanu_engine::Edition;
    ///
    /// let start = Edition::from_text("abc")?;
    /// let end = Edition::from_text("cde")?;
    /// assert_eq!(start.combine(&end.shift(2)?)?.text()?, "abcde");
    /// assert!(start.combine(&end).is_err());
    /// # Ok::<(), xudanu_engine::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the two have different elements at one position, or different
    /// defaults.
    pub fn combine(&self, other: &Self) -> Result<Self> {
        if self
            .default_element()?
            .zip(other.default_element()?)
            .is_some_and(|(ours, theirs)| ours != theirs)
        {
            return Err(Error::invalid("the combination", "the defaults differ"));
        }
        let (backing, theirs) = self.adopt(other)?;
        let mut layout = Layout::default();
        let reader = &mut PieceReader::over(backing.as_ref());
        let mut done = i64::MIN;
        for stretch in other.occupied(self.bounds()) {
            for entry in self.range(stretch.clone()) {
                let (position, element) = entry?;
                if other.get(position)? != Some(element) {
                    return Err(Error::invalid(
                        "the combination",
                        format!("position {position} differs"),
                    ));
                }
            }
            layout.copy(&self.shape, done..stretch.start, 0, reader)?;
            layout.copy(&theirs, stretch.clone(), 0, reader)?;
            done = stretch.end;
        }
        layout.copy(&self.shape, done..i64::MAX, 0, reader)?;
        let shape = layout.finish(self.shape.default.clone().or(theirs.default))?;
        let restrictions = self.restrictions.and(&other.restrictions);
        Ok(Self { shape, backing: backing.clone(), restrictions })
    }

    /// Stretches that cover all elements, and no empty position within `contested`.
    fn occupied(&self, contested: Range<i64>) -> Vec<Range<i64>> {
        let shape = &self.shape;
        let widths = shape.width_before(contested.start)..shape.width_before(contested.end);
        let mut stretches = Vec::new();
        let mut start = shape.origin;
        for (before, piece) in shape.rope.pieces_in(Unit::Width, widths) {
            if piece.kind == PieceKind::Gap {
                stretches.push(start..shape.position(before.width));
                start = shape.position(before.width + piece.size.width);
            }
        }
        stretches.push(start..shape.end());
        stretches
    }

    /// Returns this edition with `delete` code points of its text, from `at` on, replaced by
    /// `insert`.
    ///
    /// Unlike [`Self::replace`], this counts text and not positions. An edit inside a labelled
    /// element, or inside one of several code points, stays inside that element.
    ///
    /// ```
    /// let edition = xudanu_engine::Edition::from_text("hello world")?;
    /// assert_eq!(edition.splice_text(6, 5, "there")?.text()?, "hello there");
    /// assert_eq!(edition.text()?, "hello world");
    /// # Ok::<(), xudanu_engine::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`] if the edit is not within the text.
    pub fn splice_text(&self, at: u64, delete: u64, insert: &str) -> Result<Self> {
        let range = at..at.saturating_add(delete);
        let edit = text_edit(&self.shape.rope, Unit::Chars, range, insert, &mut self.reader())?;
        let shape = self.shape.apply(&self.shape.delta(vec![edit])).ok_or_else(overflow)?;
        let layout = Layout { origin: shape.origin.into(), rope: shape.rope };
        Ok(self.with_shape(layout.finish(shape.default)?))
    }
}
