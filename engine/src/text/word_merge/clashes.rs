//! Which edits of the two sides touch the same words.

use std::ops::Range;

use super::{
    order::Order,
    side::{Edit, Side},
};
use crate::text::tokens::{Boundary, WORD, Words};

/// A conflict takes in the other edits of its sentence, if they are within this many tokens.
const SENTENCE_REACH: usize = 12;

/// Edits that stand or fall together.
pub(super) struct Group {
    /// The places that they cover.
    pub places: Range<usize>,
    /// The edits of the target and of the source, in order.
    pub edits: [Vec<Edit>; 2],
    pub is_conflict: bool,
}

impl Group {
    fn absorb(&mut self, later: Self) {
        self.places.end = self.places.end.max(later.places.end);
        self.is_conflict |= later.is_conflict;
        for (edits, more) in self.edits.iter_mut().zip(later.edits) {
            edits.extend(more);
        }
    }
}

/// A token of the result.
#[derive(Clone, Copy)]
pub(super) enum Item {
    /// It is at this index of the base.
    Kept(usize),
    /// A side inserted it, and has it at this index.
    Inserted { side: usize, index: usize },
}

/// The three texts of a merge.
#[derive(Clone, Copy)]
pub(super) struct Inputs<'a> {
    pub base: Words<'a>,
    /// The target, and the source.
    pub sides: &'a [Side<'a>; 2],
    pub order: &'a Order,
}

impl<'a> Inputs<'a> {
    pub fn word(self, item: Item) -> &'a str {
        match item {
            Item::Kept(index) => self.base.word(index),
            Item::Inserted { side, index } => self.sides[side].words.word(index),
        }
    }

    /// Where a side has an item, if it does.
    pub fn index_in(self, side: usize, item: Item) -> Option<usize> {
        match item {
            Item::Kept(index) => self.sides[side].place_of[index].map(|index| index as usize),
            Item::Inserted { side: inserter, index } => (inserter == side).then_some(index),
        }
    }

    /// The tokens of the base at these places.
    pub fn kept(self, places: Range<usize>) -> impl Iterator<Item = Item> {
        self.order.tokens[places].iter().map(|&index| Item::Kept(index))
    }

    /// What a side has in the places of a group.
    pub fn items(self, group: &Group, side: usize) -> Vec<Item> {
        let mut items = Vec::new();
        let mut done = group.places.start;
        for edit in &group.edits[side] {
            items.extend(self.kept(done..edit.base.start));
            items.extend(edit.inserted.clone().map(|index| Item::Inserted { side, index }));
            done = edit.base.end;
        }
        items.extend(self.kept(done..group.places.end));
        items
    }

    pub fn words(self, items: &[Item]) -> Vec<&'a str> {
        items.iter().map(|&item| self.word(item)).collect()
    }

    /// The boundary of the base before a place.
    fn boundary(self, place: usize) -> Boundary {
        self.order.tokens.get(place).map_or(Boundary::Paragraph, |&index| self.base.boundary(index))
    }

    /// The edits of both sides in order, grouped.
    pub fn groups(self) -> Vec<Group> {
        let of_side =
            |side| self.order.arrange(&self.sides[side]).into_iter().map(move |it| (side, it));
        let mut edits = Vec::from_iter(of_side(0).chain(of_side(1)));
        edits.sort_by_key(|(_, edit)| (edit.base.start, edit.base.end));
        let mut groups = Vec::<Group>::new();
        for (side, edit) in edits {
            let joins = groups.last().is_some_and(|last| {
                let rival = last.edits[1 - side].last().filter(|it| it.base.end == edit.base.start);
                edit.base.start < last.places.end
                    || rival.is_some_and(|rival| self.clash([(1 - side, rival), (side, &edit)]))
            });
            let mut group =
                Group { places: edit.base.clone(), edits: Default::default(), is_conflict: false };
            group.edits[side].push(edit);
            match groups.last_mut() {
                Some(last) if joins => last.absorb(group),
                _ => groups.push(group),
            }
        }
        for group in groups.iter_mut().filter(|group| group.edits.iter().all(|it| !it.is_empty())) {
            match (0..2).find(|&side| self.is_contained(group, side)) {
                Some(side) => group.edits[side].clear(),
                None => {
                    group.is_conflict =
                        self.words(&self.items(group, 0)) != self.words(&self.items(group, 1))
                }
            }
        }
        self.widen_conflicts(groups)
    }

    /// Whether all that `side` did in a group is to insert what the other side has inserted there too,
    /// along with a change to the words beside it.
    fn is_contained(self, group: &Group, side: usize) -> bool {
        let ([own], [other]) = (&group.edits[side][..], &group.edits[1 - side][..]) else {
            return false;
        };
        let [added, replacement] = [self.inserted(side, own), self.inserted(1 - side, other)];
        own.base.is_empty()
            && !other.base.is_empty()
            && ((own.base.start == other.base.start && replacement.starts_with(&added))
                || (own.base.start == other.base.end && replacement.ends_with(&added)))
    }

    fn inserted(self, side: usize, edit: &Edit) -> Vec<&'a str> {
        edit.inserted.clone().map(|index| self.sides[side].words.word(index)).collect()
    }

    /// Whether two edits of different sides, of which the second starts where the first ends, are
    /// about the same words all the same.
    fn clash(self, [first, second]: [(usize, &Edit); 2]) -> bool {
        let place = second.1.base.start;

        let (insertion, other, junction) = match [first, second].map(|it| it.1.base.is_empty()) {
            [true, true] => return true,
            [true, false] => (first, second, first.1.inserted.end),
            [false, true] => (second, first, second.1.inserted.start),
            // In a script without spaces, two characters in a row may well be one word.
            [false, false] => {
                let is_letter = |place: usize| {
                    let index = self.order.tokens[place];
                    self.base.weight(index..index + 1) > 0
                };
                return self.boundary(place) == Boundary::None
                    && is_letter(place - 1)
                    && is_letter(place);
            }
        };
        let [added, replacement] = [insertion, other].map(|(side, edit)| self.inserted(side, edit));
        let is_added_by_both = replacement.starts_with(&added) || replacement.ends_with(&added);
        // It goes on with a sentence or a line that the other side has taken away or rewritten.
        let removed = other.1.base.clone();
        let is_whole =
            [removed.start, removed.end].iter().all(|&at| self.boundary(at) >= Boundary::Sentence);
        let weight = self.order.tokens[removed].iter().map(|&at| self.base.weight(at..at + 1));
        let is_joined = self.sides[insertion.0].words.boundary(junction) < Boundary::Sentence;
        is_added_by_both || (is_joined && (is_whole || weight.sum::<u32>() >= 4 * WORD))
    }

    /// Has each conflict take in the other edits of its sentence. The winner's words and the loser's
    /// other changes would make a sentence that neither wrote.
    fn widen_conflicts(self, groups: Vec<Group>) -> Vec<Group> {
        let is_same_sentence = |a: &Group, b: &Group| {
            b.places.start - a.places.end <= SENTENCE_REACH
                && (a.places.end..=b.places.start).all(|at| self.boundary(at) < Boundary::Sentence)
        };
        let mut widened = Vec::<Group>::new();
        for mut group in groups {
            while let Some(mut last) = widened.pop_if(|last| {
                (last.is_conflict || group.is_conflict) && is_same_sentence(last, &group)
            }) {
                last.absorb(group);
                group = last;
            }
            widened.push(group);
        }
        widened
    }
}
