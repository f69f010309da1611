//! Pieces: the leaves of a rope. A piece is a gap, a run of text or one other element, and knows
//! where its bytes are without holding them.

use std::sync::Arc;

use xudanu_format::content::{self, Address, ElementKind, MAX_RUN_LEN, PieceKind, Size};

use crate::text::chars::count_chars;

/// Where a piece's bytes are.
#[derive(Clone, Debug)]
pub(crate) enum Place {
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
    pub fn address(&self) -> Option<Address> {
        match self {
            Self::Stored(address) => Some(*address),
            Self::Fresh(..) => None,
        }
    }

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

pub(crate) const fn kind_bit(kind: ElementKind) -> u16 {
    1 << kind as u16
}

pub(crate) const TEXT_KIND: u16 = kind_bit(ElementKind::Text);

/// The kinds of element that name something which must be stored.
pub(crate) const REFERENCE_KINDS: u16 =
    kind_bit(ElementKind::Blob) | kind_bit(ElementKind::Edition);

pub(crate) fn size_of_run(text: &[u8]) -> Size {
    let chars = count_chars(text);
    Size { width: chars, bytes: text.len() as u64, chars }
}

/// A run of text that lies at `at`.
pub(crate) fn run(size: Size, at: Place) -> Piece {
    Piece { kind: PieceKind::Run, size, len: size.bytes as u32, at }
}

/// The pieces of `text`, which lies at `at`.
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

/// Cuts a piece strictly inside; none if it cannot have a first part of that size.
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

/// Appends a piece, joining it to the last if they are neighbours in storage too. Text that was
/// typed a letter at a time so becomes one piece.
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
