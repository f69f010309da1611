//! Content-defined samples of stored bytes, by which new bytes find an older copy of themselves.
//!
//! An anchor is only a hint: the bytes around it are compared before anything is shared.

use xudanu_format::{Stream, StreamKind};

/// The bytes before an anchor that decide it: a gear hash forgets a byte after 64 shifts.
pub(crate) const ANCHOR_WINDOW: usize = 64;
/// The lowest bits of a packed place say how many of the next hold its home. The rest hold the offset.
/// So the places of a small store are small numbers, which take little room in a checkpoint.
const WIDTH_BITS: u32 = 5;

/// A random number for each byte. The rolling hash shifts left by one and adds that of the next
/// byte.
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
                // The top bits of the hash are all zero here, so it is mixed before it is cut down.
                return Some((at, (hash.wrapping_mul(GEAR[0] | 1) >> 32) as u32));
            }
        }
    })
}

/// A place as one number; none for the rare one that does not fit, which then has no anchor.
pub(super) fn pack_place(home: u32, offset: u64) -> Option<u64> {
    let width = home.max(1).ilog2() + 1;
    let fits = offset.leading_zeros() >= width + WIDTH_BITS;
    fits.then(|| (offset << width | u64::from(home)) << WIDTH_BITS | u64::from(width - 1))
}

/// The stream and offset that [`pack_place`] made a number of.
pub(crate) fn unpack_place(kind: StreamKind, place: u64) -> (Stream, u64) {
    let width = place % (1 << WIDTH_BITS) + 1;
    let rest = place >> WIDTH_BITS;
    (kind.of((rest % (1 << width)) as u32), rest >> width)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::streams::tests::random_bytes;

    #[test]
    fn a_copy_has_the_anchors_of_its_original_wherever_it_lies() {
        let bytes = random_bytes(1, 20_000);
        let original = Vec::from_iter(anchors(StreamKind::Text, &bytes));
        for start in [1, 63, 777] {
            let copy =
                anchors(StreamKind::Text, &bytes[start..]).map(|(at, hash)| (start + at, hash));
            let is_inside = |anchor: &(usize, u32)| anchor.0 > start + 2 * ANCHOR_WINDOW;
            assert!(copy.filter(is_inside).eq(original.iter().copied().filter(is_inside)));
        }
    }

    #[test]
    fn anchors_are_as_dense_as_promised_and_repetition_gives_few() {
        let bytes = random_bytes(2, 1 << 19);
        assert!((1700..2200).contains(&anchors(StreamKind::Text, &bytes).count()));
        assert!((40..90).contains(&anchors(StreamKind::Blob, &bytes).count()));
        let (end, _) = anchors(StreamKind::Text, &bytes).nth(1).unwrap();
        let repeated = bytes[end - ANCHOR_WINDOW..end].repeat(100);
        assert_eq!(anchors(StreamKind::Text, &repeated).count(), 1);
    }

    #[test]
    fn a_place_that_does_not_fit_is_not_taken_for_another() {
        let home = (1 << 28) - 1;
        let offset = (1 << 31) - 1;
        let place = pack_place(home, offset).unwrap();
        assert_eq!(unpack_place(StreamKind::Blob, place), (StreamKind::Blob.of(home), offset));
        assert_eq!(pack_place(home + 1, offset), None);
        assert_eq!(pack_place(home, offset + 1), None);
    }
}
