//! The inverted section of a checkpoint: for each key, the homes that have it.
//!
//! Keys come in order, in groups. A key is stored as its distance from the one before, and is followed
//! by the count of its homes and their list. A directory at the end leads to the groups. After it,
//! a bitmap tells the common keys from the rare without a look-up.

use std::ops::{Range, RangeInclusive};

use xudanu_format::wire::Reader;
use xudanu_recovery::right_of_way::give_way;

use super::{
    bit_stream::{BitReader, BitWriter, MAX_BITS},
    lists::{Layout, List},
    pages::{Checked, Section, Unsound},
};

/// The keys in a group.
const GROUP: usize = 32;
/// The bits of the two small numbers that start a group: its keys less one, and how many bits of a
/// distance are written as they are. The rest of a distance is in unary.
const HEADER_BITS: usize = 5;
/// An entry of the directory: a group's first key, and its offset in five bytes.
const ENTRY: usize = 9;
/// The section ends with the lowest and the highest home, the number of groups, and the length of
/// the bitmap.
const TRAILER: usize = 16;
/// A key with more homes than this is common.
const RARE: usize = 4;

/// The byte and the bit for a key in a bitmap of `len` bytes. Keys are hashes already.
fn place_in_bitmap(key: u32, len: usize) -> (usize, u8) {
    (((u64::from(key.wrapping_mul(0x9e37_79b1)) * len as u64) >> 32) as usize, 1 << (key % 8))
}

/// That a home has a key, as one number which sorts by key.
pub(crate) fn posting(key: u32, home: u32) -> u64 {
    u64::from(key) << 32 | u64::from(home)
}

pub(crate) fn key_of(posting: u64) -> u32 {
    (posting >> 32) as u32
}

pub(crate) struct InvertedWriter {
    homes: RangeInclusive<u32>,
    bits: BitWriter,
    directory: Vec<u8>,
    /// The keys of the group that is being filled, each with its part of `members`.
    keys: Vec<(u32, Range<usize>)>,
    members: Vec<u32>,
    common: Vec<u32>,
}

impl InvertedWriter {
    /// For postings whose homes lie within `homes`.
    pub fn new(homes: RangeInclusive<u32>) -> Self {
        Self {
            homes,
            bits: BitWriter::default(),
            directory: Vec::new(),
            keys: Vec::new(),
            members: Vec::new(),
            common: Vec::new(),
        }
    }

    /// Adds all the postings of some keys: in order, without repeats, and after all earlier ones.
    pub fn add(&mut self, postings: &[u64]) {
        for of_key in postings.chunk_by(|a, b| key_of(*a) == key_of(*b)) {
            let start = self.members.len();
            self.members.extend(of_key.iter().map(|&posting| posting as u32 - self.homes.start()));
            self.keys.push((key_of(of_key[0]), start..self.members.len()));
            self.common.extend((of_key.len() > RARE).then_some(key_of(of_key[0])));
            if self.keys.len() == GROUP {
                self.write_group();
                give_way();
            }
        }
    }

    fn write_group(&mut self) {
        let (Some(&(first, _)), Some(&(last, _))) = (self.keys.first(), self.keys.last()) else {
            return;
        };
        self.directory.extend(first.to_le_bytes());
        self.directory.extend(&(self.bits.align() as u64).to_le_bytes()[..5]);
        let low_bits = ((last - first) / self.keys.len() as u32).max(1).ilog2() as usize;
        self.bits.put(self.keys.len() as u64 - 1, HEADER_BITS);
        self.bits.put(low_bits as u64, HEADER_BITS);
        let bound = (self.homes.end() - self.homes.start()) as usize + 1;
        let mut next = u64::from(first);
        for (key, members) in self.keys.drain(..) {
            let distance = u64::from(key) - next;
            next = u64::from(key) + 1;
            self.bits.put_unary((distance >> low_bits) as usize);
            self.bits.put(distance % (1 << low_bits), low_bits);
            let width = members.len().ilog2() as usize;
            self.bits.put_unary(width);
            self.bits.put(members.len() as u64 - (1 << width), width);
            Layout::new(members.len(), bound).write(&self.members[members], &mut self.bits);
        }
        self.members.clear();
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.write_group();
        let mut bytes = self.bits.finish();
        let groups = (self.directory.len() / ENTRY) as u32;
        bytes.extend(self.directory);
        // With four bits for each, one rare key in five is taken for common. That only costs time.
        let mut bitmap = vec![0; self.common.len().div_ceil(2)];
        for &key in &self.common {
            let (byte, bit) = place_in_bitmap(key, bitmap.len());
            bitmap[byte] |= bit;
        }
        let trailer = [*self.homes.start(), *self.homes.end(), groups, bitmap.len() as u32];
        bytes.extend(bitmap);
        bytes.extend(trailer.into_iter().flat_map(u32::to_le_bytes));
        bytes
    }
}

