//! The type `Edition`, and reading and comparing editions.

use std::{fmt, ops::Range};

use xudanu_format::{
    EditionHash,
    content::{Element, ElementKind, PieceKind, Size},
};

use super::{compare::compare, hash, piece_reader::PieceReader, restrictions::Restrictions};
use crate::{
    Result,
    error::flatten_batch,
    rope::{delta::cuts, piece::kind_bit, shape::Shape, tree::Unit},
    settings::limits,
    streams::view::View,
    text::{chars::CharOffsets, regions::RegionFinder},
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

/// An immutable map from positions to [`Element`](crate::Element)s, with an optional default.
///
/// Every edit returns a new edition that shares all it can with the old: an edit costs O(log n), a
/// shift or a clone O(1). An edition that came from a store reads from it on demand, which is why
/// its methods can fail; it stays readable whatever later happens in the store.
///
/// Positions run from `i64::MIN` to `i64::MAX - 1`. Its *text* is that of its text elements, with
/// or without labels, in order.
///
/// ```
/// use xudanu_engine::{Edition, Element};
///
/// let greeting = Edition::from_text("hello world")?;
/// let edited = greeting.replace(0..5, &Edition::from_text("goodbye")?)?;
/// assert_eq!(edited.text()?, "goodbye world");
///
/// let sparse = edited.with(1000, Element::PlaceHolder(7))?.shift(-10)?;
/// assert_eq!(sparse.get(990)?, Some(Element::PlaceHolder(7)));
/// assert_eq!(sparse.get(500)?, None);
/// # Ok::<(), xudanu_engine::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Edition {
    pub(crate) shape: Shape,
    /// Where its stored pieces are.
    pub(crate) backing: Option<View>,
    /// The read clubs of the revisions that it was made from, which saving it passes on.
    pub(crate) restrictions: Restrictions,
}

impl fmt::Debug for Edition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Edition")
            .field("bounds", &self.bounds())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

impl Edition {
    /// What reads the bytes of its pieces.
    pub(crate) fn reader(&self) -> PieceReader<'_> {
        PieceReader::over(self.backing.as_ref())
    }

    /// This edition's backing or the other's, and the other's shape as that can read it.
    pub(crate) fn adopt(&self, other: &Self) -> Result<(Option<View>, Shape)> {
        Ok(match (&self.backing, &other.backing) {
            (ours, None) => (ours.clone(), other.shape.clone()),
            (Some(ours), Some(theirs)) if ours.covers(theirs) => {
                (Some(ours.clone()), other.shape.clone())
            }
            (Some(ours), Some(theirs)) if !theirs.covers(ours) => {
                (Some(ours.clone()), other.reader().detach(&other.shape)?)
            }
            (_, theirs) => (theirs.clone(), other.shape.clone()),
        })
    }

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
        self.shape.default.as_ref().map(|piece| self.reader().element(piece)).transpose()
    }

    /// The elements in `range` with their positions, in order.
    pub fn range(&self, range: Range<i64>) -> impl Iterator<Item = Result<(i64, Element)>> {
        let shape = &self.shape;
        let mut reader = self.reader();
        let widths = shape.width_before(range.start)..shape.width_before(range.end);
        let pieces =
            shape.rope.pieces_in(Unit::Width, widths.clone()).map(move |(before, piece)| {
                let position = shape.position(before.width);
                match piece.kind {
                    PieceKind::Gap => Ok(Vec::new()),
                    PieceKind::Element(_) => Ok(vec![(position, reader.element(piece)?)]),
                    PieceKind::Run => {
                        let start = widths.start.max(before.width);
                        let end = widths.end.min(before.width + piece.size.width);
                        let from = reader.cut(&shape.rope, Unit::Width, start)?.bytes;
                        let to = reader.cut(&shape.rope, Unit::Width, end)?.bytes;
                        let text: String = reader.text_as(&shape.rope, from..to)?;
                        Ok((start..end)
                            .zip(text.chars())
                            .map(|(at, c)| (shape.position(at), Element::Text(c.into())))
                            .collect())
                    }
                }
            });
        pieces.flat_map(flatten_batch)
    }

    /// The elements of one kind, labelled or not, with their positions. It skips the subtrees that
    /// have none.
    pub(crate) fn elements_of(&self, kinds: u16) -> impl Iterator<Item = Result<(i64, Element)>> {
        let mut reader = self.reader();
        let pieces =
            self.shape.rope.pieces_with(kinds).filter(|(_, piece)| piece.kind != PieceKind::Run);
        pieces.map(move |(before, piece)| {
            Ok((self.shape.position(before.width), reader.element(piece)?))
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
        self.reader().text(&self.shape.rope)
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
        let rope = &self.shape.rope;
        let mut reader = self.reader();
        let bytes =
            reader.cut(rope, unit, range.start)?.bytes..reader.cut(rope, unit, range.end)?.bytes;
        reader.text_as(rope, bytes)
    }

    /// The hash of its content, however that came about. For a plain text it is the BLAKE3 of the
    /// UTF-8. It reads the whole edition.
    pub fn hash(&self) -> Result<EditionHash> {
        hash::content_hash(&self.shape, &mut self.reader())
    }

    /// The stretches that must be replaced to make `new` of this edition, in order. What follows a
    /// stretch moves with it. Subtrees and stored text that both share are not read.
    pub fn diff(&self, new: &Self) -> Result<Vec<Difference>> {
        let (backing, new) = self.adopt(new)?;
        let edits = compare(&self.shape.rope, &new.rope, &mut PieceReader::over(backing.as_ref()))?;
        let positions = |shape: &Shape, at: Range<Size>| {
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
        let here = self.text()?;
        let there = other.text()?;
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
