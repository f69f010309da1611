//! Building and composing lists of edits.

use std::ops::Range;

use xudanu_format::content::{self, Size};

use super::{
    piece::{self, Piece, Place},
    tree::Unit,
};
use crate::{
    Error, Result,
    text::{diff::diff, sequence::Hunk},
};

pub(crate) type Delta = content::Delta<Place>;
pub(crate) type Edit = content::Edit<Place>;

/// Collects steps through a base edition into edits.
#[derive(Default)]
pub(crate) struct Edits {
    edits: Vec<Edit>,
    /// Kept since the last edit.
    kept: Size,
}

impl Edits {
    /// The edit that a deletion or insertion belongs to. A new one starts after anything is kept.
    fn current(&mut self) -> &mut Edit {
        if self.kept != Size::ZERO || self.edits.is_empty() {
            self.edits.push(Edit {
                keep: std::mem::take(&mut self.kept),
                delete: Size::ZERO,
                insert: Vec::new(),
            });
        }
        let last = self.edits.len() - 1;
        &mut self.edits[last]
    }

    /// Passes over `size` of the base.
    pub fn keep(&mut self, size: Size) {
        self.kept = self.kept + size;
    }

    /// Drops the next `size` of the base.
    pub fn delete(&mut self, size: Size) {
        if size != Size::ZERO {
            let edit = self.current();
            edit.delete = edit.delete + size;
        }
    }

    /// Adds pieces at the place that has been reached.
    pub fn insert(&mut self, pieces: impl IntoIterator<Item = Piece>) {
        pieces.into_iter().for_each(|next| piece::push(&mut self.current().insert, next));
    }

    /// The edits. What is kept after the last one needs no mention.
    pub fn finish(self) -> Vec<Edit> {
        self.edits
    }
}

/// Adds the steps that turn the text `old` into `new`. For each stretch of `new` that is inserted,
/// `pieces` is given its range of bytes and the sizes of `new` up to its start and its end.
pub(crate) fn edits_for_hunks(
    old: &str,
    new: &str,
    edits: &mut Edits,
    mut pieces: impl FnMut(Range<usize>, Size, Size) -> Result<Vec<Piece>>,
) -> Result<()> {
    let size = |text: &str, range: Range<usize>| piece::size_of_run(&text.as_bytes()[range]);
    let mut done = 0;
    let mut made = Size::ZERO;
    for hunk in diff(old, new) {
        let kept = size(old, done..hunk.old.start);
        let start = made + kept;
        done = hunk.old.end;
        made = start + size(new, hunk.new.clone());
        edits.keep(kept);
        edits.delete(size(old, hunk.old));
        edits.insert(pieces(hunk.new, start, made)?);
    }
    edits.keep(size(old, done..old.len()));
    Ok(())
}

/// Where each edit lies in the old and the new edition.
pub(crate) fn cuts(edits: &[Edit]) -> impl Iterator<Item = Hunk<Size>> {
    let mut old_end = Size::ZERO;
    let mut new_end = Size::ZERO;
    edits.iter().map(move |edit| {
        let old_start = old_end + edit.keep;
        let new_start = new_end + edit.keep;
        old_end = old_start + edit.delete;
        new_end = new_start + edit.inserted();
        Hunk { old: old_start..old_end, new: new_start..new_end }
    })
}

/// The edits that change the text, counted in `unit`.
pub(crate) fn text_edits(edits: &[Edit], unit: Unit) -> impl Iterator<Item = Hunk<u64>> {
    let count = move |range: Range<Size>| unit.of(range.start)..unit.of(range.end);
    let hunks = cuts(edits).map(move |hunk| Hunk { old: count(hunk.old), new: count(hunk.new) });
    hunks.filter(|hunk| !hunk.old.is_empty() || !hunk.new.is_empty())
}

/// One part of an edit.
enum Step {
    Keep(Size),
    Delete(Size),
    Insert(Piece),
}

/// The edits that do `first` and then `second`. None if the second do not fit the first's result.
pub(crate) fn compose(first: Vec<Edit>, second: Vec<Edit>) -> Option<Vec<Edit>> {
    // Last step first, so that the rest of a step that is cut can be put back.
    let mut steps = Vec::with_capacity(3 * first.len());
    for edit in first.into_iter().rev() {
        steps.extend(edit.insert.into_iter().rev().map(Step::Insert));
        steps.extend([Step::Delete(edit.delete), Step::Keep(edit.keep)]);
    }
    let mut out = Edits::default();
    for edit in second {
        // The second edit keeps, and then deletes, some of what the first edits make. `left` is how
        // much of that is still to be matched with their steps.
        for (mut left, kept) in [(edit.keep, true), (edit.delete, false)] {
            while left.width > 0 {
                // After the last of the first edits, the rest of the base is kept.
                match steps.pop().unwrap_or(Step::Keep(left)) {
                    // The second edit never saw this, so it uses up none of `left`.
                    Step::Delete(size) => out.delete(size),
                    Step::Keep(mut size) => {
                        if size.width > left.width {
                            steps.push(Step::Keep(size.checked_sub(left)?));
                            size = left;
                        }
                        left = left.checked_sub(size)?;
                        if kept { out.keep(size) } else { out.delete(size) }
                    }
                    Step::Insert(mut inserted) => {
                        if inserted.size.width > left.width {
                            let (head, tail) = piece::split(&inserted, left)?;
                            steps.push(Step::Insert(tail));
                            inserted = head;
                        }
                        left = left.checked_sub(inserted.size)?;
                        out.insert(kept.then_some(inserted));
                    }
                }
            }
        }
        out.insert(edit.insert);
    }
    for step in steps.into_iter().rev() {
        match step {
            Step::Keep(size) => out.keep(size),
            Step::Delete(size) => out.delete(size),
            Step::Insert(inserted) => out.insert([inserted]),
        }
    }
    Some(out.finish())
}

