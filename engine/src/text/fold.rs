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
    let (mut folded, mut offsets) =
        (String::with_capacity(text.len()), Vec::with_capacity(text.len() + 1));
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
    while let Some(&first) = text.first() {
        let taken = match text.first_chunk() {
            Some(chunk) if push_plain(chunk, out) => chunk.len(),
            _ if first.is_ascii() => {
                let ascii = text.iter().take(CHUNK).take_while(|byte| byte.is_ascii()).count();
                text[..ascii].iter().for_each(|&byte| push_ascii(byte, out));
                ascii
            }
            _ => {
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
                c.map_or(1, char::len_utf8)
            }
        };
        text = &text[taken..];
    }
}

const CHUNK: usize = 16;

pub(super) fn folded_ascii(byte: u8) -> u8 {
    if byte.wrapping_sub(b'\t') < 5 { b' ' } else { byte }
}

fn push_ascii(byte: u8, out: &mut Vec<u8>) {
    if folded_ascii(byte) != b' ' || out.last() != Some(&b' ') {
        out.push(folded_ascii(byte));
    }
}

/// Appends a chunk if it is ASCII without two spaces in a row, as most are. This has no branch for
/// each byte, so it becomes a few vector instructions.
fn push_plain(chunk: &[u8; CHUNK], out: &mut Vec<u8>) -> bool {
    let folded = chunk.map(folded_ascii);
    let spaces = u128::from_le_bytes(folded.map(|byte| u8::from(byte == b' ')));
    let plain =
        chunk.is_ascii() && spaces & (spaces << 8 | u128::from(out.last() == Some(&b' '))) == 0;
    if plain {
        out.extend_from_slice(&folded);
    }
    plain
}
