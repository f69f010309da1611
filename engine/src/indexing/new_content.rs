//! What is new in each edition: its elements, and the windows of its skeleton that touch an edit. Any
//! other window was a window of its base too.

use std::ops::Range;

use xudanu_format::{
    content::{Element, PieceKind, element},
    records::{EditionRecord, State},
};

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
    text::{chars::starts_char, grams::WINDOW, skeleton::push_skeleton},
};

/// Takes what is new in the editions of a home.
pub(crate) trait Sink {
    /// A stretch of an edition's skeleton.
    fn skeleton(&mut self, home: u32, skeleton: &[u8]);
    fn element(&mut self, home: u32, element: &Element);
}

/// Goes through editions, which is quickest in the order in which they were made.
pub(crate) struct NewContent<'a, S> {
    view: &'a View,
    cache: Option<&'a Cache>,
    /// Erased and lost bytes read as zeros. No window of a readable edition has any, so its
    /// samples are the same as ever.
    reader: PieceReader<'a>,
    latest: &'a mut LatestByHome,
    skeleton: Vec<u8>,
    pub sink: S,
}

/// The text that is read on each side of an edit at first. White space and accents shrink when
/// they are folded, so more may be needed.
const MARGIN: u64 = WINDOW as u64 + 16;

impl<'a, S: Sink> NewContent<'a, S> {
    /// The most homes whose last edition is remembered.
    const MAX_LATEST: usize = 4096;
    /// The most text that is kept near an edit.
    const MAX_NEAR: usize = 1024;
    /// Long insertions are sampled in slices of this size, to bound memory.
    const SLICE: u64 = 1 << 20;

    /// `cache` spares building and reading the editions that it has.
    pub fn new(
        view: &'a View,
        cache: Option<&'a Cache>,
        latest: &'a mut LatestByHome,
        sink: S,
    ) -> Self {
        Self { view, cache, reader: PieceReader::lenient(view), latest, skeleton: Vec::new(), sink }
    }

    /// Passes on what edition `number` adds to its base.
    pub fn of_edition(&mut self, number: u64) -> Result<()> {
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
        self.add_delta(number, &record, shape, &delta)
    }

    /// Passes on all of edition `number`, as if it had no base.
    pub fn of_whole_edition(&mut self, number: u64) -> Result<()> {
        let shape = load::shape(self.view, number)?;
        let image = shape.image();
        self.add_delta(number, &self.view.record(number)?, shape, &image)
    }

    /// Passes on what `delta`, which has made `shape`, inserts or brings together.
    fn add_delta(
        &mut self,
        number: u64,
        record: &EditionRecord,
        shape: Shape,
        delta: &Delta,
    ) -> Result<()> {
        let text = self.cache.and_then(|cache| cache.texts.peek(&number));
        for piece in delta.pieces().filter(|piece| matches!(piece.kind, PieceKind::Element(_))) {
            if let Ok(element) = element::decode(&self.reader.bytes(piece)?) {
                self.sink.element(record.home, &element);
            }
        }
        let mut near = Excerpt::default();
        for Range { start, end } in text_edits(&delta.edits, Unit::Bytes).map(|edit| edit.new) {
            // A deletion inserts nothing, but still needs one round for the text that it brings
            // together.
            for from in (start..end.max(start + 1)).step_by(Self::SLICE as usize) {
                let range = from..end.min(from + Self::SLICE);
                self.add_range((&shape, text.as_deref()), range, record, &mut near)?;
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
            self.sink.skeleton(record.home, touched);
        }
        is_enough
    }
}
