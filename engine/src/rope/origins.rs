//! The identity of each code point of a text: the revision that first had it, and its place there.

use std::ops::Range;

use xudanu_format::content::{Address, PieceKind, Size};

use super::{
    frontier::frontiers,
    piece::{self, Piece},
    tree::{Body, Rope, Unit},
};

/// Code points that one revision wrote in a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OriginRun {
    pub rev: u32,
    /// Where they start in the text of that revision.
    pub offset: usize,
    pub len: usize,
}

impl OriginRun {
    /// Its identities as numbers. No text is long enough to reach those of the next revision.
    fn ids(self) -> Range<u64> {
        let start = (u64::from(self.rev) << 32) + self.offset as u64;
        start..start + self.len as u64
    }

    fn of(piece: &Piece) -> Self {
        let Address { home, offset } = piece.at.address().unwrap_or_default();
        Self { rev: home, offset: offset as usize, len: piece.size.width as usize }
    }

    fn piece(self) -> Piece {
        piece::run(size(self.len), Address { home: self.rev, offset: self.offset as u64 }.into())
    }
}

fn size(len: usize) -> Size {
    Size { width: len as u64, bytes: len as u64, chars: len as u64 }
}

/// It is a rope whose pieces have a revision and an offset for their address. So an edit takes
/// O(log n), and the texts of a history share what they have in common.
#[derive(Clone, Default)]
pub(crate) struct Origins(Rope);

impl Origins {
    pub fn len(&self) -> usize {
        self.0.size().width as usize
    }

    /// The runs of a range, each with where it starts.
    pub fn runs(&self, range: Range<usize>) -> impl Iterator<Item = (usize, OriginRun)> {
        let pieces = self.0.pieces_in(Unit::Width, range.start as u64..range.end as u64);
        pieces.map(move |(before, piece)| {
            let run = OriginRun::of(piece);
            let start = range.start.max(before.width as usize);
            let end = range.end.min(before.width as usize + run.len);
            let offset = run.offset + start - before.width as usize;
            (start, OriginRun { offset, len: end - start, ..run })
        })
    }

    /// With `runs` in the place of `range`. None if that is not within it.
    pub fn replace(&self, range: Range<usize>, runs: &[OriginRun]) -> Option<Self> {
        let insert = runs.iter().map(|run| run.piece()).collect();
        self.0.splice(size(range.start), size(range.end), insert).map(Self)
    }

    pub fn slice(&self, range: Range<usize>) -> Option<Self> {
        self.0.slice(size(range.start), size(range.end)).map(Self)
    }

    /// The stretches that `other` lacks, in order. What the two ropes share is not looked at.
    pub fn not_in(&self, other: &Self) -> Vec<Range<usize>> {
        let [ours, theirs] = frontiers([&self.0, &other.0]);
        let unshared = theirs.iter().filter_map(|node| match &node.body {
            Body::Leaf(piece) => Some((0, OriginRun::of(piece))),
            Body::Pair(..) => None,
        });
        let theirs = Positions::of_runs(unshared);
        let mut lacking = Vec::new();
        let mut position = 0;
        for node in ours {
            let end = position + node.size.width as usize;
            if let Body::Leaf(piece @ Piece { kind: PieceKind::Run, .. }) = &node.body {
                let mut done = position;
                for found in theirs.find(OriginRun::of(piece)) {
                    lacking.push(done..position + found.skipped);
                    done = done.max(position + found.skipped + found.at.len());
                }
                lacking.push(done..end);
            }
            position = end;
        }
        lacking.retain(|range| !range.is_empty());
        lacking
    }
}

/// A part of a run that a text has.
pub(crate) struct Found {
    /// How far into the run it starts.
    pub skipped: usize,
    /// Where the text has it.
    pub at: Range<usize>,
}

/// Where a text has each identity.
pub(crate) struct Positions {
    /// Each run's identities and its position, by its first identity.
    runs: Vec<(Range<u64>, usize)>,
    /// The highest end among the runs up to each. Runs overlap where text was pasted twice.
    reach: Vec<u64>,
}

impl Positions {
    pub fn of(origins: &Origins) -> Self {
        Self::of_runs(origins.runs(0..origins.len()))
    }

    fn of_runs(runs: impl Iterator<Item = (usize, OriginRun)>) -> Self {
        let mut runs = Vec::from_iter(runs.map(|(position, run)| (run.ids(), position)));
        runs.sort_unstable_by_key(|(ids, position)| (ids.start, *position));
        let reach = runs.iter().scan(0, |reach, (ids, _)| {
            *reach = ids.end.max(*reach);
            Some(*reach)
        });
        Self { reach: reach.collect(), runs }
    }

    /// The parts of `run` that the text has, in the order of the run.
    pub fn find(&self, run: OriginRun) -> impl Iterator<Item = Found> {
        let wanted = run.ids();
        let later = &self.runs[self.reach.partition_point(|&end| end <= wanted.start)..];
        let near = later.iter().take_while(move |(ids, _)| ids.start < wanted.end);
        near.filter_map(move |(ids, position)| {
            let start = ids.start.max(wanted.start);
            let len = ids.end.min(wanted.end).checked_sub(start).filter(|&len| len > 0)?;
            let at = position + (start - ids.start) as usize;
            Some(Found { skipped: (start - wanted.start) as usize, at: at..at + len as usize })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ids(origins: &Origins) -> Vec<u64> {
        origins.runs(0..origins.len()).flat_map(|(_, run)| run.ids()).collect()
    }

    #[test]
    fn identities_are_found_where_a_plain_list_has_them() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut history = vec![(Origins::default(), Vec::new())];
        for rev in 0..600 {
            let (old, mut list) = history[history.len() - 1].clone();
            let start = rng.usize(..=list.len());
            let range = start..list.len().min(start + rng.usize(..5));
            let run = OriginRun { rev, offset: start, len: rng.usize(1..8) };
            list.splice(range.clone(), run.ids());
            let new = old.replace(range, &[run]).unwrap();
            assert_eq!(ids(&new), list);

            let (earlier, earlier_list) = rng.choice(&history).unwrap();
            let lacking = (0..list.len()).filter(|&at| !earlier_list.contains(&list[at]));
            assert!(new.not_in(earlier).into_iter().flatten().eq(lacking));
            if let Some((_, run)) = earlier.runs(earlier.len() / 2..earlier.len()).next() {
                let found =
                    Vec::from_iter(Positions::of(&new).find(run).flat_map(|found| found.at));
                assert!((0..list.len()).filter(|&at| run.ids().contains(&list[at])).eq(found));
            }
            history.push((new, list));
        }
    }
}
