use std::ops::Add;

use crate::{
    Extent, FormatError, MAX_STREAM_LEN, Result, StreamKind,
    error::require,
    wire::{Reader, put_signed, put_varint},
};

/// The most bytes in a run of characters. Finding a code point in a run scans it.
pub const MAX_RUN_LEN: u32 = 16 << 10;
/// The most bytes in an encoded element.
pub const MAX_ELEMENT_LEN: u32 = 64 << 20;

/// The size of a stretch of an edition, in each of the units that address it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Size {
    /// Positions, empty ones included.
    pub width: u64,
    /// Bytes of text.
    pub bytes: u64,
    /// Code points of text.
    pub chars: u64,
}

impl Size {
    /// The size of nothing.
    pub const ZERO: Self = Self { width: 0, bytes: 0, chars: 0 };

    /// The sum, unless it overflows.
    #[inline]
    pub fn checked_add(self, other: Self) -> Option<Self> {
        Some(Self {
            width: self.width.checked_add(other.width)?,
            bytes: self.bytes.checked_add(other.bytes)?,
            chars: self.chars.checked_add(other.chars)?,
        })
    }

    /// What is left after `other`, if that fits.
    #[inline]
    pub fn checked_sub(self, other: Self) -> Option<Self> {
        Some(Self {
            width: self.width.checked_sub(other.width)?,
            bytes: self.bytes.checked_sub(other.bytes)?,
            chars: self.chars.checked_sub(other.chars)?,
        })
    }

    /// Bytes and code points are stored as differences from the width, which are zero for ASCII.
    pub(super) fn encode(self, out: &mut Vec<u8>) {
        put_varint(out, self.width);
        put_signed(out, self.bytes.wrapping_sub(self.width) as i64);
        put_signed(out, self.chars.wrapping_sub(self.width) as i64);
    }

    pub(super) fn decode(from: &mut Reader<'_>) -> Result<Self> {
        let width = from.varint()?;
        let bytes = width.wrapping_add_signed(from.signed()?);
        let chars = width.wrapping_add_signed(from.signed()?);
        require(chars <= bytes && (width > 0 || bytes == 0), "a size is impossible")?;
        Ok(Self { width, bytes, chars })
    }
}

/// Saturates: only damaged sizes get that far, and no edition that is read then matches its record.
impl Add for Size {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self {
            width: self.width.saturating_add(other.width),
            bytes: self.bytes.saturating_add(other.bytes),
            chars: self.chars.saturating_add(other.chars),
        }
    }
}

/// A place in a home's text stream.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address {
    /// The home.
    pub home: u32,
    /// The offset in its text stream.
    pub offset: u64,
}

impl Address {
    /// The `len` bytes from here on.
    pub fn extent(self, len: u64) -> Extent {
        StreamKind::Text.of(self.home).extent(self.offset, len)
    }
}

/// What a piece stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PieceKind {
    /// Empty positions.
    Gap,
    /// UTF-8, each code point a text element of its own.
    Run,
    /// One encoded element, with a bit for its kind and for the kind that it labels.
    Element(u16),
}

/// A stretch of an edition whose bytes lie together, at some kind of place `P`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Piece<P = Address> {
    /// What it stands for.
    pub kind: PieceKind,
    /// Its size in the edition.
    pub size: Size,
    /// The number of its bytes; the last `size.bytes` of them are its text.
    pub len: u32,
    /// Where its bytes lie.
    pub at: P,
}

impl<P> Piece<P> {
    /// Appends the encoding of this piece, whose bytes lie at `at`.
    pub(super) fn encode(&self, at: Address, out: &mut Vec<u8>) {
        let home = u64::from(at.home);
        let len = u64::from(self.len);
        let Size { width, bytes, chars } = self.size;
        let fields: &[u64] = match self.kind {
            PieceKind::Gap => &[0, width],
            PieceKind::Run => &[1, home, at.offset, len, len - chars],
            PieceKind::Element(kinds) => &[2, home, at.offset, len, kinds.into(), bytes, chars],
        };
        fields.iter().for_each(|&field| put_varint(out, field));
    }
}

impl<P: From<Address>> Piece<P> {
    /// `width` empty positions.
    pub fn gap(width: u64) -> Self {
        let size = Size { width, ..Size::ZERO };
        Self { kind: PieceKind::Gap, size, len: 0, at: Address::default().into() }
    }

    pub(super) fn decode(from: &mut Reader<'_>) -> Result<Self> {
        let tag = from.varint()?;
        if tag == 0 {
            let width = from.varint()?;
            return require(width > 0, "a gap is empty").map(|()| Self::gap(width));
        }
        if tag > 2 {
            return Err(FormatError::Unsupported(format!("piece kind {tag}")));
        }
        let at = Address { home: from.narrow()?, offset: from.varint()? };
        let len: u32 = from.narrow()?;
        let (kind, size, limit) = if tag == 1 {
            let chars = u64::from(len).saturating_sub(from.varint()?);
            (PieceKind::Run, Size { width: chars, bytes: len.into(), chars }, MAX_RUN_LEN)
        } else {
            let kind = PieceKind::Element(from.narrow()?);
            (kind, Size { width: 1, bytes: from.varint()?, chars: from.varint()? }, MAX_ELEMENT_LEN)
        };
        let fits = size.width > 0 && size.chars <= size.bytes && size.bytes <= len.into();
        require(
            fits && (1..=limit).contains(&len) && at.offset < MAX_STREAM_LEN,
            "a piece is impossible",
        )?;
        Ok(Self { kind, size, len, at: at.into() })
    }
}
