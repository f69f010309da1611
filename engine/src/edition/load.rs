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

/// The tree of an edition, if the transaction or the store's cache has it.
fn cached_shape(view: &View, number: u64) -> Option<Shape> {
    match &view.draft {
        Some((draft, _)) if !is_committed(view, number) => {
            Some(draft.editions.lock().get(&number)?.0.clone())
        }
        _ => view.shared().cache.shape(number),
    }
}

/// The text of an edition, if the transaction or the store's cache has it.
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

/// Returns `shape` if there is one and it agrees with its record. Otherwise it reports the delta as
/// damaged.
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

/// An edition that reads its content from `view` on demand.
pub(crate) fn edition(view: &View, number: u64) -> Result<Edition> {
    Ok(Edition {
        shape: shape(view, number)?,
        backing: Some(view.clone()),
        restrictions: Restrictions::default(),
    })
}

/// The text of an edition, which is then cached if the edition is committed.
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::write::editions::{add_edition_record, tests::text_history};

    #[test]
    fn the_editions_of_a_transaction_stay_out_of_the_shared_cache() {
        let (draft, texts) = text_history(1, "abé", 3);
        draft.layer.editions.lock().clear();
        assert_eq!(*text(&draft.view, 2).unwrap(), texts[2]);
        assert_eq!(draft.view.shared().cache.used(), 0);
    }

    #[test]
    fn records_that_are_erased_circular_or_of_the_wrong_size_are_refused() {
        let (mut draft, _) = text_history(1, "ab", 1);
        let sound: EditionRecord = draft.view.record(0).unwrap();
        let mut load = |record: EditionRecord| {
            let number = add_edition_record(&mut draft, &record).unwrap();
            try_shape(&draft.view, number)
        };
        assert!(matches!(
            load(EditionRecord { base: Some(1), ..sound }),
            Err(ReadError::Failed(_))
        ));
        assert!(matches!(load(EditionRecord { bytes: 1, ..sound }), Err(ReadError::Failed(_))));
        assert!(matches!(
            load(EditionRecord { state: State::Erased, ..sound }),
            Err(ReadError::Missing(_))
        ));
        assert!(load(sound).is_ok());
    }
}
