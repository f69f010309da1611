//! Reading and comparing editions.

use std::ops::Range;

use xudanu_format::{
    EditionHash,
    content::{Element, ElementKind, PieceKind, Size},
};

use super::{Edition, Source, Unit, compare, cuts, kind_bit};
use crate::{
    Result,
    catalog::each,
    limits,
    text::{CharOffsets, RegionFinder},
};

/// A stretch in which two editions differ.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// Its positions in the old edition.
    pub old: Range<i64>,
    /// The positions of what the new edition has in its place.
    pub new: Range<i64>,
}

/// A stretch of text that two editions share, in code points.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SharedRegion {
    /// Where it is in the edition that was asked.
    pub here: Range<u64>,
    /// Where it is in the other.
    pub there: Range<u64>,
}

impl Edition {
    /// The number of elements.
    pub fn len(&self) -> u64 {
        self.shape.rope.elements()
    }

    /// Whether it has no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// From the position of the first element to just after the last.
    pub fn bounds(&self) -> Range<i64> {
        self.shape.origin..self.shape.end()
    }

    /// Whether it holds an element of this kind, labelled or not, or has one as its default.
    pub fn has_kind(&self, kind: ElementKind) -> bool {
        self.shape.kinds() & kind_bit(kind) != 0
    }

    /// The element at `position`, or else the default.
    pub fn get(&self, position: i64) -> Result<Option<Element>> {
        match self.range(position..position.saturating_add(1)).next() {
            Some(entry) => entry.map(|(_, element)| Some(element)),
            None => self.default_element(),
        }
    }

    /// What stands for every empty position.
    pub fn default_element(&self) -> Result<Option<Element>> {
        self.shape.default.as_ref().map(|piece| self.source().element(piece)).transpose()
    }

    /// The elements in `range` with their positions, in order.
    pub fn range(&self, range: Range<i64>) -> impl Iterator<Item = Result<(i64, Element)>> {
        let (shape, mut source) = (&self.shape, self.source());
        let widths = shape.width_before(range.start)..shape.width_before(range.end);
        let pieces =
            shape.rope.pieces_in(Unit::Width, widths.clone()).map(move |(before, piece)| {
                let position = shape.position(before.width);
                match piece.kind {
                    PieceKind::Gap => Ok(Vec::new()),
                    PieceKind::Element(_) => Ok(vec![(position, source.element(piece)?)]),
                    PieceKind::Run => {
                        let (start, end) = (
                            widths.start.max(before.width),
                            widths.end.min(before.width + piece.size.width),
                        );
                        let from = source.cut(&shape.rope, Unit::Width, start)?.bytes;
                        let to = source.cut(&shape.rope, Unit::Width, end)?.bytes;
                        let text: String = source.text_as(&shape.rope, from..to)?;
                        Ok((start..end)
                            .zip(text.chars())
                            .map(|(at, c)| (shape.position(at), Element::Text(c.into())))
                            .collect())
                    }
                }
            });
        pieces.flat_map(each)
    }

    /// The elements of one kind, labelled or not, with their positions. It skips the subtrees that
    /// have none.
    pub(crate) fn elements_of(&self, kinds: u16) -> impl Iterator<Item = Result<(i64, Element)>> {
        let mut source = self.source();
        let pieces =
            self.shape.rope.pieces_with(kinds).filter(|(_, piece)| piece.kind != PieceKind::Run);
        pieces.map(move |(before, piece)| {
            Ok((self.shape.position(before.width), source.element(piece)?))
        })
    }

    /// The position of the first element that has this label.
    pub fn position_of_label(&self, label: u64) -> Result<Option<i64>> {
        for entry in self.elements_of(kind_bit(ElementKind::Label)) {
            let (position, element) = entry?;
            if element
                .layers()
                .any(|layer| matches!(layer, Element::Label { id, .. } if *id == label))
            {
                return Ok(Some(position));
            }
        }
        Ok(None)
    }

    /// The length of its text in code points.
    pub fn text_chars(&self) -> u64 {
        self.shape.rope.size().chars
    }

    /// The length of its text in bytes.
    pub fn text_bytes(&self) -> u64 {
        self.shape.rope.size().bytes
    }

    /// Its text.
    pub fn text(&self) -> Result<String> {
        self.source().text(&self.shape.rope)
    }

    /// A range of its text, in code points. Only that much is read.
    pub fn text_range(&self, chars: Range<u64>) -> Result<String> {
        limits::check_range(chars.start, chars.end, self.text_chars(), "code points")?;
        self.text_between(Unit::Chars, chars)
    }

    /// A range of its text, in bytes, which must not cut a code point.
    pub fn text_byte_range(&self, bytes: Range<u64>) -> Result<String> {
        limits::check_range(bytes.start, bytes.end, self.text_bytes(), "bytes")?;
        self.text_between(Unit::Bytes, bytes)
    }

    pub(crate) fn text_between(&self, unit: Unit, range: Range<u64>) -> Result<String> {
        let (rope, mut source) = (&self.shape.rope, self.source());
        let bytes =
            source.cut(rope, unit, range.start)?.bytes..source.cut(rope, unit, range.end)?.bytes;
        source.text_as(rope, bytes)
    }

    /// The hash of its content, however that came about. For a plain text it is the BLAKE3 of the
    /// UTF-8. It reads the whole edition.
    pub fn hash(&self) -> Result<EditionHash> {
        self.shape.hash(&mut self.source())
    }

    /// The stretches that must be replaced to make `new` of this edition, in order. What follows a
    /// stretch moves with it. Subtrees and stored text that both share are not read.
    pub fn diff(&self, new: &Self) -> Result<Vec<Difference>> {
        let (backing, new) = self.adopt(new)?;
        let edits = compare(&self.shape.rope, &new.rope, &mut Source::over(backing.as_ref()))?;
        let positions = |shape: &super::Shape, at: Range<Size>| {
            shape.position(at.start.width)..shape.position(at.end.width)
        };
        Ok(cuts(&edits)
            .map(|hunk| Difference {
                old: positions(&self.shape, hunk.old),
                new: positions(&new, hunk.new),
            })
            .collect())
    }

    /// The stretches of this edition's text, of at least `min_bytes`, that `other` holds too,
    /// wherever it does. It takes linear time.
    pub fn shared_regions(&self, other: &Self, min_bytes: usize) -> Result<Vec<SharedRegion>> {
        let (here, there) = (self.text()?, other.text()?);
        let mut found = RegionFinder::new(&there, min_bytes).shared_with(&here);
        found.sort_by_key(|hunk| hunk.old.start);
        let mut offsets = CharOffsets::new(&there);
        let mut found: Vec<_> =
            found.into_iter().map(|hunk| (hunk.new, offsets.at(hunk.old.start))).collect();
        found.sort_by_key(|(here, _)| here.start);
        let mut offsets = CharOffsets::new(&here);
        let regions = found.into_iter().map(|(bytes, start)| {
            let here = offsets.range(bytes);
            SharedRegion { there: start..start + (here.end - here.start), here }
        });
        Ok(regions.collect())
    }
}
