//! Collecting what is found out about the origins of one revision's text.

use std::ops::Range;

use crate::{
    graph::identity::Change,
    rope::origins::{OriginRun, Origins},
    text::{
        cover::{Cover, Covered},
        sequence::{Block, hunks_around, in_order},
    },
};

/// Where a stretch of the text starts out from.
#[derive(Clone, Copy)]
enum Claim {
    /// This position of the base.
    Base(usize),
    Origin {
        rev: u32,
        offset: usize,
    },
}

/// Positions are code points. Of two claims on one, the first counts, unless the second restores.
pub(super) struct OriginMap {
    rev: u32,
    len: usize,
    base: Origins,
    found: Cover<Claim>,
    restored: Cover<Claim>,
}

impl Default for OriginMap {
    fn default() -> Self {
        Self::new(0, 0, Origins::default())
    }
}

fn add_runs(cover: &mut Cover<Claim>, origins: &Origins, block: Block) {
    for (position, OriginRun { rev, offset, len }) in origins.runs(block.in_old()) {
        let start = block.new + position - block.old;
        cover.add(start..start + len, Claim::Origin { rev, offset });
    }
}

impl OriginMap {
    /// For revision `rev`, whose text has `len` code points. So far all of them are new.
    pub fn new(rev: u32, len: usize, base: Origins) -> Self {
        Self { rev, len, base, found: Cover::new(len), restored: Cover::new(len) }
    }

    /// For a revision whose text is that of `base`.
    pub fn same_as(rev: u32, base: Origins) -> Self {
        let mut map = Self::new(rev, base.len(), base);
        map.keep(Block { old: 0, new: 0, len: map.len });
        map
    }

    pub fn base(&self) -> &Origins {
        &self.base
    }

    /// The stretches that are still new, not counting what is restored.
    pub fn holes(&self) -> Vec<Range<usize>> {
        self.found.holes()
    }

    /// A block comes from the base.
    pub fn keep(&mut self, block: Block) {
        self.found.add(block.in_new(), Claim::Base(block.old));
    }

    /// A block comes from the text that has these origins.
    pub fn take(&mut self, origins: &Origins, block: Block) {
        add_runs(&mut self.found, origins, block);
    }

    /// The same for pairs of an old and a new position.
    pub fn take_each(&mut self, origins: &Origins, pairs: impl Iterator<Item = (usize, usize)>) {
        let mut blocks = Vec::new();
        pairs.for_each(|(old, new)| Block { old, new, len: 1 }.add_to(&mut blocks));
        blocks.into_iter().for_each(|block| self.take(origins, block));
    }

    /// A block is text that was deleted and is back. That holds even for those of its words that
    /// happen to be in the text which stood there meanwhile.
    pub fn restore(&mut self, origins: &Origins, block: Block) {
        add_runs(&mut self.restored, origins, block);
    }

    /// The changes that make the revision's origins from those of the base.
    pub fn into_changes(self) -> Box<[Change]> {
        let claim_of = |part: &Covered<Claim>, skipped: usize| match part.value {
            Claim::Base(old) => Claim::Base(old + skipped),
            Claim::Origin { rev, offset } => Claim::Origin { rev, offset: offset + skipped },
        };
        let mut all = self.restored;
        for part in self.found.into_parts() {
            all.add(part.range.clone(), claim_of(&part, part.skipped));
        }
        all.add(0..self.len, Claim::Origin { rev: self.rev, offset: 0 });
        let parts =
            Vec::from_iter(all.into_parts().map(|it| (claim_of(&it, it.skipped), it.range)));

        // What is kept in order stays in the rope. What has moved is inserted anew, as the same runs.
        let kept = parts.iter().filter_map(|(claim, range)| match *claim {
            Claim::Base(old) => Some(Block { old, new: range.start, len: range.len() }),
            Claim::Origin { .. } => None,
        });
        let hunks = hunks_around(&in_order(&Vec::from_iter(kept)), self.base.len(), self.len);
        let changes = hunks.into_iter().map(|hunk| {
            let mut change =
                Change { at: hunk.new.start, delete: hunk.old.len(), insert: Default::default() };
            let later = &parts[parts.partition_point(|(_, range)| range.start < hunk.new.start)..];
            for (claim, range) in later.iter().take_while(|(_, range)| range.end <= hunk.new.end) {
                let len = range.len();
                match *claim {
                    Claim::Base(old) => {
                        change.insert.extend(self.base.runs(old..old + len).map(|it| it.1))
                    }
                    Claim::Origin { rev, offset } => {
                        change.insert.push(OriginRun { rev, offset, len })
                    }
                }
            }
            change
        });
        changes.collect()
    }
}
