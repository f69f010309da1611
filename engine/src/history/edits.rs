//! The edits between revisions, and those that a merge makes.

use std::ops::Range;

use xudanu_format::{
    content::Size,
    records::{Crum, EditionRecord},
};

use crate::{
    Error, Result,
    catalog::lineage::Lineage,
    edition::{compare::compare, load, piece_reader::PieceReader},
    error::unless_missing,
    graph::weave::Step,
    rope::{
        delta::{Edit, Edits},
        tree::{Rope, Unit},
    },
    text::diff3::Side,
};

/// The edits that give the target the source's changes, and with `take_source` its conflicts too.
pub(super) fn apply_steps(
    target: &Rope,
    source: &Rope,
    steps: &[Step],
    take_source: bool,
    reader: &mut PieceReader<'_>,
) -> Result<Vec<Edit>> {
    let mut edits = Edits::default();
    let mut done = Size::ZERO;
    for (hunk, _) in steps
        .iter()
        .filter(|(_, side)| *side == Side::Source || (*side == Side::Both && take_source))
    {
        let mut cuts = |rope: &Rope, at: &Range<u64>| -> Result<_> {
            Ok((reader.cut(rope, Unit::Width, at.start)?, reader.cut(rope, Unit::Width, at.end)?))
        };
        let (start, end) = cuts(target, &hunk.old)?;
        let (from, to) = cuts(source, &hunk.new)?;
        edits.keep(start.checked_sub(done).ok_or_else(Error::mismatched_pieces)?);
        edits.delete(end.checked_sub(start).ok_or_else(Error::mismatched_pieces)?);
        edits
            .insert(source.slice(from, to).ok_or_else(Error::mismatched_pieces)?.pieces().cloned());
        done = end;
    }
    Ok(edits.finish())
}

/// The edits from one revision to another: those that were recorded, or else by comparing.
/// None if what it takes is purged or lost.
pub(crate) fn between(lineage: &Lineage<'_>, old: &Crum, new: &Crum) -> Result<Option<Vec<Edit>>> {
    let record: EditionRecord = lineage.view.record(new.edition)?;
    if record.base == Some(old.edition) {
        return Ok(
            unless_missing(load::try_delta(lineage.view, record.delta()))?.map(|delta| delta.edits)
        );
    }
    if !lineage.is_readable(old)? || !lineage.is_readable(new)? {
        return Ok(None);
    }
    let old = load::shape(lineage.view, old.edition)?;
    let new = load::shape(lineage.view, new.edition)?;
    compare(&old.rope, &new.rope, &mut PieceReader::new(lineage.view)).map(Some)
}
