//! A hashed table of a checkpoint: its sorted entries, in buckets by the top bits of the hash.
//!
//! An entry is the rest of its hash and its value, in as many bits as the table's largest needs.
//! After the entries come the index of each bucket's first, and then
//! the table's dimensions.

use std::ops::Range;

use xudanu_format::wire::Reader;

use super::{
    bits::{self, Array, Packer},
    pages::{Checked, Section, Unsound},
};

/// A bucket holds this many entries on average, or up to twice as many.
const BUCKET: usize = 8;
/// A large table is built this many entries at a time. They fit in the processor's cache, and the
/// table is never in memory unpacked.
pub(crate) const SLICE: usize = 8192;
/// The bytes that end a table: its number of entries, and the bits of a hash and a value in each.
const TRAILER: usize = 10;

/// What a table has room for.
#[derive(Clone, Copy, Default)]
pub(crate) struct Room {
    pub len: usize,
    value_bits: usize,
}

impl Room {
    /// Just enough room for entries with these values.
    pub fn for_values(values: impl Iterator<Item = u64>) -> Self {
        let (len, all) = values.fold((0, 0), |(len, all), value| (len + 1, all | value));
        Self { len, value_bits: bits::width(all) }
    }

    /// Whether every value of `slice` fits.
    pub fn is_wide_enough(&self, slice: &Slice) -> bool {
        Self::for_values(slice.iter().map(|entry| entry.1)).value_bits <= self.value_bits
    }

    /// Room for the entries of both.
    pub fn join(self, other: Self) -> Self {
        Self { len: self.len + other.len, value_bits: self.value_bits.max(other.value_bits) }
    }
}

/// A hash and its value.
type Entry = (u32, u64);

/// Entries in order and without repeats.
pub(crate) type Slice = Vec<Entry>;

/// Sorts entries and drops repeats.
pub(crate) fn sort(mut entries: Vec<Entry>) -> Slice {
    // The stable sort is quick on runs that are sorted already, as those of a merge are, and one
    // number compares without a branch.
    entries.sort_by_key(|&(hash, value)| u128::from(hash) << 64 | u128::from(value));
    entries.dedup();
    entries
}

/// Appends a table of `slices`, which follow one another and fit in `room`.
pub(crate) fn encode(room: Room, slices: impl Iterator<Item = Slice>, out: &mut Vec<u8>) {
    // The top bits of a hash choose its bucket, so an entry stores only the rest.
    let low_bits = 32usize.saturating_sub(bits::width((room.len / BUCKET / 2) as u64));
    let width = low_bits + room.value_bits;
    let low_mask = (1 << low_bits) - 1;
    let mut counts = vec![0u64; 1 << (32 - low_bits)];
    out.reserve(room.len * (width + 8) / 8);
    let mut entries = Packer::new(out, width);
    for slice in slices {
        for (hash, value) in slice {
            counts[(u64::from(hash) >> low_bits) as usize] += 1;
            entries.push(
                u128::from(u64::from(hash) & low_mask) << room.value_bits | u128::from(value),
            );
        }
    }
    entries.finish();
    let mut starts = Packer::new(out, bits::width(counts.iter().sum()));
    let mut len = 0;
    for count in counts.into_iter().chain([0]) {
        starts.push(len.into());
        len += count;
    }
    starts.finish();
    out.extend(len.to_le_bytes());
    out.extend([low_bits as u8, room.value_bits as u8]);
}

/// All hashes, cut into `count` equal ranges.
pub(crate) fn ranges(count: usize) -> impl Iterator<Item = Range<u64>> {
    let start = move |index: usize| ((index as u64) << 32) / count as u64;
    (0..count).map(move |index| start(index)..start(index + 1))
}

/// A table, open for reading.
pub(crate) struct Hashed<'a> {
    pub room: Room,
    /// The bits of a hash that do not choose its bucket.
    low_bits: usize,
    entries: Array<'a>,
    /// The index of each bucket's first entry, and then the number of entries.
    starts: Array<'a>,
}

impl<'a> Hashed<'a> {
    pub fn open(section: Section<'a>) -> Checked<Self> {
        let trailer = section.len.checked_sub(TRAILER).ok_or(Unsound)?;
        let mut from = Reader::new(section.get(trailer, section.len)?);
        let len = from.u64()?;
        let low_bits = from.u8()?.into();
        let value_bits = from.u8()?.into();
        if low_bits > 32 || value_bits > 64 || len > 8 * section.len as u64 {
            return Err(Unsound);
        }
        let entries = Array { section, start: 0, width: low_bits + value_bits };
        let starts = Array { section, start: entries.end(len as usize)?, width: bits::width(len) };
        Ok(Self { room: Room { len: len as usize, value_bits }, low_bits, entries, starts })
    }

