//! How a checkpoint says which crums a work's revisions have: in chunks of revisions, and within a
//! chunk in runs. Somebody who types alone leaves one run in each.

use std::collections::BTreeMap;

use xudanu_format::wire::{Reader, put_signed, put_varint};

use super::keys;
use crate::tables::entries::{Bytes, CHUNK, Placed, widen};

/// Those revisions of a chunk that one pack has.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Chunk {
    number: u32,
    /// By revision, the number of its crum.
    pub places: BTreeMap<u32, u64>,
    /// Their earliest and latest time. The first chunk, which is the only one of most works, saves
    /// the room and claims all times.
    pub times: [i64; 2],
    pub has_spliced: bool,
}

/// The start of a chunk's value, and its runs.
pub(super) struct ChunkReader<'a> {
    pub times: [i64; 2],
    pub has_spliced: bool,
    from: Reader<'a>,
    /// What follows the last run.
    next_rev: u32,
    next_crum: u64,
}

/// Revisions in a row whose crums are in a row too.
pub(super) struct Run {
    rev: u32,
    crum: u64,
    len: u32,
}

impl<'a> ChunkReader<'a> {
    pub fn new(number: u32, value: &'a [u8]) -> Self {
        let mut from = Reader::new(value);
        let has_spliced = from.u8() == Ok(1);
        let mut times = [i64::MIN, i64::MAX];
        if number > 0
            && let (Ok(earliest), Ok(span)) = (from.signed(), from.varint())
        {
            times = [earliest, earliest.saturating_add_unsigned(span)];
        }
        Self { times, has_spliced, from, next_rev: number.wrapping_mul(CHUNK), next_crum: 0 }
    }

    pub fn crum_of(mut self, rev: u32) -> Option<u64> {
        let run = self.find(|run| rev.wrapping_sub(run.rev) < run.len)?;
        Some(run.crum.wrapping_add((rev - run.rev).into()))
    }
}

impl Iterator for ChunkReader<'_> {
    type Item = Run;

    /// A run is its length less one, doubled, plus one if the count of revisions that it skips
    /// follows; and then the count of crums that it skips.
    fn next(&mut self) -> Option<Run> {
        let first = self.from.narrow::<u8>().ok()?;
        let skipped = if first % 2 == 1 { self.from.u8().ok()? } else { 0 };
        let rev = self.next_rev.wrapping_add(skipped.into());
        let crum = self.next_crum.wrapping_add_signed(self.from.signed().ok()?);
        let len = u32::from(first / 2) + 1;
        self.next_rev = rev.wrapping_add(len);
        self.next_crum = crum.wrapping_add(len.into());
        Some(Run { rev, crum, len })
    }
}

impl Chunk {
    pub fn decode(number: u32, value: &[u8]) -> Self {
        let reader = ChunkReader::new(number, value);
        let ChunkReader { times, has_spliced, .. } = reader;
        let places = reader.flat_map(|Run { rev, crum, len }| {
            (0..len).map(move |step| (rev.wrapping_add(step), crum.wrapping_add(step.into())))
        });
        Self { number, places: places.collect(), times, has_spliced }
    }

    fn encode(&self) -> Bytes {
        let mut out = vec![u8::from(self.has_spliced)];
        if self.number > 0 {
            put_signed(&mut out, self.times[0]);
            put_varint(&mut out, self.times[1].abs_diff(self.times[0]));
        }
        let mut next_rev = self.number * CHUNK;
        let mut next_crum = 0u64;
        let places = Vec::from_iter(self.places.iter().map(|(&rev, &crum)| (rev, crum)));
        for run in places.chunk_by(|a, b| (a.0 + 1, a.1 + 1) == *b) {
            let (rev, crum) = run[0];
            put_varint(&mut out, (run.len() as u64 - 1) * 2 + u64::from(rev != next_rev));
            out.extend((rev != next_rev).then_some((rev - next_rev) as u8));
            put_signed(&mut out, crum.wrapping_sub(next_crum) as i64);
            next_rev = rev.wrapping_add(run.len() as u32);
            next_crum = crum + run.len() as u64;
        }
        out.into()
    }
}

/// The keys and values for these revisions. Of two crums of one revision, the later counts.
pub(super) fn encode_all(mut revisions: Vec<Placed>) -> Vec<(Bytes, Bytes)> {
    let chunk_of = |placed: &Placed| (placed.work, placed.rev / CHUNK);
    revisions.sort_unstable_by_key(|placed| (placed.work, placed.rev, placed.crum));
    let entries = revisions.chunk_by(|a, b| chunk_of(a) == chunk_of(b)).map(|all| {
        let (work, number) = chunk_of(&all[0]);
        let chunk = Chunk {
            number,
            places: all.iter().map(|placed| (placed.rev, placed.crum)).collect(),
            times: all
                .iter()
                .fold([i64::MAX, i64::MIN], |times, placed| widen(times, [placed.time; 2])),
            has_spliced: all.iter().any(|placed| placed.is_spliced),
        };
        (keys::with_number(keys::revisions(work), number), chunk.encode())
    });
    entries.collect()
}

/// The value of a key that two packs both have. It is the newer, but for a chunk, of which each may
/// have a part.
pub(crate) fn join_values(key: &[u8], older: &[u8], newer: Bytes) -> Bytes {
    if !key.starts_with(keys::REVISIONS) {
        return newer;
    }
    let [mut joined, newer] =
        [older, &newer].map(|value| Chunk::decode(keys::last_number(key), value));
    joined.places.extend(newer.places);
    joined.times = widen(joined.times, newer.times);
    joined.has_spliced |= newer.has_spliced;
    joined.encode()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chunks_give_the_last_crum_of_each_revision_whether_joined_or_made_at_once() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let mut all = Vec::new();
            let [mut rev, mut crum] = [0, 0];
            for _ in 0..300 {
                rev = if rng.u8(..30) == 0 { rng.u64(..256) } else { (rev + 1) % 256 };
                crum += if rng.u8(..4) == 0 { rng.u64(1..999) } else { 1 };
                all.push(Placed {
                    work: 1,
                    rev: rev as u32,
                    crum,
                    time: rng.i64(-99..99),
                    is_spliced: rng.u8(..99) == 0,
                });
            }
            let whole = BTreeMap::from_iter(encode_all(all.clone()));
            let mut joined = BTreeMap::from_iter(encode_all(all[..100].to_vec()));
            for (key, value) in encode_all(all[100..].to_vec()) {
                let older = joined.get(&key);
                let value = older.map_or(value.clone(), |older| join_values(&key, older, value));
                joined.insert(key, value);
            }
            assert_eq!(joined, whole);
            for rev in 0..256 {
                let value = whole.get(&keys::with_number(keys::revisions(1), rev / CHUNK));
                let found =
                    value.and_then(|value| ChunkReader::new(rev / CHUNK, value).crum_of(rev));
                assert_eq!(
                    found,
                    all.iter().rfind(|placed| placed.rev == rev).map(|placed| placed.crum)
                );
            }
        }
    }
}
