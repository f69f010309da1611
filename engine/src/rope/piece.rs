//! Pieces: the leaves of a rope. A piece is a gap, a run of text or one other element, and knows
//! where its bytes are without holding them.

use std::sync::Arc;

use xudanu_format::content::{self, Address, ElementKind, MAX_RUN_LEN, PieceKind, Size};

use crate::text::chars::count_chars;

/// Where a piece's bytes are.
#[derive(Clone, Debug)]
pub(crate) enum Place {
    /// In a home's text stream.
    Stored(Address),
    /// In a buffer, from an offset on.
    Fresh(Arc<[u8]>, usize),
}

pub(crate) type Piece = content::Piece<Place>;

impl From<Address> for Place {
    fn from(address: Address) -> Self {
        Self::Stored(address)
    }
}

impl Place {
    /// Where the bytes are stored; none if they are only in memory.
    pub fn address(&self) -> Option<Address> {
        match self {
            Self::Stored(address) => Some(*address),
            Self::Fresh(..) => None,
        }
    }

    /// The place `by` bytes further on.
    pub fn advanced(&self, by: u64) -> Self {
        match self {
            Self::Stored(at) => Self::Stored(Address { offset: at.offset + by, ..*at }),
            Self::Fresh(buffer, offset) => Self::Fresh(buffer.clone(), offset + by as usize),
        }
    }

    /// The stream or buffer, and the offset in it. Equal keys mean equal bytes.
    pub fn key(&self) -> ((bool, usize), u64) {
        match self {
            Self::Stored(at) => ((false, at.home as usize), at.offset),
            Self::Fresh(buffer, offset) => ((true, buffer.as_ptr() as usize), *offset as u64),
        }
    }
}

/// The bit that stands for `kind` in a set of kinds.
pub(crate) const fn kind_bit(kind: ElementKind) -> u16 {
    1 << kind as u16
}

pub(crate) const TEXT_KIND: u16 = kind_bit(ElementKind::Text);

/// The kinds of element that name something which must be stored.
pub(crate) const REFERENCE_KINDS: u16 =
    kind_bit(ElementKind::Blob) | kind_bit(ElementKind::Edition);

/// The size of UTF-8 in which each code point takes one position.
pub(crate) fn size_of_run(text: &[u8]) -> Size {
    let chars = count_chars(text);
    Size { width: chars, bytes: text.len() as u64, chars }
}

/// A run of text that lies at `at`.
pub(crate) fn run(size: Size, at: Place) -> Piece {
    Piece { kind: PieceKind::Run, size, len: size.bytes as u32, at }
}

/// The pieces of `text`, which lies at `at`. Each is at most [`MAX_RUN_LEN`] bytes long.
pub(crate) fn runs(text: &str, at: Place) -> impl Iterator<Item = Piece> {
    let mut start = 0;
    std::iter::from_fn(move || {
        let end = text.floor_char_boundary(start + MAX_RUN_LEN as usize);
        let from = std::mem::replace(&mut start, end);
        (from < end)
            .then(|| run(size_of_run(&text.as_bytes()[from..end]), at.advanced(from as u64)))
    })
}

/// The pieces of `text`, copied into memory.
pub(crate) fn fresh_runs(text: &str) -> impl Iterator<Item = Piece> {
    runs(text, Place::Fresh(Arc::from(text.as_bytes()), 0))
}

/// Cuts a gap or a run in two, so that the first part has the size `head`. None if a part would be
/// empty or have an impossible size, or if the piece is one element.
pub(crate) fn split(piece: &Piece, head: Size) -> Option<(Piece, Piece)> {
    let tail = piece.size.checked_sub(head).filter(|tail| tail.width > 0 && head.width > 0)?;
    let is_text = |size: Size| size.width == size.chars && size.chars <= size.bytes;
    match piece.kind {
        PieceKind::Gap => Some((Piece::gap(head.width), Piece::gap(tail.width))),
        PieceKind::Run if is_text(head) && is_text(tail) => {
            Some((run(head, piece.at.clone()), run(tail, piece.at.advanced(head.bytes))))
        }
        _ => None,
    }
}