/// Composes edits that apply one after the other, in pairs, so each is copied few times.
pub(crate) fn compose_all(mut chain: Vec<Vec<Edit>>) -> Result<Vec<Edit>> {
    while chain.len() > 1 {
        let mut rest = chain.into_iter();
        let pairs = std::iter::from_fn(|| match (rest.next()?, rest.next()) {
            (first, Some(second)) => {
                Some(compose(first, second).ok_or_else(Error::mismatched_pieces))
            }
            (last, None) => Some(Ok(last)),
        });
        chain = pairs.collect::<Result<_>>()?;
    }
    Ok(chain.pop().unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        rope::tests::{cells, edited, random_edits, random_rope, text_of},
        text::tests::{MIXED, random_text, randomly_edited},
    };

    #[test]
    fn steps_with_nothing_kept_between_them_are_one_edit() {
        let size = |text: &str| piece::size_of_run(text.as_bytes());
        let mut edits = Edits::default();
        edits.keep(size("a"));
        edits.delete(Size::ZERO);
        edits.insert([]);
        edits.keep(size("é"));
        edits.delete(size("b"));
        edits.insert(piece::fresh_runs("x"));
        edits.delete(size("cd"));
        edits.keep(size("e"));
        let [edit] = &edits.finish()[..] else { panic!("not one edit") };
        assert_eq!([edit.keep, edit.delete, edit.inserted()], ["aé", "bcd", "x"].map(size));
    }

    #[test]
    fn a_composed_chain_does_what_its_links_do_in_turn() {
        let mut rng = fastrand::Rng::with_seed(1);
        for round in 0..400 {
            let (_, first) = random_rope(&mut rng, 10);
            let mut last = first.clone();
            let mut chain = Vec::new();
            for _ in 0..round % 8 {
                let (edits, next) = random_edits(&mut rng, &last);
                chain.push(edits);
                last = next;
            }
            assert_eq!(edited(&first, &compose_all(chain).unwrap()), last);
        }
    }

    #[test]
    fn edits_that_do_not_fit_the_ones_before_are_refused() {
        let insert = Vec::from_iter(piece::fresh_runs("ab"));
        let first = Edit { keep: Size::ZERO, delete: Size::ZERO, insert };
        let keep = Size { width: 1, bytes: 3, chars: 1 };
        let second = Edit { keep, delete: Size::ZERO, insert: Vec::new() };
        assert!(compose_all(vec![vec![first], vec![second]]).is_err());
    }

    #[test]
    fn the_edits_between_two_texts_make_the_second() {
        let mut rng = fastrand::Rng::with_seed(2);
        let cells_of = |text: &str| cells(&Vec::from_iter(piece::fresh_runs(text)));
        for _ in 0..300 {
            let old = random_text(&mut rng, MIXED, 60);
            let new = randomly_edited(&mut rng, MIXED, &old);
            let mut edits = Edits::default();
            let pieces = |bytes: Range<usize>, start, end| {
                assert_eq!(start, piece::size_of_run(&new.as_bytes()[..bytes.start]));
                assert_eq!(end, piece::size_of_run(&new.as_bytes()[..bytes.end]));
                Ok(piece::fresh_runs(&new[bytes]).collect())
            };
            edits_for_hunks(&old, &new, &mut edits, pieces).unwrap();
            // A caller goes on from the end of the old text.
            edits.insert(piece::fresh_runs("!"));
            assert_eq!(text_of(&edited(&cells_of(&old), &edits.finish())), new + "!");
        }
    }

    #[test]
    fn text_edits_tell_all_that_happens_to_the_text_and_nothing_else() {
        let mut rng = fastrand::Rng::with_seed(3);
        for _ in 0..300 {
            let (_, old) = random_rope(&mut rng, 10);
            let (edits, new) = random_edits(&mut rng, &old);
            let new = text_of(&new);
            let mut text = text_of(&old);
            for hunk in Vec::from_iter(text_edits(&edits, Unit::Bytes)).into_iter().rev() {
                assert!(hunk.old.start < hunk.old.end || hunk.new.start < hunk.new.end);
                let inserted = &new[hunk.new.start as usize..hunk.new.end as usize];
                text.replace_range(hunk.old.start as usize..hunk.old.end as usize, inserted);
            }
            assert_eq!(text, new);
        }
    }
}
