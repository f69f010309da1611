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

/// `element` with the same labels, around `text`.
fn with_same_labels(element: &Element, text: String) -> Element {
    match element {
        Element::Label { id, inner } => {
            Element::Label { id: *id, inner: with_same_labels(inner, text).into() }
        }
        _ => Element::Text(text),
    }
}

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
    // The piece of an element once `edit` has changed its text.
    let mut with_text = |piece: &Piece, edit: &dyn Fn(&str) -> Option<String>| {
        let element = reader.element(piece)?;
        let text = edit(element.text()).ok_or_else(Error::mismatched_pieces)?;
        element_piece(&with_same_labels(&element, text))
    };
    // The elements that the range starts and ends in, unless those places are in runs.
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
    // The last element is replaced whole, by whatever of its text lies after the range.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        rope::{
            piece::size_of_run,
            tests::{Cell, cells, edited, piece_of, random_rope, text_of},
        },
        text::tests::{MIXED, random_text},
    };

    #[test]
    fn a_splice_edits_the_text_and_drops_only_textless_elements_strictly_inside() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..2000 {
            let (rope, old) = random_rope(&mut rng, 7);
            let mut text = text_of(&old);
            let start = text.floor_char_boundary(rng.usize(..=text.len()));
            let end = text.floor_char_boundary(start + rng.usize(..14));
            let inserted = random_text(&mut rng, MIXED, round % 3);
            let unit = if rng.bool() { Unit::Bytes } else { Unit::Chars };
            let [from, to] = [start, end].map(|at| unit.of(size_of_run(&text.as_bytes()[..at])));
            let edit = text_edit(&rope, unit, from..to, &inserted, &mut PieceReader::over(None));
            let new = edited(&old, &[edit.unwrap()]);
            text.replace_range(start..end, &inserted);
            assert_eq!(text_of(&new), text);

            let is_holder = |cell: &Cell| matches!(cell, Some(Element::PlaceHolder(_)));
            let is_inside = |index: usize| (start + 1..end).contains(&text_of(&old[..index]).len());
            let kept =
                (0..old.len()).filter(|&index| !is_inside(index)).map(|index| old[index].clone());
            assert!(
                new.into_iter().filter(is_holder).eq(kept.filter(is_holder)),
                "{old:?} {start}..{end}"
            );
        }
    }

    #[test]
    fn a_label_stays_on_its_text_until_all_of_that_is_deleted() {
        let label =
            |id, text: &str| Element::Label { id, inner: Element::Text(text.into()).into() };
        let pieces = [label(1, "one"), label(2, "two")].map(|element| piece_of(&element));
        for (range, text, expected) in [
            (1..1, "-", vec![label(1, "o-ne"), label(2, "two")]),
            (0..3, "1", vec![label(1, "1"), label(2, "two")]),
            (2..4, "-", vec![label(1, "on-"), label(2, "wo")]),
            (0..3, "", vec![label(2, "two")]),
            (3..3, "-", vec![label(1, "one"), Element::Text("-".into()), label(2, "two")]),
        ] {
            let reader = &mut PieceReader::over(None);
            let edit = text_edit(&Rope::of(&pieces), Unit::Chars, range, text, reader).unwrap();
            assert_eq!(
                Vec::from_iter(edited(&cells(&pieces), &[edit]).into_iter().flatten()),
                expected
            );
        }
    }
}
