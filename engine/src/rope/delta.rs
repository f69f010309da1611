//! Building and composing lists of edits.

use std::ops::Range;

use xudanu_format::content::{self, Size};

use super::{
    piece::{self, Piece, Place},
    tree::Unit,
};
use crate::{
    Error, Result,
    text::diff::{Hunk, diff},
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

    pub fn keep(&mut self, size: Size) {
        self.kept = self.kept + size;
    }

    pub fn delete(&mut self, size: Size) {
        if size != Size::ZERO {
            let edit = self.current();
            edit.delete = edit.delete + size;
        }
    }

    pub fn insert(&mut self, pieces: impl IntoIterator<Item = Piece>) {
        pieces.into_iter().for_each(|next| piece::push(&mut self.current().insert, next));
    }

    pub fn finish(self) -> Vec<Edit> {
        self.edits
    }
}

/// Adds the steps that turn the text `old` into `new`. `pieces` supplies each stretch of `new`,
/// given its bytes and its two cuts.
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
    edits.iter().scan((Size::ZERO, Size::ZERO), |ends, edit| {
        let old = ends.0 + edit.keep;
        let new = ends.1 + edit.keep;
        *ends = (old + edit.delete, new + edit.inserted());
        Some(Hunk { old: old..ends.0, new: new..ends.1 })
    })
}

/// The edits that change the text, counted in `unit`.
pub(crate) fn text_edits(edits: &[Edit], unit: Unit) -> impl Iterator<Item = Hunk<u64>> {
    let count = move |range: Range<Size>| unit.of(range.start)..unit.of(range.end);
    let hunks = cuts(edits).map(move |hunk| Hunk { old: count(hunk.old), new: count(hunk.new) });
    hunks.filter(|hunk| !hunk.old.is_empty() || !hunk.new.is_empty())
}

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
        for (mut left, kept) in [(edit.keep, true), (edit.delete, false)] {
            while left.width > 0 {
                match steps.pop().unwrap_or(Step::Keep(left)) {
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
