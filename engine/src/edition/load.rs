//! From an edition record to its tree, by way of deltas and shortcuts.

use std::{borrow::Cow, sync::Arc};

use smallvec::SmallVec;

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
        outline::{self, Span},
        shape::Shape,
    },
    settings::limits,
    streams::{cache::Milestones, gather::Gather, view::View},
    text::skeleton::Skeleton,
};

/// The editions that the longer kind of shortcut spans.
const LONG_STEP: u32 = 1024;
/// One edition in so many has its outline cached. A read then applies a delta or two, and the
/// outlines of far more editions fit in the cache than their texts would.
const OUTLINE_STEP: u32 = 4;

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
    let cache = &view.shared().cache;
    let is_deep = record.depth >= LONG_STEP && is_committed(view, number);
    let shape = match is_deep.then(|| cache.milestones(record.home)).flatten() {
        Some(shared) => {
            let milestones = &mut *shared.lock();
            let bytes_before = milestones.bytes;
            let shape = build_with(view, (number, record), milestones);
            if milestones.bytes != bytes_before {
                cache.weigh_milestones(record.home, &shared, milestones);
            }
            shape?
        }
        None => {
            let (start, steps) = steps_to(view, (number, record), |base| cached_shape(view, base))?;
            checked(view, start.apply(&composed(view, &steps)?), &record)?
        }
    };
    if is_committed(view, number) {
        cache.keep_shape(number, shape.clone());
    }
    Ok(shape)
}

/// An edition's number and its record.
type Step = (u64, EditionRecord);

/// Goes back from `last` by the longest steps, to the empty edition or to one that `known` has.
/// Returns that, and the editions after it in order.
fn steps_to<T: Default>(
    view: &View,
    last: Step,
    known: impl Fn(u64) -> Option<T>,
) -> ReadResult<(T, Vec<Step>)> {
    let mut steps = vec![last];
    let mut start = T::default();
    while let Some(base) = steps.last().and_then(|(_, record)| record.longest_step().1) {
        if let Some(found) = known(base) {
            start = found;
            break;
        }
        steps.push((base, try_live_edition(view, base)?));
    }
    steps.reverse();
    Ok((start, steps))
}

/// The delta of a step.
fn delta_of(gather: &mut Gather<'_>, record: &EditionRecord) -> ReadResult<Delta> {
    let extent = record.longest_step().0;
    let mut bytes = SmallVec::<[u8; 256]>::new();
    gather.try_visit(extent, |part| bytes.extend_from_slice(part))?;
    Ok(Delta::decode(&bytes).map_err(|error| gather.view.error_at(extent, error))?)
}

/// One delta for all of `steps`. Composing lists of edits is far cheaper than building a tree for
/// each.
fn composed(view: &View, steps: &[Step]) -> ReadResult<Delta> {
    let mut gather = Gather::new(view);
    let mut chain = Vec::with_capacity(steps.len());
    let mut last = Shape::default().delta(Vec::new());
    for (_, record) in steps {
        last = delta_of(&mut gather, record)?;
        chain.push(std::mem::take(&mut last.edits));
    }
    Ok(Delta { edits: compose_all(chain)?, ..last })
}