/// The section, open for reading.
pub(crate) struct Inverted<'a> {
    section: Section<'a>,
    /// No posting has a home outside these.
    pub homes: RangeInclusive<u32>,
    directory: &'a [[u8; ENTRY]],
    common: &'a [u8],
}

fn first_key(&[a, b, c, d, ..]: &[u8; ENTRY]) -> u32 {
    u32::from_le_bytes([a, b, c, d])
}

fn offset(&[.., a, b, c, d, e]: &[u8; ENTRY]) -> usize {
    u64::from_le_bytes([a, b, c, d, e, 0, 0, 0]) as usize
}

/// Reads a key's distance from the one before, and the count of its homes.
#[inline(always)]
fn key_and_count(from: &mut BitReader<'_>, low_bits: usize) -> Option<(u64, usize)> {
    // Nearly always one read has all four numbers, and this is most of the time of a look-up.
    let word = from.peek(0, MAX_BITS);
    let high = word.trailing_zeros();
    let after_high = word.wrapping_shr(high + 1);
    let after_low = after_high >> low_bits;
    let width = after_low.trailing_zeros();
    let len = (high + 2 * width + 2) as usize + low_bits;
    if len <= MAX_BITS {
        from.at += len;
        let distance = u64::from(high) << low_bits | after_high & ((1 << low_bits) - 1);
        return Some((
            distance,
            (1 << width | after_low >> (width + 1) & ((1 << width) - 1)) as usize,
        ));
    }
    let distance = (from.get_unary()? as u64) << low_bits | from.get(low_bits);
    let width = from.get_unary().filter(|&width| width < 32)?;
    Some((distance, (1 << width | from.get(width)) as usize))
}

impl<'a> Inverted<'a> {
    pub fn open(section: Section<'a>) -> Checked<Self> {
        let trailer = section.len.checked_sub(TRAILER).ok_or(Unsound)?;
        let mut from = Reader::new(section.get(trailer, section.len)?);
        let homes = from.u32()?..=from.u32()?;
        let directory_len = from.u32()? as usize * ENTRY;
        let bitmap = trailer.checked_sub(from.u32()? as usize).ok_or(Unsound)?;
        let start = bitmap.checked_sub(directory_len).filter(|_| !homes.is_empty());
        let directory = section.get(start.ok_or(Unsound)?, bitmap)?.as_chunks().0;
        Ok(Self { section, homes, directory, common: section.get(bitmap, trailer)? })
    }

    /// Passes each key of a group, with its list, to `visit` until that gives something.
    #[inline(always)]
    fn in_group<T>(
        &self,
        group: usize,
        mut visit: impl FnMut(u32, List<'a>) -> Option<T>,
    ) -> Checked<Option<T>> {
        let end_of_last =
            self.section.len - TRAILER - self.common.len() - size_of_val(self.directory);
        let end = self.directory.get(group + 1).map_or(end_of_last, offset);
        let mut from = BitReader::new(self.section.get(offset(&self.directory[group]), end)?);
        let count = from.get(HEADER_BITS) + 1;
        let low_bits = from.get(HEADER_BITS) as usize;
        let bound = (self.homes.end() - self.homes.start()) as usize + 1;
        let mut next = u64::from(first_key(&self.directory[group]));
        for _ in 0..count {
            let (distance, homes) = key_and_count(&mut from, low_bits).ok_or(Unsound)?;
            let key = next + distance;
            next = key + 1;
            let layout = Layout::new(homes, bound);
            if let Some(found) = visit(key as u32, List::new(layout, from)) {
                return Ok(Some(found));
            }
            from.at += layout.bits();
        }
        Ok(None)
    }

    /// The groups that start at or before `key`.
    fn groups_up_to(&self, key: u32) -> usize {
        self.directory.partition_point(|entry| first_key(entry) <= key)
    }

    /// The homes that have a key, each less the lowest of [`Self::homes`].
    fn list(&self, wanted: u32) -> Checked<Option<List<'a>>> {
        let Some(group) = self.groups_up_to(wanted).checked_sub(1) else { return Ok(None) };
        Ok(self
            .in_group(group, |key, list| (key >= wanted).then(|| (key == wanted).then_some(list)))?
            .flatten())
    }

