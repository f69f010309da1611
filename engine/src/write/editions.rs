//! Appending edition records, with the shortcuts that bound the work of reading them.

use std::sync::Arc;

use xudanu_format::{
    EditionHash, StreamKind,
    catalog::{Change, StandaloneEntry},
    content::{Element, PieceKind},
    records::{EditionRecord, State},
};

use super::{dedup, draft::Draft};
use crate::{
    Error, Result,
    catalog::lookup,
    edition::{hash, load, piece_reader::PieceReader, reading::Edition},
    error::unless_damaged,
    indexing::keys,
    rope::{
        delta::{Delta, compose_all},
        piece::{Piece, Place, REFERENCE_KINDS},
        shape::Shape,
    },
    settings::limits,
};

/// Every 32nd edition also has a delta across the last 32, every 1,024th one across 1,024, and
/// every 32,768th is a full image. So no edition is more than 94 deltas from nothing.
const STRIDE: u32 = 32;
const IMAGE_DEPTH: u32 = STRIDE.pow(3);

/// An edition that a delta applies to.
#[derive(Clone, Default)]
pub(crate) struct Base {
    /// None for the empty edition.
    pub number: Option<u64>,
    pub shape: Shape,
}

/// The delta across the editions that this depth calls for, and its base.
fn make_shortcut(
    draft: &Draft,
    base: u64,
    depth: u32,
    delta: &Delta,
) -> Result<(Delta, Option<u64>)> {
    let span = if depth.is_multiple_of(STRIDE * STRIDE) { STRIDE * STRIDE } else { STRIDE };
    let mut chain = vec![delta.edits.clone()];
    let mut next = Some(base);
    while let Some(number) = next {
        let record = load::live_edition(&draft.view, number)?;
        if record.depth <= depth - span {
            break;
        }
        let (extent, further) = record.longest_step();
        chain.push(load::delta(&draft.view, extent)?.edits);
        next = further;
    }
    chain.reverse();
    Ok((
        Delta { edits: compose_all(chain)?, origin: delta.origin, default: delta.default.clone() },
        next,
    ))
}

/// Stores the edition that `delta` makes of `base`, and returns its number. `text` is its text,
/// if the caller has it.
pub(crate) fn add_edition(
    draft: &mut Draft,
    home: u32,
    base: &Base,
    mut delta: Delta,
    hash: Option<EditionHash>,
    text: Option<Arc<str>>,
) -> Result<u64> {
    let seen = &mut Default::default();
    delta.default = dedup::store_pieces(draft, home, delta.default.as_slice(), seen)?.pop();
    for edit in &mut delta.edits {
        if edit.insert.iter().any(|piece| piece.at.address().is_none()) {
            edit.insert = dedup::store_pieces(draft, home, &edit.insert, seen)?;
        }
    }
    let shape = base.shape.apply(&delta).ok_or_else(Error::mismatched_pieces)?;
    let size = shape.rope.size();
    limits::check("the size of a text in bytes", size.bytes, limits::TEXT_BYTES)?;

    let mut depth = 0;
    let mut shortcut = None;
    if let Some(number) = base.number {
        depth = load::live_edition(&draft.view, number)?.depth.saturating_add(1);
        // An image that costs next to nothing also outlives the loss of the base.
        let is_cheap = shape.rope.piece_count() as usize <= delta.pieces().count() + 2;
        if is_cheap || depth.is_multiple_of(STRIDE) || depth > IMAGE_DEPTH {
            let across = (depth < IMAGE_DEPTH && !is_cheap)
                .then(|| unless_damaged(make_shortcut(draft, number, depth, &delta)));
            let is_smaller = |(delta, _): &(Delta, _)| {
                delta.edits.len() + delta.pieces().count() < shape.rope.piece_count() as usize
            };
            shortcut =
                Some(across.transpose()?.flatten().filter(is_smaller).unwrap_or_else(|| {
                    depth = 0;
                    (shape.image(), None)
                }));
        }
    }
    let stream = StreamKind::Shape.of(home);
    let mut append = |delta: &Delta| {
        draft.append_with(stream, |out| {
            delta.encode(Place::address, out).map_err(|_| Error::mismatched_pieces())
        })
    };
    let (offset, delta_len) = append(&delta)?;
    let record = EditionRecord {
        hash,
        home,
        base: base.number,
        offset,
        delta_len: delta_len as u32,
        shortcut_len: shortcut.as_ref().map_or(Ok((0, 0)), |(delta, _)| append(delta))?.1 as u32,
        shortcut_base: shortcut.and_then(|(_, base)| base),
        depth,
        bytes: size.bytes,
        chars: size.chars,
        kinds: shape.kinds(),
        state: State::Live,
        plain: shape.is_plain(),
    };
    let number = add_edition_record(draft, &record)?;
    let mut recent = draft.layer.editions.lock();
    if let Some(base) = base.number.filter(|base| recent.remove(base).is_none()) {
        draft.replaced.extend((base < draft.layer.memory.start.editions).then_some(base));
    }
    recent.insert(number, (shape, text));
    Ok(number)
}

