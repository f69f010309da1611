//! The white space between the tokens of a merge's result.

use std::borrow::Cow;

use super::clashes::{Inputs, Item};

/// The line ends that all of a text has; none if it has both kinds, or no lines.
fn line_end(text: &str) -> Option<&'static str> {
    match (text.matches('\n').count(), text.matches("\r\n").count()) {
        (0, _) => None,
        (_, 0) => Some("\n"),
        (all, windows) => (all == windows).then_some("\r\n"),
    }
}

/// The version that was changed; none if both were, differently.
fn changed<'a>(base: &str, [ours, theirs]: [&'a str; 2]) -> Option<&'a str> {
    if ours == base { Some(theirs) } else { (theirs == base || theirs == ours).then_some(ours) }
}

/// The line breaks of a gap, and the indentation after them.
fn split_indentation(gap: &str) -> (&str, &str) {
    gap.split_at(gap.rfind('\n').map_or(0, |at| at + 1))
}

/// The white space for one place of the result.
pub(super) struct Gap<'a> {
    pub text: Cow<'a, str>,
    /// If both sides changed it, differently: the index of the gap in each.
    pub disputed: Option<[usize; 2]>,
}

pub(super) struct Spacing<'a> {
    inputs: Inputs<'a>,
    winner: usize,
    /// The line ends that a side has changed the whole text to.
    new_line_end: Option<&'static str>,
    /// The gap of the base whose change was last passed on to the edge of an edit.
    passed_on: Option<usize>,
}

impl<'a> Spacing<'a> {
    pub fn new(inputs: Inputs<'a>, winner: usize) -> Self {
        let old = line_end(inputs.base.text);
        let mut new = inputs.sides.iter().filter_map(|side| line_end(side.words.text));
        let new_line_end = new.find(|&new| inputs.base.text.contains('\n') && old != Some(new));
        Self { inputs, winner, new_line_end, passed_on: None }
    }

    /// A gap with the new line ends, so that only other changes are left to compare.
    fn converted(&self, gap: &'a str) -> Cow<'a, str> {
        match self.new_line_end {
            Some(line_end) if gap.contains('\n') => {
                gap.replace("\r\n", "\n").replace('\n', line_end).into()
            }
            _ => gap.into(),
        }
    }

    fn of_base(&self, index: usize) -> Cow<'a, str> {
        self.converted(self.inputs.base.gap(index))
    }

