use xudanu_format::{EditionHash, content::PieceKind, identity::ContentHasher};

use super::{Delta, Piece, Shape, Source};
use crate::Result;

fn add<'a>(
    hasher: &mut ContentHasher,
    source: &mut Source<'_>,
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
                source.visit(piece, 0..piece.len.into(), |part| text.extend_from_slice(part))?
            }
            PieceKind::Element(_) => hasher.element(&source.bytes(piece)?),
        }
    }
    if !text.is_empty() {
        hasher.run(&text);
    }
    Ok(())
}

impl Shape {
    /// The hash of the content. It reads all of it.
    pub fn hash(&self, source: &mut Source<'_>) -> Result<EditionHash> {
        let mut hasher = ContentHasher::default();
        if !self.is_plain() {
            add(&mut hasher, source, &self.default)?;
            hasher.origin(self.origin);
        }
        add(&mut hasher, source, self.rope.pieces())?;
        Ok(EditionHash(hasher.finish()))
    }
}

/// The hash of what a delta does. It reads only what that inserts.
pub(crate) fn edits_digest(delta: &Delta, source: &mut Source<'_>) -> Result<[u8; 32]> {
    let mut hasher = ContentHasher::default();
    add(&mut hasher, source, &delta.default)?;
    hasher.origin(delta.origin);
    for edit in &delta.edits {
        hasher.edit(edit.keep.width, edit.delete.width);
        add(&mut hasher, source, &edit.insert)?;
    }
    Ok(hasher.finish())
}
