//! Storing bytes once. Nothing is shared on the word of a hash: the stored bytes are read, checked
//! and compared first, so a damaged copy is never built upon.

use xudanu_format::{
    Extent, Stream, StreamKind,
    content::{Address, PieceKind},
};

use super::draft::Draft;
use crate::{
    Error, Result,
    edition::piece_reader::PieceReader,
    error::{flatten_batch, unless_damaged},
    indexing::{
        anchors::{ANCHOR_WINDOW, anchors, unpack_place},
        index,
    },
    rope::piece::{Piece, Place, runs},
    streams::gather::Gather,
    tables::entries::Table,
    text::diff::{common_prefix, common_suffix},
};

/// How many places with the same hash are compared.
const CANDIDATES: usize = 4;
/// The most anchors that are looked up together.
const MAX_BATCH: usize = 64;

/// How many of `bytes` are stored from `offset` of `stream` on.
fn matching_after(gather: &mut Gather<'_>, stream: Stream, offset: u64, bytes: &[u8]) -> usize {
    let mut matched = 0;
    while matched < bytes.len() {
        let rest = &bytes[matched..];
        let mut same = 0;
        let extent = stream.extent(offset + matched as u64, rest.len() as u64);
        let seen = gather.visit_start(extent, &mut |part| same = common_prefix(part, rest));
        matched += same;
        // It goes on only if all of that part matched. Bytes that cannot be read just end the
        // match.
        if !seen.is_ok_and(|seen| seen == Some(same as u64)) {
            break;
        }
    }
    matched
}

/// How many of the last of `bytes` are stored just before `offset` of `stream`.
fn matching_before(gather: &mut Gather<'_>, stream: Stream, offset: u64, bytes: &[u8]) -> usize {
    let mut matched = 0;
    let mut stored = Vec::new();
    // Most matches end soon, so the reads start small and double.
    let mut step = 1024;
    loop {
        let rest = &bytes[..bytes.len() - matched];
        let end = offset - matched as u64;
        let len = (rest.len() as u64).min(end).min(step);
        stored.clear();
        if gather
            .visit_or_zeros(stream.extent(end - len, len), |part| stored.extend_from_slice(part))
            .is_err()
        {
            return matched;
        }
        let same = common_suffix(&stored, rest);
        matched += same;
        if same == 0 || same < stored.len() {
            return matched;
        }
        step = (2 * step).min(1 << 20);
    }
}

/// Each anchor of `bytes`, with the places that may have it. They are looked up in batches
/// that grow, since the first that is found makes the rest needless.
fn look_up_anchors(
    draft: &Draft,
    kind: StreamKind,
    bytes: &[u8],
) -> impl Iterator<Item = Result<(usize, Vec<u64>)>> {
    let mut anchors = anchors(kind, bytes).fuse();
    let mut batch = 1;
    let batches = std::iter::from_fn(move || {
        batch = MAX_BATCH.min(4 * batch);
        let (offsets, hashes): (Vec<usize>, Vec<u32>) = anchors.by_ref().take(batch).unzip();
        (!hashes.is_empty()).then(|| {
            let places = index::hashed_each(&draft.view, Table::anchors(kind), &hashes, CANDIDATES);
            Ok(offsets.into_iter().zip(unless_damaged(places)?.unwrap_or_default()))
        })
    });
    batches.flat_map(flatten_batch)
}

