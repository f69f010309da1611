//! The differences between two texts.

use std::{hash::Hash, ops::Range};

use imara_diff::{Algorithm, Diff, InternedInput, Interner};

/// A longer line is cut by its content, so that a text without line ends still shares most of it.
const LONG_LINE: usize = 256;
/// How far an edge moves to avoid splitting a word.
const LONG_WORD: usize = 24;

/// A stretch of one sequence that another has something else in the place of.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hunk<T = usize> {
    pub old: Range<T>,
    pub new: Range<T>,
}

pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let whole = 64
        * a.as_chunks::<64>()
            .0
            .iter()
            .zip(b.as_chunks::<64>().0)
            .take_while(|(a, b)| a == b)
            .count();
    whole + a[whole..].iter().zip(&b[whole..]).take_while(|(a, b)| a == b).count()
}

pub(crate) fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    let chunks = a.as_rchunks::<64>().1.iter().rev().zip(b.as_rchunks::<64>().1.iter().rev());
    let whole = 64 * chunks.take_while(|(a, b)| a == b).count();
    let a = &a[..a.len() - whole];
    let b = &b[..b.len() - whole];
    whole + a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count()
}

/// The hunks between two sequences of tokens, by index.
pub(crate) fn token_diff<T: Hash + Eq>(
    old: impl Iterator<Item = T>,
    new: impl Iterator<Item = T>,
) -> Vec<Hunk> {
    let mut input = InternedInput {
        before: Vec::new(),
        after: Vec::new(),
        interner: Interner::new(old.size_hint().0 + new.size_hint().0),
    };
    input.update_before(old);
    input.update_after(new);
    let mut diff = Diff::compute(Algorithm::Myers, &input);
    diff.postprocess_no_heuristic(&input);
    let widen = |range: Range<u32>| range.start as usize..range.end as usize;
    diff.hunks().map(|hunk| Hunk { old: widen(hunk.before), new: widen(hunk.after) }).collect()
}

/// Where each token of `range` starts, and where the last ends.
fn token_bounds(text: &str, range: Range<usize>) -> Vec<usize> {
    let bytes = text.as_bytes();
    let line_ends =
        memchr::memchr_iter(b'\n', &bytes[range.clone()]).map(|at| range.start + at + 1);
    let mut bounds = vec![range.start];
    let mut last = range.start;
    for end in line_ends.chain([range.end]) {
        if end - last > LONG_LINE {
            for (at, before) in (last + 4..end).zip(bytes[last..end].array_windows::<4>()) {
                let chosen = u32::from_le_bytes(*before).wrapping_mul(0x9e37_79b1) >> 26 == 1;
                if chosen && at - last >= 16 && text.is_char_boundary(at) {
                    bounds.push(at);
                    last = at;
                }
            }
        }
        if end > last {
            bounds.push(end);
            last = end;
        }
    }
    bounds
}

/// Narrows a hunk to what differs, then widens it again by up to `reach` to where `is_break` holds
/// of the byte before.
fn trim(old: &str, new: &str, hunk: Hunk, reach: usize, is_break: fn(&u8) -> bool) -> Hunk {
    let a = &old[hunk.old.clone()];
    let b = &new[hunk.new.clone()];
    let mut prefix = a.floor_char_boundary(common_prefix(a.as_bytes(), b.as_bytes()));
    let back = a.as_bytes()[..prefix].iter().rev().take(reach).position(is_break);
    prefix -= back.unwrap_or(if prefix < reach { prefix } else { 0 });
    let a = &a[prefix..];
    let b = &b[prefix..];
    let mut suffix =
        a.len() - a.ceil_char_boundary(a.len() - common_suffix(a.as_bytes(), b.as_bytes()));
    let breaks = |text: &str| text.as_bytes()[..text.len() - suffix].last().is_none_or(is_break);
    if !(breaks(a) && breaks(b)) {
        let ahead = a.as_bytes()[a.len() - suffix..].iter().take(reach).position(is_break);
        suffix -= ahead.map_or(if suffix < reach { suffix } else { 0 }, |ahead| ahead + 1);
    }
    let narrow = |range: Range<usize>| range.start + prefix..range.end - suffix;
    Hunk { old: narrow(hunk.old), new: narrow(hunk.new) }
}

/// The hunks between two texts, in bytes: found by line, then narrowed to whole words.
pub(crate) fn diff(old: &str, new: &str) -> Vec<Hunk> {
    if old == new {
        return Vec::new();
    }
    let all = trim(old, new, Hunk { old: 0..old.len(), new: 0..new.len() }, LONG_LINE, |&byte| {
        byte == b'\n'
    });
    if all.old.is_empty() || all.new.is_empty() {
        return vec![all];
    }
    let a = token_bounds(old, all.old);
    let b = token_bounds(new, all.new);
    let hunks = token_diff(
        a.windows(2).map(|at| &old[at[0]..at[1]]),
        b.windows(2).map(|at| &new[at[0]..at[1]]),
    );
    let in_bytes = |hunk: Hunk| Hunk {
        old: a[hunk.old.start]..a[hunk.old.end],
        new: b[hunk.new.start]..b[hunk.new.end],
    };
    let words = hunks
        .into_iter()
        .map(|hunk| trim(old, new, in_bytes(hunk), LONG_WORD, u8::is_ascii_whitespace));
    words.filter(|hunk| old[hunk.old.clone()] != new[hunk.new.clone()]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_changed_word_is_the_whole_hunk() {
        let hunks = diff("one\nthe cat sat\nthree\n", "one\nthe cot sat\nthree\n");
        assert_eq!(hunks, [Hunk { old: 8..12, new: 8..12 }]);
    }

    #[test]
    fn text_without_line_ends_still_shares_its_middle() {
        let mut rng = fastrand::Rng::with_seed(3);
        let middle: String = (0..20_000).map(|_| rng.char('а'..='я')).collect();
        let hunks = diff(&format!("a{middle}b"), &format!("cd{middle}e"));
        assert!(hunks.iter().map(|hunk| hunk.new.len()).sum::<usize>() < 100, "{hunks:?}");
    }
}
