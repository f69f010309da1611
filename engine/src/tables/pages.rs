//! A checkpoint's bytes, with a CRC for every page.
//!
//! A page is checked when it is first read, so opening a large checkpoint costs nothing. The layout
//! is private to this version: any other fails the checks and is rebuilt.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};
use xudanu_format::{FileId, checksum, wire::Reader};
use xudanu_recovery::disk::{File, Mapping};

use super::fetched::Fetched;

/// Part of every checksum. Change it whenever the layout or the meaning of any entry changes.
pub(crate) const LAYOUT: u8 = 8;

const PAGE: usize = 4096;

/// A checkpoint is not what was written. The cure is always to rebuild it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unsound;

impl From<xudanu_format::FormatError> for Unsound {
    fn from(_: xudanu_format::FormatError) -> Self {
        Self
    }
}

pub(crate) type Checked<T> = Result<T, Unsound>;

/// A checkpoint's content, before the checksums that bind it to a pack.
pub(crate) struct Encoded(pub(super) Vec<u8>);

/// What a checkpoint's checksums are seeded with.
#[derive(Clone, Copy)]
pub(crate) struct Owner([u8; 10]);

impl Owner {
    pub fn new(FileId([a, b, c, d, e, f, g, h]): FileId, kind: u8) -> Self {
        Self([a, b, c, d, e, f, g, h, kind, LAYOUT])
    }

    /// The checksum of a page. It covers the length of the whole content too, so that a file which
    /// was cut short fails on every page.
    fn crc(&self, content_len: usize, page: usize, bytes: &[u8]) -> [u8; 4] {
        checksum::placed(&self.0, (content_len as u64) << 32 ^ page as u64, bytes).to_le_bytes()
    }

    /// The whole file: the content, and then the checksum of each page.
    pub fn bind(&self, Encoded(mut bytes): Encoded) -> Vec<u8> {
        let pages = bytes.chunks(PAGE).enumerate();
        let crcs: Vec<u8> =
            pages.flat_map(|(page, content)| self.crc(bytes.len(), page, content)).collect();
        bytes.extend(crcs);
        bytes
    }
}

/// One section of a checkpoint.
#[derive(Clone, Copy)]
pub(crate) struct Section<'a> {
    pages: &'a Pages,
    start: usize,
    pub len: usize,
}

/// The bytes of a checkpoint.
pub(crate) struct Pages {
    bytes: Mapping,
    owner: Owner,
    /// The length without the checksums, which follow the content.
    pub content_len: usize,
    /// For each page, whether it was found sound.
    checked: Box<[AtomicBool]>,
    /// Stands in for `bytes` and `checked` if the file is remote.
    pub fetched: Option<Fetched>,
}

/// The length of the content in a file of `len` bytes, and its number of pages.
fn split_len(len: usize) -> Checked<(usize, usize)> {
    let pages = len.div_ceil(PAGE + 4);
    let content_len = len.checked_sub(4 * pages).filter(|len| len.div_ceil(PAGE) == pages);
    Ok((content_len.ok_or(Unsound)?, pages))
}

impl Pages {
    /// Works out where the content ends from the length of the file. No page is checked yet.
    pub fn open(bytes: Mapping, owner: Owner) -> Checked<Self> {
        let (content_len, pages) = split_len((*bytes).as_ref().len())?;
        let checked = (0..pages).map(|_| AtomicBool::new(false)).collect();
        Ok(Self { bytes, owner, content_len, checked, fetched: None })
    }

    /// For a file that is fetched as it is read. That verifies its own bytes, so the checksums are
    /// not needed; they would take a request of their own.
    pub fn of_remote(file: Arc<dyn File>, owner: Owner) -> Checked<Self> {
        let len = usize::try_from(file.size().map_err(|_| Unsound)?).map_err(|_| Unsound)?;
        let (content_len, _) = split_len(len)?;
        let fetched = Some(Fetched::new(file, len));
        Ok(Self { bytes: Box::new([]), owner, content_len, checked: Box::new([]), fetched })
    }

    /// The whole file, once all of it is checked.
    #[cfg(feature = "replication")]
    pub fn file_bytes(&self) -> Checked<&[u8]> {
        match &self.fetched {
            Some(fetched) => fetched.get(0..fetched.len).ok_or(Unsound),
            None => self.check(0..self.content_len).map(|()| (*self.bytes).as_ref()),
        }
    }

