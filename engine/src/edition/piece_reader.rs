//! Reading the bytes behind pieces.

use std::ops::Range;

use xudanu_format::content::{Element, PieceKind, Size, element};

use crate::{
    Error, Result,
    rope::{
        piece::{Piece, Place, runs, size_of_run},
        shape::Shape,
        tree::{Rope, Unit},
    },
    settings::limits,
    streams::{gather::Gather, view::View},
    text::chars::{byte_of_char, starts_char},
};

/// Reads the bytes of pieces, from memory or from a view.
pub(crate) struct PieceReader<'a> {
    gather: Option<Gather<'a>>,
    /// Whether bytes that no layer holds read as zeros.
    lenient: bool,
}

impl<'a> PieceReader<'a> {
    pub fn new(view: &'a View) -> Self {
        Self::over(Some(view))
    }

    /// Without a view, it can read only pieces that are in memory.
    pub fn over(view: Option<&'a View>) -> Self {
        Self { gather: view.map(Gather::new), lenient: false }
    }

    /// A reader that gives zeros for bytes that no layer holds.
    pub fn lenient(view: &'a View) -> Self {
        Self { lenient: true, ..Self::new(view) }
    }

    /// Passes `range` of a piece's bytes to `take`, in parts.
    pub fn visit(
        &mut self,
        piece: &Piece,
        range: Range<u64>,
        mut take: impl FnMut(&[u8]),
    ) -> Result<()> {
        let len = range.end - range.start;
        match (&piece.at, &mut self.gather) {
            _ if len == 0 => {}
            (Place::Fresh(buffer, offset), _) => {
                take(&buffer[offset + range.start as usize..][..len as usize])
            }
            (Place::Stored(at), Some(gather)) => {
                let extent = at.extent(0).stream.extent(at.offset + range.start, len);
                if self.lenient {
                    gather.visit_or_zeros(extent, take)?
                } else {
                    gather.visit(extent, take)?
                }
            }
            (Place::Stored(_), None) => return Err(Error::mismatched_pieces()),
        }
        Ok(())
    }

