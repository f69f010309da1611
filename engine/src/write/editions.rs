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

/// A second delta for an edition, and the edition that it applies to. With none, it is a full
/// image.
type Shortcut = (Delta, Option<u64>);

/// The shortcut for a new edition at `depth`, which `delta` makes of `base`: one delta across the
/// last 32 or 1,024 editions, and the edition that it applies to.
fn make_shortcut(draft: &Draft, base: u64, depth: u32, delta: &Delta) -> Result<Shortcut> {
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

/// The depth of the edition `shape`, which `delta` makes of `base`, and its shortcut if it gets
/// one.
fn choose_shortcut(
    draft: &Draft,
    base: u64,
    delta: &Delta,
    shape: &Shape,
) -> Result<(u32, Option<Shortcut>)> {
    let depth = load::live_edition(&draft.view, base)?.depth.saturating_add(1);
    let pieces = shape.rope.piece_count() as usize;
    // An image that costs next to nothing is always written, since it outlives the loss of the
    // base.
    let is_cheap = pieces <= delta.pieces().count() + 2;
    if !is_cheap && depth < IMAGE_DEPTH {
        if !depth.is_multiple_of(STRIDE) {
            return Ok((depth, None));
        }
        // If an older delta is damaged, or the shortcut saves nothing, an image takes its place.
        if let Some((across, older)) = unless_damaged(make_shortcut(draft, base, depth, delta))?
            && across.edits.len() + across.pieces().count() < pieces
        {
            return Ok((depth, Some((across, older))));
        }
    }
    Ok((0, Some((shape.image(), None))))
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

    let (depth, shortcut) = match base.number {
        Some(base) => choose_shortcut(draft, base, &delta, &shape)?,
        None => (0, None),
    };
    let stream = StreamKind::Shape.of(home);
    let mut append = |delta: &Delta| {
        draft.append_with(stream, |out| {
            delta.encode(Place::address, out).map_err(|_| Error::mismatched_pieces())
        })
    };
    let (offset, delta_len) = append(&delta)?;
    let (_, shortcut_len) = shortcut.as_ref().map_or(Ok((0, 0)), |(delta, _)| append(delta))?;
    let record = EditionRecord {
        hash: hash.map(EditionRecord::shorten),
        home,
        base: base.number,
        offset,
        delta_len: delta_len as u32,
        shortcut_len: shortcut_len as u32,
        shortcut_base: shortcut.and_then(|(_, base)| base),
        depth,
        bytes: size.bytes,
        chars: size.chars,
        kinds: shape.kinds(),
        state: State::Live,
        plain: shape.is_plain(),
    };
    let number = add_edition_record(draft, &record)?;
    // The new edition takes the place of its base in memory. A base that is committed leaves the
    // shared cache only once this transaction commits.
    let mut recent = draft.layer.editions.lock();
    if let Some(base) = base.number.filter(|base| recent.remove(base).is_none()) {
        draft.replaced.extend((base < draft.layer.memory.start.editions).then_some(base));
    }
    recent.insert(number, (shape, text));
    Ok(number)
}

/// Appends an edition record, and returns its number.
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
    let mut reader = PieceReader::new(&draft.view);
    let mut depth = 0;
    for piece in pieces.filter(
        |piece| matches!(piece.kind, PieceKind::Element(kinds) if kinds & REFERENCE_KINDS != 0),
    ) {
        match *reader.element(piece)?.unlabelled() {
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
        // One that was purged, or that no longer reads back, is stored again.
        let is_stored = known.as_ref().is_some_and(|entry| {
            !entry.purged && reads_back(entry).is_ok_and(|found| found == hash)
        });
        if !is_stored {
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

/// Also builds the histories that the tests of reading, indexing and searching use.
#[cfg(test)]
pub(crate) mod tests {
    use xudanu_format::content::Size;

    use super::*;
    use crate::{
        rope::{
            delta::Edit,
            piece::{fresh_runs, size_of_run},
            tests::{Cell, cells, random_edits},
        },
        streams::tests::empty_view,
        text::tests::random_text,
        write::sweep::Sweep,
    };

    pub(crate) fn new_draft() -> Draft {
        Draft::new(empty_view(), Sweep::Idle, 1)
    }

    /// Stores the edition that `edits` make of `base`, in a step of its own.
    pub(crate) fn add_edits(
        draft: &mut Draft,
        home: u32,
        base: Option<u64>,
        edits: Vec<Edit>,
    ) -> u64 {
        let shape = base.map(|base| load::shape(&draft.view, base).unwrap()).unwrap_or_default();
        let delta = shape.delta(edits);
        let base = Base { number: base, shape };
        let number =
            draft.step(|draft| add_edition(draft, home, &base, delta, None, None)).unwrap();
        draft.settle();
        number
    }

    /// Stores an edition that has no base.
    pub(crate) fn add_pieces(draft: &mut Draft, home: u32, insert: Vec<Piece>) -> u64 {
        add_edits(draft, home, None, vec![Edit { keep: Size::ZERO, delete: Size::ZERO, insert }])
    }

    /// A line of `count` plain editions in home 1, and their texts. As in typing, most edits are
    /// close to the one before.
    pub(crate) fn text_history(seed: u64, alphabet: &str, count: u64) -> (Draft, Vec<String>) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut draft = new_draft();
        let mut text = random_text(&mut rng, alphabet, 800);
        add_pieces(&mut draft, 1, fresh_runs(&text).collect());
        let mut texts = vec![text.clone()];
        let mut start = 0;
        for base in 0..count - 1 {
            let nearby = (start + rng.usize(..24)).saturating_sub(12);
            start = text.floor_char_boundary(if rng.u8(..6) == 0 {
                rng.usize(..text.len() + 99)
            } else {
                nearby
            });
            let end = text.floor_char_boundary(start + rng.usize(..5));
            let len = rng.usize(..5);
            let inserted = random_text(&mut rng, alphabet, len);
            let [keep, delete] =
                [0..start, start..end].map(|bytes| size_of_run(&text.as_bytes()[bytes]));
            let edit = Edit { keep, delete, insert: fresh_runs(&inserted).collect() };
            add_edits(&mut draft, 1, Some(base), vec![edit]);
            text.replace_range(start..end, &inserted);
            texts.push(text.clone());
        }
        (draft, texts)
    }

    /// A tree of `count` editions in home 1, with gaps and elements, and their cells.
    pub(crate) fn mixed_history(seed: u64, count: usize) -> (Draft, Vec<Vec<Cell>>) {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut draft = new_draft();
        add_edits(&mut draft, 1, None, Vec::new());
        let mut editions = vec![Vec::new()];
        for number in 1..count {
            let base = if rng.u8(..8) == 0 {
                number / 2 + rng.usize(..number.div_ceil(2))
            } else {
                number - 1
            };
            let (edits, cells) = random_edits(&mut rng, &editions[base]);
            add_edits(&mut draft, 1, Some(base as u64), edits);
            editions.push(cells);
        }
        (draft, editions)
    }

    #[test]
    fn every_edition_of_a_branching_history_reads_back_from_its_deltas() {
        let (draft, editions) = mixed_history(2, 200);
        draft.layer.editions.lock().clear();
        for (number, expected) in (0..).zip(&editions) {
            let shape = load::shape(&draft.view, number).unwrap();
            let in_memory = PieceReader::new(&draft.view).detach(&shape).unwrap();
            assert_eq!(cells(in_memory.rope.pieces()), *expected);
        }
    }

    #[test]
    fn shortcuts_keep_every_edition_few_deltas_from_nothing() {
        let (draft, texts) = text_history(1, "abé", 1200);
        draft.layer.editions.lock().clear();
        let record = |number| load::live_edition(&draft.view, number).unwrap();
        for number in 0..1200 {
            let steps =
                std::iter::successors(Some(number), |&number| record(number).longest_step().1);
            // Each digit of the depth in base 32 is a number of steps.
            let depth = record(number).depth;
            assert_eq!(steps.count() as u32, 1 + depth % 32 + depth / 32 % 32 + depth / 1024);
        }
        assert!((0..1200).any(|number| record(number).depth > STRIDE));
        for number in (0..1200).step_by(37) {
            assert_eq!(*load::text(&draft.view, number).unwrap(), texts[number as usize]);
        }
    }

    #[test]
    fn an_edition_that_is_put_twice_is_stored_once_and_can_then_be_nested() {
        let mut draft = new_draft();
        let inner = Edition::from_text("inner").unwrap();
        let outer = Edition::from_elements([Element::Edition(inner.hash().unwrap())]).unwrap();
        assert!(matches!(put_edition(&mut draft, &outer), Err(Error::NoSuchEdition { .. })));
        put_edition(&mut draft, &inner).unwrap();
        let bytes = draft.bytes();
        put_edition(&mut draft, &inner).unwrap();
        assert_eq!(draft.bytes(), bytes);
        let hash = put_edition(&mut draft, &outer).unwrap();
        draft.settle();
        assert_eq!(lookup::standalone(&draft.view, hash).unwrap().depth, 1);
    }
}
