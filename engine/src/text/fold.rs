//! Folding, which makes a passage the same however it is wrapped and however its accents are coded.

use unicode_normalization::{
    UnicodeNormalization,
    char::{canonical_combining_class, decompose_canonical},
};

pub(super) fn is_mark(c: char) -> bool {
    !c.is_ascii() && canonical_combining_class(c) != 0
}

/// The text decomposed (NFD), with one space for each run of white space. Two stretches of text
/// match if this is the same for both.
pub(crate) fn fold(text: &str) -> String {
    if text.is_ascii() {
        let mut folded = Vec::new();
        push_skeleton(text.as_bytes(), &mut folded);
        return String::from_utf8(folded).unwrap_or_default();
    }
    let mut folded = String::with_capacity(text.len());
    let push = |c: char| match c.is_whitespace() {
        true if folded.ends_with(' ') => {}
        true => folded.push(' '),
        false => folded.push(c),
    };
    text.nfd().for_each(push);
    folded
}

/// The text folded, though without putting marks in order, and for each byte of that and for its
/// end the code point that it came from.
pub(crate) fn fold_with_offsets(text: &str) -> (String, Vec<u32>) {
    let mut folded = String::with_capacity(text.len());
    let mut offsets = Vec::with_capacity(text.len() + 1);
    let mut index = 0;
    for c in text.chars() {
        match c.is_whitespace() {
            true if folded.ends_with(' ') => {}
            true => folded.push(' '),
            false => decompose_canonical(c, |part| folded.push(part)),
        }
        offsets.resize(folded.len(), index);
        index += 1;
    }
    offsets.push(index);
    (folded, offsets)
}

/// Appends what the passage index sees: the text folded, without its combining marks. Unlike their
/// order, their absence does not depend on where a passage is cut. Invalid UTF-8 is left out.
pub(crate) fn push_skeleton(mut text: &[u8], out: &mut Vec<u8>) {
    out.reserve(text.len());
    loop {
        text = &text[push_ascii_words(text, out)..];
        let ascii = text.iter().take_while(|byte| byte.is_ascii()).count();
        text[..ascii].iter().for_each(|&byte| push_ascii(byte, out));
        text = &text[ascii..];
        let Some(first) = text.first() else { return };
        let bytes = &text[..text.len().min(first.leading_ones() as usize)];
        let c = str::from_utf8(bytes).ok().and_then(|one| one.chars().next());
        match c {
            Some(c) if c.is_whitespace() => push_ascii(b' ', out),
            Some(c) => decompose_canonical(c, |part| {
                if !is_mark(part) {
                    part.encode_utf8(&mut [0; 4]).bytes().for_each(|byte| out.push(byte));
                }
            }),
            None => {}
        }
        text = &text[c.map_or(1, char::len_utf8)..];
    }
}

pub(super) fn folded_ascii(byte: u8) -> u8 {
    if byte.wrapping_sub(b'\t') < 5 { b' ' } else { byte }
}

fn push_ascii(byte: u8, out: &mut Vec<u8>) {
    if folded_ascii(byte) != b' ' || out.last() != Some(&b' ') {
        out.push(folded_ascii(byte));
    }
}

/// Appends the start of `text`, eight bytes at a time, for as long as those are ASCII. Returns how
/// many it took.
fn push_ascii_words(text: &[u8], out: &mut Vec<u8>) -> usize {
    let each = |byte: u8| u64::from_le_bytes([byte; 8]);
    // The top bit of each byte that is at least `least`. No sum carries into the next byte.
    let from = |word: u64, least: u8| (word + each(0x80 - least)) & each(0x80);
    let words = text.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
    let mut taken = 0;
    let mut space_before = u64::from(out.last() == Some(&b' ')) << 7;
    for word in words.take_while(|word| word & each(0x80) == 0) {
        let spaces =
            from(word, b'\t') ^ from(word, b'\r' + 1) | from(word, b' ') ^ from(word, b'!');
        let mask = (spaces >> 7) * 0xff;
        let mut folded = word & !mask | each(b' ') & mask;
        let mut end = out.len() + 8;
        let mut repeats = spaces & (spaces << 8 | space_before);
        while repeats != 0 {
            let before = (1 << (repeats.trailing_zeros() - 7)) - 1;
            folded = folded & before | folded >> 8 & !before;
            repeats = (repeats & (repeats - 1)) >> 8;
            end -= 1;
        }
        out.extend_from_slice(&folded.to_le_bytes());
        out.truncate(end);
        taken += 8;
        space_before = spaces >> 56;
    }
    taken
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skeleton_is_the_folded_text_without_marks_however_it_is_cut() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..5000 {
            let len = rng.usize(..60);
            let rare = rng.u8(..3);
            let letter = |_| match rng.u8(..20) {
                odd if odd < rare => rng.choice(['é', '\u{301}', '\u{a0}', '文', '𝄞']).unwrap(),
                ..10 => rng.choice([' ', '\t', '\n', '\x0b', '\x0c', '\r']).unwrap(),
                _ => rng.char('\0'..='\x7f'),
            };
            let text: String = (0..len).map(letter).collect();
            let mut expected = fold_with_offsets(&text).0;
            expected.retain(|c| !is_mark(c));
            while expected.contains("  ") {
                expected = expected.replace("  ", " ");
            }
            let (first, second) = text.split_at(text.floor_char_boundary(rng.usize(..=len)));
            let mut skeleton = Vec::new();
            push_skeleton(first.as_bytes(), &mut skeleton);
            push_skeleton(second.as_bytes(), &mut skeleton);
            assert_eq!(skeleton, expected.as_bytes(), "{text:?}");
        }
    }
}
