//! Sampling editions for the passage index.
//!
//! A *posting* says that a home has held a gram or an element. Only new text, and the text around each edit, is
//! sampled. Any other window of an edition was a window of its base too, and is indexed already.

use std::ops::Range;

use xudanu_format::{
    content::{Element, PieceKind, element},
    records::{EditionRecord, State},
};

use super::posting_set::PostingSet;
use crate::{
    Error, Result,
    edition::{load, piece_reader::PieceReader},
    error::unless_missing,
    rope::{
        delta::{Delta, Edit, text_edits},
        shape::Shape,
        tree::Unit,
    },
    streams::{
        cache::Cache,
        recent_passages::{Excerpt, Latest, LatestByHome},
        view::View,
    },
    tables::entries::short_hash,
    text::{
        chars::starts_char,
        grams::{WINDOW, push_grams},
        skeleton::push_skeleton,
    },
};

/// The hashes under which an element is indexed: that of each of its layers, and of its blob.
pub(crate) fn mentions(element: &Element) -> Vec<[u8; 32]> {
    let blob = match element.unlabelled() {
        Element::Blob { hash, .. } | Element::Overlay { base: hash, .. } => Some(hash.0),
        _ => None,
    };
    element.layers().map(|layer| layer.fingerprint().0).chain(blob).collect()
}

/// The key of one of those hashes. Its top bit keeps it apart from the keys of grams.
pub(crate) fn key_of_mention(hash: &[u8; 32]) -> u32 {
    short_hash(hash) | 1 << 31
}

/// The postings of some editions, sorted.
///
/// `cache` is for editions that were just committed, and spares building and reading them again.
/// It will not do for a pack: it may have the text of an edition that has been erased there.
pub(super) fn postings(
    view: &View,
    editions: Range<u64>,
    latest: &mut LatestByHome,
    cache: Option<&Cache>,
) -> Result<Vec<u64>> {
    let mut indexer = Indexer {
        view,
        cache,
        reader: PieceReader::lenient(view),
        latest,
        postings: PostingSet::default(),
        skeleton: Vec::new(),
        keys: Vec::new(),
    };
    editions.into_iter().try_for_each(|number| indexer.add(number))?;
    Ok(indexer.postings.finish())
}

struct Indexer<'a> {
    view: &'a View,
    cache: Option<&'a Cache>,
    /// Erased and lost bytes read as zeros. No window of a readable edition has any, so its
    /// samples are the same as ever.
    reader: PieceReader<'a>,
    latest: &'a mut LatestByHome,
    postings: PostingSet,
    skeleton: Vec<u8>,
    keys: Vec<u32>,
}

/// The text that is read on each side of an edit at first. White space and accents shrink when
/// they are folded, so more may be needed.
const MARGIN: u64 = WINDOW as u64 + 16;

