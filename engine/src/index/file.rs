//! A checkpoint's bytes: the sorted section, the hashed tables, and a CRC for every page.
//!
//! A page is checked when it is first read, so opening a large checkpoint costs nothing. The layout
//! is private to this version: any other fails the checks and is rebuilt.

use std::{
    ops::Range,
    sync::atomic::{AtomicBool, Ordering},
};

use xudanu_format::{FileId, checksum, wire::Reader};
use xudanu_recovery::disk::Mapping;

use super::{
    Bytes, Entries, Table, filter,
    hashed::{self, Hashed, Room, Slice},
    sorted,
};

/// Part of every checksum. Change it whenever the layout or the meaning of any entry changes.
const LAYOUT: u8 = 5;
const PAGE: usize = 4096;
/// The sorted section, its slots, the tables, and their filter.
const SECTIONS: usize = 3 + Table::ALL.len();

/// A checkpoint is not what was written. The cure is always to rebuild it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unsound;

impl From<xudanu_format::FormatError> for Unsound {
    fn from(_: xudanu_format::FormatError) -> Self {
        Self
    }
}

pub(super) type Checked<T> = Result<T, Unsound>;

/// A checkpoint's content, before the checksums that bind it to a pack.
pub(crate) struct Encoded(Vec<u8>);

/// Stands for all keys that start as this one does. Every letter has a bit of its own.
fn tag_bit(key: &[u8]) -> u64 {
    key.first().map_or(1, |tag| 1 << (tag % 64))
}

/// Builds a checkpoint from sorted entries.
#[derive(Default)]
pub(super) struct Builder {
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

    /// Adds the next table.
    pub fn table(&mut self, table: Table, room: Room, slices: impl Iterator<Item = Slice>) {
        let slices = slices.inspect(|slice| {
            // Passages are most of the index, and no commit asks for them.
            if table != Table::Passages {
                self.filtered.extend(slice.iter().map(|&(hash, _)| (table, hash)));
            }
        });
        hashed::encode(room, slices, &mut self.bytes);
        self.ends.push(self.bytes.len() as u64);
    }

    pub fn finish(mut self) -> Encoded {
        filter::encode(&self.filtered, &mut self.bytes);
        self.ends.push(self.bytes.len() as u64);
        self.bytes.extend(self.ends.iter().chain([&self.tags]).flat_map(|own| own.to_le_bytes()));
        Encoded(self.bytes)
    }
}

/// Encodes entries. Of those with the same key, the last counts.
pub(crate) fn encode(Entries { mut keys, hashes }: Entries) -> Encoded {
    keys.reverse();
    keys.sort_by(|a, b| a.0.cmp(&b.0));
    keys.dedup_by(|later, first| later.0 == first.0);
    let mut builder = Builder::default();
    builder.keys(keys);
    for table in Table::ALL {
        let own = hashes.iter().filter(|entry| entry.0 == table);
        let own = hashed::sort(own.map(|&(_, hash, value)| (hash, value)).collect());
        builder.table(table, Room::for_values(own.iter().map(|entry| entry.1)), [own].into_iter());
    }
    builder.finish()
}

/// What a checkpoint's checksums are seeded with.
#[derive(Clone, Copy)]
pub(super) struct Owner([u8; 10]);

impl Owner {
    pub fn new(FileId([a, b, c, d, e, f, g, h]): FileId, kind: u8) -> Self {
        Self([a, b, c, d, e, f, g, h, kind, LAYOUT])
    }

    fn crc(&self, content_len: usize, page: usize, bytes: &[u8]) -> [u8; 4] {
        checksum::placed(&self.0, (content_len as u64) << 32 ^ page as u64, bytes).to_le_bytes()
    }

    /// The whole file.
    pub fn bind(&self, Encoded(mut bytes): Encoded) -> Vec<u8> {
        let pages = bytes.chunks(PAGE).enumerate();
        let crcs: Vec<u8> =
            pages.flat_map(|(page, own)| self.crc(bytes.len(), page, own)).collect();
        bytes.extend(crcs);
        bytes
    }
}

pub(crate) struct IndexFile {
    bytes: Mapping,
    owner: Owner,
    content_len: usize,
    checked: Box<[AtomicBool]>,
    ends: [usize; SECTIONS],
    /// The [`tag_bit`]s of its keys.
    tags: u64,
}

/// One section of a checkpoint.
#[derive(Clone, Copy)]
pub(super) struct Section<'a> {
    file: &'a IndexFile,
    start: usize,
    pub len: usize,
}

