//! Edits of an edition's text, as edits of its elements.

use std::ops::Range;

use xudanu_format::content::{Element, PieceKind, Size};

use super::{element::element_piece, piece_reader::PieceReader};
use crate::{
    Error, Result,
    rope::{
        delta::Edit,
        piece::{Piece, fresh_runs},
        tree::{Rope, Unit},
    },
    settings::limits,
};

/// The edit that replaces `range` of a rope's text, counted in `unit`, with `text`.
///
/// Inside an element of more than one code point, or one with a label, the text becomes part of
/// that element. Elements without text that lie strictly within the range go with it.
pub(crate) fn text_edit(
    rope: &Rope,
    unit: Unit,
    range: Range<u64>,
    text: &str,
    reader: &mut PieceReader<'_>,
) -> Result<Edit> {
    let name = if unit == Unit::Bytes { "bytes" } else { "code points" };
    limits::check_range(range.start, range.end, unit.of(rope.size()), name)?;
    limits::check("the size of a text in bytes", text.len(), limits::TEXT_BYTES)?;
    let start = reader.cut(rope, unit, range.start)?;
    let end = if range.is_empty() { start } else { reader.cut(rope, unit, range.end)? };
    if rope.is_plain() {
        return Ok(Edit {
            keep: start,
            delete: end.checked_sub(start).ok_or_else(Error::mismatched_pieces)?,
            insert: fresh_runs(text).collect(),
        });
    }
    // The element that holds a byte, with its two cuts.
    let element_at = |byte: u64| match rope.seek(Unit::Bytes, byte) {
        (before, Some(piece @ Piece { kind: PieceKind::Element(_), .. })) => {
            Some((before, before + piece.size, piece))
        }
        _ => None,
    };
    let mut with_text = |piece: &Piece, edit: &dyn Fn(&str) -> Option<String>| {
        fn rewrap(element: &Element, text: String) -> Element {
            match element {
                Element::Label { id, inner } => {
                    Element::Label { id: *id, inner: rewrap(inner, text).into() }
                }
                _ => Element::Text(text),
            }
        }
        let element = reader.element(piece)?;
        element_piece(&rewrap(&element, edit(element.text()).ok_or_else(Error::mismatched_pieces)?))
    };
    let first = element_at(start.bytes);
    let last = end.bytes.checked_sub(1).filter(|_| !range.is_empty()).and_then(element_at);
    let within = |from: Size, at: Size| at.bytes.saturating_sub(from.bytes) as usize;
    let mut keep = start;
    let mut stop = end;
    let mut insert = Vec::new();
    // The first element lives on if some of its text does, or if just its text is replaced.
    let survives = |from: Size, to: Size| {
        from.bytes < start.bytes
            || (!range.is_empty() && end.bytes < to.bytes)
            || (end.bytes == to.bytes && !text.is_empty())
    };
    match first.filter(|(from, to, _)| survives(*from, *to)) {
        Some((from, to, piece)) => {
            let head = within(from, start);
            let tail = within(from, end).min(piece.size.bytes as usize);
            insert.push(with_text(piece, &|old| {
                Some([old.get(..head)?, text, old.get(tail..)?].concat())
            })?);
            keep = from;
            if end.bytes <= to.bytes {
                return Ok(Edit { keep, delete: piece.size, insert });
            }
        }
        None => insert.extend(fresh_runs(text)),
    }
    if let Some((from, to, piece)) = last {
        if end.bytes < to.bytes {
            insert.push(with_text(piece, &|old| old.get(within(from, end)..).map(String::from))?);
        }
        stop = to;
    } else if !range.is_empty() {
        // Just after the last code point, and so before any elements without text that follow it.
        stop.width = reader.cut(rope, Unit::Chars, end.chars.saturating_sub(1))?.width + 1;
    }
    Ok(Edit { keep, delete: stop.checked_sub(keep).ok_or_else(Error::mismatched_pieces)?, insert })
}
