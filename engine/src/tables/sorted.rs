//! The sorted section of a checkpoint: short runs of entries, each key stored as a change to the
//! one before.

use xudanu_format::wire::{Reader, put_bytes, put_varint};

use super::{
    entries::Bytes,
    pages::{Checked, Section, Unsound, end_section},
};
use crate::text::winnow::mix;

const RUN: usize = 8;

/// A slot has the number of a run, plus one, above these bits of its key's hash.
const TAG_BITS: u32 = 6;
const TAG_MASK: u32 = (1 << TAG_BITS) - 1;

/// The same in every process, unlike the hashes of maps in memory.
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

/// Appends the entries, and returns the section of slots that finds each without a search.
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
    /// Starts within a run's length before `key`.
    pub fn near(section: Section<'a>, key: &[u8]) -> Checked<Self> {
        let runs = section.runs()?;
        let mut low = 0;
        let mut high = runs;
        while high - low > 1 {
            let middle = low + (high - low) / 2;
            let mut first = Reader::new(section.run(middle, runs)?);
            first.u8()?;
            if first.bytes()? <= key { low = middle } else { high = middle }
        }
        Ok(Self { section, runs, next_run: low, run: Reader::new(&[]), key: Bytes::new() })
    }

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
        // Keys are compared as they are stored, without being put together.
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
