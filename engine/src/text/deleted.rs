//! Text that was deleted, kept so that it is known again if it comes back.
//!
//! Each deletion is kept with a little of what stood around it. So one word that is put back is
//! known by its neighbours, and a paragraph by itself.

use std::ops::Range;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::{
    align::in_bytes,
    chars::count_chars,
    matching::{SEED_LEN, grow},
    sequence::Block,
    tokens::{Token, Words, tokenize},
};

/// The bytes that are taken on each side of a deletion or an insertion.
pub(crate) const CONTEXT: usize = 48;
/// How many of the latest deletions of a run of words are tried.
const CANDIDATES: usize = 8;
/// The code points of an excerpt are counted once, in steps of this many bytes.
const STEP: usize = 1024;

struct Excerpt {
    text: Box<str>,
    tokens: Box<[Token]>,
    /// The code points before each step.
    chars: Box<[u64]>,
}

#[derive(Default)]
pub(crate) struct DeletedText {
    excerpts: Vec<Excerpt>,
    /// By the hash of [`SEED_LEN`] tokens: each excerpt that has them, and where.
    places: HashMap<u64, SmallVec<[(u32, u32); 1]>>,
}

/// The stretches of `text` to keep or to look up, for these changed ones. Those that are only white
/// space are left out, and those that lie close together are joined.
pub(crate) fn worth_knowing(
    text: &str,
    changed: impl Iterator<Item = Range<usize>>,
) -> Vec<Range<usize>> {
    let mut stretches = Vec::<Range<usize>>::new();
    for range in changed.filter(|range| !text[range.clone()].trim_start().is_empty()) {
        match stretches.last_mut() {
            Some(last) if range.start <= last.end + CONTEXT => last.end = range.end,
            _ => stretches.push(range),
        }
    }
    // The few words between a long stretch and an end of the text may match only by chance.
    for stretch in stretches.iter_mut().filter(|stretch| stretch.len() > CONTEXT) {
        if stretch.start <= CONTEXT / 4 {
            stretch.start = 0;
        }
        if text.len() - stretch.end <= CONTEXT / 4 {
            stretch.end = text.len();
        }
    }
    stretches
}

/// `range`, and a little on each side.
fn with_context(text: &str, range: &Range<usize>) -> Range<usize> {
    text.floor_char_boundary(range.start.saturating_sub(CONTEXT))
        ..text.ceil_char_boundary(range.end + CONTEXT)
}

/// The starts of the runs of [`SEED_LEN`] tokens that have some of these bytes.
fn seeds_touching(words: Words<'_>, bytes: Range<usize>) -> Range<usize> {
    let touched = words.within(bytes);
    touched.start.saturating_sub(SEED_LEN - 1)
        ..touched.end.min((words.len() + 1).saturating_sub(SEED_LEN))
}

impl DeletedText {
    /// Keeps the bytes `deleted` of `text` as the next excerpt. Returns the bytes that it took.
    pub fn add(&mut self, text: &str, deleted: Range<usize>) -> Range<usize> {
        let taken = with_context(text, &deleted);
        let text = &text[taken.clone()];
        let tokens = tokenize(text);
        let words = Words::new(text, &tokens);
        let number = self.excerpts.len() as u32;
        for start in seeds_touching(words, deleted.start - taken.start..deleted.end - taken.start) {
            let places = self.places.entry(words.hash(start..start + SEED_LEN)).or_default();
            // The first place in an excerpt is enough: a rarer run will lead to the others.
            if places.last().is_none_or(|last| last.0 != number) {
                places.push((number, start as u32));
            }
        }
        let counts = text.as_bytes().chunks(STEP).map(count_chars);
        let sums = counts.scan(0, |sum, count| {
            *sum += count;
            Some(*sum)
        });
        let chars = [0].into_iter().chain(sums).collect();
        self.excerpts.push(Excerpt { text: text.into(), tokens: tokens.into(), chars });
        taken
    }

    /// The code points of an excerpt before one of its bytes.
    pub fn chars_before(&self, excerpt: usize, byte: usize) -> u64 {
        let Excerpt { text, chars, .. } = &self.excerpts[excerpt];
        chars[byte / STEP] + count_chars(&text.as_bytes()[byte / STEP * STEP..byte])
    }