impl IndexFile {
    pub(super) fn open(bytes: Mapping, owner: Owner) -> Checked<Self> {
        let len = (*bytes).as_ref().len();
        let pages = len.div_ceil(PAGE + 4);
        let content_len = len.checked_sub(4 * pages).filter(|len| len.div_ceil(PAGE) == pages);
        let content_len = content_len.ok_or(Unsound)?;
        let checked = (0..pages).map(|_| AtomicBool::new(false)).collect();
        let mut file = Self { bytes, owner, content_len, checked, ends: [0; SECTIONS], tags: 0 };
        let start = content_len.checked_sub(8 * (SECTIONS + 1)).ok_or(Unsound)?;
        let (mut trailer, mut ends) = (Reader::new(file.get(start..content_len)?), [0; SECTIONS]);
        for end in &mut ends {
            *end = usize::try_from(trailer.u64()?).map_err(|_| Unsound)?;
        }
        (file.ends, file.tags) = (ends, trailer.u64()?);
        if ends.is_sorted() && ends[SECTIONS - 1] == start { Ok(file) } else { Err(Unsound) }
    }

    /// Inlined, since a look-up makes several small reads, nearly all within one checked page.
    #[inline(always)]
    fn get(&self, range: Range<usize>) -> Checked<&[u8]> {
        let page = range.start / PAGE;
        let is_checked = |flag: &AtomicBool| flag.load(Ordering::Relaxed);
        if range.end > self.content_len.min((page + 1) * PAGE)
            || !self.checked.get(page).is_some_and(is_checked)
        {
            self.check(range.clone())?;
        }
        (*self.bytes).as_ref().get(range).ok_or(Unsound)
    }

    #[cold]
    fn check(&self, range: Range<usize>) -> Checked<()> {
        let (content, crcs) = (*self.bytes).as_ref().split_at(self.content_len);
        content.get(range.clone()).ok_or(Unsound)?;
        for page in range.start / PAGE..range.end.div_ceil(PAGE) {
            if !self.checked[page].load(Ordering::Relaxed) {
                let bytes = &content[page * PAGE..content.len().min((page + 1) * PAGE)];
                if self.owner.crc(content.len(), page, bytes) != crcs[4 * page..][..4] {
                    return Err(Unsound);
                }
                self.checked[page].store(true, Ordering::Relaxed);
            }
        }
        Ok(())
    }

    pub fn check_all(&self) -> Checked<()> {
        self.check(0..self.content_len)
    }

    fn section(&self, index: usize) -> Section<'_> {
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        Section { file: self, start, len: self.ends[index] - start }
    }

    /// False if it has no key of this one's kind. Most have no branches and no forks, and every
    /// search asks for both.
    pub(super) fn may_have(&self, key: &[u8]) -> bool {
        self.tags & tag_bit(key) != 0
    }

    pub(super) fn keys(&self) -> Section<'_> {
        self.section(0)
    }

    pub(super) fn slots(&self) -> Section<'_> {
        self.section(1)
    }

    /// Up to `limit` values of each of `hashes`, each with the index of its hash.
    pub(super) fn hashed(
        &self,
        table: Table,
        hashes: &[u32],
        limit: usize,
    ) -> Checked<Vec<(usize, u64)>> {
        let (filter, mut found) = (self.section(SECTIONS - 1), Vec::new());
        for (index, &hash) in hashes.iter().enumerate() {
            if filter::may_hold(filter, table, hash)? {
                let values = self.table(table)?.get(hash, limit)?;
                found.extend(values.into_iter().map(|value| (index, value)));
            }
        }
        Ok(found)
    }

    pub(super) fn table(&self, table: Table) -> Checked<Hashed<'_>> {
        Hashed::open(self.section(2 + table as usize))
    }
}

impl<'a> Section<'a> {
    #[inline(always)]
    pub fn get(&self, start: usize, end: usize) -> Checked<&'a [u8]> {
        if start <= end && end <= self.len {
            self.file.get(self.start + start..self.start + end)
        } else {
            Err(Unsound)
        }
    }

    fn number(&self, at: usize) -> Checked<usize> {
        let bytes = self.get(at, at.saturating_add(8))?.first_chunk().ok_or(Unsound)?;
        usize::try_from(u64::from_le_bytes(*bytes)).map_err(|_| Unsound)
    }

    /// The number of runs. A section is runs of bytes, where each starts and the last ends, and
    /// this number.
    pub fn runs(&self) -> Checked<usize> {
        let runs = self.number(self.len.checked_sub(8).ok_or(Unsound)?)?;
        if runs < self.len / 8 - 1 { Ok(runs) } else { Err(Unsound) }
    }

    /// Run `index` of `runs`.
    pub fn run(&self, index: usize, runs: usize) -> Checked<&'a [u8]> {
        let at =
            self.len - 8 * (2 + runs.checked_sub(index).filter(|&left| left > 0).ok_or(Unsound)?);
        let mut bounds = Reader::new(self.get(at, at + 16)?);
        self.get(bounds.u64()? as usize, bounds.u64()? as usize)
    }
}

/// Ends a section that began at `start` of `out`, and whose runs begin at `runs`.
pub(super) fn end_section(start: usize, runs: &[usize], out: &mut Vec<u8>) {
    let bounds = runs.iter().copied().chain([out.len()]).map(|at| at - start);
    out.extend(bounds.chain([runs.len()]).flat_map(|number| (number as u64).to_le_bytes()));
}
