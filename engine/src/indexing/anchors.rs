//! Content-defined samples of stored bytes, by which new bytes find an older copy of themselves.
//!
//! An anchor is only a hint: the bytes around it are compared before anything is shared.

use xudanu_format::{Stream, StreamKind};

/// The bytes before an anchor that decide it: a gear hash forgets a byte after 64 shifts.
pub(crate) const ANCHOR_WINDOW: usize = 64;
const OFFSET_BITS: u32 = 36;

const GEAR: [u64; 256] = {
    let mut table = [0; 256];
    let mut index = 0;
    while index < 256 {
        let mut mixed = (index as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mixed = (mixed ^ mixed >> 31).wrapping_mul(0xd6e8_feb8_6659_fd93);
        mixed = (mixed ^ mixed >> 29).wrapping_mul(0xd6e8_feb8_6659_fd93);
        table[index] = mixed ^ mixed >> 32;
        index += 1;
    }
    table
};

/// The anchors in `bytes`: the offset after each, and its hash. Text has one in 256 bytes on
/// average, and a blob one in 8 KiB.
pub(crate) fn anchors(kind: StreamKind, bytes: &[u8]) -> impl Iterator<Item = (usize, u32)> {
    let threshold = u64::MAX >> if kind == StreamKind::Blob { 13 } else { 8 };
    let mut hash = 0u64;
    let mut at = 0;
    let mut allowed = ANCHOR_WINDOW;
    let mut last = None;
    std::iter::from_fn(move || {
        loop {
            at += 1 + bytes[at..].iter().position(|&byte| {
                hash = (hash << 1).wrapping_add(GEAR[usize::from(byte)]);
                hash <= threshold
            })?;
            // Repetitive bytes would otherwise give the same anchor over and over.
            if at >= allowed && last.replace(hash) != Some(hash) {
                allowed = at + 16;
                return Some((at, (hash.wrapping_mul(GEAR[0] | 1) >> 32) as u32));
            }
        }
    })
}

/// A place as one number; none for the rare one that does not fit, which then has no anchor.
pub(super) fn pack_place(home: u32, offset: u64) -> Option<u64> {
    let fits = offset >> OFFSET_BITS == 0 && u64::from(home) >> (64 - OFFSET_BITS) == 0;
    fits.then(|| u64::from(home) << OFFSET_BITS | offset)
}

pub(crate) fn unpack_place(kind: StreamKind, place: u64) -> (Stream, u64) {
    (kind.of((place >> OFFSET_BITS) as u32), place & ((1 << OFFSET_BITS) - 1))
}
