//! Putting the result of a merge together, and listing its conflicts.

use std::ops::Range;

use super::{
    clashes::{Group, Inputs, Item},
    order::Order,
    side::Side,
    spacing::{Gap, Spacing},
};
use crate::text::{
    sequence::{kept_by, token_diff},
    tokens::{Boundary, Words, tokenize},
};

/// How conflicts are settled.
#[derive(Clone, Copy)]
pub(crate) struct Rule {
    pub source_wins: bool,
    /// Whether lines or sentences that both sides added at one place all stay, the winner's last.
    pub keeps_both: bool,
}

/// Where the two sides disagreed, in bytes.
#[derive(Debug)]
pub(crate) struct WordConflict {
    /// What the result has there.
    pub result: Range<usize>,
    /// What the target has there, and what the source has.
    pub sides: [Range<usize>; 2],
    pub kept_both: bool,
}

#[derive(Default)]
pub(crate) struct WordMerge {
    pub text: String,
    /// In the order of the result.
    pub conflicts: Vec<WordConflict>,
    /// Whether either side moved a passage.
    pub has_moves: bool,
}

/// Makes the changes that both `target` and `source` made to `base`.
pub(crate) fn merge(base: &str, target: &str, source: &str, rule: Rule) -> WordMerge {
    if target == base || source == base || target == source {
        let text = if target == base { source } else { target };
        return WordMerge { text: text.into(), ..WordMerge::default() };
    }
    let tokens = [base, target, source].map(tokenize);
    let base = Words::new(base, &tokens[0]);
    let sides = [Words::new(target, &tokens[1]), Words::new(source, &tokens[2])];
    let sides = sides.map(|words| Side::new(base, words));
    let winner = usize::from(rule.source_wins);
    let order = Order::new(&sides, winner);
    let inputs = Inputs { base, sides: &sides, order: &order };

    let mut writer = Writer {
        inputs,
        winner,
        spacing: Spacing::new(inputs, winner),
        last: None,
        merge: WordMerge { has_moves: order.has_moves(), ..WordMerge::default() },
    };
    let disputed_place = order.disputed.as_ref().map(|piece| order.place_of(piece.start).0);
    let mut disputed_at = 0;
    let mut groups = inputs.groups().into_iter().peekable();
    let mut place = 0;
    loop {
        if Some(place) <= disputed_place {
            disputed_at = writer.merge.text.len();
        }
        if let Some(group) = groups.next_if(|group| group.places.start == place) {
            writer.write_group(&group, rule.keeps_both);
            place = group.places.end;
        } else if let Some(&token) = order.tokens.get(place) {
            writer.write(Item::Kept(token));
            place += 1;
        } else {
            break;
        }
    }
    writer.write_gap(writer.spacing.at_end());
    let mut merge = writer.merge;
    if let Some(piece) = &order.disputed {
        let items = Vec::from_iter(piece.clone().map(Item::Kept));
        let sides = [0, 1].map(|side| bytes_in(inputs, side, &items).unwrap_or_default());
        let at = merge.text.len() - merge.text[disputed_at..].trim_start().len();
        merge.conflicts.push(WordConflict { result: at..at, sides, kept_both: false });
    }
    merge.conflicts.sort_by_key(|conflict| conflict.result.start);
    merge
}

/// The bytes of a side from the first of `items` that it has to the last. If those are whole lines,
/// the line end is included.
fn bytes_in(inputs: Inputs<'_>, side: usize, items: &[Item]) -> Option<Range<usize>> {
    let words = inputs.sides[side].words;
    let indexes = items.iter().filter_map(|&item| inputs.index_in(side, item));
    let (first, last) = indexes.clone().min().zip(indexes.max())?;
    let line_end =
        words.gap(last + 1).find('\n').filter(|_| words.boundary(first) >= Boundary::Line);
    Some(words.bytes(first).start..words.bytes(last).end + line_end.map_or(0, |at| at + 1))
}

struct Writer<'a> {
    inputs: Inputs<'a>,
    winner: usize,
    spacing: Spacing<'a>,
    last: Option<Item>,
    merge: WordMerge,
}