/// Builds an edition of a long history from the nearest milestone, and leaves new ones on the way:
/// at each long step, and at the last short one. A read then costs what has changed since a
/// milestone, and not the size of the edition.
fn build_with(view: &View, last: Step, milestones: &mut Milestones) -> ReadResult<Shape> {
    if let Some(shape) = milestones.shapes.get(&last.0) {
        return Ok(shape.clone());
    }
    let (mut shape, steps) = steps_to(view, last, |base| milestones.shapes.get(&base).cloned())?;
    let last_shortcut =
        steps.iter().rfind(|(_, record)| record.shortcut_len > 0).map(|step| step.0);
    let is_milestone = |(number, record): &Step| {
        Some(*number) == last_shortcut || record.depth.is_multiple_of(LONG_STEP)
    };
    for stage in steps.split_inclusive(is_milestone) {
        let Some(end) = stage.last() else { continue };
        let delta = composed(view, stage)?;
        shape = checked(view, shape.apply(&delta), &end.1)?;
        if is_milestone(end) {
            // Each edit copies the path to it, and each new piece adds a leaf and a pair.
            let pieces = u64::from(shape.rope.piece_count()).max(1);
            let new = delta.pieces().count() as u64
                + delta.edits.len() as u64 * u64::from(pieces.ilog2());
            milestones.bytes += shape.rope.memory() / pieces * new.min(pieces);
            milestones.largest = milestones.largest.max(shape.rope.memory());
            milestones.shapes.insert(end.0, shape.clone());
        }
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

/// The skeleton of an edition's text, which is then cached if the edition is committed.
pub(crate) fn skeleton(view: &View, number: u64) -> Result<Arc<Skeleton>> {
    let cache = is_committed(view, number).then(|| &view.shared().cache.skeletons);
    if let Some(skeleton) = cache.and_then(|cache| cache.get(&number)) {
        return Ok(skeleton);
    }
    let skeleton = Arc::new(Skeleton::of(&text(view, number)?));
    cache.into_iter().for_each(|cache| cache.insert(number, skeleton.clone()));
    Ok(skeleton)
}

/// The outline of a committed edition; none if its deltas do not fit together.
fn outline(view: &View, last: Step) -> ReadResult<Option<Arc<[Span]>>> {
    let cache = &view.shared().cache.outlines;
    if let Some(outline) = cache.get(&last.0) {
        return Ok(Some(outline));
    }
    let (start, steps) = steps_to(view, last, |base| cache.get(&base))?;
    let is_worth_keeping =
        |(_, record): &&Step| record.depth > 0 && record.depth.is_multiple_of(OUTLINE_STEP);
    let kept = steps.iter().rfind(is_worth_keeping).map(|step| step.0);
    let mut gather = Gather::new(view);
    let mut spans = Cow::Borrowed(&*start);
    for (number, record) in &steps {
        let Some(next) = outline::apply(&spans, &delta_of(&mut gather, record)?.edits) else {
            return Ok(None);
        };
        spans = next.into();
        if kept == Some(*number) {
            cache.insert(*number, spans[..].into());
        }
    }
    Ok(Some(spans.into()))
}

/// The text of an edition, read by its outline, since building its tree would take longer than the
/// read. None if a tree is at hand or will be wanted, or if anything is amiss.
fn text_without_tree(view: &View, number: u64) -> ReadResult<Option<Arc<str>>> {
    if !is_committed(view, number) || cached_shape(view, number).is_some() {
        return Ok(None);
    }
    let record = try_live_edition(view, number)?;
    if record.depth >= LONG_STEP || record.bytes > limits::TEXT_BYTES {
        return Ok(None);
    }
    let is_sound = |spans: &Arc<[Span]>| {
        spans.iter().map(|span| u64::from(span.len)).sum::<u64>() == record.bytes
    };
    let Some(spans) = outline(view, (number, record))?.filter(is_sound) else { return Ok(None) };
    let mut gather = Gather::new(view);
    let mut bytes = Vec::with_capacity(record.bytes.min(16 << 20) as usize);
    for span in spans.iter() {
        gather
            .visit(span.address().extent(span.len.into()), |part| bytes.extend_from_slice(part))?;
    }
    Ok(simdutf8::basic::from_utf8(&bytes).ok().map(Arc::from))
}

/// The text of an edition, which is then cached if the edition is committed.
pub(crate) fn text(view: &View, number: u64) -> Result<Arc<str>> {
    if let Some(text) = cached_text(view, number) {
        return Ok(text);
    }
    let text = match text_without_tree(view, number).map_err(ReadError::into_error)? {
        Some(text) => text,
        None => {
            let rope = shape(view, number)?.rope;
            PieceReader::new(view).text_as(&rope, 0..rope.size().bytes)?
        }
    };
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
