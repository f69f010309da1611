//! Following text from revision to revision.

use std::{collections::BTreeMap, ops::Range};

use xudanu_format::records::Crum;

use super::edits;
use crate::{
    Result,
    catalog::viewer::ShownWork,
    edition::load,
    graph::dagwood,
    rope::{delta::text_edits, tree::Unit},
    text::{
        chars::CharOffsets,
        diff::{Hunk, diff},
        tracking::{Tracked, carry},
    },
};

/// A span of a text, and the revision that introduced it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attribution {
    /// The span, in code points.
    pub span: Range<u64>,
    /// The number of the revision.
    pub revision: u32,
}

/// What changed in the text from one revision to another, in code points. None if what it takes
/// is purged or lost.
fn changes_between(work: &ShownWork<'_>, old: &Crum, new: &Crum) -> Result<Option<Vec<Hunk<u64>>>> {
    let lineage = work.unfiltered();
    if !work.is_limited() || lineage.parents_of(new)?.contains(&old.rev) {
        let edits = edits::between(lineage, old, new)?;
        return Ok(edits.map(|edits| text_edits(&edits, Unit::Chars).collect()));
    }
    if !lineage.is_readable(old)? || !lineage.is_readable(new)? {
        return Ok(None);
    }
    // The stored edits, and even where the bytes lie, tell what hidden revisions in between did.
    let old = load::text(lineage.view, old.edition)?;
    let new = load::text(lineage.view, new.edition)?;
    let mut in_old = CharOffsets::new(&old);
    let mut in_new = CharOffsets::new(&new);
    let in_chars = |hunk: Hunk| Hunk { old: in_old.range(hunk.old), new: in_new.range(hunk.new) };
    Ok(Some(diff(&old, &new).into_iter().map(in_chars).collect()))
}

pub(crate) fn blame(work: &ShownWork<'_>, crum: &Crum) -> Result<Vec<Attribution>> {
    let len = load::shape(work.unfiltered().view, crum.edition)?.rope.size().chars;
    let mut pending = BTreeMap::from([(crum.rev, vec![Tracked { start: 0, len, origin: 0 }])]);
    let mut found = Vec::new();
    while len > 0
        && let Some((rev, mut spans)) = pending.pop_last()
    {
        let crum = work.crum(rev)?;
        for parent in work.parents(&crum)? {
            if !spans.is_empty()
                && let Some(hunks) = changes_between(work, &work.crum(parent)?, &crum)?
            {
                let backwards = hunks.into_iter().map(|hunk| Hunk { old: hunk.new, new: hunk.old });
                let inherited = carry(&std::mem::take(&mut spans), backwards, &mut spans);
                if !inherited.is_empty() {
                    let all = pending.entry(parent).or_default();
                    *all = if all.is_empty() { inherited } else { [&all[..], &inherited].concat() };
                }
            }
        }
        found.extend(
            spans.iter().map(|span| Attribution {
                span: span.origin..span.origin + span.len,
                revision: rev,
            }),
        );
    }
    found.sort_by_key(|attribution| attribution.span.start);
    found.dedup_by(|next, last| {
        let same = next.revision == last.revision;
        last.span.end = if same { next.span.end } else { last.span.end };
        same
    });
    Ok(found)
}

/// Where a span of `from` is in `to`: from the first of its code points that is left to the
/// last. None if none is.
pub(crate) fn follow(
    work: &ShownWork<'_>,
    from: u32,
    span: Range<u64>,
    to: u32,
) -> Result<Option<Range<u64>>> {
    let mut path = vec![work.crum(to)?];
    let descends = dagwood::reaches(work.unfiltered(), &[to], from)?;
    while let Some(crum) = path.last().filter(|crum| crum.rev != from) {
        let mut next = from;
        if descends {
            let parents = work.parents(crum)?;
            for &parent in parents.iter().rev() {
                if parents.len() == 1 || dagwood::reaches(work.unfiltered(), &[parent], from)? {
                    next = parent;
                }
            }
        }
        path.push(work.crum(next)?);
    }
    let mut spans =
        vec![Tracked { start: span.start, len: span.end.saturating_sub(span.start), origin: 0 }];
    let Some(mut at) = path.pop() else { return Ok(None) };
    while let Some(next) = path.pop().filter(|_| !spans.is_empty()) {
        // A step that is purged or lost is passed over, by comparing its neighbours.
        if let Some(hunks) = changes_between(work, &at, &next)? {
            spans = carry(&spans, hunks.into_iter(), &mut Vec::new());
            at = next;
        }
    }
    let ends = spans.first().zip(spans.last()).filter(|_| at.rev == to);
    Ok(ends.map(|(first, last)| first.start..last.start + last.len))
}
