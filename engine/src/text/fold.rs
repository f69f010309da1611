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
    let mut folded = String::with_capacity(text.len());
    let mut push = |c: char| match c.is_whitespace() {
        true if folded.ends_with(' ') => {}
        true => folded.push(' '),
        false => folded.push(c),
    };
    if text.is_ascii() {
        text.chars().for_each(&mut push)
    } else {
        text.nfd().for_each(&mut push)
    }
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
pub(crate) fn push_skeleton(text: &[u8], out: &mut Vec<u8>) {
    if text.is_ascii() {
        return push_ascii(text, out);
    }
    for chunk in text.utf8_chunks() {
        let mut rest = chunk.valid();
        while !rest.is_empty() {
            let ascii = rest.bytes().position(|byte| !byte.is_ascii()).unwrap_or(rest.len());
            push_ascii(&rest.as_bytes()[..ascii], out);
            let mut chars = rest[ascii..].chars();
            match chars.next() {
                Some(c) if c.is_whitespace() => push_ascii(b" ", out),
                Some(c) => decompose_canonical(c, |part| {
                    if !is_mark(part) {
                        out.extend_from_slice(part.encode_utf8(&mut [0; 4]).as_bytes());
                    }
                }),
                None => {}
            }
            rest = chars.as_str();
        }
    }
}

fn push_ascii(text: &[u8], out: &mut Vec<u8>) {
    let (mut len, mut after_space) = (out.len(), out.last() == Some(&b' '));
    out.resize(len + text.len(), 0);
    // Without branches, since spaces come too irregularly to predict.
    for &byte in text {
        let space = (byte == b' ') | (byte.wrapping_sub(b'\t') < 5);
        out[len] = if space { b' ' } else { byte };
        len += usize::from(!(space & after_space));
        after_space = space;
    }
    out.truncate(len);
}