    /// The parts of the bytes `inserted` of `text` that were deleted before, in order: each as the
    /// number of an excerpt that `may_use` accepts, and bytes of that (old) and of `text` (new).
    pub fn find<E>(
        &self,
        text: &str,
        inserted: Range<usize>,
        mut may_use: impl FnMut(usize) -> Result<bool, E>,
    ) -> Result<Vec<(usize, Block)>, E> {
        let mut found = Vec::new();
        if self.places.is_empty() {
            return Ok(found);
        }
        let taken = with_context(text, &inserted);
        let text = &text[taken.clone()];
        let tokens = tokenize(text);
        let new = Words::new(text, &tokens);
        let wanted = inserted.start - taken.start..inserted.end - taken.start;
        // The tokens before this are matched, or belong to a run that proved too plain.
        let mut done = 0;
        for start in seeds_touching(new, wanted.clone()) {
            if start + SEED_LEN <= done {
                continue;
            }
            let Some(places) = self.places.get(&new.hash(start..start + SEED_LEN)) else {
                continue;
            };
            let mut best = None::<(usize, Block)>;
            for &(excerpt, place) in places.iter().rev().take(CANDIDATES) {
                let old = self.words(excerpt as usize);
                // Looking back only a little keeps the whole search linear.
                let is_near = |_, in_new| in_new + 2 * SEED_LEN >= start;
                let block = grow(old, new, (place as usize, start), is_near);
                if best.is_none_or(|(_, best)| block.len > best.len) && may_use(excerpt as usize)? {
                    best = Some((excerpt as usize, block));
                }
            }
            let Some((excerpt, block)) = best else { continue };
            if new.is_distinctive(block.in_new()) {
                for bytes in in_bytes(self.words(excerpt), new, &[block]) {
                    let last_end =
                        found.last().map_or(0, |(_, last)| last.in_new().end - taken.start);
                    let from = bytes.new.max(wanted.start).max(last_end);
                    let to = bytes.in_new().end.min(wanted.end);
                    if from < to {
                        let part = bytes.part(from - bytes.new..to - bytes.new);
                        found.push((excerpt, Block { new: taken.start + part.new, ..part }));
                    }
                }
            }
            done = block.in_new().end;
        }
        Ok(found)
    }

    fn words(&self, excerpt: usize) -> Words<'_> {
        Words::new(&self.excerpts[excerpt].text, &self.excerpts[excerpt].tokens)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "When the évening comes the quiet fox goes down to the river and drinks.";

    fn range_of(text: &str, part: &str) -> Range<usize> {
        text.find(part).map(|start| start..start + part.len()).unwrap()
    }

    fn found(deleted: &DeletedText, text: &str, inserted: &str) -> String {
        let blocks = deleted.find(text, range_of(text, inserted), |_| Ok::<_, ()>(true)).unwrap();
        for (excerpt, block) in &blocks {
            assert_eq!(deleted.excerpts[*excerpt].text[block.in_old()], text[block.in_new()]);
        }
        blocks.iter().map(|(_, block)| &text[block.in_new()]).collect()
    }

    #[test]
    fn one_word_is_known_again_only_among_its_neighbours() {
        let mut deleted = DeletedText::default();
        deleted.add(TEXT, range_of(TEXT, "fox"));
        assert_eq!(found(&deleted, TEXT, "fox"), "fox");
        assert_eq!(found(&deleted, "I once saw the quiet fox in a book.", "fox"), "");
    }

    #[test]
    fn a_sentence_is_known_again_anywhere_and_however_it_is_wrapped() {
        let mut deleted = DeletedText::default();
        deleted.add(TEXT, 0..TEXT.len());
        let new = "Some say: the quiet\nfox goes down to the sea.";
        assert_eq!(found(&deleted, new, new), " the quietfox goes down to the ");
        assert_eq!(deleted.find(TEXT, 0..TEXT.len(), |_| Ok::<_, ()>(false)), Ok(Vec::new()));
        assert_eq!(deleted.chars_before(0, TEXT.len()), TEXT.chars().count() as u64);
    }

    #[test]
    fn a_flag_in_a_table_of_flags_is_not_taken_for_another() {
        let table = "true\nfalse\nfalse\ntrue\ntrue\nfalse\ntrue\nfalse\nfalse\ntrue\n";
        let mut deleted = DeletedText::default();
        deleted.add(table, 17..21);
        assert_eq!(found(&deleted, table, table), "");
    }
}
