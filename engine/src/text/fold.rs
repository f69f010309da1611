//! A whole text folded so that it is the same however it is wrapped and however its accents are
//! coded, for finding the stretches that two texts share.

use std::ops::Range;

use unicode_normalization::char::decompose_canonical;

use super::{
    chars::{ascii_prefix, count_chars},
    folding::{is_invisible, is_written_without_spaces},
};

/// A place is noted after about every so many bytes of the text.
const STRIDE: usize = 256;

/// A text decomposed, with one space for each run of white space, and without its [`ignored`] parts.
pub(crate) struct Folded<'a> {
    original: &'a str,
    pub text: String,
    places: Vec<Place>,
}

/// Offsets that go together.
#[derive(Clone, Copy)]
struct Place {
    folded: usize,
    byte: usize,
    chars: usize,
}

fn is_ascii_space(byte: u8) -> bool {
    (byte == b' ') | (byte.wrapping_sub(b'\t') < 5)
}

/// Appends ASCII with its white space folded.
fn push_ascii(text: &[u8], out: &mut Vec<u8>) {
    // Most chunks have no two spaces in a row, and take only a few vector instructions.
    let (chunks, rest) = text.as_chunks::<16>();
    for chunk in chunks {
        let spaced = chunk.map(|byte| if is_ascii_space(byte) { b' ' } else { byte });
        let spaces = u128::from_le_bytes(spaced.map(|byte| u8::from(byte == b' ')));
        if spaces & (spaces << 8 | u128::from(out.last() == Some(&b' '))) == 0 {
            out.extend_from_slice(&spaced);
        } else {
            push_byte_by_byte(chunk, out);
        }
    }
    push_byte_by_byte(rest, out);
}

#[inline(always)]
fn push_byte_by_byte(text: &[u8], out: &mut Vec<u8>) {
    let mut follows_space = out.last() == Some(&b' ');
    let start = out.len();
    out.resize(start + text.len(), 0);
    let room = &mut out[start..];
    let mut len = 0;
    // Every byte is written, and kept or not, since a branch would be mispredicted at each space.
    for &byte in text {
        let is_space = is_ascii_space(byte);
        room[len] = if is_space { b' ' } else { byte };
        len += usize::from(!(is_space & follows_space));
        follows_space = is_space;
    }
    out.truncate(start + len);
}

fn push_char(c: char, out: &mut Vec<u8>) {
    if c.is_whitespace() {
        return push_ascii(b" ", out);
    }
    decompose_canonical(c, |part| out.extend_from_slice(part.encode_utf8(&mut [0; 4]).as_bytes()));
}

/// The stretches that leave nothing, in order: invisible code points, and white space between two
/// letters of a script that is wrapped anywhere.
fn ignored(text: &str) -> Vec<Range<usize>> {
    let mut found = Vec::new();
    let mut at = ascii_prefix(text.as_bytes());
    while let Some(c) = text[at..].chars().next() {
        let start = at;
        at += c.len_utf8();
        if is_invisible(c) {
            found.push(start..at);
        } else if is_unspaced_letter(c) {
            let rest =
                text[at..].trim_start_matches(|c: char| c.is_whitespace() || is_invisible(c));
            let end = text.len() - rest.len();
            if end > at && rest.starts_with(is_unspaced_letter) {
                found.push(at..end);
                at = end;
            }
        }
        at += ascii_prefix(&text.as_bytes()[at..]);
    }
    found
}

fn is_unspaced_letter(c: char) -> bool {
    is_written_without_spaces(c) && !c.is_whitespace()
}

impl<'a> Folded<'a> {
    pub fn of(original: &'a str) -> Self {
        let mut out = Vec::with_capacity(original.len());
        let mut places = Vec::with_capacity(original.len() / STRIDE + 1);
        let mut place = Place { folded: 0, byte: 0, chars: 0 };
        // An empty gap at the end, so that the text after the last real one is folded too.
        let last_gap = original.len()..original.len();
        for gap in ignored(original).into_iter().chain(std::iter::once(last_gap)) {
            while place.byte < gap.start {
                places.push(Place { folded: out.len(), ..place });
                let end = original.ceil_char_boundary(place.byte + STRIDE).min(gap.start);
                let part = &original[place.byte..end];
                let (ascii, rest) = part.split_at(ascii_prefix(part.as_bytes()));
                push_ascii(ascii.as_bytes(), &mut out);
                place.chars +=
                    ascii.len() + rest.chars().inspect(|&c| push_char(c, &mut out)).count();
                place.byte = end;
            }
            // A place is noted after each gap, so `char_at` never has to cross one.
            place.chars += count_chars(&original.as_bytes()[gap.clone()]) as usize;
            place.byte = gap.end;
        }
        // Only whole code points were added.
        let text = String::from_utf8(out).unwrap_or_default();
        places.push(Place { folded: text.len(), ..place });
        Self { original, text, places }
    }

    /// The index of the code point that a byte of the folded text came from; or for its end, the
    /// number of code points.
    pub fn char_at(&self, at: usize) -> usize {
        let earlier = &self.places[..self.places.partition_point(|place| place.folded <= at)];
        let Some(&Place { mut folded, byte, mut chars }) = earlier.last() else { return 0 };
        let mut follows_space = self.text[..folded].ends_with(' ');
        for c in self.original[byte..].chars() {
            match c.is_whitespace() {
                true => folded += usize::from(!follows_space),
                false if c.is_ascii() => folded += 1,
                false => decompose_canonical(c, |part| folded += part.len_utf8()),
            }
            if folded > at {
                break;
            }
            follows_space = c.is_whitespace();
            chars += 1;
        }
        chars
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::random_text;

    #[test]
    fn each_folded_byte_leads_back_to_the_code_point_that_it_came_from() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for round in 0..60 {
            let alphabet = [
                "ab \t\n\r\x1f",
                "a \n\u{a0}\u{2003}é\u{301}가文",
                "       a",
                "a \n文字\u{3000}\u{ad}",
                "abcdefgh \n",
            ][round % 5];
            let text = random_text(rng, alphabet, round * 20);
            let mut expected = String::new();
            let mut indexes = Vec::new();
            let chars = Vec::from_iter(text.chars());
            let is_blank = |c: &&char| c.is_whitespace() || **c == '\u{ad}';
            let is_chinese = |c: Option<&char>| matches!(c, Some('文' | '字'));
            for (index, &c) in chars.iter().enumerate() {
                let is_wrap = is_chinese(chars[..index].iter().rfind(|c| !is_blank(c)))
                    && is_chinese(chars[index..].iter().find(|c| !is_blank(c)));
                match c.is_whitespace() {
                    _ if c == '\u{ad}' => {}
                    true if is_wrap => {}
                    true if expected.ends_with(' ') => {}
                    true => expected.push(' '),
                    false => decompose_canonical(c, |part| expected.push(part)),
                }
                indexes.resize(expected.len(), index);
            }
            indexes.push(text.chars().count());
            let folded = Folded::of(&text);
            assert_eq!(folded.text, expected);
            assert_eq!(Vec::from_iter((0..=expected.len()).map(|at| folded.char_at(at))), indexes);
        }
    }
}