    /// All bytes of a piece: UTF-8 for a run, and the encoding for an element.
    pub fn bytes(&mut self, piece: &Piece) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.visit(piece, 0..piece.len.into(), |part| bytes.extend_from_slice(part))?;
        Ok(bytes)
    }

    /// The element of a piece that is one position wide.
    pub fn element(&mut self, piece: &Piece) -> Result<Element> {
        let bytes = self.bytes(piece)?;
        match piece.kind {
            PieceKind::Element(_) => {
                element::decode(&bytes).map_err(|error| match (&self.gather, piece.at.address()) {
                    (Some(gather), Some(at)) => {
                        gather.view.error_at(at.extent(piece.len.into()), error)
                    }
                    _ => Error::mismatched_pieces(),
                })
            }
            _ => {
                String::from_utf8(bytes).map(Element::Text).map_err(|_| Error::mismatched_pieces())
            }
        }
    }

    /// Appends a range of bytes of a rope's text.
    pub fn text_into(&mut self, rope: &Rope, range: Range<u64>, out: &mut Vec<u8>) -> Result<()> {
        rope.visit_text(range, |piece, part| {
            // An element's text comes last in its encoding.
            let header = u64::from(piece.len) - piece.size.bytes;
            self.visit(piece, header + part.start..header + part.end, |bytes| {
                out.extend_from_slice(bytes)
            })
        })
    }

    /// A range of bytes of a rope's text, cut between code points.
    pub fn text_as<T: for<'t> From<&'t str>>(
        &mut self,
        rope: &Rope,
        range: Range<u64>,
    ) -> Result<T> {
        let len = range.end.saturating_sub(range.start);
        limits::check("the size of a text in bytes", len, limits::TEXT_BYTES)?;
        let mut bytes = Vec::with_capacity(len.min(16 << 20) as usize);
        self.text_into(rope, range, &mut bytes)?;
        simdutf8::basic::from_utf8(&bytes).map(T::from).map_err(|_| Error::mismatched_pieces())
    }

    /// All of a rope's text.
    pub fn text(&mut self, rope: &Rope) -> Result<String> {
        self.text_as(rope, 0..rope.size().bytes)
    }

    /// Whether a plain rope's text is `text`.
    pub fn holds(&mut self, rope: &Rope, text: &str) -> Result<bool> {
        let mut rest = Some(text.as_bytes());
        for piece in rope.pieces() {
            self.visit(piece, 0..piece.len.into(), |part| {
                rest = rest.and_then(|rest| rest.strip_prefix(part))
            })?;
        }
        Ok(rest == Some(&[]))
    }

    /// The size of all that precedes the `index`th of some unit. Within an element that has text,
    /// the bytes and code points are exact, and the width is that of what precedes the element.
    pub fn cut(&mut self, rope: &Rope, unit: Unit, index: u64) -> Result<Size> {
        let (before, Some(piece)) = rope.seek(unit, index) else { return Ok(rope.size()) };
        let within = index - unit.of(before);
        let text = match piece.kind {
            PieceKind::Gap => return Ok(before + Size { width: within, ..Size::ZERO }),
            // At the start of a piece, or in ASCII, all units agree and nothing needs reading.
            _ if within == 0 || piece.size.bytes == piece.size.chars => {
                Size { width: within, bytes: within, chars: within }
            }
            _ => {
                let mut text = Vec::new();
                self.text_into(rope, before.bytes..before.bytes + piece.size.bytes, &mut text)?;
                let byte =
                    if unit == Unit::Bytes { within as usize } else { byte_of_char(&text, within) };
                if !starts_char(*text.get(byte).ok_or_else(Error::mismatched_pieces)?) {
                    return Err(Error::invalid(
                        "an offset",
                        format!("byte {index} is inside a code point"),
                    ));
                }
                size_of_run(&text[..byte])
            }
        };
        let width = if piece.kind == PieceKind::Run { text.width } else { 0 };
        Ok(before + Size { width, ..text })
    }

    /// A range of a rope's text, in code points, as runs over the very same bytes.
    pub fn text_pieces(&mut self, rope: &Rope, chars: Range<u64>) -> Result<Vec<Piece>> {
        limits::check_range(chars.start, chars.end, rope.size().chars, "code points")?;
        let bytes = self.cut(rope, Unit::Chars, chars.start)?.bytes
            ..self.cut(rope, Unit::Chars, chars.end)?.bytes;
        let mut pieces = Vec::new();
        for (before, piece) in rope.pieces_in(Unit::Bytes, bytes.clone()) {
            let overlap =
                before.bytes.max(bytes.start)..(before.bytes + piece.size.bytes).min(bytes.end);
            if piece.kind == PieceKind::Run && overlap.end - overlap.start == piece.size.bytes {
                pieces.push(piece.clone());
            } else {
                let at = piece.at.advanced(
                    u64::from(piece.len) - piece.size.bytes + (overlap.start - before.bytes),
                );
                pieces.extend(runs(&self.text_as::<String>(rope, overlap)?, at));
            }
        }
        Ok(pieces)
    }

    /// The same edition with all of its bytes in memory.
    pub fn detach(&mut self, shape: &Shape) -> Result<Shape> {
        let mut detach = |piece: &Piece| match piece.at {
            Place::Stored(_) if piece.len > 0 => {
                Ok(Piece { at: Place::Fresh(self.bytes(piece)?.into(), 0), ..piece.clone() })
            }
            _ => Ok(piece.clone()),
        };
        let default = shape.default.as_ref().map(&mut detach).transpose()?;
        let rope = shape.rope.pieces().map(detach).collect::<Result<Rope>>()?;
        Ok(Shape { origin: shape.origin, default, rope })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rope::{
        piece::fresh_runs,
        tests::{cells, random_rope, size_of_cells, text_of},
    };

    #[test]
    fn a_cut_in_any_unit_is_the_size_of_what_precedes_it() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut reader = PieceReader::over(None);
        for _ in 0..60 {
            let (rope, cells) = random_rope(&mut rng, 8);
            for width in 0..=cells.len() {
                let cut = reader.cut(&rope, Unit::Width, width as u64).unwrap();
                assert_eq!(cut, size_of_cells(&cells[..width]));
            }
            let text = text_of(&cells);
            for byte in 0..text.len() {
                let by_bytes = reader.cut(&rope, Unit::Bytes, byte as u64);
                let Some(before) = text.get(..byte) else {
                    assert!(matches!(by_bytes, Err(Error::Invalid { .. })));
                    continue;
                };
                let holder = (0..cells.len()).find(|&at| text_of(&cells[..=at]).len() > byte);
                let expected =
                    Size { width: holder.unwrap() as u64, ..size_of_run(before.as_bytes()) };
                assert_eq!(by_bytes.unwrap(), expected);
                assert_eq!(reader.cut(&rope, Unit::Chars, expected.chars).unwrap(), expected);
            }
        }
    }

    #[test]
    fn a_range_of_text_becomes_runs_even_out_of_labelled_elements() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..300 {
            let (rope, all) = random_rope(&mut rng, 8);
            let chars =
                Vec::from_iter(text_of(&all).chars().map(|c| Some(Element::Text(c.into()))));
            let start = rng.usize(..=chars.len());
            let end = rng.usize(start..=chars.len());
            let pieces = PieceReader::over(None).text_pieces(&rope, start as u64..end as u64);
            assert_eq!(cells(&pieces.unwrap()), chars[start..end]);
        }
    }

    #[test]
    fn a_rope_holds_its_text_and_no_longer_or_shorter_one() {
        let rope = Rope::from_iter(fresh_runs("ab").chain(fresh_runs("cd")));
        let holds = |text| PieceReader::over(None).holds(&rope, text).unwrap();
        assert_eq!(
            ["abcd", "abc", "abcde", "xbcd", ""].map(holds),
            [true, false, false, false, false]
        );
    }
}
