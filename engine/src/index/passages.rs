//! The passage index: which homes have ever held each sample of text, and each element.
//!
//! An edition is indexed by what it changes: the text that it inserts, and enough on both sides of
//! every edit to cover the seam. Any other window of its text was a window of its base too.

use std::{collections::BTreeSet, ops::Range};

use xudanu_format::{
    content::{Element, PieceKind, element},
    records::{EditionRecord, State},
};

use super::{
    Table,
    file::{Builder, Encoded},
    short_hash,
};
use crate::{
    Result,
    edition::{Delta, Shape, Source, Unit, text_edits},
    error::unless_missing,
    storage::{MemoryLayer, View},
    text::{WINDOW, push_skeleton, samples},
};

/// The passages of a layer in memory. They are indexed when a search needs them, not at commit.
#[derive(Default)]
pub(crate) struct RecentPassages {
    /// The edition to index next; 0 before the first search.
    next: u64,
    postings: BTreeSet<(u32, u32)>,
}

impl View {
    pub(super) fn recent_passages(
        &self,
        layer: &MemoryLayer,
        hash: u32,
        limit: usize,
        found: &mut Vec<u64>,
    ) -> Result<()> {
        let mut recent = layer.passages.lock();
        let end = if layer.tail.is_some() { layer.content().totals.editions } else { u64::MAX };
        let due = recent.next.max(layer.start.editions)..end.min(self.totals.editions);
        if !due.is_empty() {
            let postings = postings(self, due.clone())?;
            recent.postings.extend(
                postings.into_iter().map(|posting| ((posting >> 32) as u32, posting as u32)),
            );
            recent.next = due.end;
        }
        let homes = recent.postings.range((hash, 0)..=(hash, u32::MAX));
        found.extend(homes.take(limit).map(|&(_, home)| u64::from(home)));
        Ok(())
    }
}

/// The checkpoint for a run of editions.
pub(super) fn encode(view: &View, editions: Range<u64>) -> Result<Encoded> {
    let postings = postings(view, editions)?;
    let mut builder = Builder::default();
    builder.keys(std::iter::empty());
    for table in Table::ALL {
        let own = postings.iter().filter(|_| table == Table::Passages);
        builder
            .table(own.map(|&posting| ((posting >> 32) as u32, posting & 0xffff_ffff)).collect());
    }
    Ok(builder.finish())
}

/// The hashes under which an element is indexed: that of each of its layers, and of its blob.
pub(crate) fn mentions(element: &Element) -> Vec<[u8; 32]> {
    let blob = match element.unlabelled() {
        Element::Blob { hash, .. } | Element::Overlay { base: hash, .. } => Some(hash.0),
        _ => None,
    };
    element.layers().map(|layer| layer.fingerprint().0).chain(blob).collect()
}

/// The postings of some editions, sorted: each a hash in the high half and a home in the low.
fn postings(view: &View, editions: Range<u64>) -> Result<Vec<u64>> {
    let mut indexer = Indexer {
        view,
        source: Source::lenient(view),
        latest: Default::default(),
        postings: Vec::new(),
        text: Vec::new(),
        skeleton: Vec::new(),
    };
    let mut tidied = 0;
    for number in editions {
        indexer.add(number)?;
        // Keystrokes sample the same text again and again.
        if indexer.postings.len() > 2 * tidied + (1 << 20) {
            tidied = indexer.tidy();
        }
    }
    indexer.tidy();
    Ok(indexer.postings)
}

struct Indexer<'a> {
    view: &'a View,
    /// Erased and lost bytes read as zeros. No window of a readable edition has any, so its
    /// samples are the same as ever.
    source: Source<'a>,
    /// The last edition of each home, which is usually the base of its next.
    latest: foldhash::HashMap<u32, (u64, Shape)>,
    postings: Vec<u64>,
    text: Vec<u8>,
    skeleton: Vec<u8>,
}

