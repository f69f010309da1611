//! From what a caller saves to an edition: a whole text, splices, or another edition.

use std::sync::Arc;

use xudanu_format::{
    EditionHash,
    content::Size,
    records::{EditionRecord, Form},
};

use super::{Draft, Splice, editions::Base};
use crate::{
    Result,
    edition::{
        Delta, Edits, Piece, Rope, Shape, Source, compare, compose_all, edits_digest,
        edits_for_hunks, misfit, text_edit,
    },
    error::unless_damaged,
    index::{ANCHOR_WINDOW, Table, short_hash},
    limits,
};

/// An edition that is ready to become a revision.
pub(crate) struct Stored {
    pub edition: u64,
    pub form: Form,
    /// What the revision's id covers of it.
    pub digest: [u8; 32],
}

impl Draft {
    /// The base for a child of `parent`. Without a parent that can be read, it is empty.
    pub fn base_or_empty(&self, parent: Option<u64>) -> Result<Base> {
        let base = parent.map(|number| unless_damaged(self.base(number))).transpose()?;
        Ok(base.flatten().unwrap_or_default())
    }

    pub fn base(&self, edition: u64) -> Result<Base> {
        Ok(Base { number: Some(edition), shape: self.view.shape(edition)? })
    }

    /// The pieces of an edition that has this very text, if there is one.
    fn twin(&self, hash: EditionHash, text: &str) -> Result<Option<Rope>> {
        for number in self.view.hashed(Table::Editions, short_hash(&hash.0), 2)? {
            if number < self.view.totals.editions
                && self.view.record::<EditionRecord>(number)?.hash == Some(hash)
            {
                let rope = self.view.shape(number)?.rope;
                let spared = |piece: &Piece| {
                    piece
                        .at
                        .address()
                        .is_some_and(|at| self.sweep.spares(at.extent(piece.len.into())))
                };
                // Read anew and not from the cache of texts: it may have been purged and erased.
                if rope.is_plain()
                    && rope.pieces().all(spared)
                    && Source::new(&self.view).holds(&rope, text)?
                {
                    return Ok(Some(rope));
                }
            }
        }
        Ok(None)
    }

    pub fn save_text(&mut self, home: u32, mut base: Base, text: &str) -> Result<Stored> {
        limits::check("the size of a text in bytes", text.len(), limits::TEXT_BYTES)?;
        let hash = EditionHash(blake3::hash(text.as_bytes()).into());
        let old = base
            .number
            .filter(|_| base.shape.is_plain())
            .map(|number| unless_damaged(self.view.text(number)));
        let old = old.transpose()?.flatten().unwrap_or_else(|| {
            base = Base::default();
            Arc::default()
        });
        let (mut edits, mut twin) = (Edits::default(), None);
        edits_for_hunks(&old, text, &mut edits, |range, from: Size, to: Size| {
            if twin.is_none() && range.len() >= ANCHOR_WINDOW / 4 {
                twin = Some(unless_damaged(self.twin(hash, text))?.flatten());
            }
            match &twin {
                Some(Some(rope)) => {
                    self.count_shared(range.len() as u64);
                    Ok(rope.slice(from, to).ok_or_else(misfit)?.pieces().cloned().collect())
                }
                _ => self.store_text(home, &text[range]),
            }
        })?;
        let delta = Shape::default().delta(edits.finish());
        let cached = (text.len() as u64 <= self.view.shared().cache.texts.shard_capacity())
            .then(|| text.into());
        let edition = self.add_edition(home, &base, delta, Some(hash), cached)?;
        Ok(Stored { edition, form: Form::Whole, digest: hash.0 })
    }

    pub fn save_splices(
        &mut self,
        home: u32,
        base: &Base,
        splices: &[Splice<'_>],
    ) -> Result<Stored> {
        let (mut shape, mut chain) = (base.shape.clone(), Vec::with_capacity(splices.len()));
        for (index, splice) in splices.iter().enumerate() {
            let range = splice.at..splice.at.saturating_add(splice.delete);
            let edit = text_edit(
                &shape.rope,
                splice.unit,
                range,
                splice.insert,
                &mut Source::new(&self.view),
            )?;
            let edits = if edit.delete == Size::ZERO && edit.insert.is_empty() {
                Vec::new()
            } else {
                vec![edit]
            };
            if index + 1 < splices.len() {
                shape = shape.apply(&shape.delta(edits.clone())).ok_or_else(misfit)?;
            }
            chain.push(edits);
        }
        self.save_edits(home, base, base.shape.delta(compose_all(chain)?), Form::Spliced)
    }

    /// Saves a delta as the operation that it is.
    pub fn save_edits(
        &mut self,
        home: u32,
        base: &Base,
        mut delta: Delta,
        form: Form,
    ) -> Result<Stored> {
        if !base.shape.is_plain() && form == Form::Spliced {
            // Deleting text may have bared a gap at either end.
            let raw = base.shape.apply(&delta).ok_or_else(misfit)?;
            if !raw.is_normal() {
                let normal =
                    Shape::normal(raw.origin.into(), raw.rope, raw.default).ok_or_else(misfit)?;
                delta = normal.delta(compare(
                    &base.shape.rope,
                    &normal.rope,
                    &mut Source::new(&self.view),
                )?);
            }
        }
        let digest = edits_digest(&delta, &mut Source::new(&self.view))?;
        Ok(Stored { edition: self.add_edition(home, base, delta, None, None)?, form, digest })
    }

    /// Saves an edition as its differences from `base`.
    pub fn save_shape(&mut self, home: u32, base: &Base, shape: &Shape) -> Result<Stored> {
        let delta =
            shape.delta(compare(&base.shape.rope, &shape.rope, &mut Source::new(&self.view))?);
        self.check_references(delta.pieces())?;
        self.save_edits(home, base, delta, Form::Edited)
    }
}
