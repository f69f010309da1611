//! Following text from revision to revision.

use std::{collections::BTreeMap, ops::Range};

use xudanu_format::records::{Crum, EditionRecord};

use crate::{
    Result,
    catalog::{Lineage, ShownWork},
    edition::{Edit, Source, Unit, compare, text_edits},
    error::unless_missing,
    text::{self, CharOffsets, Hunk},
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

/// A span that is being followed: where it is now, and where it was at the outset.
#[derive(Clone, Copy)]
struct Tracked {
    start: u64,
    len: u64,
    origin: u64,
}

/// Takes spans across hunks, from the old side to the new. Returns the parts that survive, and adds
/// the rest to `replaced`.
fn carry(
    spans: &[Tracked],
    hunks: impl Iterator<Item = Hunk<u64>>,
    replaced: &mut Vec<Tracked>,
) -> Vec<Tracked> {
    let (mut kept, hunks) = (Vec::with_capacity(spans.len() + 2), Vec::from_iter(hunks));
    for mut span in spans.iter().copied() {
        while span.len > 0 {
            let (passed, ahead) =
                hunks.split_at(hunks.partition_point(|hunk| hunk.old.end <= span.start));
            let next = ahead.first().map_or(u64::MAX..u64::MAX, |hunk| hunk.old.clone());
            let survives = span.start < next.start;
            let len =
                span.len.min(if survives { next.start } else { next.end } - span.start).max(1);
            if survives {
                let start = passed.last().map_or(span.start, |hunk| {
                    hunk.new.end.saturating_add(span.start - hunk.old.end)
                });
                kept.push(Tracked { start, len, ..span });
            } else {
                replaced.push(Tracked { len, ..span });
            }
            span = Tracked {
                start: span.start.saturating_add(len),
                len: span.len - len,
                origin: span.origin + len,
            };
        }
    }
    kept
}

impl Lineage<'_> {
    /// The edits from one revision to another: those that were recorded, or else by comparing.
    /// None if what it takes is purged or lost.
    pub fn edits_between(&self, old: &Crum, new: &Crum) -> Result<Option<Vec<Edit>>> {
        let record: EditionRecord = self.view.record(new.edition)?;
        if record.base == Some(old.edition) {
            return Ok(unless_missing(self.view.delta(record.delta()))?.map(|delta| delta.edits));
        }
        if !self.is_readable(old)? || !self.is_readable(new)? {
            return Ok(None);
        }
        let (old, new) = (self.view.shape(old.edition)?, self.view.shape(new.edition)?);
        compare(&old.rope, &new.rope, &mut Source::new(self.view)).map(Some)
    }
}

impl ShownWork<'_> {
    /// What changed in the text from one revision to another, in code points. None if what it takes
    /// is purged or lost.
    fn changes_between(&self, old: &Crum, new: &Crum) -> Result<Option<Vec<Hunk<u64>>>> {
        let lineage = self.unfiltered();
        if !self.is_limited() || lineage.parents_of(new)?.contains(&old.rev) {
            let edits = lineage.edits_between(old, new)?;
            return Ok(edits.map(|edits| text_edits(&edits, Unit::Chars).collect()));
        }
        if !lineage.is_readable(old)? || !lineage.is_readable(new)? {
            return Ok(None);
        }
        // The stored edits, and even where the bytes lie, tell what hidden revisions in between did.
        let old = lineage.view.text(old.edition)?;
        let new = lineage.view.text(new.edition)?;
        let mut in_old = CharOffsets::new(&old);
        let mut in_new = CharOffsets::new(&new);
        let in_chars =
            |hunk: Hunk| Hunk { old: in_old.range(hunk.old), new: in_new.range(hunk.new) };
        Ok(Some(text::diff(&old, &new).into_iter().map(in_chars).collect()))
    }

    pub fn blame(&self, crum: &Crum) -> Result<Vec<Attribution>> {
        let len = self.unfiltered().view.shape(crum.edition)?.rope.size().chars;
        let mut pending = BTreeMap::from([(crum.rev, vec![Tracked { start: 0, len, origin: 0 }])]);
        let mut found = Vec::new();
        while len > 0
            && let Some((rev, mut spans)) = pending.pop_last()
        {
            let crum = self.crum(rev)?;
            for parent in self.parents(&crum)? {
                if !spans.is_empty()
                    && let Some(hunks) = self.changes_between(&self.crum(parent)?, &crum)?
                {
                    let backwards =
                        hunks.into_iter().map(|hunk| Hunk { old: hunk.new, new: hunk.old });
                    let inherited = carry(&std::mem::take(&mut spans), backwards, &mut spans);
                    if !inherited.is_empty() {
                        let all = pending.entry(parent).or_default();
                        *all = if all.is_empty() {
                            inherited
                        } else {
                            [&all[..], &inherited].concat()
                        };
                    }
                }
            }
            found.extend(spans.iter().map(|span| Attribution {
                span: span.origin..span.origin + span.len,
                revision: rev,
            }));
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
    pub fn follow(&self, from: u32, span: Range<u64>, to: u32) -> Result<Option<Range<u64>>> {
        let mut path = vec![self.crum(to)?];
        let descends = self.unfiltered().reaches(&[to], from)?;
        while let Some(crum) = path.last().filter(|crum| crum.rev != from) {
            let mut next = from;
            if descends {
                let parents = self.parents(crum)?;
                for &parent in parents.iter().rev() {
                    if parents.len() == 1 || self.unfiltered().reaches(&[parent], from)? {
                        next = parent;
                    }
                }
            }
            path.push(self.crum(next)?);
        }
        let mut spans = vec![Tracked {
            start: span.start,
            len: span.end.saturating_sub(span.start),
            origin: 0,
        }];
        let Some(mut at) = path.pop() else { return Ok(None) };
        while let Some(next) = path.pop().filter(|_| !spans.is_empty()) {
            // A step that is purged or lost is passed over, by comparing its neighbours.
            if let Some(hunks) = self.changes_between(&at, &next)? {
                spans = carry(&spans, hunks.into_iter(), &mut Vec::new());
                at = next;
            }
        }
        let ends = spans.first().zip(spans.last()).filter(|_| at.rev == to);
        Ok(ends.map(|(first, last)| first.start..last.start + last.len))
    }
}
