//! The order of the base's tokens once the moves of both sides are made.

use std::ops::Range;

use super::side::{Edit, Side};
use crate::text::tokens::Boundary;

/// The base, cut wherever either side moved something, with the pieces in their merged order. A
/// *place* counts tokens in that order.
pub(super) struct Order {
    /// Where each piece starts in the base, and where the last ends.
    cuts: Vec<usize>,
    /// The place at which each piece starts.
    places: Vec<usize>,
    /// The token of the base at each place.
    pub tokens: Vec<usize>,
    /// If the two sides' moves do not go together: the first piece that the loser had elsewhere.
    pub disputed: Option<Range<usize>>,
}

/// The order in which each piece is followed by what a side that changed its follower put there.
/// None if the two put different pieces there, or if that leaves pieces out.
fn merge_orders(orders: &[Vec<usize>; 2]) -> Option<Vec<usize>> {
    let count = orders[0].len();
    // Index 0 stands for the start of the text, and the value `count` for its end.
    let [ours, theirs] = orders.each_ref().map(|order| {
        let mut followers = vec![count; count + 1];
        let mut previous = 0;
        for &piece in order {
            followers[previous] = piece;
            previous = piece + 1;
        }
        followers
    });
    let mut merged = Vec::new();
    let mut at = 0;
    while merged.len() <= count {
        let next = match (ours[at], theirs[at]) {
            (ours, theirs) if theirs == at || theirs == ours => ours,
            (ours, theirs) if ours == at => theirs,
            _ => return None,
        };
        if next == count {
            break;
        }
        merged.push(next);
        at = next + 1;
    }
    (merged.len() == count).then_some(merged)
}

impl Order {
    /// Where their moves do not go together, the order is that of `sides[winner]`.
    pub fn new(sides: &[Side<'_>; 2], winner: usize) -> Self {
        let passages = sides.iter().flat_map(|side| &side.passages);
        let mut cuts = Vec::from_iter(passages.flat_map(|passage| [passage.start, passage.end]));
        cuts.sort_unstable();
        cuts.dedup();
        let piece_at = |token: usize| cuts.partition_point(|&cut| cut < token);
        let orders = sides.each_ref().map(|side| {
            Vec::from_iter(side.passages.iter().flat_map(|it| piece_at(it.start)..piece_at(it.end)))
        });
        let mut disputed = None;
        let pieces = merge_orders(&orders).unwrap_or_else(|| {
            let lost = orders[1 - winner].iter().zip(&orders[winner]).find(|(a, b)| a != b);
            disputed = lost.map(|(&piece, _)| cuts[piece]..cuts[piece + 1]);
            orders[winner].clone()
        });
        let mut places = vec![0; pieces.len()];
        let mut tokens = Vec::new();
        for piece in pieces {
            places[piece] = tokens.len();
            tokens.extend(cuts[piece]..cuts[piece + 1]);
        }
        Self { cuts, places, tokens, disputed }
    }

    pub fn has_moves(&self) -> bool {
        self.places.len() > 1
    }

    /// The place of a token of the base, and where its piece ends in the base.
    pub fn place_of(&self, token: usize) -> (usize, usize) {
        let piece = self.cuts.partition_point(|&cut| cut <= token) - 1;
        (self.places[piece] + token - self.cuts[piece], self.cuts[piece + 1])
    }

    /// A side's edits, with places in the place of the base's tokens. One that spans pieces is cut.
    pub fn arrange(&self, side: &Side<'_>) -> Vec<Edit> {
        let mut arranged = Vec::new();
        for mut edit in side.edits.iter().cloned() {
            if edit.base.is_empty() {
                let place = match edit.base.start {
                    next if edit.belongs_to_next && next < self.tokens.len() => {
                        self.place_of(next).0
                    }
                    _ if edit.belongs_to_next => self.tokens.len(),
                    next => next.checked_sub(1).map_or(0, |last| self.place_of(last).0 + 1),
                };
                arranged.push(Edit { base: place..place, ..edit });
                continue;
            }
            while !edit.base.is_empty() {
                let (place, end_of_piece) = self.place_of(edit.base.start);
                let len = edit.base.end.min(end_of_piece) - edit.base.start;
                // What it inserts is cut too, if that has a sentence for the next piece.
                let Range { start, end } = edit.inserted;
                let cut = match side.words.strongest(start + 1..end) {
                    _ if len == edit.base.len() => end,
                    Some(cut) if side.words.boundary(cut) >= Boundary::Sentence => cut,
                    _ if edit.belongs_to_next => start,
                    _ => end,
                };
                let inserted = edit.inserted.start..cut;
                arranged.push(Edit { base: place..place + len, inserted, ..edit });
                edit.base.start += len;
                edit.inserted.start = cut;
            }
        }
        // At one place, an insertion that goes with the piece before comes first.
        arranged.sort_by_key(|edit| (edit.base.start, edit.base.end, edit.belongs_to_next));
        arranged
    }
}

#[cfg(test)]
mod tests {
    use super::merge_orders;

    #[test]
    fn moves_of_different_pieces_are_both_made_and_rival_moves_are_not() {
        let merged = |a: [usize; 5], b: [usize; 5]| merge_orders(&[a.into(), b.into()]);
        assert_eq!(merged([1, 0, 2, 3, 4], [0, 1, 2, 4, 3]), Some(vec![1, 0, 2, 4, 3]));
        assert_eq!(merged([0, 1, 2, 3, 4], [4, 3, 2, 1, 0]), Some(vec![4, 3, 2, 1, 0]));
        assert_eq!(merged([2, 0, 1, 3, 4], [2, 0, 1, 3, 4]), Some(vec![2, 0, 1, 3, 4]));
        assert_eq!(merged([2, 0, 1, 3, 4], [0, 1, 3, 4, 2]), None);
    }
}
