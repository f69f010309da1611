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
    text::{align::word_diff, chars::CharOffsets, regions::RegionFinder},
};

/// A stretch in which two editions differ, from [`Edition::diff`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// Its positions in the old edition.
    pub old: Range<i64>,
    /// The positions of what the new edition has in its place.
    pub new: Range<i64>,
}

/// A stretch of text that two editions share, from [`Edition::shared_regions`]. It is counted in
/// code points.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SharedRegion {
    /// Where it is in the edition that was asked.
    pub here: Range<u64>,
    /// Where it is in the other.
    pub there: Range<u64>,
}

/// The content of a revision: an immutable map from positions to [`Element`]s.
///
/// A plain text is an edition with one code point at each position from 0 on. In general, positions
/// run from `i64::MIN` to `i64::MAX - 1` and may be empty, and a *default* element can stand for
/// all the empty ones. An edition's *text* is that of its text elements, with or without labels, in
/// order.
///
/// Every edit returns a new edition that shares all it can with the old: an edit costs O(log n), a
/// shift or a clone O(1). [`Revise::edition`](crate::Revise::edition) saves one.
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
///
/// # Errors
///
/// An edition that came from a store reads from it on demand, so its methods can fail with
/// [`Error::Io`](crate::Error::Io) or [`Error::Damaged`](crate::Error::Damaged). It stays readable
/// whatever is later committed or purged.
///
/// Making or editing one can also fail in these ways, and a method lists only the errors that it
/// adds:
///
/// - [`Error::Invalid`](crate::Error::Invalid) if a range is reversed, or an element would fall
///   outside the positions.
/// - [`Error::TooLarge`](crate::Error::TooLarge) if the text or an element would be beyond the
///   [`limits`].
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

    /// The number of elements. Empty positions do not count.
    pub fn len(&self) -> u64 {
        self.shape.rope.elements()
    }

    /// Whether it has no elements.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The positions from that of the first element to just after the last.
    pub fn bounds(&self) -> Range<i64> {
        self.shape.origin..self.shape.end()
    }

    /// Whether it holds an element of this kind, labelled or not, or has one as its default.
    pub fn has_kind(&self, kind: ElementKind) -> bool {
        self.shape.kinds() & kind_bit(kind) != 0
    }

    /// The element at `position`. If that is empty it gives the default, or `None` without one.
    pub fn get(&self, position: i64) -> Result<Option<Element>> {
        match self.range(position..position.saturating_add(1)).next() {
            Some(entry) => entry.map(|(_, element)| Some(element)),
            None => self.default_element(),
        }
    }

    /// The element that stands for every empty position, if [`Self::with_default`] set one.
    pub fn default_element(&self) -> Result<Option<Element>> {
        self.shape.default.as_ref().map(|piece| self.reader().element(piece)).transpose()
    }

    /// The elements in `range` with their positions, in order. Empty positions are left out.
    ///
    /// ```
    /// use xudanu_engine::{Edition, Element};
    ///
    /// let edition = Edition::from_text("abc")?;
    /// let rest: Vec<_> = edition.range(2..100).collect::<Result<_, _>>()?;
    /// assert_eq!(rest, [(2, Element::Text("c".into()))]);
    /// # Ok::<(), xudanu_engine::Error>(())
    /// ```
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

    /// The position of the first element that has this label, or `None`. See [`Element::Label`].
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

    /// Its whole text. Elements that are not text, and empty positions, add nothing to it.
    pub fn text(&self) -> Result<String> {
        self.reader().text(&self.shape.rope)
    }

    /// A part of its text, counted in code points. Only that much is read.
    ///
    /// ```
    /// let edition = xudanu_engine::Edition::from_text("café noir")?;
    /// assert_eq!(edition.text_range(0..4)?, "café");
    /// assert_eq!(edition.text_byte_range(0..5)?, "café");
    /// # Ok::<(), xudanu_engine::Error>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::OutOfRange`](crate::Error::OutOfRange) if the range is reversed or not within the
    /// text.
    pub fn text_range(&self, chars: Range<u64>) -> Result<String> {
        limits::check_range(chars.start, chars.end, self.text_chars(), "code points")?;
        self.text_between(Unit::Chars, chars)
    }

    /// A part of its text, counted in bytes of UTF-8.
    ///
    /// # Errors
    ///
    /// Those of [`Self::text_range`], and [`Error::Invalid`](crate::Error::Invalid) if the range
    /// cuts a code point.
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

    /// The hash of its content, which does not depend on the edits that led to it. For a plain text
    /// it is the BLAKE3 of the UTF-8. This reads the whole edition.
    ///
    /// ```
    /// use xudanu_engine::Edition;
    ///
    /// let typed = Edition::from_text("hell")?.splice_text(4, 0, "o")?;
    /// assert_eq!(typed.hash()?, Edition::from_text("hello")?.hash()?);
    /// # Ok::<(), xudanu_engine::Error>(())
    /// ```
    pub fn hash(&self) -> Result<EditionHash> {
        hash::content_hash(&self.shape, &mut self.reader())
    }

    /// The stretches that must be replaced to turn this edition into `new`, in order. What follows
    /// a stretch moves with it. Content that both editions share in memory or in the store is not
    /// read.
    ///
    /// ```
    /// let old = xudanu_engine::Edition::from_text("one two three")?;
    /// let new = old.splice_text(4, 3, "2")?;
    ///
    /// let differences = old.diff(&new)?;
    /// assert_eq!(differences[0].old, 4..7);
    /// assert_eq!(differences[0].new, 4..5);
    /// # Ok::<(), xudanu_engine::Error>(())
    /// ```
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

    /// The words and the white space in which this edition's text differs from that of `new`, in
    /// order, as blame sees them. The ranges are code points of the two texts. What has moved is
    /// removed in one place and added in another.
    ///
    /// ```
    /// # use xudanu_engine::Edition;
    /// let old = Edition::from_text("a cat and a dog")?;
    /// let changes = old.diff_words(&Edition::from_text("a cow and a fox")?)?;
    /// assert!(changes.into_iter().map(|change| change.new).eq([2..5, 12..15]));
    /// # Ok::<(), xudanu_engine::Error>(())
    /// ```
    pub fn diff_words(&self, new: &Self) -> Result<Vec<Difference>> {
        let texts = [self.text()?, new.text()?];
        let mut offsets = texts.each_ref().map(|text| CharOffsets::new(text));
        let mut chars = |side: usize, bytes: Range<usize>| {
            let chars = offsets[side].range(bytes);
            chars.start as i64..chars.end as i64
        };
        let hunks = word_diff(&texts[0], &texts[1]).into_iter();
        Ok(hunks
            .map(|hunk| Difference { old: chars(0, hunk.old), new: chars(1, hunk.new) })
            .collect())
    }

    /// The stretches of this edition's text, of at least `min_bytes`, that `other` holds too.
    /// Unlike [`Self::diff`], this finds text that has moved. It takes linear time.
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
