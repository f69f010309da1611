//! A checkpoint's sections: the sorted keys, the hashed tables and their filter.

use xudanu_format::wire::Reader;
use xudanu_recovery::disk::Mapping;

use super::{
    entries::{Bytes, Entries, Table},
    filter,
    hashed::{self, Hashed, Room, Slice},
    inverted::{Inverted, InvertedWriter},
    pages::{Checked, Encoded, Owner, Pages, Section, Unsound},
    sorted,
};

/// The sorted section, its slots, the tables, the inverted section, and the filter of the tables.
const SECTIONS: usize = 4 + Table::ALL.len();

/// A bit for the first byte of a key, which tells its kind. Every letter has a bit of its own.
fn tag_bit(key: &[u8]) -> u64 {
    key.first().map_or(1, |tag| 1 << (tag % 64))
}

/// Builds a checkpoint from sorted entries.
#[derive(Default)]
pub(crate) struct Builder {
    bytes: Vec<u8>,
    ends: Vec<u64>,
    tags: u64,
    filtered: Vec<(Table, u32)>,
}

impl Builder {
    /// Adds the sorted section, which comes first.
    pub fn keys(&mut self, entries: Vec<(Bytes, Bytes)>) {
        self.tags = entries.iter().fold(0, |tags, (key, _)| tags | tag_bit(key));
        let slots = sorted::encode(entries, &mut self.bytes);
        self.ends.push(self.bytes.len() as u64);
        self.bytes.extend(slots);
        self.ends.push(self.bytes.len() as u64);
    }

    /// Adds the next table. They must all be added, in the order of [`Table::ALL`].
    pub fn table(&mut self, table: Table, room: Room, slices: impl Iterator<Item = Slice>) {
        let slices = slices.inspect(|slice| {
            self.filtered.extend(slice.iter().map(|&(hash, _)| (table, hash)));
        });
        hashed::encode(room, slices, &mut self.bytes);
        self.ends.push(self.bytes.len() as u64);
    }

    /// Ends a checkpoint that has no postings.
    pub fn finish(self) -> Encoded {
        self.finish_with(InvertedWriter::new(0..=0))
    }

    /// Adds the inverted section, the filter, and a trailer with the end of each section and the tags.
    fn finish_with(mut self, inverted: InvertedWriter) -> Encoded {
        self.bytes.extend(inverted.finish());
        self.ends.push(self.bytes.len() as u64);
        filter::encode(&self.filtered, &mut self.bytes);
        self.ends.push(self.bytes.len() as u64);
        self.bytes
            .extend(self.ends.iter().chain([&self.tags]).flat_map(|number| number.to_le_bytes()));
        Encoded(self.bytes)
    }
}

/// Encodes keys and hashes. Of those with the same key, the last counts.
pub(crate) fn encode(Entries { mut keys, hashes, .. }: Entries) -> Encoded {
    // The sort is stable and `dedup_by` keeps the first, so the latest entry must come first.
    keys.reverse();
    keys.sort_by(|a, b| a.0.cmp(&b.0));
    keys.dedup_by(|later, first| later.0 == first.0);
    let mut builder = Builder::default();
    builder.keys(keys);
    for table in Table::ALL {
        let entries = hashes.iter().filter(|entry| entry.0 == table);
        let entries = hashed::sort(entries.map(|&(_, hash, value)| (hash, value)).collect());
        builder.table(
            table,
            Room::for_values(entries.iter().map(|entry| entry.1)),
            [entries].into_iter(),
        );
    }
    builder.finish()
}

/// A checkpoint that has only postings.
pub(crate) fn encode_inverted(inverted: InvertedWriter) -> Encoded {
    let mut builder = Builder::default();
    builder.keys(Vec::new());
    Table::ALL
        .into_iter()
        .for_each(|table| builder.table(table, Room::default(), std::iter::empty()));
    builder.finish_with(inverted)
}

/// A checkpoint, open for reading.
pub(crate) struct IndexFile {
    pub pages: Pages,
    /// Where each section ends.
    ends: [usize; SECTIONS],
    /// The [`tag_bit`]s of its keys.
    tags: u64,
}

