//! Three-way merge of whole texts, by line.

use std::ops::Range;

use super::sequence::{Hunk, token_diff};

/// Who changed a stretch in which two texts differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Target,
    Source,
    Both,
}

/// A text, cut into lines that keep their line ends.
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

    /// The bytes that a range of lines takes.
    fn bytes(&self, lines: Range<usize>) -> Range<usize> {
        self.bounds[lines.start]..self.bounds[lines.end]
    }
}

/// One side's hunks against the base.
struct Changes {
    hunks: std::iter::Peekable<std::vec::IntoIter<Hunk>>,
    /// The line of the base at which the last hunk taken ends.
    base_end: usize,
    /// The line of this side at which it ends.
    side_end: usize,
}

impl Changes {
    fn between(base: &Lines<'_>, side: &Lines<'_>) -> Self {
        Self {
            hunks: token_diff(base.lines.iter(), side.lines.iter()).into_iter().peekable(),
            base_end: 0,
            side_end: 0,
        }
    }

    /// Where a line of the base that follows all hunks taken so far is in this side.
    fn line(&self, in_base: usize) -> usize {
        in_base - self.base_end + self.side_end
    }

    /// Takes the next hunk if it touches the base up to `end`, and moves `end` past it.
    fn absorb(&mut self, end: &mut usize) -> bool {
        let Some(hunk) = self.hunks.next_if(|hunk| hunk.old.start <= *end) else { return false };
        self.base_end = hunk.old.end;
        self.side_end = hunk.new.end;
        *end = hunk.old.end.max(*end);
        true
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
        let our_start = ours.line(start);
        let their_start = theirs.line(start);
        let mut we_changed = false;
        let mut they_changed = false;
        // A hunk of one side can reach a later hunk of the other, so the stretch grows until
        // neither side has a hunk that touches it.
        loop {
            if ours.absorb(&mut end) {
                we_changed = true;
            } else if theirs.absorb(&mut end) {
                they_changed = true;
            } else {
                break;
            }
        }
        let old = our_start..ours.line(end);
        let new = their_start..theirs.line(end);
        let in_bytes = |old: Range<usize>, new: Range<usize>| Hunk {
            old: target.bytes(old),
            new: source.bytes(new),
        };
        if !(we_changed && they_changed) {
            found.push((in_bytes(old, new), if we_changed { Side::Target } else { Side::Source }));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::{random_text, randomly_edited};

    /// What merging gives, as the target's text, the source's text and who changed it.
    fn stretches<'a>(
        base: &str,
        target: &'a str,
        source: &'a str,
    ) -> Vec<(&'a str, &'a str, Side)> {
        let found = diff3(base, target, source).into_iter();
        found.map(|(hunk, side)| (&target[hunk.old], &source[hunk.new], side)).collect()
    }

    #[test]
    fn each_run_of_changed_lines_is_credited_to_the_sides_that_changed_it() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            // Each row is a line of the base, and what the target and the source make of it.
            let rows = Vec::from_iter((0..rng.usize(..14)).map(|line| {
                let base = format!("{line}\n");
                let [target, source] = ["target", "source"].map(|side| match rng.u8(..6) {
                    0 => format!("{side} {line}\n").repeat(rng.usize(..3)),
                    _ => base.clone(),
                });
                [base, target, source]
            }));
            let texts = |rows: &[[String; 3]]| {
                [0, 1, 2].map(|side| String::from_iter(rows.iter().map(|row| &*row[side])))
            };
            let is_changed = |row: &[String; 3]| row[0] != row[1] || row[0] != row[2];
            let runs =
                Vec::from_iter(rows.chunk_by(|a, b| is_changed(a) && is_changed(b)).map(texts));
            let mut expected = Vec::new();
            for [base, target, source] in runs.iter().filter(|run| run[1] != run[2]) {
                let side = match (target != base, source != base) {
                    (true, true) => Side::Both,
                    (true, false) => Side::Target,
                    _ => Side::Source,
                };
                expected.push((&**target, &**source, side));
            }
            let [base, target, source] = texts(&rows);
            let found = stretches(&base, &target, &source);
            let sides = |list: &[(&str, &str, Side)]| Vec::from_iter(list.iter().map(|one| one.2));
            assert_eq!(sides(&found), sides(&expected));
            for (found, expected) in found.iter().zip(&expected) {
                // A conflict leaves out the lines at its edges that both sides have.
                let is_narrowed = expected.0.contains(found.0) && expected.1.contains(found.1);
                assert!(found == expected || (found.2 == Side::Both && is_narrowed));
            }
        }
    }

    #[test]
    fn taking_every_stretch_from_the_source_gives_the_source() {
        let mut rng = fastrand::Rng::with_seed(2);
        for _ in 0..1000 {
            let base = random_text(&mut rng, "aé\n\n", 30);
            let mut target = randomly_edited(&mut rng, "aé\n", &base);
            let source = randomly_edited(&mut rng, "aé\n", &base);
            for (hunk, _) in diff3(&base, &target, &source).into_iter().rev() {
                target.replace_range(hunk.old, &source[hunk.new]);
            }
            assert_eq!(target, source);
        }
    }

    #[test]
    fn a_conflict_leaves_out_what_both_sides_agree_on() {
        let base = "top\nold\nend\n";
        let target = "top\nnew\nours\nfoot\nend\n";
        let source = "top\nnew\ntheirs\nmore\nfoot\nend\n";
        assert_eq!(stretches(base, target, source), [("ours\n", "theirs\nmore\n", Side::Both)]);
        assert_eq!(stretches(base, target, target), []);
    }
}
