//! A text's skeleton: what is left of it under the loosest folding, without white space or marks.
//!
//! Texts that match under any folding have the same skeleton. So one index of skeletons serves every
//! kind of search, and a search can scan for plain bytes and look closely only where they are found.
//! Each code point has its own skeleton, whatever is beside it.

use std::sync::OnceLock;

use smallvec::SmallVec;

use super::{
    chars::ascii_prefix,
    folding::{Folding, is_mark},
};

/// The lowest value of the third byte of a wide character. No byte of UTF-8 is as high.
pub(super) const MIDDLE_OF_WIDE: u8 = 0xf8;
/// A [`Skeleton`] notes a place in its text after about every so many bytes.
const STRIDE: usize = 256;

/// The skeleton of each ASCII byte; [`DROPPED`] for white space.
const ASCII: [u8; 256] = {
    let mut table = [DROPPED; 256];
    let mut byte = 0u8;
    while byte < 0x80 {
        if !matches!(byte, b'\t'..=b'\r' | b' ') {
            table[byte as usize] = byte.to_ascii_lowercase();
        }
        byte += 1;
    }
    table
};
const DROPPED: u8 = 0xff;

type Bones = SmallVec<[u8; 16]>;

fn work_out(c: char) -> Bones {
    let mut bones = Bones::new();
    if c.is_whitespace() {
        return bones;
    }
    Folding::Loose.parts(c, |part| match part {
        // The order of marks after folding depends on where a passage is cut.
        _ if is_mark(part) => {}
        // A Chinese or Japanese character takes four bytes, so that two fill a window of the index.
        '\u{2e80}'..='\u{9fff}' => {
            let [low, high] = [part as u32, part as u32 >> 7].map(|bits| 0x80 | bits as u8);
            bones.extend([low, high, MIDDLE_OF_WIDE | high, low]);
        }
        _ => bones.extend_from_slice(part.encode_utf8(&mut [0; 4]).as_bytes()),
    });
    bones
}

/// The skeleton of a code point. Folding one takes several look-ups, so the result is kept.
fn bones_of(c: char) -> &'static [u8] {
    const PAGE: usize = 128;
    const PAGES: usize = (char::MAX as usize + 1) / PAGE;
    static KNOWN: [OnceLock<Box<[Bones]>>; PAGES] = [const { OnceLock::new() }; PAGES];
    let first = c as usize / PAGE * PAGE;
    let page = KNOWN[first / PAGE].get_or_init(|| {
        (first..first + PAGE)
            .map(|code| char::from_u32(code as u32).map(work_out).unwrap_or_default())
            .collect()
    });
    &page[c as usize % PAGE]
}

/// Whether anything of `c` is in a skeleton.
pub(super) fn has_bones(c: char) -> bool {
    !bones_of(c).is_empty()
}

fn push_ascii(text: &[u8], out: &mut Vec<u8>) {
    let start = out.len();
    out.resize(start + text.len(), 0);
    let room = &mut out[start..];
    let mut len = 0;
    // Every byte is written, and kept or not, since a branch would be mispredicted at each space.
    for &byte in text {
        let folded = ASCII[usize::from(byte)];
        room[len] = folded;
        len += usize::from(folded != DROPPED);
    }
    out.truncate(start + len);
}

/// Appends the skeleton of `text`. Invalid UTF-8 is left out.
pub(crate) fn push_skeleton(mut text: &[u8], out: &mut Vec<u8>) {
    while !text.is_empty() {
        let (ascii, rest) = text.split_at(ascii_prefix(text));
        push_ascii(ascii, out);
        let other = rest.iter().take_while(|byte| !byte.is_ascii()).count();
        let chars = rest[..other].utf8_chunks().flat_map(|chunk| chunk.valid().chars());
        chars.for_each(|c| out.extend_from_slice(bones_of(c)));
        text = &rest[other..];
    }
}

pub(crate) fn skeleton_of(text: &str) -> Vec<u8> {
    let mut skeleton = Vec::with_capacity(text.len());
    push_skeleton(text.as_bytes(), &mut skeleton);
    skeleton
}

/// A text's skeleton, with the way back from it to the text.
pub(crate) struct Skeleton {
    pub bytes: Box<[u8]>,
    /// Offsets in the skeleton and in the text that go together, in order.
    places: Box<[(usize, usize)]>,
}

impl Skeleton {
    pub fn of(text: &str) -> Self {
        let mut bytes = Vec::with_capacity(text.len());
        let mut places = Vec::with_capacity(text.len() / STRIDE + 1);
        let mut done = 0;
        while done < text.len() {
            places.push((bytes.len(), done));
            let end = text.ceil_char_boundary(done + STRIDE);
            push_skeleton(&text.as_bytes()[done..end], &mut bytes);
            done = end;
        }
        Self { bytes: bytes.into(), places: places.into() }
    }

    /// The bytes that it takes.
    pub fn memory(&self) -> usize {
        self.bytes.len() + size_of_val(&*self.places)
    }

    /// Where in `text` the code point is whose skeleton starts at `at`. None if that is amid one's.
    /// `last` is the answer before, or zeros; it makes places that come in order quick to find.
    pub fn in_text(&self, text: &str, at: usize, last: &mut (usize, usize)) -> Option<usize> {
        let noted = self.places[..self.places.partition_point(|place| place.0 <= at)].last()?;
        let (mut reached, start) = if last.0 <= at { (*last).max(*noted) } else { *noted };
        for (offset, c) in text.get(start..)?.char_indices() {
            let len = if c.is_ascii() {
                usize::from(ASCII[c as usize] != DROPPED)
            } else {
                bones_of(c).len()
            };
            if reached + len > at {
                *last = (reached, start + offset);
                return (reached == at).then_some(last.1);
            }
            reached += len;
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::random_text;

    #[test]
    fn what_any_folding_makes_of_a_code_point_has_its_skeleton() {
        for c in ('\0'..='\u{30000}').filter(|c| !c.is_whitespace()) {
            for folding in [Folding::Spelling, Folding::Case, Folding::Loose] {
                let mut folded = String::new();
                folding.parts(c, |part| folded.push(part));
                assert_eq!(skeleton_of(&folded), skeleton_of(&c.to_string()), "{c:?} {folding:?}");
            }
        }
    }

    #[test]
    fn broken_code_points_are_left_out() {
        let mut skeleton = Vec::new();
        push_skeleton(b"\x96\x87A \xff\xe6b\xc3\xa9\xf0\x9d", &mut skeleton);
        assert_eq!(skeleton, b"abe");
    }

    #[test]
    fn each_byte_of_a_skeleton_leads_back_to_its_code_point_in_any_order() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let text = random_text(rng, "aB \n\u{ad}é\u{301}ßﬁ文𝄞", 2000);
        let mut expected = Vec::new();
        for (at, c) in text.char_indices() {
            expected.extend((0..bones_of(c).len()).map(|part| (part == 0).then_some(at)));
        }
        let skeleton = Skeleton::of(&text);
        assert_eq!(skeleton.bytes.len(), expected.len());
        let last = &mut (0, 0);
        for at in (0..expected.len()).chain((0..500).map(|_| rng.usize(..expected.len()))) {
            assert_eq!(skeleton.in_text(&text, at, last), expected[at]);
        }
    }
}
