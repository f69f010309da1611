//! The hashes of content and of edits, as `SPEC.md` defines them.

use xudanu_format::{EditionHash, content::PieceKind, identity::ContentHasher};

use super::piece_reader::PieceReader;
use crate::{
    Result,
    rope::{delta::Delta, piece::Piece, shape::Shape},
};

/// Adds the content of some pieces.
fn add<'a>(
    hasher: &mut ContentHasher,
    reader: &mut PieceReader<'_>,
    pieces: impl IntoIterator<Item = &'a Piece>,
) -> Result<()> {
    // Neighbouring runs are collected first, since BLAKE3 is several times faster on long inputs.
    let mut text = Vec::new();
    for piece in pieces {
        if piece.kind != PieceKind::Run || text.len() >= 1 << 18 {
            if !text.is_empty() {
                hasher.run(&text);
            }
            text.clear();
        }
        match piece.kind {
            PieceKind::Gap => hasher.gap(piece.size.width),
            PieceKind::Run => {
                reader.visit(piece, 0..piece.len.into(), |part| text.extend_from_slice(part))?
            }
            PieceKind::Element(_) => hasher.element(&reader.bytes(piece)?),
        }
    }
    if !text.is_empty() {
        hasher.run(&text);
    }
    Ok(())
}

/// The hash of the content. It reads all of it.
pub(crate) fn content_hash(shape: &Shape, reader: &mut PieceReader<'_>) -> Result<EditionHash> {
    let mut hasher = ContentHasher::default();
    if !shape.is_plain() {
        add(&mut hasher, reader, &shape.default)?;
        hasher.origin(shape.origin);
    }
    add(&mut hasher, reader, shape.rope.pieces())?;
    Ok(EditionHash(hasher.finish()))
}

/// The hash of what a delta does. It reads only what that inserts.
pub(crate) fn edits_digest(delta: &Delta, reader: &mut PieceReader<'_>) -> Result<[u8; 32]> {
    let mut hasher = ContentHasher::default();
    add(&mut hasher, reader, &delta.default)?;
    hasher.origin(delta.origin);
    for edit in &delta.edits {
        hasher.edit(edit.keep.width, edit.delete.width);
        add(&mut hasher, reader, &edit.insert)?;
    }
    Ok(hasher.finish())
}

#[cfg(test)]
mod tests {
    use xudanu_format::content::{Element, element};

    use super::*;
    use crate::rope::{piece::fresh_runs, tests::random_rope};

    fn hash_of(shape: &Shape) -> [u8; 32] {
        content_hash(shape, &mut PieceReader::over(None)).unwrap().0
    }

    #[test]
    fn the_hash_of_a_plain_text_is_its_blake3() {
        for len in [0, 5, 300_000] {
            let text = "é".repeat(len);
            let shape = Shape { rope: fresh_runs(&text).collect(), ..Shape::default() };
            assert_eq!(blake3::hash(text.as_bytes()), hash_of(&shape));
        }
    }

    #[test]
    fn content_is_hashed_as_specified_however_it_is_cut_into_pieces() {
        let mut rng = fastrand::Rng::with_seed(1);
        for origin in 1..200i64 {
            let (rope, cells) = random_rope(&mut rng, 12);
            let mut input = [&b"d\xff\x03"[..], &origin.to_le_bytes()].concat();
            for group in cells.chunk_by(|a, b| a.is_none() && b.is_none()) {
                input.extend(match &group[0] {
                    None => [&b"\xff\x01"[..], &(group.len() as u64).to_le_bytes()].concat(),
                    Some(Element::Text(text)) => text.clone().into_bytes(),
                    Some(other) => {
                        let bytes = element::encode(other);
                        [&b"\xff\x02"[..], &(bytes.len() as u64).to_le_bytes(), &bytes].concat()
                    }
                });
            }
            let shape = Shape { origin, default: fresh_runs("d").next(), rope };
            assert_eq!(blake3::hash(&input), hash_of(&shape));
        }
    }
}
