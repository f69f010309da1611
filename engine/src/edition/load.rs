//! From an edition record to its tree, by way of deltas and shortcuts.

use std::sync::Arc;

use xudanu_format::{
    Extent, FormatError,
    records::{EditionRecord, Record, State},
};

use super::{Delta, Edit, Edition, Shape, Source, compose, misfit};
use crate::{
    Result,
    storage::{MISSING, View},
};

/// Composes edits that apply one after the other, in pairs, so each is copied few times.
pub(crate) fn compose_all(mut chain: Vec<Vec<Edit>>) -> Result<Vec<Edit>> {
    while chain.len() > 1 {
        let mut rest = chain.into_iter();
        let pairs = std::iter::from_fn(|| match (rest.next()?, rest.next()) {
            (first, Some(second)) => Some(compose(first, second).ok_or_else(misfit)),
            (last, None) => Some(Ok(last)),
        });
        chain = pairs.collect::<Result<_>>()?;
    }
    Ok(chain.pop().unwrap_or_default())
}

impl View {
    pub fn delta(&self, extent: Extent) -> Result<Delta> {
        self.decode(extent, Delta::decode)
    }

    /// Whether an edition is committed, so that its number is its own for good.
    fn is_committed(&self, number: u64) -> bool {
        self.draft.as_ref().is_none_or(|(draft, _)| number < draft.memory.start.editions)
    }

    fn cached_shape(&self, number: u64) -> Option<Shape> {
        match &self.draft {
            Some((draft, _)) if !self.is_committed(number) => {
                Some(draft.editions.lock().get(&number)?.0.clone())
            }
            _ => self.shared().cache.shape(number),
        }
    }

    pub fn cached_text(&self, number: u64) -> Option<Arc<str>> {
        match &self.draft {
            Some((draft, _)) if !self.is_committed(number) => {
                draft.editions.lock().get(&number)?.1.clone()
            }
            _ => self.shared().cache.texts.get(&number),
        }
    }

    /// The record of an edition that can still be built.
    pub fn live_edition(&self, number: u64) -> Result<EditionRecord> {
        let record: EditionRecord = self.record(number)?;
        let problem = match record.state {
            State::Live if record.base.max(record.shortcut_base) < Some(number) => {
                return Ok(record);
            }
            State::Live => "an edition is based on a later one",
            State::Erased | State::Lost => MISSING,
        };
        Err(self.error_at(EditionRecord::extent(number), FormatError::Malformed(problem)))
    }

    /// Passes a shape that agrees with its record.
    pub fn checked(&self, shape: Option<Shape>, record: &EditionRecord) -> Result<Shape> {
        let agrees = |shape: &Shape| {
            let size = shape.rope.size();
            (size.bytes, size.chars, shape.is_plain()) == (record.bytes, record.chars, record.plain)
        };
        let error = || {
            self.error_at(record.delta(), FormatError::Malformed("a delta does not fit its base"))
        };
        shape.filter(agrees).ok_or_else(error)
    }

    pub fn shape(&self, number: u64) -> Result<Shape> {
        if let Some(shape) = self.cached_shape(number) {
            return Ok(shape);
        }
        let record = self.live_edition(number)?;
        let (extent, mut base) = record.longest_step();
        let mut delta = self.delta(extent)?;
        let (mut chain, mut start) = (vec![std::mem::take(&mut delta.edits)], Shape::default());
        while let Some(number) = base {
            if let Some(cached) = self.cached_shape(number) {
                start = cached;
                break;
            }
            let (extent, next) = self.live_edition(number)?.longest_step();
            chain.push(self.delta(extent)?.edits);
            base = next;
        }
        chain.reverse();
        delta.edits = compose_all(chain)?;
        let shape = self.checked(start.apply(&delta), &record)?;
        if self.is_committed(number) {
            self.shared().cache.keep_shape(number, shape.clone());
        }
        Ok(shape)
    }

    pub fn edition(&self, number: u64) -> Result<Edition> {
        Ok(Edition {
            shape: self.shape(number)?,
            backing: Some(self.clone()),
            ..Edition::default()
        })
    }

    pub fn text(&self, number: u64) -> Result<Arc<str>> {
        if let Some(text) = self.cached_text(number) {
            return Ok(text);
        }
        let rope = self.shape(number)?.rope;
        let text: Arc<str> = Source::new(self).text_as(&rope, 0..rope.size().bytes)?;
        if self.is_committed(number) {
            self.shared().cache.texts.insert(number, text.clone());
        }
        Ok(text)
    }

    /// Whether every piece of an edition that was read through `older` is sure to be here too.
    pub fn covers(&self, older: &Self) -> bool {
        let same_draft = match (&self.draft, &older.draft) {
            (_, None) => true,
            (Some((own, _)), Some((other, _))) => Arc::ptr_eq(own, other),
            (None, Some(_)) => false,
        };
        // After a purge, compaction may erase what the older view could read.
        Arc::ptr_eq(&self.layers.shared, &older.layers.shared)
            && same_draft
            && self.totals.lsn >= older.totals.lsn
            && self.totals.purges == older.totals.purges
    }
}
