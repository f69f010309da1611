//! A Bloom filter over a checkpoint's hashed tables.
//!
//! New content is looked up in every layer, and is in none. The filter rules a layer out by reading
//! one word.

use super::{
    bits::mix,
    entries::Table,
    pages::{Checked, Section},
};

/// With three bits of a word set for each, about one look-up in a hundred passes in vain.
const ENTRIES_A_WORD: usize = 4;

/// The word for a hash, and its bits.
fn place(table: Table, hash: u32, words: usize) -> (usize, u64) {
    let mixed = mix(u64::from(hash) << 8 | table as u64);
    let bits = [0, 6, 12].iter().fold(0, |bits, shift| bits | 1 << (mixed >> shift & 63));
    (((u128::from(mixed) * words as u128) >> 64) as usize, bits)
}

/// Appends a filter that holds `hashes`.
pub(crate) fn encode(hashes: &[(Table, u32)], out: &mut Vec<u8>) {
    let mut words = vec![0; hashes.len() / ENTRIES_A_WORD + 1];
    for &(table, hash) in hashes {
        let (word, bits) = place(table, hash, words.len());
        words[word] |= bits;
    }
    out.extend(words.into_iter().flat_map(u64::to_le_bytes));
}

/// False only if `table` certainly lacks `hash`.
#[inline(always)]
pub(crate) fn may_hold(section: Section<'_>, table: Table, hash: u32) -> Checked<bool> {
    let (word, bits) = place(table, hash, section.len / 8);
    Ok(xudanu_format::wire::Reader::new(section.get(8 * word, 8 * word + 8)?).u64()? & bits == bits)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tables::tests::pages_of;

    #[test]
    fn the_filter_passes_all_that_it_holds_and_little_else() {
        let hashes = Vec::from_iter((0..4000).map(|hash| (Table::Elements, hash)));
        let mut bytes = Vec::new();
        encode(&hashes, &mut bytes);
        let pages = pages_of(bytes);
        let section = pages.section(0..pages.content_len);
        let passes = |table, hashes: std::ops::Range<u32>| {
            hashes.filter(|&hash| may_hold(section, table, hash).unwrap()).count()
        };
        assert_eq!(passes(Table::Elements, 0..4000), 4000);
        assert!(passes(Table::Elements, 4000..8000) < 80);
        assert!(passes(Table::Editions, 0..4000) < 80);
    }
}
