//! Saying something of each position of a text, where what is said first counts.

use std::{collections::BTreeMap, ops::Range};

/// A stretch of positions, and what was said of them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Covered<T> {
    pub range: Range<usize>,
    /// How far into the range that was added this part starts.
    pub skipped: usize,
    pub value: T,
}

pub(crate) struct Cover<T> {
    len: usize,
    /// By where they start. None overlaps another.
    parts: BTreeMap<usize, Covered<T>>,
}

impl<T: Copy> Cover<T> {
    /// For the positions from 0 to `len`.
    pub fn new(len: usize) -> Self {
        Self { len, parts: BTreeMap::new() }
    }

    /// Gives `value` to those positions of `range` that have none yet.
    pub fn add(&mut self, range: Range<usize>, value: T) {
        for hole in self.holes_in(range.clone()) {
            let skipped = hole.start - range.start;
            self.parts.insert(hole.start, Covered { range: hole, skipped, value });
        }
    }

    /// The stretches that have no value, in order.
    pub fn holes(&self) -> Vec<Range<usize>> {
        self.holes_in(0..self.len)
    }

    fn holes_in(&self, range: Range<usize>) -> Vec<Range<usize>> {
        let end = range.end.min(self.len).max(range.start);
        let before = self.parts.range(..range.start).next_back();
        let mut start = before.map_or(0, |(_, part)| part.range.end).max(range.start);
        let mut holes = Vec::new();
        let taken = self.parts.range(range.start..end).map(|(_, part)| part.range.clone());
        for taken in taken.chain(std::iter::once(end..end)) {
            if start < taken.start {
                holes.push(start..taken.start);
            }
            start = taken.end;
        }
        holes
    }

    /// In order.
    pub fn into_parts(self) -> impl Iterator<Item = Covered<T>> {
        self.parts.into_values()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_position_keeps_the_first_value_that_it_was_given() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let mut cover = Cover::new(40);
            let mut expected = [None; 40];
            for value in 0..6 {
                let start = rng.usize(..45);
                let range = start..start + rng.usize(..15);
                for at in range.clone().filter(|&at| at < 40) {
                    expected[at].get_or_insert((value, at - start));
                }
                cover.add(range, value);
            }
            let holes = cover.holes().into_iter().flatten();
            assert!(holes.eq((0..40).filter(|&at| expected[at].is_none())));
            let each = |part: Covered<_>| {
                (0..part.range.len()).map(move |at| (part.value, part.skipped + at))
            };
            assert!(cover.into_parts().flat_map(each).eq(expected.into_iter().flatten()));
        }
    }
}