impl Indexer<'_> {
    const MAX_LATEST: usize = 4096;
    /// Long insertions are sampled in slices of this size, to bound memory.
    const SLICE: u64 = 1 << 20;

    fn tidy(&mut self) -> usize {
        self.postings.sort_unstable();
        self.postings.dedup();
        self.postings.len()
    }

    fn add(&mut self, number: u64) -> Result<()> {
        let record: EditionRecord = self.view.record(number)?;
        if record.state != State::Live {
            return Ok(());
        }
        let Some((shape, delta)) = self.shape_and_change(number, &record)? else { return Ok(()) };
        let home = u64::from(record.home);
        for piece in delta.pieces().filter(|piece| matches!(piece.kind, PieceKind::Element(_))) {
            let hashes = element::decode(&self.source.bytes(piece)?).map(|own| mentions(&own));
            self.postings.extend(
                hashes.iter().flatten().map(|hash| u64::from(short_hash(hash)) << 32 | home),
            );
        }
        for edit in text_edits(&delta.edits, Unit::Bytes) {
            let Range { mut start, end } = edit.new;
            loop {
                let stop = end.min(start.saturating_add(Self::SLICE));
                self.sample(&shape, start..stop, home)?;
                if stop == end {
                    break;
                }
                start = stop;
            }
        }
        if self.latest.len() >= Self::MAX_LATEST {
            self.latest.clear();
        }
        self.latest.insert(record.home, (number, shape));
        Ok(())
    }

    /// An edition, and what is new in it. That is all of it if repair found its base destroyed.
    fn shape_and_change(
        &mut self,
        number: u64,
        record: &EditionRecord,
    ) -> Result<Option<(Shape, Delta)>> {
        let base = match (record.base, self.latest.remove(&record.home)) {
            (None, _) => Some(Shape::default()),
            (Some(base), Some((latest, shape))) if base == latest => Some(shape),
            (Some(base), _) => self.surviving(base)?,
        };
        if let Some(base) = base
            && let Some(delta) = unless_missing(self.view.delta(record.delta()))?
        {
            return Ok(Some((self.view.checked(base.apply(&delta), record)?, delta)));
        }
        Ok(self.surviving(number)?.map(|shape| (shape.clone(), shape.image())))
    }

    fn surviving(&self, number: u64) -> Result<Option<Shape>> {
        unless_missing(self.view.shape(number))
    }

    /// Samples every window that touches `range` of the text.
    fn sample(&mut self, shape: &Shape, range: Range<u64>, home: u64) -> Result<()> {
        let len = shape.rope.size().bytes;
        // White space and accents shrink, so the margin that is enough is found by trying.
        let mut margin = WINDOW as u64 + 16;
        loop {
            let around =
                range.start.saturating_sub(margin)..len.min(range.end.saturating_add(margin));
            self.text.clear();
            self.source.text_into(&shape.rope, around.clone(), &mut self.text)?;
            // Cut at the starts of characters, so that no part begins with half of one.
            let boundary = |at: u64| {
                let at = ((at - around.start) as usize).min(self.text.len());
                at + self.text[at..].iter().take(3).take_while(|&&byte| byte & 0xc0 == 0x80).count()
            };
            let (start, end) = (boundary(range.start), boundary(range.end));
            self.skeleton.clear();
            push_skeleton(&self.text[..start], &mut self.skeleton);
            let before = self.skeleton.len();
            push_skeleton(&self.text[start..end], &mut self.skeleton);
            let after = self.skeleton.len();
            push_skeleton(&self.text[end..], &mut self.skeleton);
            if (before >= WINDOW || around.start == 0)
                && (self.skeleton.len() >= after + WINDOW || around.end == len)
            {
                let touched =
                    before.saturating_sub(WINDOW)..self.skeleton.len().min(after + WINDOW);
                samples(&self.skeleton[touched], |_, hash| {
                    self.postings.push(u64::from(hash) << 32 | home)
                });
                return Ok(());
            }
            margin = margin.saturating_mul(4);
        }
    }
}
