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
        // Each round takes the part of the span up to the next edge of a hunk.
        while span.len > 0 {
            let (passed, ahead) =
                hunks.split_at(hunks.partition_point(|hunk| hunk.old.end <= span.start));
            let next = ahead.first().map_or(u64::MAX..u64::MAX, |hunk| hunk.old.clone());
            let survives = span.start < next.start;
            let edge = if survives { next.start } else { next.end };
            // At least one, so that the loop ends even for a span that starts at `u64::MAX`.
            let len = span.len.min(edge - span.start).max(1);
            if survives {
                // It stays as far behind the last hunk before it as it was.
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

#[cfg(test)]
mod tests {
    use super::*;

    /// Each position of some spans, with the position that it had at the outset.
    fn positions(spans: &[Tracked]) -> Vec<(u64, u64)> {
        let each = |span: Tracked| (0..span.len).map(move |at| (span.start + at, span.origin + at));
        spans.iter().copied().flat_map(each).collect()
    }

    #[test]
    fn spans_move_as_their_positions_do_one_by_one() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            // For each old position, the new one, unless it is replaced.
            let mut moved: Vec<Option<u64>> = Vec::new();
            let mut hunks = Vec::new();
            let mut new_len = 0;
            while moved.len() < 40 {
                if rng.u8(..5) == 0 {
                    let old = moved.len() as u64..moved.len() as u64 + rng.u64(..4);
                    let new = new_len..new_len + rng.u64(..4);
                    moved.resize(old.end as usize, None);
                    new_len = new.end;
                    hunks.push(Hunk { old, new });
                } else {
                    moved.push(Some(new_len));
                    new_len += 1;
                }
            }
            let span = |origin| Tracked { start: rng.u64(..25), len: rng.u64(..15), origin };
            let spans = [100, 200, 300].map(span);
            let mut replaced = Vec::new();
            let kept = carry(&spans, hunks.into_iter(), &mut replaced);

            let mut before = positions(&spans);
            let after =
                before.iter().filter_map(|&(at, origin)| Some((moved[at as usize]?, origin)));
            assert_eq!(positions(&kept), Vec::from_iter(after));
            before.retain(|&(at, _)| moved[at as usize].is_none());
            assert_eq!(positions(&replaced), before);
        }
    }

    #[test]
    fn a_span_is_cut_only_where_a_hunk_falls_inside_it() {
        let hunks = [5, 8, 15].map(|at| Hunk { old: at..at, new: at..at });
        let span = Tracked { start: 5, len: 10, origin: 0 };
        let kept = carry(&[span], hunks.into_iter(), &mut Vec::new());
        assert_eq!(Vec::from_iter(kept.iter().map(|span| span.len)), [3, 7]);
    }
}
