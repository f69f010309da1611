//! The sorted section of a checkpoint: short runs of entries, each key stored as a change to the
//! one before.

use xudanu_format::wire::{Reader, put_bytes, put_varint};

use super::{
    bits::mix,
    entries::Bytes,
    pages::{Checked, Section, Unsound, end_section},
};

/// The entries in a run. The first key of each run is stored whole.
const RUN: usize = 8;

/// A slot holds the number of a run plus one, and below that this many bits of the hash of a key in
/// that run. A slot of zero is free.
const TAG_BITS: u32 = 6;
const TAG_MASK: u32 = (1 << TAG_BITS) - 1;

/// The hash that chooses a key's slot. It is the same in every process, unlike the hashes of maps
/// in memory.
pub(crate) fn hash_key(key: &[u8]) -> u64 {
    let (words, rest) = key.as_chunks::<8>();
    let last = rest.iter().fold(1, |word, &byte| word << 8 | u64::from(byte));
    words
        .iter()
        .map(|word| u64::from_le_bytes(*word))
        .chain([last, 0])
        .fold(0, |hash, word| mix(hash ^ word))
}

/// The slots that a key may be in, in order.
fn probes(hash: u64, slots: usize) -> impl Iterator<Item = usize> {
    let first = ((u128::from(hash) * slots as u128) >> 64) as usize;
    (first..slots).chain(0..first)
}

/// Appends the entries, which are sorted by key. Returns the section of slots: a hash table that
/// leads from a key to its run without a search.
pub(crate) fn encode(entries: Vec<(Bytes, Bytes)>, out: &mut Vec<u8>) -> Vec<u8> {
    let start = out.len();
    let mut runs = Vec::new();
    let mut last = Bytes::new();
    let mut slots = vec![[0; 4]; entries.len() * 3 / 2 + 1];
    for (index, (key, value)) in entries.into_iter().enumerate() {
        if index % RUN == 0 {
            runs.push(out.len());
            last.clear();
        }
        let hash = hash_key(&key);
        if let Some(free) = probes(hash, slots.len()).find(|&slot| slots[slot] == [0; 4]) {
            slots[free] = ((runs.len() as u32) << TAG_BITS | hash as u32 & TAG_MASK).to_le_bytes();
        }
        let shared = last.iter().zip(&key).take_while(|(a, b)| a == b).count();
        put_varint(out, shared as u64);
        put_bytes(out, &key[shared..]);
        put_bytes(out, &value);
        last = key;
    }
    end_section(start, &runs, out);
    slots.into_flattened()
}

/// Walks a section in order.
struct Cursor<'a> {
    section: Section<'a>,
    runs: usize,
    next_run: usize,
    run: Reader<'a>,
    key: Bytes,
}

impl<'a> Cursor<'a> {
    /// Starts at the run that would hold `key`.
    pub fn near(section: Section<'a>, key: &[u8]) -> Checked<Self> {
        let runs = section.runs()?;
        let mut low = 0;
        let mut high = runs;
        while high - low > 1 {
            let middle = low + (high - low) / 2;
            let mut first = Reader::new(section.run(middle, runs)?);
            // The first key of a run shares nothing, so its count of shared bytes is one zero.
            first.u8()?;
            if first.bytes()? <= key { low = middle } else { high = middle }
        }
        Ok(Self { section, runs, next_run: low, run: Reader::new(&[]), key: Bytes::new() })
    }

    /// The next key and its value.
    pub fn advance(&mut self) -> Checked<Option<(&Bytes, &'a [u8])>> {
        if self.run.is_empty() {
            if self.next_run == self.runs {
                return Ok(None);
            }
            self.run = Reader::new(self.section.run(self.next_run, self.runs)?);
            self.next_run += 1;
        }
        let shared: usize = self.run.narrow()?;
        if shared > self.key.len() {
            return Err(Unsound);
        }
        self.key.truncate(shared);
        self.key.extend_from_slice(self.run.bytes()?);
        Ok(Some((&self.key, self.run.bytes()?)))
    }
}

/// The value of a key whose [`hash_key`] is `hash`.
pub(crate) fn get(
    keys: Section<'_>,
    slots: Section<'_>,
    wanted: &[u8],
    hash: u64,
) -> Checked<Option<Bytes>> {
    for slot in probes(hash, slots.len / 4) {
        let slot = Reader::new(slots.get(4 * slot, 4 * slot + 4)?).u32()?;
        let Some(run) = (slot >> TAG_BITS).checked_sub(1) else { return Ok(None) };
        if slot & TAG_MASK != hash as u32 & TAG_MASK {
            continue;
        }
        // Keys are compared as they are stored, without being put together. `matched` is how much
        // of `wanted` the last key starts with. A key that shares more than that with the last key
        // differs from `wanted` at the same byte.
        let mut from = Reader::new(keys.run(run as usize, keys.runs()?)?);
        let mut matched = 0;
        while !from.is_empty() {
            let shared = from.narrow::<usize>()?;
            let rest = from.bytes()?;
            let value = from.bytes()?;
            if shared <= matched {
                matched =
                    shared + wanted[shared..].iter().zip(rest).take_while(|(a, b)| a == b).count();
                if matched == wanted.len() && matched == shared + rest.len() {
                    return Ok(Some(Bytes::from_slice(value)));
                }
            }
        }
    }
    // A sound table always has a free slot.
    Err(Unsound)
}

/// Up to `limit` entries with `prefix`, from the key `from` on.
pub(crate) fn scan(
    section: Section<'_>,
    prefix: &[u8],
    from: &[u8],
    limit: usize,
) -> Checked<Vec<(Bytes, Bytes)>> {
    let mut cursor = Cursor::near(section, from)?;
    let mut found = Vec::new();
    while found.len() < limit
        && let Some((key, value)) = cursor.advance()?
    {
        if **key >= *from {
            if !key.starts_with(prefix) {
                break;
            }
            found.push((Bytes::from_slice(key), Bytes::from_slice(value)));
        }
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::tables::tests::{file_of, random_entries, random_key};

    #[test]
    fn a_key_is_found_only_if_it_is_there_and_with_its_last_value() {
        let mut rng = fastrand::Rng::with_seed(1);
        for count in (0..20).chain([2000]) {
            let entries = random_entries(&mut rng, count);
            let map = BTreeMap::from_iter(entries.keys.clone());
            let file = file_of(entries);
            for key in map.keys().cloned().chain((0..count + 50).map(|_| random_key(&mut rng, 10)))
            {
                assert_eq!(file.get(&key, hash_key(&key)).unwrap().as_ref(), map.get(&key));
            }
        }
    }

    #[test]
    fn a_scan_gives_what_a_sorted_map_gives() {
        let mut rng = fastrand::Rng::with_seed(2);
        for count in [0, 1, 8, 9, 17, 400] {
            let entries = random_entries(&mut rng, count);
            let map = BTreeMap::from_iter(entries.keys.clone());
            let file = file_of(entries);
            for _ in 0..100 {
                let prefix = random_key(&mut rng, 2);
                let from = random_key(&mut rng, 5).max(prefix.clone());
                let limit = rng.usize(..30);
                let wanted = map
                    .clone()
                    .into_iter()
                    .filter(|(key, _)| *key >= from && key.starts_with(&prefix));
                assert_eq!(
                    scan(file.keys(), &prefix, &from, limit).unwrap(),
                    Vec::from_iter(wanted.take(limit))
                );
            }
        }
    }
}
