//! An edition's outline: where the bytes of its text are stored, as a flat list.
//!
//! It says nothing of positions or elements, so it takes a tenth of a tree's memory and is quicker to
//! edit while it is short. It is all that a read of the whole text needs.

use xudanu_format::content::Address;

use super::delta::Edit;

/// Some bytes of a home's text stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    offset: u64,
    home: u32,
    pub len: u32,
}

impl Span {
    pub fn address(self) -> Address {
        Address { home: self.home, offset: self.offset }
    }

    fn without_first(self, len: u32) -> Self {
        Self { offset: self.offset.wrapping_add(len.into()), len: self.len - len, ..self }
    }
}

/// What is left of an outline.
struct Rest<'a> {
    spans: &'a [Span],
    /// How much of the first span is used up.
    used: u32,
}

impl Rest<'_> {
    /// Passes the next `bytes` to `take`. None if there are fewer.
    fn advance(&mut self, mut bytes: u64, mut take: impl FnMut(Span)) -> Option<()> {
        while bytes > 0 {
            let span = self.spans.first()?.without_first(self.used);
            if u64::from(span.len) > bytes {
                take(Span { len: bytes as u32, ..span });
                self.used += bytes as u32;
                break;
            }
            take(span);
            bytes -= u64::from(span.len);
            *self = Self { spans: &self.spans[1..], used: 0 };
        }
        Some(())
    }
}

/// The outline that `edits` make of `base`. None if they do not fit it, or insert what is not stored.
pub(crate) fn apply(base: &[Span], edits: &[Edit]) -> Option<Vec<Span>> {
    let mut out = Vec::with_capacity(base.len() + 2 * edits.len());
    let mut rest = Rest { spans: base, used: 0 };
    for edit in edits {
        rest.advance(edit.keep.bytes, |span| out.push(span))?;
        rest.advance(edit.delete.bytes, |_| ())?;
        for piece in edit.insert.iter().filter(|piece| piece.size.bytes > 0) {
            // An element's text comes last in its encoding.
            let header = u64::from(piece.len).checked_sub(piece.size.bytes)?;
            let Address { home, offset } = piece.at.address()?;
            out.push(Span { offset, home, len: piece.len }.without_first(header as u32));
        }
    }
    if let Some((first, others)) = rest.spans.split_first() {
        out.push(first.without_first(rest.used));
        out.extend_from_slice(others);
    }
    Some(out)
}

#[cfg(test)]
mod tests {
    use xudanu_format::content::{PieceKind, Size};

    use super::*;
    use crate::rope::piece::{Piece, Place};

    fn size(bytes: usize) -> Size {
        Size { width: bytes as u64, bytes: bytes as u64, chars: bytes as u64 }
    }

    #[test]
    fn an_outline_has_the_offsets_that_editing_them_one_by_one_gives() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let mut outline = Vec::new();
        let mut offsets = Vec::<u64>::new();
        for _ in 0..300 {
            let mut edits = Vec::new();
            let mut done = 0;
            for _ in 0..rng.usize(..4) {
                let keep = rng.usize(..=offsets.len() - done);
                let delete = rng.usize(..=(offsets.len() - done - keep).min(9));
                let [offset, header, len] = [1000, 3, 20].map(|bound| rng.u64(..bound));
                done += keep;
                offsets.splice(done..done + delete, offset + header..offset + header + len);
                done += len as usize;
                let piece = Piece {
                    kind: PieceKind::Element(1),
                    size: size(len as usize),
                    len: (header + len) as u32,
                    at: Place::Stored(Address { home: 1, offset }),
                };
                edits.push(Edit { keep: size(keep), delete: size(delete), insert: vec![piece] });
            }
            outline = apply(&outline, &edits).unwrap();
            let each = outline.iter().flat_map(|span| span.offset..span.offset + span.len as u64);
            assert_eq!(Vec::from_iter(each), offsets);
        }
        let too_long = Edit { keep: size(offsets.len()), delete: size(1), insert: Vec::new() };
        assert_eq!(apply(&outline, &[too_long]), None);
    }
}
