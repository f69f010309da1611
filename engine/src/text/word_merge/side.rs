//! What one side of a merge did to the base: how it arranged it, and how it edited it.

use std::ops::Range;

use crate::text::{
    matching::match_words,
    sequence::{Block, in_order},
    tokens::{Boundary, WORD, Words},
};

/// A moved run that is no whole sentence must weigh this much. A phrase that turns up in a new
/// sentence belongs to that, and must not take along what the other side did to it.
const SHORTEST_LOOSE_MOVE: u32 = 20 * WORD;

/// Some tokens of the base, and those that a side has in their place. Either may be none.
#[derive(Clone, Debug)]
pub(super) struct Edit {
    pub base: Range<usize>,
    pub inserted: Range<usize>,
    /// For a mere insertion: whether it goes with what follows it, if that moves.
    pub belongs_to_next: bool,
}

pub(super) struct Side<'a> {
    pub words: Words<'a>,
    /// For each token of the base, where this side has it.
    pub place_of: Vec<Option<u32>>,
    /// The whole base, cut into passages, in this side's order.
    pub passages: Vec<Range<usize>>,
    pub edits: Vec<Edit>,
    /// The places here of the start of the base and of its end, which may have moved.
    pub ends_of_base: [usize; 2],
}

/// Blocks that follow one another in both texts.
fn segments(blocks: &[Block]) -> Vec<&[Block]> {
    let mut starts = Vec::from_iter(blocks.iter().map(|block| block.old));
    starts.sort_unstable();
    let rank = |block: &Block| starts.partition_point(|&start| start < block.old);
    blocks.chunk_by(|a, b| rank(a) + 1 == rank(b)).collect()
}

fn span(segment: &[Block], range: fn(Block) -> Range<usize>) -> Range<usize> {
    range(segment[0]).start..range(segment[segment.len() - 1]).end
}

/// The blocks that a side has of the base, less those that moved and are too slight to follow.
fn kept_blocks(base: Words<'_>, side: Words<'_>) -> Vec<Block> {
    let blocks = match_words(base, side);
    let unmoved = in_order(&blocks);
    let is_unmoved = |block: &Block| unmoved.binary_search_by_key(&block.new, |it| it.new).is_ok();
    let is_followed = |segment: &&[Block]| {
        let [old, new] = [span(segment, Block::in_old), span(segment, Block::in_new)];
        let edges = [old.start, old.end].map(|at| base.boundary(at));
        let edges = edges.into_iter().chain([new.start, new.end].map(|at| side.boundary(at)));
        // The mover may have changed a word at one edge.
        segment.iter().any(is_unmoved)
            || edges.filter(|&edge| edge >= Boundary::Sentence).count() >= 2
            || base.weight(old) >= SHORTEST_LOOSE_MOVE
    };
    segments(&blocks).into_iter().filter(is_followed).flatten().copied().collect()
}

/// Widens spans, which are in order, until they cover all tokens. What lies between two is shared
/// out at its strongest boundary.
fn widen(words: Words<'_>, spans: &mut [&mut Range<usize>]) {
    let mut start = 0;
    for index in 0..spans.len() {
        let between = spans.get(index + 1).map(|next| spans[index].end..next.start + 1);
        let end = between.and_then(|places| words.strongest(places)).unwrap_or(words.len());
        *spans[index] = start..end;
        start = end;
    }
}

impl<'a> Side<'a> {
    pub fn new(base: Words<'_>, words: Words<'a>) -> Self {
        let blocks = kept_blocks(base, words);
        let mut place_of = vec![None; base.len()];
        for (old, new) in blocks.iter().flat_map(|block| block.in_old().zip(block.in_new())) {
            place_of[old] = Some(new as u32);
        }
        let mut side =
            Self { words, place_of, passages: Vec::new(), edits: Vec::new(), ends_of_base: [0; 2] };
        if blocks.is_empty() {
            side.add_passage(0..base.len(), 0..words.len(), &[]);
            side.cut_at_paragraphs(base);
            return side;
        }
        let segments = segments(&blocks);
        let mut in_base = Vec::from_iter(segments.iter().map(|it| span(it, Block::in_old)));
        let mut in_side = Vec::from_iter(segments.iter().map(|it| span(it, Block::in_new)));
        let mut in_base_order = Vec::from_iter(&mut in_base);
        in_base_order.sort_unstable_by_key(|span| span.start);
        widen(base, &mut in_base_order);
        widen(words, &mut Vec::from_iter(&mut in_side));
        for ((old, new), segment) in in_base.into_iter().zip(in_side).zip(segments) {
            side.add_passage(old, new, segment);
        }
        side.cut_at_paragraphs(base);
        side
    }

    /// Makes an edit for each paragraph of one that replaces several by as many, so that a conflict
    /// in one leaves the others alone.
    fn cut_at_paragraphs(&mut self, base: Words<'_>) {
        let edges = |words: Words<'_>, range: &Range<usize>| {
            let inner = (range.start + 1..range.end)
                .filter(|&at| words.boundary(at) == Boundary::Paragraph);
            Vec::from_iter([range.start].into_iter().chain(inner).chain([range.end]))
        };
        for edit in std::mem::take(&mut self.edits) {
            let [old, new] = [edges(base, &edit.base), edges(self.words, &edit.inserted)];
            if old.len() != new.len() {
                self.edits.push(edit);
                continue;
            }
            for (old, new) in old.windows(2).zip(new.windows(2)) {
                self.edits.push(Edit { base: old[0]..old[1], inserted: new[0]..new[1], ..edit });
            }
        }
    }

    /// Adds the passage `old` of the base, which is `new` here, and of which `blocks` are kept.
    fn add_passage(&mut self, old: Range<usize>, new: Range<usize>, blocks: &[Block]) {
        let mut last = Block { old: old.start, new: new.start, len: 0 };
        for &block in blocks.iter().chain([&Block { old: old.end, new: new.end, len: 0 }]) {
            let base = last.in_old().end..block.old;
            let inserted = last.in_new().end..block.new;
            let [before, after] = [inserted.start, inserted.end].map(|at| self.words.boundary(at));
            let belongs_to_next = match (base.start, base.end) {
                // What is added at an end of the text stays there, unless it is joined to the text.
                (0, _) if inserted.start == 0 => after < before,
                _ if inserted.end == self.words.len() && base.end == self.place_of.len() => {
                    after <= before
                }
                _ if base.start == old.start => true,
                _ => base.end != old.end && after < before,
            };
            if !base.is_empty() || !inserted.is_empty() {
                self.edits.push(Edit { base, inserted, belongs_to_next });
            }
            last = block;
        }
        if old.start == 0 {
            self.ends_of_base[0] = new.start;
        }
        if old.end == self.place_of.len() {
            self.ends_of_base[1] = new.end;
        }
        self.passages.push(old);
    }
}