impl IndexFile {
    /// Reads the trailer. The other pages are checked when they are first read.
    pub fn open(bytes: Mapping, owner: Owner) -> Checked<Self> {
        Self::over(Pages::open(bytes, owner)?)
    }

    pub fn over(pages: Pages) -> Checked<Self> {
        let start = pages.content_len.checked_sub(8 * (SECTIONS + 1)).ok_or(Unsound)?;
        let mut trailer = Reader::new(pages.get(start..pages.content_len)?);
        let mut ends = [0; SECTIONS];
        for end in &mut ends {
            *end = usize::try_from(trailer.u64()?).map_err(|_| Unsound)?;
        }
        let tags = trailer.u64()?;
        if !ends.is_sorted() || ends[SECTIONS - 1] != start {
            return Err(Unsound);
        }
        Ok(Self { pages, ends, tags })
    }

    pub fn check_all(&self) -> Checked<()> {
        self.pages.check(0..self.pages.content_len)
    }

    fn section(&self, index: usize) -> Section<'_> {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.pages.section(start..self.ends[index])
    }

    /// The value of a key whose [`sorted::hash_key`] is `hash`.
    pub fn get(&self, key: &[u8], hash: u64) -> Checked<Option<Bytes>> {
        // Most packs have no branches and no forks, and every search asks for both.
        if self.tags & tag_bit(key) == 0 {
            return Ok(None);
        }
        sorted::get(self.keys(), self.section(1), key, hash)
    }

    pub(crate) fn keys(&self) -> Section<'_> {
        self.section(0)
    }

    /// Up to `limit` values of each of `hashes`, each with the index of its hash.
    pub(crate) fn hashed(
        &self,
        table: Table,
        hashes: &[u32],
        limit: usize,
    ) -> Checked<Vec<(usize, u64)>> {
        let filter = self.section(SECTIONS - 1);
        let mut found = Vec::new();
        for (index, &hash) in hashes.iter().enumerate() {
            if filter::may_hold(filter, table, hash)? {
                let values = self.table(table)?.get(hash, limit)?;
                found.extend(values.into_iter().map(|value| (index, value)));
            }
        }
        Ok(found)
    }

    pub(crate) fn inverted(&self) -> Checked<Inverted<'_>> {
        Inverted::open(self.section(SECTIONS - 2))
    }

    pub(crate) fn table(&self, table: Table) -> Checked<Hashed<'_>> {
        Hashed::open(self.section(2 + table as usize))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::tables::tests::{file_of, owner, random_entries};

    #[test]
    fn each_table_answers_only_for_its_own_hashes() {
        let tables = &Table::ALL[..5];
        let entries = |&table: &Table| [(table, 7, table as u64), (table, 100 + table as u32, 9)];
        let file = file_of(Entries {
            revisions: Vec::new(),
            keys: Vec::new(),
            hashes: tables.iter().flat_map(entries).collect(),
        });
        for &table in tables {
            let found = file.hashed(table, &[100, 101, 102, 103, 104, 7], 10).unwrap();
            assert_eq!(found, [(table as usize, 9), (5, table as u64)]);
        }
    }

    #[test]
    fn a_damaged_or_shortened_checkpoint_never_gives_a_wrong_answer() {
        let mut rng = fastrand::Rng::with_seed(1);
        let entries = random_entries(&mut rng, 3000);
        let map = BTreeMap::from_iter(entries.keys.clone());
        let sound = owner().bind(encode(entries));
        for round in 0..60 {
            let mut bytes = sound.clone();
            let at = rng.usize(1..bytes.len());
            if round % 4 == 0 {
                bytes.truncate(at)
            } else {
                bytes[at] ^= 1 << rng.u8(..8)
            }
            let Ok(file) = IndexFile::open(Box::new(bytes), owner()) else { continue };
            for (key, value) in map.iter().step_by(5) {
                if let Ok(found) = file.get(key, sorted::hash_key(key)) {
                    assert_eq!(found.as_ref(), Some(value));
                }
            }
            assert!(file.check_all().is_err());
        }
    }
}
