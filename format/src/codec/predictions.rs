//! What each field of a record is expected to be, given the records before it in its block.
//!
//! Fields are taken as the unsigned numbers that their bytes spell. Only the difference from the
//! expectation is stored, and that is mostly zero.

use crate::{
    StreamKind,
    records::{CommitRecord, Crum, EditionRecord, Record, Trace},
};

/// A record's fields after its hash, with zeros after the last.
pub(super) type Fields = [u64; 17];

/// The records that one is compared with. One that the block does not have is all zeros.
pub(super) struct Earlier<'a> {
    pub previous: &'a Fields,
    /// The last one of the same work or home, and one more than its number.
    pub same: &'a Fields,
    pub after_same: u64,
}

pub(super) trait Predicted: Record {
    /// Whether it starts with 32 bytes of a hash.
    const HAS_HASH: bool;
    /// The bytes of each field after that. The first is the work or the home, if it has one.
    const WIDTHS: &[usize];

    /// Field `index` of `record`, whose earlier fields are known.
    fn expected(index: usize, record: &Fields, earlier: &Earlier<'_>) -> u64;
}

/// The size of a record of this log; none for a stream that has no records.
pub fn record_size(kind: StreamKind) -> Option<usize> {
    match kind {
        StreamKind::Commits => Some(CommitRecord::SIZE),
        StreamKind::Editions => Some(EditionRecord::SIZE),
        StreamKind::Crums => Some(Crum::SIZE),
        StreamKind::Traces => Some(Trace::SIZE),
        _ => None,
    }
}

impl Predicted for CommitRecord {
    const HAS_HASH: bool = false;
    const WIDTHS: &[usize] = &[8, 8, 8, 8, 4, 4, 8, 8];

    #[inline(always)]
    fn expected(index: usize, _: &Fields, earlier: &Earlier<'_>) -> u64 {
        earlier.previous.get(index).copied().unwrap_or(0)
    }
}

impl Predicted for EditionRecord {
    const HAS_HASH: bool = true;
    const WIDTHS: &[usize] = &[4, 8, 8, 4, 4, 8, 4, 8, 8, 2, 1, 1];

    #[inline(always)]
    fn expected(index: usize, record: &Fields, earlier: &Earlier<'_>) -> u64 {
        let [_, _, offset, delta_len, shortcut_len, _, depth, bytes, chars, ..] = *earlier.same;
        let [_, _, _, _, _, _, _, own_bytes, ..] = *record;
        match index {
            0 => earlier.previous[0],
            1 => earlier.after_same,
            2 => offset.wrapping_add(delta_len).wrapping_add(shortcut_len),
            6 => depth.wrapping_add(1),
            7 => bytes,
            8 => chars.wrapping_add(own_bytes).wrapping_sub(bytes),
            _ => 0,
        }
    }
}

impl Predicted for Crum {
    const HAS_HASH: bool = true;
    const WIDTHS: &[usize] = &[4, 4, 8, 4, 4, 8, 8, 8, 8, 8, 8, 4, 1, 1, 1, 1, 1];

    #[inline(always)]
    fn expected(index: usize, record: &Fields, earlier: &Earlier<'_>) -> u64 {
        let [_, _, edition, _, _, _, _, _, _, _, details_offset, details_len, ..] =
            *earlier.previous;
        let [_, same_rev, _, _, _, _, same_clock, ..] = *earlier.same;
        let [_, rev, _, _, _, time, ..] = *record;
        match index {
            1 => same_rev.wrapping_add(1),
            2 => edition.wrapping_add(1),
            // A parent is stored as one more than its number.
            3 => rev,
            6 => time.max(same_clock.wrapping_add(1)),
            10 => details_offset.wrapping_add(details_len),
            // The work, the time, the LSN, the two halves of the canopy, and the details' length.
            0 | 5 | 7 | 8 | 9 | 11 => earlier.previous.get(index).copied().unwrap_or(0),
            _ => 0,
        }
    }
}

impl Predicted for Trace {
    const HAS_HASH: bool = false;
    const WIDTHS: &[usize] = &[4; 7];

    #[inline(always)]
    fn expected(index: usize, record: &Fields, earlier: &Earlier<'_>) -> u64 {
        let [_, same_rev, same_branch, _, same_join, same_depth, ..] = *earlier.same;
        let [_, rev, branch, ..] = *record;
        match index {
            0 => earlier.previous[0],
            1 => same_rev.wrapping_add(1),
            2 => same_branch,
            3 => rev.wrapping_sub(branch),
            4 => same_join,
            5 => same_depth.wrapping_add(rev).wrapping_sub(same_rev),
            _ => rev,
        }
    }
}
