//! Numbers of varying widths in a row of bits, the lowest bit first.

/// The most bits that are read or written at once.
pub(super) const MAX_BITS: usize = 56;

#[derive(Default)]
pub(super) struct BitWriter {
    bytes: Vec<u8>,
    /// The bits that do not fill a byte yet, and how many those are.
    rest: u64,
    rest_bits: usize,
}

impl BitWriter {
    /// `number` must fit in `width` bits.
    #[inline(always)]
    pub fn put(&mut self, number: u64, width: usize) {
        let word = self.rest | number << self.rest_bits;
        let used = self.rest_bits + width;
        let end = self.bytes.len() + used / 8;
        // Writing a whole word and cutting it back is quicker than a copy of varying length.
        self.bytes.extend_from_slice(&word.to_le_bytes());
        self.bytes.truncate(end);
        self.rest = word >> (used / 8 * 8);
        self.rest_bits = used % 8;
    }

    #[inline(always)]
    pub fn put_zeros(&mut self, mut count: usize) {
        while count > 0 {
            self.put(0, count.min(MAX_BITS));
            count = count.saturating_sub(MAX_BITS);
        }
    }

    /// So many zeros, and a one.
    #[inline(always)]
    pub fn put_unary(&mut self, zeros: usize) {
        if zeros < MAX_BITS {
            return self.put(1 << zeros, zeros + 1);
        }
        self.put_zeros(zeros);
        self.put(1, 1);
    }

    /// Fills up the last byte, and returns the number of bytes.
    pub fn align(&mut self) -> usize {
        self.put(0, (8 - self.rest_bits) % 8);
        self.bytes.len()
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.align();
        self.bytes
    }
}

/// Bits beyond the end read as zeros.
#[derive(Clone, Copy)]
pub(super) struct BitReader<'a> {
    bytes: &'a [u8],
    pub at: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    /// The `width` bits that lie `skip` bits ahead.
    #[inline(always)]
    pub fn peek(&self, skip: usize, width: usize) -> u64 {
        let at = self.at + skip;
        let rest = self.bytes.get(at / 8..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(word) => u64::from_le_bytes(*word),
            None => rest.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        word >> (at % 8) & ((1 << width) - 1)
    }

    #[inline(always)]
    pub fn get(&mut self, width: usize) -> u64 {
        let number = self.peek(0, width);
        self.at += width;
        number
    }

    /// None at the end.
    #[inline(always)]
    pub fn get_unary(&mut self) -> Option<usize> {
        let start = self.at;
        while self.at < 8 * self.bytes.len() {
            let word = self.peek(0, MAX_BITS);
            if word != 0 {
                self.at += word.trailing_zeros() as usize + 1;
                return Some(self.at - start - 1);
            }
            self.at += MAX_BITS;
        }
        None
    }
}
