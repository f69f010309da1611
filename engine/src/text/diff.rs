//! The differences between two texts.

use std::ops::Range;

use super::sequence::{Hunk, token_diff};

/// A longer line is cut by its content, so that a text without line ends still shares most of it.
const LONG_LINE: usize = 256;
/// How far an edge moves to avoid splitting a word.
const LONG_WORD: usize = 24;

/// How many bytes at the start of `a` and `b` are the same.
pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    // Whole chunks are compared with vector instructions, and only the rest byte by byte.
    let chunks = a.as_chunks::<64>().0.iter().zip(b.as_chunks::<64>().0);
    let whole = 64 * chunks.take_while(|(a, b)| a == b).count();
    whole + a[whole..].iter().zip(&b[whole..]).take_while(|(a, b)| a == b).count()
}

/// How many bytes at the end of `a` and `b` are the same.
pub(crate) fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    let chunks = a.as_rchunks::<64>().1.iter().rev().zip(b.as_rchunks::<64>().1.iter().rev());
    let whole = 64 * chunks.take_while(|(a, b)| a == b).count();
    let a = &a[..a.len() - whole];
    let b = &b[..b.len() - whole];
    whole + a.iter().rev().zip(b.iter().rev()).take_while(|(a, b)| a == b).count()
}

/// Cuts `range` of a text into tokens, which are lines or parts of long lines. Returns where each
/// token starts, and where the last ends.
fn token_bounds(text: &str, range: Range<usize>) -> Vec<usize> {
    let bytes = text.as_bytes();
    let line_ends =
        memchr::memchr_iter(b'\n', &bytes[range.clone()]).map(|at| range.start + at + 1);
    let mut bounds = vec![range.start];
    let mut last = range.start;
    for end in line_ends.chain([range.end]) {
        if end - last > LONG_LINE {
            for (at, before) in (last + 4..end).zip(bytes[last..end].array_windows::<4>()) {
                // A hash of the four bytes before a place picks one place in 64. So the same text
                // is cut at the same places, however far an edit has moved it.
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

/// Narrows a hunk to the bytes that differ. Then moves each edge outwards to just after a byte for
/// which `is_break` holds, if there is one within `reach`. The edges that the hunk came with count
/// as breaks too.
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
    // The end stays where it is if it follows a break in both texts, as when whole words are
    // inserted.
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
    // Most edits are local, so the lines that are the same at both ends are set aside first.
    let whole = Hunk { old: 0..old.len(), new: 0..new.len() };
    let all = trim(old, new, whole, LONG_LINE, |&byte| byte == b'\n');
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
    // A long line can be cut differently in the two texts, which gives hunks that change nothing.
    words.filter(|hunk| old[hunk.old.clone()] != new[hunk.new.clone()]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::{MIXED, random_letters, random_text, randomly_edited};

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

    #[test]
    fn common_ends_stop_at_the_one_byte_that_differs() {
        let a = random_letters(&mut fastrand::Rng::with_seed(1), 200).into_bytes();
        for at in 0..a.len() {
            let mut b = a.clone();
            b[at] = b'!';
            assert_eq!(common_prefix(&a, &b), at);
            assert_eq!(common_suffix(&a, &b), a.len() - at - 1);
            assert_eq!(common_prefix(&a, &a[..at]), at);
            assert_eq!(common_suffix(&a[at..], &a), a.len() - at);
        }
    }

    #[test]
    fn the_hunks_turn_the_old_text_into_the_new() {
        let mut rng = fastrand::Rng::with_seed(2);
        for round in 0..900 {
            // Code points that share their first or last byte, and lines of every length.
            let alphabet = [MIXED, "éèĩ \n", "abcéèĩ文"][round % 3];
            let len = rng.usize(..300);
            let old = random_text(&mut rng, alphabet, len);
            let new = randomly_edited(&mut rng, alphabet, &old);
            let mut made = String::new();
            let mut done = 0;
            for hunk in diff(&old, &new) {
                made += &old[done..hunk.old.start];
                assert_eq!(made.len(), hunk.new.start);
                assert_ne!(old[hunk.old.clone()], new[hunk.new.clone()]);
                made += &new[hunk.new];
                done = hunk.old.end;
            }
            assert_eq!(made + &old[done..], new);
        }
    }

    /// The old and the new text of each hunk.
    fn changes<'a>(old: &'a str, new: &'a str) -> Vec<(&'a str, &'a str)> {
        diff(old, new).into_iter().map(|hunk| (&old[hunk.old], &new[hunk.new])).collect()
    }

    #[test]
    fn edits_on_separate_lines_are_separate_hunks_of_whole_words() {
        let old = "first line\nsame\nlast words here\nsame again\nthe ending";
        let new = "fist line\nsame\nlast new words here\nsame again\nthe sending";
        assert_eq!(changes(old, new), [("first ", "fist "), ("", "new "), ("ending", "sending")]);
        assert_eq!(changes("a cat sat", "a ca t sat"), [("cat ", "ca t ")]);
    }

    #[test]
    fn an_edit_in_a_very_long_word_is_not_widened() {
        for (len, is_widened) in [(LONG_WORD - 1, true), (LONG_WORD, false)] {
            let side = "x".repeat(len);
            let old = format!("{side}a{side}");
            let new = format!("{side}b{side}");
            assert_eq!(changes(&old, &new), [if is_widened { (&*old, &*new) } else { ("a", "b") }]);
        }
    }

    #[test]
    fn only_long_lines_are_cut_and_into_tokens_of_a_useful_size() {
        let mut rng = fastrand::Rng::with_seed(4);
        let line = random_letters(&mut rng, LONG_LINE - 1) + "\n";
        let bounds = token_bounds(&line.repeat(3), LONG_LINE..3 * LONG_LINE);
        assert_eq!(bounds, [LONG_LINE, 2 * LONG_LINE, 3 * LONG_LINE]);

        let text = random_letters(&mut rng, 20_000);
        let mut bounds = token_bounds(&text, 0..text.len());
        assert_eq!(bounds.pop(), Some(text.len()));
        assert!((200..320).contains(&bounds.len()), "{} tokens", bounds.len());
        assert!(bounds.is_sorted_by(|start, end| start + 16 <= *end));
    }
}