/// Appends a piece. A gap joins a gap before it, and a run joins a run whose bytes lie just before
/// its own. So text that was typed a letter at a time becomes one piece.
pub(crate) fn push(pieces: &mut Vec<Piece>, next: Piece) {
    if let Some(last) = pieces.last_mut().filter(|last| last.kind == next.kind) {
        let (buffer, offset) = last.at.key();
        let len = last.len + next.len;
        let adjoins = (buffer, offset + u64::from(last.len)) == next.at.key() && len <= MAX_RUN_LEN;
        if last.kind == PieceKind::Gap || (last.kind == PieceKind::Run && adjoins) {
            last.size = last.size + next.size;
            last.len = len;
            return;
        }
    }
    pieces.push(next);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rope::tests::{cells, text_of};

    fn stored_run(home: u32, offset: u64, len: u64) -> Piece {
        run(Size { width: len, bytes: len, chars: len }, Address { home, offset }.into())
    }

    #[test]
    fn a_long_text_is_cut_between_code_points_into_full_runs() {
        let text = "a文".repeat(3) + &"文".repeat(12_000);
        let pieces = Vec::from_iter(fresh_runs(&text));
        assert_eq!(text_of(&cells(&pieces)), text);
        assert_eq!(Vec::from_iter(pieces.iter().map(|piece| piece.len)), [16_383, 16_383, 3246]);
        assert_eq!(fresh_runs("").count(), 0);
    }

    #[test]
    fn only_neighbours_in_one_stream_are_joined_and_only_up_to_the_limit() {
        let room = u64::from(MAX_RUN_LEN) - 5;
        let element = Piece { kind: PieceKind::Element(TEXT_KIND), ..stored_run(1, 10, 5) };
        for (first, second, joins) in [
            (stored_run(1, 10, 5), stored_run(1, 15, room), true),
            (stored_run(1, 10, 5), stored_run(1, 15, room + 1), false),
            (stored_run(1, 10, 5), stored_run(1, 16, 1), false),
            (stored_run(1, 10, 5), stored_run(2, 15, 1), false),
            (element.clone(), stored_run(1, 15, 1), false),
            (element.clone(), Piece { at: element.at.advanced(5), ..element }, false),
            (Piece::gap(2), Piece::gap(3), true),
        ] {
            let whole = (first.size + second.size, first.len + second.len);
            let mut pieces = vec![first];
            push(&mut pieces, second);
            assert_eq!(pieces.len() == 1, joins, "{pieces:?}");
            assert_eq!((pieces[0].size, pieces[0].len) == whole, joins);
        }
    }

    #[test]
    fn the_halves_of_a_stored_run_point_at_its_bytes() {
        let piece = run(size_of_run("aéb".as_bytes()), Address { home: 3, offset: 10 }.into());
        let (head, tail) = split(&piece, size_of_run("aé".as_bytes())).unwrap();
        assert_eq!(head.at.address(), Some(Address { home: 3, offset: 10 }));
        assert_eq!(tail.at.address(), Some(Address { home: 3, offset: 13 }));
        assert_eq!(tail.size, size_of_run(b"b"));
    }

    #[test]
    fn a_cut_that_no_text_can_have_is_refused() {
        let piece = fresh_runs("aébc").next().unwrap();
        for [width, bytes, chars] in
            [[0, 0, 0], [4, 5, 4], [5, 5, 5], [1, 2, 2], [2, 1, 2], [1, 4, 1]]
        {
            assert!(
                split(&piece, Size { width, bytes, chars }).is_none(),
                "{width} {bytes} {chars}"
            );
        }
    }

    #[test]
    fn only_blobs_and_editions_are_references() {
        use ElementKind::*;
        let is_reference = |kind| kind_bit(kind) & REFERENCE_KINDS != 0;
        assert!([Blob, Edition].into_iter().all(is_reference));
        assert!(
            ![Text, Data, Label, PlaceHolder, IdHolder, Work, Overlay]
                .into_iter()
                .any(is_reference)
        );
    }
}