/// The first stretch of `bytes` that is stored already, as its start and its place. `align`
/// narrows a stretch to where it may be cut.
fn find_copy(
    draft: &Draft,
    kind: StreamKind,
    bytes: &[u8],
    align: impl Fn(usize, usize) -> (usize, usize),
) -> Result<Option<(usize, Extent)>> {
    let gather = &mut Gather::new(&draft.view);
    for anchor in look_up_anchors(draft, kind, bytes) {
        let (at, places) = anchor?;
        let mut best = None::<(usize, Extent)>;
        for (stream, offset) in places.into_iter().map(|place| unpack_place(kind, place)) {
            // Looking back finds where to start; only reading forward proves that it is there.
            let back = matching_before(gather, stream, offset, &bytes[..at]);
            let from = at - back;
            let offset = offset - back as u64;
            let (start, end) =
                align(from, from + matching_after(gather, stream, offset, &bytes[from..]));
            let extent =
                stream.extent(offset + (start - from) as u64, end.saturating_sub(start) as u64);
            // A copy that is shorter than an anchor's window is not worth a piece of its own.
            let least = best.map_or(ANCHOR_WINDOW as u64, |(_, best)| best.len + 1);
            if extent.len >= least && draft.sweep.spares(extent) {
                best = Some((start, extent));
            }
        }
        if best.is_some() {
            return Ok(best);
        }
    }
    Ok(None)
}

/// Stores `bytes`, and returns the extents that hold them, in order. Stretches that any stream of
/// this kind has already are shared, and the rest is appended to `stream`.
///
/// If the bytes are a text, `text` is that text, and they are cut only between code points.
pub(crate) fn store_bytes(
    draft: &mut Draft,
    stream: Stream,
    bytes: &[u8],
    text: Option<&str>,
) -> Result<Vec<Extent>> {
    let mut extents = Vec::new();
    let mut done = 0;
    while done < bytes.len() {
        let align = |start: usize, end: usize| match text {
            Some(text) => (
                text.ceil_char_boundary(done + start) - done,
                text.floor_char_boundary(done + end) - done,
            ),
            None => (start, end),
        };
        let rest = &bytes[done..];
        let copy = if rest.len() < ANCHOR_WINDOW {
            None
        } else {
            find_copy(draft, stream.kind, rest, align)?
        };
        let new = &rest[..copy.map_or(rest.len(), |(start, _)| start)];
        if !new.is_empty() {
            extents.push(stream.extent(draft.append(stream, new)?, new.len() as u64));
        }
        done += new.len();
        if let Some((_, extent)) = copy {
            draft.count_shared(extent.len);
            extents.push(extent);
            done += extent.len as usize;
        }
    }
    Ok(extents)
}

/// Stores a text for `home`, sharing what it can, and returns its runs.
pub(crate) fn store_text(draft: &mut Draft, home: u32, text: &str) -> Result<Vec<Piece>> {
    let mut pieces = Vec::new();
    let mut done = 0;
    for extent in store_bytes(draft, StreamKind::Text.of(home), text.as_bytes(), Some(text))? {
        let at = Address { home: extent.stream.home, offset: extent.offset };
        pieces.extend(runs(&text[done..][..extent.len as usize], at.into()));
        done += extent.len as usize;
    }
    Ok(pieces)
}

/// The address of an encoded element: that of an equal one if there is any, or else a new one.
fn store_element(draft: &mut Draft, home: u32, bytes: &[u8]) -> Result<Address> {
    let places = unless_damaged(index::hashed(
        &draft.view,
        Table::Elements,
        crc32fast::hash(bytes),
        CANDIDATES,
    ))?;
    for (stream, offset) in
        places.into_iter().flatten().map(|place| unpack_place(StreamKind::Text, place))
    {
        let extent = stream.extent(offset, bytes.len() as u64);
        if draft.sweep.spares(extent)
            && unless_damaged(draft.view.read(extent))?.is_some_and(|stored| stored == bytes)
        {
            draft.count_shared(extent.len);
            return Ok(Address { home: stream.home, offset });
        }
    }
    Ok(Address { home, offset: draft.append(StreamKind::Text.of(home), bytes)? })
}

