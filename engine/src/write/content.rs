//! From what a caller saves to an edition: a whole text, splices, or another edition.

use std::sync::Arc;

use xudanu_format::{
    EditionHash,
    content::Size,
    records::{EditionRecord, Form},
};

use super::{
    dedup,
    draft::Draft,
    editions::{self, Base},
};
use crate::{
    Error, Result,
    edition::{
        compare::compare, hash::edits_digest, load, piece_reader::PieceReader, splice::text_edit,
    },
    error::unless_damaged,
    indexing::{anchors::ANCHOR_WINDOW, index},
    rope::{
        delta::{Delta, Edits, compose_all, edits_for_hunks},
        piece::Piece,
        shape::Shape,
        tree::{Rope, Unit},
    },
    settings::limits,
    tables::entries::{Table, short_hash},
};

/// One edit of a text: at an offset, delete so much and insert this.
#[derive(Clone, Copy, Debug)]
pub struct Splice<'a> {
    unit: Unit,
    at: u64,
    delete: u64,
    insert: &'a str,
}

impl<'a> Splice<'a> {
    /// Counted in code points.
    pub fn chars(at: u64, delete: u64, insert: &'a str) -> Self {
        Self { unit: Unit::Chars, at, delete, insert }
    }

    /// Counted in bytes, which must not cut a code point.
    pub fn bytes(at: u64, delete: u64, insert: &'a str) -> Self {
        Self { unit: Unit::Bytes, at, delete, insert }
    }
}

/// An edition that is ready to become a revision.
pub(crate) struct Stored {
    pub edition: u64,
    pub form: Form,
    /// What the revision's id covers of it.
    pub digest: [u8; 32],
}

/// The base for a child of `parent`. Without a parent that can be read, it is empty.
pub(crate) fn base_or_empty(draft: &Draft, parent: Option<u64>) -> Result<Base> {
    let base = parent.map(|number| unless_damaged(base(draft, number))).transpose()?;
    Ok(base.flatten().unwrap_or_default())
}

pub(crate) fn base(draft: &Draft, edition: u64) -> Result<Base> {
    Ok(Base { number: Some(edition), shape: load::shape(&draft.view, edition)? })
}

/// The pieces of an edition that has this very text, if there is one.
fn find_twin(draft: &Draft, hash: EditionHash, text: &str) -> Result<Option<Rope>> {
    for number in index::hashed(&draft.view, Table::Editions, short_hash(&hash.0), 2)? {
        if number < draft.view.totals.editions
            && draft.view.record::<EditionRecord>(number)?.has_hash(hash)
        {
            let rope = load::shape(&draft.view, number)?.rope;
            let spared = |piece: &Piece| {
                piece.at.address().is_some_and(|at| draft.sweep.spares(at.extent(piece.len.into())))
            };
            // Read anew and not from the cache of texts: it may have been purged and erased.
            if rope.is_plain()
                && rope.pieces().all(spared)
                && PieceReader::new(&draft.view).holds(&rope, text)?
            {
                return Ok(Some(rope));
            }
        }
    }
    Ok(None)
}

pub(crate) fn save_text(
    draft: &mut Draft,
    home: u32,
    mut base: Base,
    text: &str,
) -> Result<Stored> {
    limits::check("the size of a text in bytes", text.len(), limits::TEXT_BYTES)?;
    let hash = EditionHash(blake3::hash(text.as_bytes()).into());
    let old = base
        .number
        .filter(|_| base.shape.is_plain())
        .map(|number| unless_damaged(load::text(&draft.view, number)));
    let old = old.transpose()?.flatten().unwrap_or_else(|| {
        base = Base::default();
        Arc::default()
    });
    let mut edits = Edits::default();
    let mut twin = None;
    edits_for_hunks(&old, text, &mut edits, |range, from: Size, to: Size| {
        if twin.is_none() && range.len() >= ANCHOR_WINDOW / 4 {
            twin = Some(unless_damaged(find_twin(draft, hash, text))?.flatten());
        }
        match &twin {
            Some(Some(rope)) => {
                draft.count_shared(range.len() as u64);
                Ok(rope
                    .slice(from, to)
                    .ok_or_else(Error::mismatched_pieces)?
                    .pieces()
                    .cloned()
                    .collect())
            }
            _ => dedup::store_text(draft, home, &text[range]),
        }
    })?;
    let delta = Shape::default().delta(edits.finish());
    let cached = (text.len() as u64 <= draft.view.shared().cache.texts.shard_capacity())
        .then(|| text.into());
    let edition = editions::add_edition(draft, home, &base, delta, Some(hash), cached)?;
    Ok(Stored { edition, form: Form::Whole, digest: hash.0 })
}

pub(crate) fn save_splices(
    draft: &mut Draft,
    home: u32,
    base: &Base,
    splices: &[Splice<'_>],
) -> Result<Stored> {
    let mut shape = base.shape.clone();
    let mut chain = Vec::with_capacity(splices.len());
    for (index, splice) in splices.iter().enumerate() {
        let range = splice.at..splice.at.saturating_add(splice.delete);
        let edit = text_edit(
            &shape.rope,
            splice.unit,
            range,
            splice.insert,
            &mut PieceReader::new(&draft.view),
        )?;
        let edits = if edit.delete == Size::ZERO && edit.insert.is_empty() {
            Vec::new()
        } else {
            vec![edit]
        };
        if index + 1 < splices.len() {
            shape =
                shape.apply(&shape.delta(edits.clone())).ok_or_else(Error::mismatched_pieces)?;
        }
        chain.push(edits);
    }
    save_edits(draft, home, base, base.shape.delta(compose_all(chain)?), Form::Spliced)
}

/// Saves a delta as the operation that it is.
pub(crate) fn save_edits(
    draft: &mut Draft,
    home: u32,
    base: &Base,
    mut delta: Delta,
    form: Form,
) -> Result<Stored> {
    if !base.shape.is_plain() && form == Form::Spliced {
        // Deleting text may have bared a gap at either end.
        let raw = base.shape.apply(&delta).ok_or_else(Error::mismatched_pieces)?;
        if !raw.is_normal() {
            let normal = Shape::normal(raw.origin.into(), raw.rope, raw.default)
                .ok_or_else(Error::mismatched_pieces)?;
            delta = normal.delta(compare(
                &base.shape.rope,
                &normal.rope,
                &mut PieceReader::new(&draft.view),
            )?);
        }
    }
    let digest = edits_digest(&delta, &mut PieceReader::new(&draft.view))?;
    Ok(Stored {
        edition: editions::add_edition(draft, home, base, delta, None, None)?,
        form,
        digest,
    })
}

/// Saves an edition as its differences from `base`.
pub(crate) fn save_shape(
    draft: &mut Draft,
    home: u32,
    base: &Base,
    shape: &Shape,
) -> Result<Stored> {
    let delta =
        shape.delta(compare(&base.shape.rope, &shape.rope, &mut PieceReader::new(&draft.view))?);
    editions::check_references(draft, delta.pieces())?;
    save_edits(draft, home, base, delta, Form::Edited)
}