impl Indexer<'_> {
    /// The most homes whose last edition is remembered.
    const MAX_LATEST: usize = 4096;
    /// The most text that is kept near an edit.
    const MAX_NEAR: usize = 1024;
    /// Long insertions are sampled in slices of this size, to bound memory.
    const SLICE: u64 = 1 << 20;

    /// Adds the postings of edition `number`.
    fn add(&mut self, number: u64) -> Result<()> {
        let record: EditionRecord = self.view.record(number)?;
        if record.state != State::Live {
            return Ok(());
        }
        let mut delta = unless_missing(load::try_delta(self.view, record.delta()))?;
        let mut latest =
            self.latest.remove(&record.home).filter(|latest| Some(latest.number) == record.base);
        if let (Some(previous), Some(delta)) = (&mut latest, &mut delta)
            && self.add_nearby(&mut previous.near, &delta.edits, &record)?
        {
            previous.number = number;
            previous.pending.push(std::mem::take(&mut delta.edits));
            self.latest.extend(latest.map(|previous| (record.home, previous)));
            return Ok(());
        }

        let Some((shape, delta)) = self.build(number, &record, delta, latest)? else {
            return Ok(());
        };
        let text = self.cache.and_then(|cache| cache.texts.peek(&number));
        for piece in delta.pieces().filter(|piece| matches!(piece.kind, PieceKind::Element(_))) {
            let hashes =
                element::decode(&self.reader.bytes(piece)?).map(|element| mentions(&element));
            self.postings
                .add(&Vec::from_iter(hashes.iter().flatten().map(key_of_mention)), record.home);
        }
        let mut near = Excerpt::default();
        for Range { start, end } in text_edits(&delta.edits, Unit::Bytes).map(|edit| edit.new) {
            // A deletion inserts nothing, but still needs one round for the text that it brings
            // together.
            for from in (start..end.max(start + 1)).step_by(Self::SLICE as usize) {
                let range = from..end.min(from + Self::SLICE);
                self.add_range((&shape, text.as_deref()), range, &record, &mut near)?;
            }
        }
        if self.latest.len() >= Self::MAX_LATEST {
            self.latest.clear();
        }
        let near =
            Some(near).filter(|near| record.plain && near.bytes.capacity() <= Self::MAX_NEAR);
        self.latest.insert(
            record.home,
            Latest { number, shape, pending: Vec::new(), near: near.unwrap_or_default() },
        );
        Ok(())
    }

    /// An edition, and the delta to index it by; none if it is lost.
    fn build(
        &self,
        number: u64,
        record: &EditionRecord,
        delta: Option<Delta>,
        latest: Option<Latest>,
    ) -> Result<Option<(Shape, Delta)>> {
        // A cached shape shows that the base is whole too, unless it was built through a shortcut.
        let cache = self.cache.filter(|_| record.shortcut_len == 0 && delta.is_some());
        if let Some(shape) = cache.and_then(|cache| cache.peek_shape(number)) {
            return Ok(Some(shape).zip(delta));
        }
        let base = match (record.base, latest) {
            (None, _) => Some(Shape::default()),
            (_, Some(latest)) => Some(latest.into_shape()?),
            (Some(base), None) => unless_missing(load::try_shape(self.view, base))?,
        };
        Ok(match base.zip(delta) {
            Some((base, delta)) => {
                Some((load::checked(self.view, base.apply(&delta), record)?, delta))
            }
            // A repair found its base destroyed, so all of it is new.
            None => unless_missing(load::try_shape(self.view, number))?
                .map(|shape| (shape.clone(), shape.image())),
        })
    }

    /// Applies a small edit to `near`, the text around the edit before it, and samples that.
    /// Returns false if `near` is too little, so that the caller must read the edition.
    fn add_nearby(
        &mut self,
        near: &mut Excerpt,
        edits: &[Edit],
        record: &EditionRecord,
    ) -> Result<bool> {
        let [edit] = edits else { return Ok(false) };
        let text = &mut near.bytes;
        let inserted = edit.inserted().bytes;
        // An edit before the excerpt wraps around, and so fails the test below too.
        let from = edit.keep.bytes.wrapping_sub(near.offset);
        let is_small = inserted.saturating_add(text.len() as u64) <= Self::MAX_NEAR as u64;
        if !(record.plain
            && is_small
            && !text.is_empty()
            && from.saturating_add(edit.delete.bytes) <= text.len() as u64)
        {
            return Ok(false);
        }
        let after = text.len() - (from + edit.delete.bytes) as usize;
        text.drain(from as usize..text.len() - after);
        for piece in &edit.insert {
            self.reader.visit(piece, 0..piece.len.into(), |bytes| text.extend_from_slice(bytes))?;
        }
        // The new bytes were added at the end, and now move in front of what follows the edit.
        text[from as usize..].rotate_left(after);
        Ok(self.sample(near, edit.keep.bytes..edit.keep.bytes + inserted, MARGIN, record))
    }

    /// Samples every window that touches `range` of an edition's text, which it reads into `near`.
    fn add_range(
        &mut self,
        (shape, text): (&Shape, Option<&str>),
        range: Range<u64>,
        record: &EditionRecord,
        near: &mut Excerpt,
    ) -> Result<()> {
        let mut margin = MARGIN;
        loop {
            // A little more before it, for the edits that delete backwards.
            near.offset = range.start.saturating_sub(margin.saturating_add(32));
            near.bytes.clear();
            let end = range.end.saturating_add(margin).min(record.bytes);
            match text.and_then(|text| text.as_bytes().get(near.offset as usize..end as usize)) {
                Some(bytes) => near.bytes.extend_from_slice(bytes),
                None => self.reader.text_into(&shape.rope, near.offset..end, &mut near.bytes)?,
            }
            if self.sample(near, range.clone(), margin, record) {
                return Ok(());
            }
            margin = margin.checked_mul(4).ok_or_else(Error::mismatched_pieces)?;
        }
    }

    /// Samples every window that touches `range`. False if `near`, up to `margin` on each side, is
    /// too little for that.
    fn sample(
        &mut self,
        Excerpt { offset, bytes: text }: &Excerpt,
        range: Range<u64>,
        margin: u64,
        record: &EditionRecord,
    ) -> bool {
        // Cut at the starts of characters, so that no part begins with half of one.
        let boundary = |at: u64| {
            let at = at.saturating_sub(*offset).min(text.len() as u64) as usize;
            at + text[at..].iter().take(3).take_while(|&&byte| !starts_char(byte)).count()
        };
        let cuts = [
            range.start.saturating_sub(margin),
            range.start,
            range.end,
            range.end.saturating_add(margin),
        ]
        .map(boundary);
        self.skeleton.clear();
        let [before, after, len] = [0, 1, 2].map(|part| {
            push_skeleton(&text[cuts[part]..cuts[part + 1].max(cuts[part])], &mut self.skeleton);
            self.skeleton.len()
        });
        // Each side needs a whole window once it is folded, unless the text ends sooner.
        let is_enough = (before >= WINDOW || (*offset == 0 && range.start <= margin))
            && (len >= after + WINDOW || offset + cuts[3] as u64 == record.bytes);
        if is_enough {
            let touched =
                &self.skeleton[before.saturating_sub(WINDOW - 1)..len.min(after + WINDOW - 1)];
            self.keys.clear();
            push_grams(touched, &mut self.keys);
            self.postings.add(&self.keys, record.home);
        }
        is_enough
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        rope::tests::piece_of,
        tables::inverted::posting,
        write::editions::tests::{add_pieces, new_draft, text_history},
    };

    fn postings_of(view: &View, editions: Range<u64>) -> Vec<u64> {
        postings(view, editions, &mut LatestByHome::default(), None).unwrap()
    }

    #[test]
    fn indexing_only_the_edits_finds_every_sample_of_every_edition() {
        // In the last two, most of the text vanishes when it is folded.
        for (seed, alphabet) in
            (0..).zip(["abcdefgh ", "abé文𝄞 ", "ab     \n\n", "ab\u{301}\u{323}"])
        {
            let (draft, texts) = text_history(seed, alphabet, 150);
            let mut latest = LatestByHome::default();
            let mut indexed = std::collections::BTreeSet::new();
            for (number, text) in (0..).zip(&texts) {
                indexed
                    .extend(postings(&draft.view, number..number + 1, &mut latest, None).unwrap());
                let mut skeleton = Vec::new();
                push_skeleton(text.as_bytes(), &mut skeleton);
                let mut keys = Vec::new();
                push_grams(&skeleton, &mut keys);
                assert!(
                    keys.iter().all(|&key| indexed.contains(&posting(key, 1))),
                    "{number} in {alphabet:?}"
                );
            }
        }
    }

    #[test]
    fn a_small_edit_adds_few_postings() {
        let (draft, _) = text_history(1, "abcdefgh", 20);
        assert!(postings_of(&draft.view, 0..1).len() > 150);
        assert!((1..20).all(|number| postings_of(&draft.view, number..number + 1).len() < 25));
    }

    #[test]
    fn an_element_is_indexed_with_and_without_its_label() {
        let inner = Element::PlaceHolder(5);
        let labelled = Element::Label { id: 1, inner: inner.clone().into() };
        let mut draft = new_draft();
        add_pieces(&mut draft, 3, vec![piece_of(&labelled)]);
        let mut expected =
            [inner, labelled].map(|one| posting(key_of_mention(&one.fingerprint().0), 3));
        expected.sort_unstable();
        assert_eq!(postings_of(&draft.view, 0..1), expected);
    }
}