pub(crate) fn add_edition_record(draft: &mut Draft, record: &EditionRecord) -> Result<u64> {
    let number = draft.view.totals.editions;
    draft.put_record(number, record)?;
    draft.view.totals.editions += 1;
    Ok(number)
}

/// An edition as this draft can read it: by reference if that is safe, else as a copy.
pub(crate) fn adopt(draft: &Draft, edition: &Edition) -> Result<Shape> {
    match &edition.backing {
        Some(backing) if !draft.view.covers(backing) => edition.reader().detach(&edition.shape),
        _ => Ok(edition.shape.clone()),
    }
}

/// Checks that the blobs and editions that `pieces` name are stored. Returns how deeply
/// editions nest in them.
pub(crate) fn check_references<'a>(
    draft: &Draft,
    pieces: impl Iterator<Item = &'a Piece>,
) -> Result<u32> {
    let mut source = PieceReader::new(&draft.view);
    let mut depth = 0;
    for piece in pieces.filter(
        |piece| matches!(piece.kind, PieceKind::Element(kinds) if kinds & REFERENCE_KINDS != 0),
    ) {
        match *source.element(piece)?.unlabelled() {
            Element::Blob { hash, size, .. } if lookup::blob(&draft.view, hash)?.len != size => {
                return Err(Error::invalid(
                    "a blob element",
                    format!("blob {hash} is not {size} bytes long"),
                ));
            }
            Element::Edition(hash) => {
                depth = depth.max(lookup::standalone(&draft.view, hash)?.depth.saturating_add(1))
            }
            _ => {}
        }
    }
    limits::check("the depth of editions within editions", depth, limits::NESTING).map(|()| depth)
}

/// Stores an edition without a work, in the place of any that was purged under its hash.
pub(crate) fn add_standalone(
    draft: &mut Draft,
    shape: &Shape,
    mut entry: StandaloneEntry,
) -> Result<()> {
    let home = draft.new_home()?;
    entry.edition =
        add_edition(draft, home, &Base::default(), shape.image(), Some(entry.hash), None)?;
    draft.log(Change::Standalone(entry))
}

/// See [`crate::Transaction::put_edition`].
pub(crate) fn put_edition(draft: &mut Draft, edition: &Edition) -> Result<EditionHash> {
    draft.step(|draft| {
        let shape = adopt(draft, edition)?;
        let hash = hash::content_hash(&shape, &mut PieceReader::new(&draft.view))?;
        let known = lookup::entry::<StandaloneEntry>(&draft.view, &keys::standalone(hash))?;
        let reads_back =
            |entry: &StandaloneEntry| load::edition(&draft.view, entry.edition)?.hash();
        if !known.as_ref().is_some_and(|entry| {
            !entry.purged && reads_back(entry).is_ok_and(|found| found == hash)
        }) {
            let depth = check_references(draft, shape.default.iter().chain(shape.rope.pieces()))?;
            let stamp = draft.stamp_after(known.map_or(0, |entry| entry.stamp));
            add_standalone(
                draft,
                &shape,
                StandaloneEntry { hash, depth, stamp, ..Default::default() },
            )?;
        }
        Ok(hash)
    })
}

/// Stands in for an edition whose content never arrived.
pub(crate) fn erased_edition(draft: &mut Draft, home: u32) -> Result<u64> {
    add_edition_record(draft, &EditionRecord { home, state: State::Erased, ..Default::default() })
}
