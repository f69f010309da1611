//! The hashes of content and of edits, as `SPEC.md` defines them.

use xudanu_format::{EditionHash, content::PieceKind, identity::ContentHasher};

use super::piece_reader::PieceReader;
use crate::{
    Result,
    rope::{delta::Delta, piece::Piece, shape::Shape},
};

fn add<'a>(
    hasher: &mut ContentHasher,
    reader: &mut PieceReader<'_>,
    pieces: impl IntoIterator<Item = &'a Piece>,
) -> Result<()> {
    // BLAKE3 is several times faster on long inputs than on short ones.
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