    /// The indexes of a bucket's entries, and the entry at each.
    #[inline(always)]
    fn bucket(&self, bucket: u64) -> Checked<(Range<usize>, impl Fn(usize) -> Entry + 'a)> {
        let at = bucket as usize;
        let top = bucket << self.low_bits;
        let value_bits = self.room.value_bits;
        let start = self.starts.read(at..at + 1)?;
        let indexes = start(at) as usize..start(at + 1) as usize;
        let number = self.entries.read(indexes.clone())?;
        let mask = (1 << value_bits) - 1;
        Ok((indexes, move |index: usize| {
            let number = number(index);
            ((top | (number >> value_bits) as u64) as u32, (number & mask) as u64)
        }))
    }

    /// Up to `limit` values of `wanted`.
    pub fn get(&self, wanted: u32, limit: usize) -> Checked<Vec<u64>> {
        let (indexes, entry) = self.bucket(u64::from(wanted) >> self.low_bits)?;
        let mut low = indexes.start;
        let mut high = indexes.end;
        while low < high {
            let middle = low.midpoint(high);
            if entry(middle).0 < wanted { low = middle + 1 } else { high = middle }
        }
        let found = (low..indexes.end).map(entry).take_while(|&(hash, _)| hash == wanted);
        Ok(found.take(limit).map(|(_, value)| value).collect())
    }

    /// The entries of one of the [`ranges`], in order.
    pub fn within(&self, hashes: Range<u64>) -> Checked<Slice> {
        let buckets = hashes.start >> self.low_bits..=(hashes.end - 1) >> self.low_bits;
        let mut found = Vec::with_capacity(2 * BUCKET * buckets.size_hint().0);
        for bucket in buckets {
            let (indexes, entry) = self.bucket(bucket)?;
            found.extend(indexes.map(entry));
        }
        // The first and the last bucket can reach beyond the range.
        found.truncate(found.partition_point(|&(hash, _)| u64::from(hash) < hashes.end));
        found.drain(..found.partition_point(|&(hash, _)| u64::from(hash) < hashes.start));
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::tables::{
        entries::{Entries, Table},
        file::IndexFile,
    };

    fn file_of(entries: &BTreeSet<(u32, u64)>) -> IndexFile {
        let hashes = entries.iter().map(|&(hash, value)| (Table::Elements, hash, value)).collect();
        crate::tables::tests::file_of(Entries { revisions: Vec::new(), keys: Vec::new(), hashes })
    }

    #[test]
    fn a_table_gives_back_what_it_was_given_at_every_size_and_width() {
        let mut rng = fastrand::Rng::with_seed(1);
        for (len, value_bits) in [0, 1, 15, 16, 17, 300, 5000]
            .into_iter()
            .flat_map(|len| [0, 1, 11, 47, 64].map(|bits| (len, bits)))
        {
            // Both sides of the bounds of ranges and buckets, and hashes with many values.
            let bounds = ranges(7).chain(ranges(8)).flat_map(|range| [range.start, range.end - 1]);
            let bounds = Vec::from_iter(bounds.map(|hash| hash as u32));
            let entry = |_| {
                let hash = if rng.bool() { rng.u32(..) } else { bounds[rng.usize(..bounds.len())] };
                (hash, rng.u64(..).checked_shr(64 - value_bits).unwrap_or(0))
            };
            let entries: BTreeSet<(u32, u64)> = (0..len).map(entry).collect();
            let file = file_of(&entries);
            let table = file.table(Table::Elements).unwrap();
            for hash in entries.iter().map(|entry| entry.0).chain(bounds) {
                let matching = entries.range((hash, 0)..=(hash, u64::MAX));
                let values = Vec::from_iter(matching.map(|entry| entry.1));
                assert_eq!(table.get(hash, usize::MAX).unwrap(), values);
                assert_eq!(table.get(hash, 2).unwrap(), values[..values.len().min(2)]);
            }
            for count in [1, 7, 8, 1000] {
                let all = ranges(count).flat_map(|hashes| table.within(hashes).unwrap());
                assert!(all.eq(entries.iter().copied()), "{len} of {value_bits} bits in {count}");
            }
        }
    }
}
