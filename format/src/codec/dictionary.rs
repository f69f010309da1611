//! A pack's dictionary: the stretches of its text that are most like the rest.
//!
//! With one, small blocks compress as well as large ones would, and are still quick to read. zstd
//! can train a dictionary too, but does not tell where its bytes came from. A purge must know that.

use std::{fmt, sync::OnceLock};

use zstd::zstd_safe::CDict;

use super::zstd::{compress_with, zstd_level};
use crate::Extent;

/// The length of a stretch.
const SEGMENT: usize = 512;
/// Stretches are compared by the runs of this many bytes in them.
const RUN: usize = 8;
const TABLE_BITS: u32 = 21;
/// A dictionary is this share of the text that it is for, up to [`MAX_LEN`].
const SHARE: u64 = 32;
const MAX_LEN: u64 = 320 << 10;

/// Copies of some stretches of text streams.
pub struct Dictionary {
    sources: Vec<Extent>,
    /// A zero, and then their bytes. zstd would read some other starts as a header.
    prefix: Vec<u8>,
    prepared: OnceLock<Option<CDict<'static>>>,
}

impl fmt::Debug for Dictionary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a dictionary of {} stretches", self.sources.len())
    }
}

impl Dictionary {
    /// For less text than this, a dictionary costs more than it saves.
    pub const MIN_TEXT: u64 = 1 << 20;

    /// `bytes` are those of `sources`.
    pub fn new(sources: Vec<Extent>, bytes: &[u8]) -> Self {
        Self { sources, prefix: [&[0], bytes].concat(), prepared: OnceLock::new() }
    }

    /// Where its bytes were copied from, in order.
    pub fn sources(&self) -> &[Extent] {
        &self.sources
    }

    /// Its bytes.
    pub fn bytes(&self) -> &[u8] {
        self.prefix.get(1..).unwrap_or_default()
    }

    pub(super) fn prefix(&self) -> &[u8] {
        &self.prefix
    }

    /// The level must be the same in every call.
    pub(super) fn compress(&self, raw: &[u8], level: u8) -> Option<Vec<u8>> {
        let prepared =
            self.prepared.get_or_init(|| CDict::try_create(&self.prefix, zstd_level(level)));
        compress_with(raw, prepared.as_ref()?)
    }
}

/// Chooses a dictionary from samples of text, as in the COVER algorithm (Liao and others, WWW 2016).
pub struct Trainer {
    /// For the hash of each run, the number of segments that have it.
    counts: Vec<u16>,
    /// Each with its place in `bytes`.
    segments: Vec<(Extent, usize)>,
    bytes: Vec<u8>,
}

impl Default for Trainer {
    fn default() -> Self {
        Self { counts: vec![0; 1 << TABLE_BITS], segments: Vec::new(), bytes: Vec::new() }
    }
}

fn run_hashes(segment: &[u8]) -> impl Iterator<Item = usize> {
    segment.array_windows::<RUN>().map(|run| {
        (u64::from_le_bytes(*run).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - TABLE_BITS)) as usize
    })
}

/// The different runs of a segment. What it repeats of itself, zstd finds without a dictionary.
fn distinct_runs(segment: &[u8], mut visit: impl FnMut(usize)) {
    let mut seen = [0u32; 2048];
    for hash in run_hashes(segment) {
        if let Some(slot) = seen.get_mut(hash % 2048).filter(|slot| **slot != hash as u32) {
            *slot = hash as u32;
            visit(hash);
        }
    }
}

impl Trainer {
    /// More samples than this many bytes gain little.
    pub const ENOUGH: u64 = 16 << 20;

    /// Adds the bytes that lie at `extent`. Samples must come in order, and must not overlap.
    pub fn add(&mut self, extent: Extent, bytes: &[u8]) {
        for (offset, segment) in (extent.offset..).step_by(SEGMENT).zip(bytes.chunks(SEGMENT)) {
            distinct_runs(segment, |hash| {
                self.counts
                    .get_mut(hash)
                    .into_iter()
                    .for_each(|count| *count = count.saturating_add(1));
            });
            self.segments
                .push((extent.stream.extent(offset, segment.len() as u64), self.bytes.len()));
            self.bytes.extend_from_slice(segment);
        }
    }

    fn segment(&self, index: usize) -> Option<(Extent, &[u8])> {
        let &(extent, start) = self.segments.get(index)?;
        Some((extent, self.bytes.get(start..start + extent.len as usize)?))
    }

    /// How often the runs of a segment occur elsewhere, and are not in the dictionary yet, for each
    /// 256 of its bytes.
    fn worth(&self, index: usize) -> u64 {
        let Some((extent, bytes)) = self.segment(index) else { return 0 };
        let mut worth = 0;
        distinct_runs(bytes, |hash| {
            worth += u64::from(self.counts.get(hash).map_or(0, |count| count.saturating_sub(1)))
        });
        // Each segment costs a few bytes in the list of sources, so a tiny one is worth less.
        worth * 256 / (extent.len + 32)
    }

    /// The dictionary for `text_len` bytes of text like the samples. None if they share nothing.
    /// This takes long, so `between_steps` is called every few microseconds.
    pub fn finish(mut self, text_len: u64, between_steps: impl Fn()) -> Option<Dictionary> {
        let all = (0..self.segments.len()).inspect(|_| between_steps());
        let mut queue =
            std::collections::BinaryHeap::from_iter(all.map(|index| (self.worth(index), index)));
        let mut room = (text_len / SHARE).min(MAX_LEN);
        let mut chosen = Vec::new();
        // A segment's worth only falls. So one that is still the best once it is brought up to date
        // is the best of all.
        while let Some((_, index)) = queue.pop().filter(|&(worth, _)| worth > 0 && room > 0) {
            between_steps();
            let worth = self.worth(index);
            if queue.peek().is_some_and(|&(next, _)| next > worth + worth / 16) {
                queue.push((worth, index));
                continue;
            }
            let (extent, bytes) = self.segment(index)?;
            for hash in Vec::from_iter(run_hashes(bytes)) {
                *self.counts.get_mut(hash)? = 0;
            }
            room = room.saturating_sub(extent.len);
            chosen.push(index);
        }
        chosen.sort_unstable();
        let (sources, parts): (Vec<Extent>, Vec<&[u8]>) =
            chosen.into_iter().filter_map(|index| self.segment(index)).unzip();
        (!sources.is_empty()).then(|| Dictionary::new(sources, &parts.concat()))
    }
}
