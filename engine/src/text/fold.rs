//! Folding, which makes a passage the same however it is wrapped and however its accents are coded.

use unicode_normalization::{
    UnicodeNormalization,
    char::{canonical_combining_class, decompose_canonical},
};

/// Whether `c` is a combining mark, such as an accent, which normalisation may reorder.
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

/// Folds a text like [`fold`], but leaves marks in the order that they come in.
///
/// Also returns, for each byte of the folded text, the index of the code point of `text` that it
/// came from. One more entry, for the end, has the number of code points.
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

/// Appends the skeleton of `text`, which is what the passage index sees: the text folded, without
/// its combining marks. Invalid UTF-8 is left out.
///
/// Marks are dropped because their order after folding depends on where a passage is cut.
pub(crate) fn push_skeleton(mut text: &[u8], out: &mut Vec<u8>) {
    out.reserve(text.len());
    loop {
        text = &text[push_ascii_words(text, out)..];
        let ascii = text.iter().take_while(|byte| byte.is_ascii()).count();
        text[..ascii].iter().for_each(|&byte| push_ascii(byte, out));
        text = &text[ascii..];
        let Some(first) = text.first() else { return };
        // The leading ones of its first byte give the length of a code point.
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

/// A space for any ASCII white space, which runs from tab to carriage return. Other bytes stay.
pub(super) fn folded_ascii(byte: u8) -> u8 {
    if byte.wrapping_sub(b'\t') < 5 { b' ' } else { byte }
}

/// Appends one folded byte, unless it is a space after a space.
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
    let at_least = |word: u64, least: u8| (word + each(0x80 - least)) & each(0x80);
    let words = text.as_chunks().0.iter().map(|word| u64::from_le_bytes(*word));
    let mut taken = 0;
    let mut space_before = u64::from(out.last() == Some(&b' ')) << 7;
    for word in words.take_while(|word| word & each(0x80) == 0) {
        // The top bit of each byte that is white space: from tab to carriage return, or a space.
        let spaces = at_least(word, b'\t') ^ at_least(word, b'\r' + 1)
            | at_least(word, b' ') ^ at_least(word, b'!');
        let mask = (spaces >> 7) * 0xff;
        let mut folded = word & !mask | each(b' ') & mask;
        let mut end = out.len() + 8;
        // White space that follows white space is removed, by moving the later bytes down over it.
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
    use crate::text::tests::random_text;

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

    #[test]
    fn folding_decomposes_and_leaves_one_space_for_each_run_of_white_space() {
        let mut rng = fastrand::Rng::with_seed(2);
        for round in 0..1000 {
            let alphabet = ["ab \t\n\r\x1f", "a \n\u{a0}\u{2003}é\u{323}\u{301}가"][round % 2];
            let text = random_text(&mut rng, alphabet, round % 30);
            let mut expected =
                Vec::from_iter(text.nfd().map(|c| if c.is_whitespace() { ' ' } else { c }));
            expected.dedup_by(|a, b| *a == ' ' && *b == ' ');
            assert_eq!(fold(&text), String::from_iter(expected));
        }
    }

    #[test]
    fn each_folded_byte_leads_back_to_the_code_point_that_it_came_from() {
        let (folded, offsets) = fold_with_offsets("é \n\u{a0}文x");
        assert_eq!(folded, "e\u{301} 文x");
        assert_eq!(offsets, [0, 0, 0, 1, 4, 4, 4, 5, 6]);
    }

    #[test]
    fn a_skeleton_leaves_out_marks_and_broken_code_points() {
        let mut skeleton = Vec::new();
        push_skeleton(b"\x96\x87a\xff\xe6b\xc3\xa9\xe6\x96\x87\xf0\x9d", &mut skeleton);
        assert_eq!(skeleton, "abe文".as_bytes());
    }

    #[test]
    fn the_quick_path_takes_each_whole_word_of_ascii() {
        assert_eq!(
            push_ascii_words("eight ch and more, é and yet more".as_bytes(), &mut Vec::new()),
            16
        );
    }
}
