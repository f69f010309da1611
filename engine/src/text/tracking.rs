//! Following spans of a text through its edits.

use super::diff::Hunk;

/// A span that is being followed: where it is now, and where it was at the outset.
#[derive(Clone, Copy)]
pub(crate) struct Tracked {
    pub start: u64,
    pub len: u64,
    pub origin: u64,
}

/// Takes spans across hunks, from the old side to the new. Returns the parts that survive, and adds
/// the rest to `replaced`.
pub(crate) fn carry(
    spans: &[Tracked],
    hunks: impl Iterator<Item = Hunk<u64>>,
    replaced: &mut Vec<Tracked>,
) -> Vec<Tracked> {
    let mut kept = Vec::with_capacity(spans.len() + 2);
    let hunks = Vec::from_iter(hunks);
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
