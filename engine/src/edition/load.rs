//! From an edition record to its tree, by way of deltas and shortcuts.

use std::sync::Arc;

use xudanu_format::{
    Extent, FormatError,
    records::{EditionRecord, Record, State},
};

use super::{piece_reader::PieceReader, reading::Edition, restrictions::Restrictions};
use crate::{
    Result,
    error::{ReadError, ReadResult},
    rope::{
        delta::{Delta, compose_all},
        shape::Shape,
    },
    streams::view::View,
};

/// The delta that lies at `extent`.
pub(crate) fn delta(view: &View, extent: Extent) -> Result<Delta> {
    view.decode(extent, Delta::decode)
}

/// [`delta`], for a caller that can do without one that is missing.
pub(crate) fn try_delta(view: &View, extent: Extent) -> ReadResult<Delta> {
    view.try_decode(extent, Delta::decode)
}

/// Whether an edition is committed, so that its number is its own for good.
fn is_committed(view: &View, number: u64) -> bool {
    view.draft.as_ref().is_none_or(|(draft, _)| number < draft.memory.start.editions)
}

fn cached_shape(view: &View, number: u64) -> Option<Shape> {
    match &view.draft {
        Some((draft, _)) if !is_committed(view, number) => {
            Some(draft.editions.lock().get(&number)?.0.clone())
        }
        _ => view.shared().cache.shape(number),
    }
}

pub(crate) fn cached_text(view: &View, number: u64) -> Option<Arc<str>> {
    match &view.draft {
        Some((draft, _)) if !is_committed(view, number) => {
            draft.editions.lock().get(&number)?.1.clone()
        }
        _ => view.shared().cache.texts.get(&number),
    }
}

/// The record of an edition that can still be built.
pub(crate) fn live_edition(view: &View, number: u64) -> Result<EditionRecord> {
    try_live_edition(view, number).map_err(ReadError::into_error)
}

/// [`live_edition`], for a caller that can do without one that is erased or lost.
pub(crate) fn try_live_edition(view: &View, number: u64) -> ReadResult<EditionRecord> {
    let record: EditionRecord = view.record(number)?;
    let extent = EditionRecord::extent(number);
    if record.state != State::Live {
        return Err(view.missing(extent));
    }
    // Otherwise following the bases might never end.
    if record.base.max(record.shortcut_base) >= Some(number) {
        let problem = FormatError::Malformed("an edition is based on a later one");
        return Err(view.error_at(extent, problem).into());
    }
    Ok(record)
}

/// Passes a shape that agrees with its record.
pub(crate) fn checked(view: &View, shape: Option<Shape>, record: &EditionRecord) -> Result<Shape> {
    let agrees = |shape: &Shape| {
        let size = shape.rope.size();
        (size.bytes, size.chars, shape.is_plain()) == (record.bytes, record.chars, record.plain)
    };
    let error =
        || view.error_at(record.delta(), FormatError::Malformed("a delta does not fit its base"));
    shape.filter(agrees).ok_or_else(error)
}

/// The tree of an edition. This reads no content.
pub(crate) fn shape(view: &View, number: u64) -> Result<Shape> {
    try_shape(view, number).map_err(ReadError::into_error)
}

/// [`shape`], for a caller that can do without one that is erased or lost.
pub(crate) fn try_shape(view: &View, number: u64) -> ReadResult<Shape> {
    if let Some(shape) = cached_shape(view, number) {
        return Ok(shape);
    }
    let record = try_live_edition(view, number)?;
    let (extent, mut base) = record.longest_step();
    let mut delta = try_delta(view, extent)?;
    // Back by the longest steps, to the empty edition or to one that is at hand.
    let mut chain = vec![std::mem::take(&mut delta.edits)];
    let mut start = Shape::default();
    while let Some(number) = base {
        if let Some(cached) = cached_shape(view, number) {
            start = cached;
            break;
        }
        let (extent, next) = try_live_edition(view, number)?.longest_step();
        chain.push(try_delta(view, extent)?.edits);
        base = next;
    }
    // Composing lists of edits is far cheaper than building a tree for each.
    chain.reverse();
    delta.edits = compose_all(chain)?;
    let shape = checked(view, start.apply(&delta), &record)?;
    if is_committed(view, number) {
        view.shared().cache.keep_shape(number, shape.clone());
    }
    Ok(shape)
}

pub(crate) fn edition(view: &View, number: u64) -> Result<Edition> {
    Ok(Edition {
        shape: shape(view, number)?,
        backing: Some(view.clone()),
        restrictions: Restrictions::default(),
    })
}

pub(crate) fn text(view: &View, number: u64) -> Result<Arc<str>> {
    if let Some(text) = cached_text(view, number) {
        return Ok(text);
    }
    let rope = shape(view, number)?.rope;
    let text: Arc<str> = PieceReader::new(view).text_as(&rope, 0..rope.size().bytes)?;
    if is_committed(view, number) {
        view.shared().cache.texts.insert(number, text.clone());
    }
    Ok(text)
}