    pub fn section(&self, range: Range<usize>) -> Section<'_> {
        Section { pages: self, start: range.start, len: range.len() }
    }

    /// A range of the content, whose pages are checked if they have not been.
    ///
    /// Inlined, since a look-up makes several small reads, nearly all within one checked page.
    #[inline(always)]
    pub fn get(&self, range: Range<usize>) -> Checked<&[u8]> {
        let page = range.start / PAGE;
        let is_checked = |flag: &AtomicBool| flag.load(Ordering::Relaxed);
        if range.end > self.content_len.min((page + 1) * PAGE)
            || !self.checked.get(page).is_some_and(is_checked)
        {
            return self.check_and_get(range);
        }
        (*self.bytes).as_ref().get(range).ok_or(Unsound)
    }

    /// [`Self::get`], for a range that is not known to be checked.
    #[cold]
    fn check_and_get(&self, range: Range<usize>) -> Checked<&[u8]> {
        match &self.fetched {
            Some(fetched) => fetched.get(range),
            None => self.check(range.clone()).map(|()| (*self.bytes).as_ref().get(range))?,
        }
        .ok_or(Unsound)
    }

    /// Checks the pages under `range` that have not been checked yet.
    #[cold]
    pub fn check(&self, range: Range<usize>) -> Checked<()> {
        let (content, crcs) =
            (*self.bytes).as_ref().split_at_checked(self.content_len).ok_or(Unsound)?;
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
}

impl<'a> Section<'a> {
    #[inline(always)]
    pub fn get(&self, start: usize, end: usize) -> Checked<&'a [u8]> {
        if start <= end && end <= self.len {
            self.pages.get(self.start + start..self.start + end)
        } else {
            Err(Unsound)
        }
    }

    fn number(&self, at: usize) -> Checked<usize> {
        let bytes = self.get(at, at.saturating_add(8))?.first_chunk().ok_or(Unsound)?;
        usize::try_from(u64::from_le_bytes(*bytes)).map_err(|_| Unsound)
    }

    /// The number of runs in a section that [`end_section`] ended. Such a section holds runs of
    /// bytes, then the offset of each run and of the end of the last, and then this number.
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
pub(crate) fn end_section(start: usize, runs: &[usize], out: &mut Vec<u8>) {
    let bounds = runs.iter().copied().chain([out.len()]).map(|at| at - start);
    out.extend(bounds.chain([runs.len()]).flat_map(|number| (number as u64).to_le_bytes()));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tables::tests::{owner, pages_of};

    #[test]
    fn content_of_any_length_near_a_page_boundary_reads_back() {
        for len in [0, PAGE, 2 * PAGE].into_iter().flat_map(|at| at.saturating_sub(9)..at + 9) {
            let content = Vec::from_iter((0..len).map(|at| at as u8));
            let pages = pages_of(content.clone());
            assert_eq!(pages.get(0..len).unwrap(), content);
            assert!(pages.get(len..len + 1).is_err(), "the checksums are not content");
        }
    }

    #[test]
    fn damage_fails_just_the_reads_that_touch_its_page() {
        let mut rng = fastrand::Rng::with_seed(1);
        for damaged in 0..3 {
            let mut bytes = owner().bind(Encoded(vec![7; 3 * PAGE]));
            bytes[damaged * PAGE + rng.usize(..PAGE)] ^= 1;
            let pages = Pages::open(Box::new(bytes), owner()).unwrap();
            for _ in 0..200 {
                let start = rng.usize(1..3) * PAGE - rng.usize(..4);
                let range = start..start + rng.usize(1..6);
                let is_sound = range.clone().all(|at| at / PAGE != damaged);
                assert_eq!(pages.get(range).is_ok(), is_sound);
            }
        }
    }

    #[test]
    fn a_file_of_another_pack_or_kind_or_length_is_unsound() {
        let bytes = owner().bind(Encoded(vec![0; 2 * PAGE]));
        let reads = |bytes: &[u8], owner| {
            Pages::open(Box::new(bytes.to_vec()), owner).is_ok_and(|pages| pages.get(0..1).is_ok())
        };
        assert!(reads(&bytes, owner()));
        assert!(!reads(&bytes, Owner::new(FileId([2; 8]), 0)));
        assert!(!reads(&bytes, Owner::new(FileId([1; 8]), 1)));
        // The first page with its own checksum.
        assert!(!reads(&[&bytes[..PAGE], &bytes[2 * PAGE..][..4]].concat(), owner()));
    }
}
