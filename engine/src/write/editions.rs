//! Appending edition records, with the shortcuts that bound the work of reading them.

use std::sync::Arc;

use xudanu_format::{
    EditionHash, StreamKind,
    catalog::{Change, StandaloneEntry},
    content::{Element, PieceKind},
    records::{EditionRecord, State},
};

use super::{Draft, Transaction};
use crate::{
    Edition, Error, Result,
    edition::{Delta, Piece, Place, REFERENCE_KINDS, Shape, Source, compose_all, misfit},
    error::unless_damaged,
    index::keys,
    limits,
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

impl Draft {
    /// The delta across the editions that this depth calls for, and its base.
    fn shortcut(&self, base: u64, depth: u32, delta: &Delta) -> Result<(Delta, Option<u64>)> {
        let span = if depth.is_multiple_of(STRIDE * STRIDE) { STRIDE * STRIDE } else { STRIDE };
        let (mut chain, mut next) = (vec![delta.edits.clone()], Some(base));
        while let Some(number) = next {
            let record = self.view.live_edition(number)?;
            if record.depth <= depth - span {
                break;
            }
            let (extent, further) = record.longest_step();
            chain.push(self.view.delta(extent)?.edits);
            next = further;
        }
        chain.reverse();
        Ok((
            Delta {
                edits: compose_all(chain)?,
                origin: delta.origin,
                default: delta.default.clone(),
            },
            next,
        ))
    }

    /// Stores the edition that `delta` makes of `base`, and returns its number. `text` is its text,
    /// if the caller has it.
    pub fn add_edition(
        &mut self,
        home: u32,
        base: &Base,
        mut delta: Delta,
        hash: Option<EditionHash>,
        text: Option<Arc<str>>,
    ) -> Result<u64> {
        let seen = &mut Default::default();
        delta.default = self.store_pieces(home, delta.default.as_slice(), seen)?.pop();
        for edit in &mut delta.edits {
            if edit.insert.iter().any(|piece| piece.at.address().is_none()) {
                edit.insert = self.store_pieces(home, &edit.insert, seen)?;
            }
        }
        let shape = base.shape.apply(&delta).ok_or_else(misfit)?;
        let size = shape.rope.size();
        limits::check("the size of a text in bytes", size.bytes, limits::TEXT_BYTES)?;

        let (mut depth, mut shortcut) = (0, None);
        if let Some(number) = base.number {
            depth = self.view.live_edition(number)?.depth.saturating_add(1);
            // An image that costs next to nothing also outlives the loss of the base.
            let is_cheap = shape.rope.piece_count() as usize <= delta.pieces().count() + 2;
            if is_cheap || depth.is_multiple_of(STRIDE) || depth > IMAGE_DEPTH {
                let across = (depth < IMAGE_DEPTH && !is_cheap)
                    .then(|| unless_damaged(self.shortcut(number, depth, &delta)));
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
            self.append_with(stream, |out| delta.encode(Place::address, out).map_err(|_| misfit()))
        };
        let (offset, delta_len) = append(&delta)?;
        let record = EditionRecord {
            hash,
            home,
            base: base.number,
            offset,
            delta_len: delta_len as u32,
            shortcut_len: shortcut.as_ref().map_or(Ok((0, 0)), |(delta, _)| append(delta))?.1
                as u32,
            shortcut_base: shortcut.and_then(|(_, base)| base),
            depth,
            bytes: size.bytes,
            chars: size.chars,
            kinds: shape.kinds(),
            state: State::Live,
            plain: shape.is_plain(),
        };
        let number = self.add_edition_record(&record)?;
        let mut recent = self.layer.editions.lock();
        if let Some(base) = base.number.filter(|base| recent.remove(base).is_none()) {
            self.replaced.extend((base < self.layer.memory.start.editions).then_some(base));
        }
        recent.insert(number, (shape, text));
        Ok(number)
    }

    pub fn add_edition_record(&mut self, record: &EditionRecord) -> Result<u64> {
        let number = self.view.totals.editions;
        self.put_record(number, record)?;
        self.view.totals.editions += 1;
        Ok(number)
    }

    /// An edition as this draft can read it: by reference if that is safe, else as a copy.
    pub fn adopt(&self, edition: &Edition) -> Result<Shape> {
        match &edition.backing {
            Some(backing) if !self.view.covers(backing) => edition.source().detach(&edition.shape),
            _ => Ok(edition.shape.clone()),
        }
    }

    /// Checks that the blobs and editions that `pieces` name are stored. Returns how deeply
    /// editions nest in them.
    pub fn check_references<'a>(&self, pieces: impl Iterator<Item = &'a Piece>) -> Result<u32> {
        let (mut source, mut depth) = (Source::new(&self.view), 0);
        for piece in pieces.filter(
            |piece| matches!(piece.kind, PieceKind::Element(kinds) if kinds & REFERENCE_KINDS != 0),
        ) {
            match *source.element(piece)?.unlabelled() {
                Element::Blob { hash, size, .. } if self.view.blob(hash)?.len != size => {
                    return Err(Error::invalid(
                        "a blob element",
                        format!("blob {hash} is not {size} bytes long"),
                    ));
                }
                Element::Edition(hash) => {
                    depth = depth.max(self.view.standalone(hash)?.depth.saturating_add(1))
                }
                _ => {}
            }
        }
        limits::check("the depth of editions within editions", depth, limits::NESTING)
            .map(|()| depth)
    }

    /// Stores an edition without a work, in the place of any that was purged under its hash.
    pub fn add_standalone(&mut self, shape: &Shape, mut entry: StandaloneEntry) -> Result<()> {
        let home = self.new_home()?;
        entry.edition =
            self.add_edition(home, &Base::default(), shape.image(), Some(entry.hash), None)?;
        self.log(Change::Standalone(entry))
    }
}

impl Transaction<'_> {
    /// Stores an edition without a work. Its hash reads it back with
    /// [`Snapshot::stored_edition`](crate::Snapshot::stored_edition), and nests it in others as an
    /// [`Element::Edition`].
    pub fn put_edition(&mut self, edition: &Edition) -> Result<EditionHash> {
        self.draft.step(|draft| {
            let shape = draft.adopt(edition)?;
            let hash = shape.hash(&mut Source::new(&draft.view))?;
            let known = draft.view.entry::<StandaloneEntry>(&keys::standalone(hash))?;
            let reads_back = |entry: &StandaloneEntry| draft.view.edition(entry.edition)?.hash();
            if !known.as_ref().is_some_and(|entry| {
                !entry.purged && reads_back(entry).is_ok_and(|own| own == hash)
            }) {
                let depth =
                    draft.check_references(shape.default.iter().chain(shape.rope.pieces()))?;
                let stamp = draft.stamp_after(known.map_or(0, |entry| entry.stamp));
                draft.add_standalone(
                    &shape,
                    StandaloneEntry { hash, depth, stamp, ..Default::default() },
                )?;
            }
            Ok(hash)
        })
    }
}
