//! Three-way merge of whole texts, by line.

use std::ops::Range;

use super::diff::{Hunk, token_diff};

/// Who changed a stretch in which two texts differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Target,
    Source,
    Both,
}

struct Lines<'a> {
    lines: Vec<&'a str>,
    /// Where each starts, and where the last ends.
    bounds: Vec<usize>,
}

impl<'a> Lines<'a> {
    fn of(text: &'a str) -> Self {
        let lines: Vec<&str> = text.split_inclusive('\n').collect();
        let ends = lines.iter().scan(0, |end, line| {
            *end += line.len();
            Some(*end)
        });
        Self { bounds: [0].into_iter().chain(ends).collect(), lines }
    }

    fn bytes(&self, lines: Range<usize>) -> Range<usize> {
        self.bounds[lines.start]..self.bounds[lines.end]
    }
}

/// One side's hunks against the base.
struct Changes {
    hunks: std::iter::Peekable<std::vec::IntoIter<Hunk>>,
    /// The end of the last hunk taken, in the base and in this side.
    reached: (usize, usize),
}

impl Changes {
    fn between(base: &Lines<'_>, side: &Lines<'_>) -> Self {
        Self {
            hunks: token_diff(base.lines.iter(), side.lines.iter()).into_iter().peekable(),
            reached: (0, 0),
        }
    }

    /// Where a line of the base that follows all hunks taken so far is in this side.
    fn line(&self, in_base: usize) -> usize {
        in_base - self.reached.0 + self.reached.1
    }

    /// Takes the next hunk if it touches the base up to `end`, and moves `end` past it.
    fn absorb(&mut self, end: &mut usize) -> bool {
        let hunk = self.hunks.next_if(|hunk| hunk.old.start <= *end);
        hunk.inspect(|hunk| {
            self.reached = (hunk.old.end, hunk.new.end);
            *end = hunk.old.end.max(*end);
        })
        .is_some()
    }
}

/// The stretches in which `target` (old) and `source` (new) differ, in bytes, with who changed each.
/// Changes that overlap or touch count as one by both.
pub(crate) fn diff3(base: &str, target: &str, source: &str) -> Vec<(Hunk, Side)> {
    let base = Lines::of(base);
    let target = Lines::of(target);
    let source = Lines::of(source);
    let mut ours = Changes::between(&base, &target);
    let mut theirs = Changes::between(&base, &source);
    let mut found = Vec::new();
    while let Some(start) =
        ours.hunks.peek().into_iter().chain(theirs.hunks.peek()).map(|h| h.old.start).min()
    {
        let mut end = start;
        let starts = (ours.line(start), theirs.line(start));
        let mut we = false;
        let mut they = false;
        loop {
            if ours.absorb(&mut end) {
                we = true;
            } else if theirs.absorb(&mut end) {
                they = true;
            } else {
                break;
            }
        }
        let old = starts.0..ours.line(end);
        let new = starts.1..theirs.line(end);
        let in_bytes = |old: Range<usize>, new: Range<usize>| Hunk {
            old: target.bytes(old),
            new: source.bytes(new),
        };
        if !(we && they) {
            found.push((in_bytes(old, new), if we { Side::Target } else { Side::Source }));
            continue;
        }
        // What both sides now agree on at the edges is no part of the conflict.
        let a = &target.lines[old.clone()];
        let b = &source.lines[new.clone()];
        let head = a.iter().zip(b).take_while(|(a, b)| a == b).count();
        let foot =
            a[head..].iter().rev().zip(b[head..].iter().rev()).take_while(|(a, b)| a == b).count();
        if a != b {
            found.push((
                in_bytes(old.start + head..old.end - foot, new.start + head..new.end - foot),
                Side::Both,
            ));
        }
    }
    found
}