    /// False only if few homes have the key.
    pub fn may_be_common(&self, key: u32) -> bool {
        let (byte, bit) = place_in_bitmap(key, self.common.len());
        self.common.get(byte).is_some_and(|byte| byte & bit != 0)
    }

    /// How many homes have a key; and those, unless they are more than `most`.
    pub fn postings(&self, key: u32, most: usize) -> Checked<(usize, Vec<u32>)> {
        let Some(list) = self.list(key)? else { return Ok((0, Vec::new())) };
        let count = list.total();
        let mut homes = Vec::new();
        if count <= most {
            homes.reserve(count.min(1 << 16));
            homes.extend(list.map(|home| home.wrapping_add(*self.homes.start())));
        }
        Ok((count, homes))
    }

    /// `homes`, which are sorted, without those that have a key; none if no home of them has it.
    pub fn without(&self, key: u32, homes: &[u32]) -> Checked<Option<Vec<u32>>> {
        if !homes.iter().any(|home| self.homes.contains(home)) {
            return Ok(None);
        }
        let Some(mut list) = self.list(key)? else { return Ok(None) };
        // The number that the list has come to; past its end, one that no home has.
        let mut reached = None;
        let lacks_it = |home: &u32| {
            let Some(wanted) = home.checked_sub(*self.homes.start()) else { return true };
            if reached < Some(u64::from(wanted)) {
                reached = Some(list.skip_to(wanted).map_or(u64::MAX, u64::from));
            }
            reached != Some(wanted.into())
        };
        let rest = Vec::from_iter(homes.iter().copied().filter(lacks_it));
        Ok((rest.len() < homes.len()).then_some(rest))
    }

    /// The postings of a range of keys, in order.
    pub fn within(&self, keys: RangeInclusive<u32>) -> Checked<Vec<u64>> {
        let mut found = Vec::new();
        for group in
            self.groups_up_to(*keys.start()).saturating_sub(1)..self.groups_up_to(*keys.end())
        {
            self.in_group(group, |key, list| {
                if keys.contains(&key) {
                    found.extend(
                        list.map(|home| posting(key, home.wrapping_add(*self.homes.start()))),
                    );
                }
                None::<()>
            })?;
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::tables::{file, tests::open};

    #[test]
    fn every_question_gets_the_answer_that_the_postings_give() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for (count, keys, homes) in
            [(0, 9, 1..=1), (900, 300, 5..=5), (9000, 200, 7..=400), (3000, u32::MAX, 1..=u32::MAX)]
        {
            let key = |rng: &mut fastrand::Rng| rng.u32(..=keys) >> rng.u32(..4);
            let all =
                BTreeSet::from_iter((0..count).map(|_| posting(key(rng), rng.u32(homes.clone()))));
            let postings = Vec::from_iter(all.iter().copied());
            let mut writer = InvertedWriter::new(homes.clone());
            writer.add(&postings);
            let file = open(file::encode_inverted(writer));
            let inverted = file.inverted().unwrap();
            assert_eq!(inverted.within(0..=u32::MAX).unwrap(), postings);
            for _ in 0..300 {
                let key =
                    rng.choice(&postings).filter(|_| rng.bool()).map_or(key(rng), |&it| key_of(it));
                let of_key = all.range(posting(key, 0)..=posting(key, u32::MAX));
                let expected = Vec::from_iter(of_key.map(|&posting| posting as u32));
                assert_eq!(
                    inverted.postings(key, usize::MAX).unwrap(),
                    (expected.len(), expected.clone())
                );
                assert_eq!(inverted.postings(key, 0).unwrap(), (expected.len(), Vec::new()));
                assert!(expected.len() <= RARE || inverted.may_be_common(key));
                let asked = Vec::from_iter(BTreeSet::from_iter((0..20).map(|_| rng.u32(..420))));
                let rest =
                    Vec::from_iter(asked.iter().copied().filter(|it| !expected.contains(it)));
                assert_eq!(inverted.without(key, &asked).unwrap(), (rest != asked).then_some(rest));
                assert_eq!(inverted.within(key..=key).unwrap().len(), expected.len());
            }
        }
    }
}
