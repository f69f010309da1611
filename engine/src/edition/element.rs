//! From an element to the piece that holds it, within the limits.

use xudanu_format::content::{Element, PieceKind, Size, element};

use crate::{
    Result,
    rope::piece::{Piece, Place, kind_bit, run, size_of_run},
    settings::limits,
};

fn check_element(element: &Element) -> Result<()> {
    limits::check(
        "the number of labels around an element",
        element.layers().count() - 1,
        limits::NESTING,
    )?;
    let len = match element.unlabelled() {
        Element::Text(text) => text.len(),
        Element::Data(bytes) => bytes.len(),
        _ => 0,
    };
    limits::check("the size of an element in bytes", len, limits::ELEMENT_BYTES)
}

/// The code point, if an element is just one. Such an element is always part of a run.
pub(crate) fn single_char(element: &Element) -> Option<&str> {
    match element {
        Element::Text(text) if text.len() <= 4 && text.chars().count() == 1 => Some(text),
        _ => None,
    }
}

/// One element, in memory.
pub(crate) fn element_piece(element: &Element) -> Result<Piece> {
    if let Some(text) = single_char(element) {
        return Ok(run(size_of_run(text.as_bytes()), Place::Fresh(text.as_bytes().into(), 0)));
    }
    check_element(element)?;
    let bytes = element::encode(element);
    limits::check("the size of an element in bytes", bytes.len(), limits::ELEMENT_BYTES)?;
    Ok(Piece {
        kind: PieceKind::Element(kind_bit(element.kind()) | kind_bit(element.unlabelled().kind())),
        size: Size { width: 1, ..size_of_run(element.text().as_bytes()) },
        len: bytes.len() as u32,
        at: Place::Fresh(bytes.into(), 0),
    })
}