/// Stores the pieces that are only in memory. `seen` has the elements of this step so far.
pub(crate) fn store_pieces(
    draft: &mut Draft,
    home: u32,
    pieces: &[Piece],
    seen: &mut foldhash::HashMap<Vec<u8>, Address>,
) -> Result<Vec<Piece>> {
    let is_fresh_run = |piece: &Piece| piece.kind == PieceKind::Run && piece.at.address().is_none();
    let mut stored = Vec::with_capacity(pieces.len());
    // Neighbouring runs are stored as one text, so that a copy is found across their bounds.
    for group in pieces.chunk_by(|a, b| is_fresh_run(a) && is_fresh_run(b)) {
        if let Place::Stored(_) = group[0].at {
            stored.extend_from_slice(group);
            continue;
        }
        let mut bytes = Vec::new();
        for piece in group {
            PieceReader::over(None)
                .visit(piece, 0..piece.len.into(), |part| bytes.extend_from_slice(part))?;
        }
        if group[0].kind == PieceKind::Run {
            let text =
                simdutf8::basic::from_utf8(&bytes).map_err(|_| Error::mismatched_pieces())?;
            stored.extend(store_text(draft, home, text)?);
            continue;
        }
        let at = match seen.get(&bytes) {
            Some(&at) => at,
            None => store_element(draft, home, &bytes)?,
        };
        seen.insert(bytes, at);
        stored.push(Piece { at: at.into(), ..group[0].clone() });
    }
    Ok(stored)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use xudanu_format::content::Element;

    use super::*;
    use crate::{
        rope::{piece::fresh_runs, tests::piece_of},
        text::tests::{random_letters, random_text},
        write::{
            editions::tests::{add_pieces, new_draft},
            sweep::Sweep,
        },
    };

    /// Stores a text in a step of its own and reads it back. Returns how many bytes were new.
    fn store(draft: &mut Draft, home: u32, text: &str) -> u64 {
        let before = draft.bytes();
        let pieces = draft.step(|draft| store_text(draft, home, text)).unwrap();
        let mut reader = PieceReader::new(&draft.view);
        let each =
            pieces.iter().map(|piece| String::from_utf8(reader.bytes(piece).unwrap()).unwrap());
        assert!(each.collect::<String>() == text);
        draft.bytes() - before
    }

    #[test]
    fn a_copied_passage_is_shared_to_its_very_ends_and_cut_between_code_points() {
        let mut rng = fastrand::Rng::with_seed(1);
        let original = random_text(&mut rng, "àáâãäå", 10_000);
        for _ in 0..20 {
            let mut draft = new_draft();
            store(&mut draft, 1, &original);
            let start = 2 * rng.usize(..7000);
            // Each neighbour of the copy has one of its two bytes in common with the original's.
            let copy = format!("ĠġĢģĤĥ{}{}é", rng.char('Ġ'..='ĥ'), &original[start..start + 5000]);
            assert_eq!(store(&mut draft, 2, &copy), 16);
        }
    }

    #[test]
    fn nothing_is_shared_that_a_compaction_may_erase() {
        let text = random_letters(&mut fastrand::Rng::with_seed(2), 3000);
        let dead = |home| {
            Sweep::Erasing(Arc::new(
                [StreamKind::Text.of(home).extent(0, 4000)].into_iter().collect(),
            ))
        };
        for (sweep, shares) in
            [(Sweep::Idle, true), (Sweep::Marking, false), (dead(1), false), (dead(7), true)]
        {
            let mut draft = new_draft();
            let element = piece_of(&Element::PlaceHolder(1));
            add_pieces(&mut draft, 1, fresh_runs(&text).chain([element.clone()]).collect());
            draft.sweep = sweep;
            assert_eq!(store(&mut draft, 2, &text) == 0, shares);
            let stored = store_pieces(&mut draft, 2, &[element], &mut Default::default()).unwrap();
            assert_eq!(stored[0].at.address().unwrap().home == 1, shares);
        }
    }

    #[test]
    fn bytes_that_are_not_what_the_index_says_are_not_shared() {
        let text = random_letters(&mut fastrand::Rng::with_seed(3), 3000);
        let mut draft = new_draft();
        store(&mut draft, 1, &text);
        let stream = StreamKind::Text.of(1);
        draft.layer.memory.update(|content| {
            content.truncate(stream, 1000);
            assert!(content.append(stream.extent(1000, 1000), &[b'?'; 1000]));
        });
        assert_eq!(store(&mut draft, 2, &text), 2000);
    }
}
