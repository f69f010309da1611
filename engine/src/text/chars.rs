//! Counting code points in UTF-8, and turning byte offsets into them.

/// How many bytes are counted at a time. The count fits in a byte, and the chunk is whole vectors.
const CHUNK: usize = 224;

/// Whether a byte of UTF-8 starts a code point.
pub(crate) fn starts_char(byte: u8) -> bool {
    // Continuation bytes are 0x80 to 0xbf, which are the lowest values of a signed byte.
    byte as i8 >= -0x40
}

/// The code points in some UTF-8.
pub(crate) fn count_chars(bytes: &[u8]) -> u64 {
    // Summed in bytes, which the compiler turns into wide vectors.
    let in_chunk = |chunk: &[u8]| {
        chunk.iter().map(|&byte| u8::from(starts_char(byte))).fold(0, u8::wrapping_add)
    };
    bytes.chunks(CHUNK).map(|chunk| u64::from(in_chunk(chunk))).sum()
}

/// The offset of code point `index` in some UTF-8, or its length.
pub(crate) fn byte_of_char(bytes: &[u8], mut index: u64) -> usize {
    // Whole chunks are skipped by counting, which is far quicker than looking at each byte.
    let mut start = 0;
    for chunk in bytes.chunks(CHUNK) {
        let Some(rest) = index.checked_sub(count_chars(chunk)) else { break };
        start += chunk.len();
        index = rest;
    }
    let mut starts = (start..bytes.len()).filter(|&at| starts_char(bytes[at]));
    starts.nth(index as usize).unwrap_or(bytes.len())
}

/// Turns byte offsets of one text into code points, quickly if they come in order.
#[derive(Clone)]
pub(crate) struct CharOffsets<'a> {
    text: &'a [u8],
    /// The offset that was asked for last.
    byte: usize,
    /// The code points before that offset.
    chars: u64,
}

impl<'a> CharOffsets<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text: text.as_bytes(), byte: 0, chars: 0 }
    }

    /// The code points before `byte`. An offset past the end counts as the end.
    pub fn at(&mut self, byte: usize) -> u64 {
        let byte = byte.min(self.text.len());
        if byte < self.byte {
            self.chars -= count_chars(&self.text[byte..self.byte]);
        } else {
            self.chars += count_chars(&self.text[self.byte..byte]);
        }
        self.byte = byte;
        self.chars
    }

    /// A range of bytes as a range of code points.
    pub fn range(&mut self, bytes: std::ops::Range<usize>) -> std::ops::Range<u64> {
        self.at(bytes.start)..self.at(bytes.end)
    }
}

/// How many bytes of ASCII `bytes` start with.
pub(crate) fn ascii_prefix(bytes: &[u8]) -> usize {
    let whole = 16 * bytes.as_chunks::<16>().0.iter().take_while(|chunk| chunk.is_ascii()).count();
    whole + bytes[whole..].iter().take_while(|byte| byte.is_ascii()).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::{MIXED, random_text};

    #[test]
    fn code_points_are_counted_as_the_standard_library_counts_them() {
        let mut rng = fastrand::Rng::with_seed(1);
        for len in 0..600 {
            for alphabet in ["a", MIXED] {
                assert_eq!(
                    count_chars(random_text(&mut rng, alphabet, len).as_bytes()),
                    len as u64
                );
            }
        }
    }

    #[test]
    fn every_code_point_is_found_even_where_a_chunk_cuts_it() {
        let text = random_text(&mut fastrand::Rng::with_seed(2), MIXED, 700);
        for (index, (byte, _)) in text.char_indices().enumerate() {
            assert_eq!(byte_of_char(text.as_bytes(), index as u64), byte);
        }
        assert_eq!(byte_of_char(text.as_bytes(), 700), text.len());
        assert_eq!(byte_of_char(text.as_bytes(), 9000), text.len());
    }

    #[test]
    fn offsets_can_be_asked_for_in_any_order() {
        let mut rng = fastrand::Rng::with_seed(3);
        let text = random_text(&mut rng, MIXED, 300);
        let slow = |byte: usize| text[..byte].chars().count() as u64;
        let mut offsets = CharOffsets::new(&text);
        for _ in 0..500 {
            let [start, end] = [(); 2].map(|()| text.floor_char_boundary(rng.usize(..=text.len())));
            assert_eq!(offsets.range(start..end), slow(start)..slow(end));
        }
        assert_eq!(offsets.at(usize::MAX), 300);
    }
}