impl Writer<'_> {
    /// Returns where the item starts.
    fn write(&mut self, item: Item) -> usize {
        let gap = match self.last.replace(item) {
            Some(last) => self.spacing.between(last, item),
            None => self.spacing.at_start(),
        };
        self.write_gap(gap);
        let start = self.merge.text.len();
        self.merge.text += self.inputs.word(item);
        start
    }

    fn write_gap(&mut self, gap: Gap<'_>) {
        let start = self.merge.text.len();
        self.merge.text += &gap.text;
        if let Some(indexes) = gap.disputed {
            let sides = [0, 1].map(|side| self.inputs.sides[side].words.gap_bytes(indexes[side]));
            let result = start..self.merge.text.len();
            self.merge.conflicts.push(WordConflict { result, sides, kept_both: false });
        }
    }

    fn write_group(&mut self, group: &Group, keeps_both: bool) {
        let versions = [0, 1].map(|side| self.inputs.items(group, side));
        let loser = 1 - self.winner;
        let kept_both = group.is_conflict && keeps_both && self.can_keep_both(group, &versions);
        let items = match group.edits.each_ref().map(Vec::is_empty) {
            [true, _] => versions[1].clone(),
            [_, true] => versions[0].clone(),
            _ if kept_both => self.both(&versions[loser], &versions[self.winner]),
            _ => versions[self.winner].clone(),
        };
        let mut start = None;
        for item in items {
            let at = self.write(item);
            start.get_or_insert(at);
        }
        if group.is_conflict {
            let sides = [0, 1].map(|side| {
                bytes_in(self.inputs, side, &versions[side]).unwrap_or_else(|| {
                    // It has nothing there, which is a place too.
                    let next = group.edits[side].first().map_or(0, |edit| edit.inserted.start);
                    let at = self.inputs.sides[side].words.gap_bytes(next).end;
                    at..at
                })
            });
            let end = self.merge.text.len();
            let result = start.unwrap_or(end)..end;
            self.merge.conflicts.push(WordConflict { result, sides, kept_both });
        }
    }

    /// Whether both sides only added sentences or lines of their own.
    fn can_keep_both(&self, group: &Group, versions: &[Vec<Item>; 2]) -> bool {
        let stands_alone = |side: usize| {
            let words = self.inputs.sides[side].words;
            let edges =
                group.edits[side].iter().flat_map(|it| [it.inserted.start, it.inserted.end]);
            edges.into_iter().all(|at| words.boundary(at) >= Boundary::Sentence)
        };
        group.places.is_empty() && stands_alone(0) && stands_alone(1) && !self.are_alike(versions)
    }

    /// Whether they are two versions of one long passage, which is not wanted twice. Short lines
    /// are often alike and yet mean different things.
    fn are_alike(&self, versions: &[Vec<Item>; 2]) -> bool {
        const LONG: usize = 40;
        let [a, b] = versions.each_ref().map(|items| self.inputs.words(items));
        let kept = kept_by(token_diff(a.iter(), b.iter()), a.len());
        let shared: usize = kept.iter().map(|block| block.len).sum();
        shared >= LONG && 4 * shared > 3 * a.len().max(b.len())
    }

    /// Two insertions in a row; or only one, if it starts or ends with the lines of the other.
    fn both(&self, first: &[Item], second: &[Item]) -> Vec<Item> {
        let holds = |long: &[Item], short: &[Item]| {
            let is_line_edge = |at: usize| {
                matches!(long.get(at), Some(&Item::Inserted { side, index })
                    if self.inputs.sides[side].words.boundary(index) >= Boundary::Line)
            };
            let [long, short] = [long, short].map(|items| self.inputs.words(items));
            (long.starts_with(&short) && is_line_edge(short.len()))
                || (long.ends_with(&short) && is_line_edge(long.len() - short.len()))
        };
        match (holds(first, second), holds(second, first)) {
            (true, _) => first.to_vec(),
            (_, true) => second.to_vec(),
            _ => [first, second].concat(),
        }
    }
}
