//! Counting code points in UTF-8, and turning byte offsets into them.

/// Whether a byte of UTF-8 starts a code point.
pub(crate) fn starts_char(byte: u8) -> bool {
    byte as i8 >= -0x40
}

/// The code points in some UTF-8.
pub(crate) fn count_chars(bytes: &[u8]) -> u64 {
    // Summed in bytes, which the compiler turns into wide vectors.
    let in_chunk = |chunk: &[u8]| {
        chunk.iter().map(|&byte| u8::from(starts_char(byte))).fold(0, u8::wrapping_add)
    };
    bytes.chunks(224).map(|chunk| u64::from(in_chunk(chunk))).sum()
}

/// The offset of code point `index` in some UTF-8, or its length.
pub(crate) fn byte_of_char(bytes: &[u8], mut index: u64) -> usize {
    let mut start = 0;
    for chunk in bytes.chunks(224) {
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
    byte: usize,
    chars: u64,
}

impl<'a> CharOffsets<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text: text.as_bytes(), byte: 0, chars: 0 }
    }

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

    pub fn range(&mut self, bytes: std::ops::Range<usize>) -> std::ops::Range<u64> {
        self.at(bytes.start)..self.at(bytes.end)
    }
}