    fn of_side(&self, side: usize, index: usize) -> Cow<'a, str> {
        self.converted(self.inputs.sides[side].words.gap(index))
    }

    /// Merges the gap at `in_base` with those at `in_sides`.
    fn merge(&self, in_base: usize, in_sides: [usize; 2]) -> Gap<'a> {
        let base = self.of_base(in_base);
        let [ours, theirs] = [0, 1].map(|side| self.of_side(side, in_sides[side]));
        if theirs == base || theirs == ours {
            return Gap { text: ours, disputed: None };
        }
        if ours == base {
            return Gap { text: theirs, disputed: None };
        }
        // One may have added a blank line, and the other indented.
        let [base, a, b] = [&base, &ours, &theirs].map(|gap| split_indentation(gap));
        match (changed(base.0, [a.0, b.0]), changed(base.1, [a.1, b.1])) {
            (Some(breaks), Some(indentation)) if !breaks.is_empty() => {
                Gap { text: [breaks, indentation].concat().into(), disputed: None }
            }
            _ => Gap {
                text: self.of_side(self.winner, in_sides[self.winner]),
                disputed: Some(in_sides),
            },
        }
    }

    pub fn at_start(&self) -> Gap<'a> {
        if self.inputs.base.len() == 0 {
            // The base's one gap counts as its last.
            return Gap { text: self.of_side(self.winner, 0), disputed: None };
        }
        self.at_edge(0, |_| 0)
    }

    pub fn at_end(&self) -> Gap<'a> {
        self.at_edge(self.inputs.base.len(), |side| self.inputs.sides[side].words.len())
    }

    fn at_edge(&self, in_base: usize, in_side: impl Fn(usize) -> usize) -> Gap<'a> {
        // A side that removed every word has said nothing about the space around the other's.
        match self.inputs.sides.each_ref().map(|side| side.words.len() == 0) {
            [true, false] => Gap { text: self.of_side(1, in_side(1)), disputed: None },
            [false, true] => Gap { text: self.of_side(0, in_side(0)), disputed: None },
            _ => self.merge(in_base, [in_side(0), in_side(1)]),
        }
    }

    /// The index of the gap between two items in a side that has them in a row.
    fn joint(&self, side: usize, left: Item, right: Item) -> Option<usize> {
        let right = self.inputs.index_in(side, right)?;
        (self.inputs.index_in(side, left)? + 1 == right).then_some(right)
    }

    /// The gap between two items that follow one another in the result. Calls must come in order.
    pub fn between(&mut self, left: Item, right: Item) -> Gap<'a> {
        let text = match ([0, 1].map(|side| self.joint(side, left, right)), right) {
            ([Some(ours), Some(theirs)], Item::Kept(index)) => {
                return self.merge(index, [ours, theirs]);
            }
            ([Some(index), _], _) => self.at_edit(0, index, left, right),
            ([_, Some(index)], _) => self.at_edit(1, index, left, right),
            _ => self.between_edits(left, right),
        };
        Gap { text, disputed: None }
    }

    /// A gap in or at the edge of an edit by `side`. If the edit left the gap at its edge as it was,
    /// a change by the other side holds there, as when that has re-wrapped or indented the text.
    fn at_edit(&mut self, side: usize, index: usize, left: Item, right: Item) -> Cow<'a, str> {
        let gap = self.of_side(side, index);
        let after_left = if let Item::Kept(index) = left { Some(index + 1) } else { None };
        let before_right = if let Item::Kept(index) = right { Some(index) } else { None };
        for in_base in [after_left, before_right].into_iter().flatten() {
            // An insertion has one gap of the base at both its edges. If a space has become a line
            // break, that is wanted only once.
            let is_spent = self.passed_on == Some(in_base) && !gap.contains('\n');
            if (1..self.inputs.base.len()).contains(&in_base)
                && !is_spent
                && self.of_base(in_base) == gap
                && let Some(other) =
                    self.joint(1 - side, Item::Kept(in_base - 1), Item::Kept(in_base))
            {
                self.passed_on = Some(in_base);
                return self.of_side(1 - side, other);
            }
        }
        gap
    }

    /// The gap between what one side's edit ends with and the other's starts with: the wider of
    /// those that each had there.
    fn between_edits(&self, left: Item, right: Item) -> Cow<'a, str> {
        let beside = |item: Item, offset: usize| match item {
            Item::Inserted { side, index } => self.of_side(side, index + offset),
            Item::Kept(index) => match [0, 1].map(|side| self.inputs.index_in(side, item)) {
                [Some(a), Some(b)] => self.merge(index + offset, [a + offset, b + offset]).text,
                _ => self.of_base(index + offset),
            },
        };
        let width = |gap: &str| (gap.matches('\n').count(), !gap.is_empty());
        let [after, before] = [beside(left, 1), beside(right, 0)];
        let mut gap = if width(&after) > width(&before) { after } else { before };
        // An end of one side's text says nothing of what sets it apart once the other has moved it.
        for (side, own) in self.inputs.sides.iter().enumerate() {
            let is_first = self.inputs.index_in(side, right) == Some(0);
            let is_last =
                self.inputs.index_in(side, left).is_some_and(|at| at + 1 == own.words.len());
            for (is_at_end, place) in
                [is_first, is_last].into_iter().zip(self.inputs.sides[1 - side].ends_of_base)
            {
                let moved = self.of_side(1 - side, place);
                if is_at_end && width(&moved) > width(&gap) {
                    gap = moved;
                }
            }
        }
        let would_fuse = self.inputs.word(left).ends_with(|end: char| end.is_ascii_alphanumeric())
            && self.inputs.word(right).starts_with(char::is_alphanumeric);
        if gap.is_empty() && would_fuse { " ".into() } else { gap }
    }
}
