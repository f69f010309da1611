//! A Bloom filter over a checkpoint's hashed tables. New content is looked up in every layer and
//! is in none; this answers that from one word.

use super::{
    entries::Table,
    pages::{Checked, Section},
};
use crate::text::winnow::mix;

/// With three bits of a word set for each, about one look-up in a hundred passes in vain.
const ENTRIES_A_WORD: usize = 4;

/// The word for a hash, and its bits.
fn place(table: Table, hash: u32, words: usize) -> (usize, u64) {
    let mixed = mix(u64::from(hash) << 8 | table as u64);
    let bits = [0, 6, 12].iter().fold(0, |bits, shift| bits | 1 << (mixed >> shift & 63));
    (((u128::from(mixed) * words as u128) >> 64) as usize, bits)
}

pub(crate) fn encode(hashes: &[(Table, u32)], out: &mut Vec<u8>) {
    let mut words = vec![0; hashes.len() / ENTRIES_A_WORD + 1];
    for &(table, hash) in hashes {
        let (word, bits) = place(table, hash, words.len());
        words[word] |= bits;
    }
    out.extend(words.into_iter().flat_map(u64::to_le_bytes));
}

#[inline(always)]
pub(crate) fn may_hold(section: Section<'_>, table: Table, hash: u32) -> Checked<bool> {
    let (word, bits) = place(table, hash, section.len / 8);
    Ok(xudanu_format::wire::Reader::new(section.get(8 * word, 8 * word + 8)?).u64()? & bits == bits)
}
