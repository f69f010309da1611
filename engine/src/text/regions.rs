//! The stretches that two texts share, in linear time.

use smallvec::SmallVec;

use super::diff::{Hunk, common_prefix, common_suffix};

/// Bounds the work on repetitive text. A stretch is still found, if not at every place it recurs.
const MAX_CANDIDATES: usize = 8;

/// One text, prepared to be compared with others.
pub(crate) struct RegionFinder<'a> {
    text: &'a str,
    min_len: usize,
    /// Any shared stretch of `min_len` holds one of these aligned blocks whole.
    block_len: usize,
    blocks: foldhash::HashMap<&'a [u8], SmallVec<[usize; 1]>>,
}

impl<'a> RegionFinder<'a> {
    pub fn new(text: &'a str, min_len: usize) -> Self {
        let block_len = min_len.div_ceil(2).clamp(1, 32);
        let mut blocks = foldhash::HashMap::<&[u8], SmallVec<[usize; 1]>>::default();
        for (index, block) in text.as_bytes().chunks_exact(block_len).enumerate() {
            let places = blocks.entry(block).or_default();
            if places.len() < MAX_CANDIDATES {
                places.push(index * block_len);
            }
        }
        Self { text, min_len: min_len.max(1), block_len, blocks }
    }

    /// Maximal stretches that cover what `other` (new) shares with this text (old), in bytes, in
    /// the order of `other`.
    pub fn shared_with(&self, other: &str) -> Vec<Hunk> {
        let a = self.text.as_bytes();
        let b = other.as_bytes();
        let mut found = Vec::<Hunk>::new();
        let mut at = 0;
        while let Some(block) = b.get(at..at + self.block_len) {
            let covered = found.last().map_or(0, |last| last.new.end);
            // Looking back only a little into the last stretch keeps the whole search linear.
            let floor = covered.saturating_sub(self.min_len).min(at);
            let candidates = self.blocks.get(block).into_iter().flatten().filter_map(|&place| {
                let start =
                    other.ceil_char_boundary(at - common_suffix(&a[..place], &b[floor..at]));
                let end = other.floor_char_boundary(at + common_prefix(&a[place..], &b[at..]));
                (end > covered && end >= start + self.min_len)
                    .then(|| Hunk { old: place + start - at..place + end - at, new: start..end })
            });
            let best = candidates.min_by_key(|hunk| std::cmp::Reverse(hunk.new.len()));
            at += 1;
            if let Some(best) = best {
                at = at.max(best.new.end.saturating_sub(self.min_len - 1));
                found.push(best);
            }
        }
        found
    }
}
