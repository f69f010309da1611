//! Finding a passage in a text, without folding the text.
//!
//! A stretch of whole code points matches if it folds to what the passage folds to, and white space
//! at its ends is a whole run. So an exact occurrence is always a match too.

use std::{collections::HashSet, ops::Range, sync::LazyLock};

use memchr::memmem::Finder;
use unicode_normalization::char::{canonical_combining_class, decompose_canonical};

use super::{
    diff::common_prefix,
    fold::{fold, folded_ascii, is_mark, push_skeleton},
};

/// The ASCII that other code points decompose to without a mark, such as the Kelvin sign.
const ASCII_WITH_TWINS: [char; 3] = [';', 'K', '`'];

/// The code points that have a twin: another code point that folds to them, as the Kelvin sign
/// folds to `K`. A letter does not count just because its accented forms decompose to it.
static WITH_TWINS: LazyLock<HashSet<char>> = LazyLock::new(|| {
    let mut twins = HashSet::new();
    let mut parts = Vec::new();
    // The planes above hold nothing that decomposes.
    for c in '\u{80}'..='\u{2ffff}' {
        parts.clear();
        decompose_canonical(c, |part| parts.push(part));
        let accented = parts.len() > 1 && parts[1..].iter().all(|&part| is_mark(part));
        if parts != [c] && !accented && !c.is_whitespace() {
            twins.extend(&parts);
        }
    }
    twins
});

/// A passage, ready to be looked for.
pub(crate) struct Needle {
    /// Folded, unless the search is exact.
    wanted: String,
    exact: bool,
    /// A part of `wanted` that every match holds byte for byte; it may be empty.
    anchor: Finder<'static>,
    /// The bytes of `wanted` before the anchor.
    bytes_before_anchor: usize,
    /// The code points of `wanted` before the anchor.
    units_before_anchor: usize,
    /// The code points in `wanted`.
    units: usize,
    /// The passage as the passage index sees it.
    pub skeleton: Vec<u8>,
}

/// The longest stretch of a folded passage that every match holds byte for byte. It has no white
/// space, no accented letter and no code point with a twin, since a text can spell those in several
/// ways.
fn choose_anchor(folded: &str) -> Range<usize> {
    let longest = |is_safe: &dyn Fn(char) -> bool| {
        let mut best = 0..0;
        let mut start = 0;
        let mut chars = folded.char_indices().peekable();
        while let Some((at, c)) = chars.next() {
            let end = at + c.len_utf8();
            if c == ' ' || !is_safe(c) || chars.peek().is_some_and(|&(_, next)| is_mark(next)) {
                start = end;
            } else if end - start > best.len() {
                best = start..end;
            }
        }
        best
    };
    // A few bytes of ASCII are enough, and spare building the table of twins.
    let ascii = longest(&|c| c.is_ascii() && !ASCII_WITH_TWINS.contains(&c));
    if ascii.len() >= 4 || folded.is_ascii() {
        ascii
    } else {
        longest(&|c| !is_mark(c) && !WITH_TWINS.contains(&c))
    }
}

/// The anchor for an exact search. It is the start of the passage, which is quick to prepare and to
/// look for. A long passage is its own anchor, so that near misses cannot make the search
/// quadratic.
fn exact_anchor(passage: &str) -> Range<usize> {
    0..if passage.len() <= 1024 { passage.floor_char_boundary(32) } else { passage.len() }
}

/// The number of code points that `c` decomposes to.
fn decomposed_len(c: char) -> usize {
    let mut len = usize::from(c.is_ascii());
    if len == 0 {
        decompose_canonical(c, |_| len += 1);
    }
    len
}

/// The number of code points that `text` folds to.
fn folded_len(text: &str) -> usize {
    if text.is_ascii() {
        let is_space = |byte: u8| folded_ascii(byte) == b' ';
        let pairs = text.as_bytes().array_windows();
        return text.len() - pairs.filter(|&&[a, b]| is_space(a) & is_space(b)).count();
    }
    let mut after_space = false;
    let mut len = 0;
    for c in text.chars() {
        if !(after_space && c.is_whitespace()) {
            len += decomposed_len(c);
        }
        after_space = c.is_whitespace();
    }
    len
}

/// Compares `text` from `start` on with the folded passage `wanted`. Returns where the match ends,
/// or none if there is no match.
fn match_at(text: &str, start: usize, wanted: &str) -> Option<usize> {
    let mut rest = &text[start..];
    let mut wanted_chars = wanted.chars();

    // Marks may come in another order, so they are compared once a base character ends them.
    let mut marks = Vec::new();
    let mut wanted_marks = Vec::new();
    let marks_agree = |marks: &mut Vec<char>, wanted: &mut Vec<char>| {
        marks.sort_by_key(|&mark| canonical_combining_class(mark));
        marks.is_empty() || marks.drain(..).eq(wanted.drain(..))
    };
    while !wanted_chars.as_str().is_empty() {
        // Bytes that are the same need no folding, so they are skipped. Spaces and marks at their
        // end are not, since the text may go on with more of them.
        let left = wanted_chars.as_str();
        let same =
            &left[..left.floor_char_boundary(common_prefix(rest.as_bytes(), left.as_bytes()))];
        let same = same.trim_end_matches(|c| c == ' ' || is_mark(c));
        if !same.is_empty() && marks.is_empty() {
            rest = &rest[same.len()..];
            wanted_chars = left[same.len()..].chars();
            continue;
        }
        let c = rest.chars().next()?;
        rest = if c.is_whitespace() { rest.trim_start() } else { &rest[c.len_utf8()..] };
        let mut agrees = true;
        decompose_canonical(if c.is_whitespace() { ' ' } else { c }, |part| {
            agrees &= match wanted_chars.next() {
                Some(next) if is_mark(part) && is_mark(next) => {
                    marks.push(part);
                    wanted_marks.push(next);
                    true
                }
                next => next == Some(part) && marks_agree(&mut marks, &mut wanted_marks),
            };
        });
        if !agrees {
            return None;
        }
    }
    marks_agree(&mut marks, &mut wanted_marks).then_some(text.len() - rest.len())
}

/// The offset that lies `units` folded code points before `end`. None if that is before the text,
/// or inside one of its code points.
fn step_back(text: &str, end: usize, mut units: usize) -> Option<usize> {
    let mut before = &text[..end];
    while units > 0 {
        let c = before.chars().next_back()?;
        before = if c.is_whitespace() {
            before.trim_end()
        } else {
            &before[..before.len() - c.len_utf8()]
        };
        units = units.checked_sub(decomposed_len(c))?;
    }
    Some(before.len())
}

impl Needle {
    /// Prepares a passage. An `exact` one matches only its own bytes.
    pub fn new(passage: &str, exact: bool) -> Self {
        let wanted = if exact { passage.into() } else { fold(passage) };
        let anchor = if exact { exact_anchor(&wanted) } else { choose_anchor(&wanted) };
        let mut skeleton = Vec::with_capacity(passage.len());
        push_skeleton(passage.as_bytes(), &mut skeleton);
        Self {
            bytes_before_anchor: anchor.start,
            units_before_anchor: wanted[..anchor.start].chars().count(),
            anchor: Finder::new(&wanted[anchor]).into_owned(),
            units: wanted.chars().count(),
            wanted,
            exact,
            skeleton,
        }
    }

    /// The first match whose anchor is at or after `*from`, which it moves on.
    pub fn next_match(&self, text: &str, from: &mut usize) -> Option<Range<usize>> {
        loop {
            let at = *from + self.anchor.find(text.as_bytes().get(*from..)?)?;
            *from = at + 1;
            if self.exact {
                if text.as_bytes()[at..].starts_with(self.wanted.as_bytes()) {
                    return Some(at..at + self.wanted.len());
                }
                continue;
            }
            // The anchor is there. The passage is compared from it onwards, and then before it.
            let (before_anchor, from_anchor) = self.wanted.split_at(self.bytes_before_anchor);
            let inside_space =
                || self.wanted.starts_with(' ') && text[..at].ends_with(char::is_whitespace);
            if text.is_char_boundary(at)
                && !(before_anchor.is_empty() && inside_space())
                && let Some(end) = match_at(text, at, from_anchor)
                && let Some(start) = step_back(text, at, self.units_before_anchor)
                && match_at(&text[..at], start, before_anchor) == Some(at)
            {
                return Some(start..end);
            }
        }
    }

    /// Every match, overlapping ones too, in order.
    pub fn matches<'a>(&'a self, text: &'a str) -> impl Iterator<Item = Range<usize>> + 'a {
        let mut from = 0;
        std::iter::from_fn(move || self.next_match(text, &mut from))
    }

    /// How many bytes of context are usually enough for [`Self::outreached_by`] to hold.
    pub fn likely_reach(&self) -> u64 {
        self.wanted.len() as u64 * 9 / 8 + 16
    }

    /// Whether no match can stretch across all of `context`.
    pub fn outreached_by(&self, context: &str) -> bool {
        if self.exact {
            context.len() > self.wanted.len()
        } else {
            folded_len(context) > self.units + 1
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::random_text;

    #[test]
    fn the_ascii_with_twins_is_listed() {
        let mut ascii: Vec<char> = WITH_TWINS.iter().copied().filter(char::is_ascii).collect();
        ascii.sort_unstable();
        assert_eq!(ascii, ASCII_WITH_TWINS);
        assert!(('\u{30000}'..=char::MAX).all(|c| fold(&c.to_string()).starts_with(c)));
    }

    #[test]
    fn an_exact_match_needs_more_than_its_anchor() {
        for repeats in [3, 20, 600] {
            let start = "é".repeat(repeats);
            let text = format!("{start}éa{start}b{start}");
            let needle = Needle::new(&format!("{start}b"), true);
            let found: Vec<_> = needle.matches(&text).map(|at| (at.start, at.end)).collect();
            assert_eq!(found, [(start.len() + 3, 2 * start.len() + 4)]);
        }
    }

    #[test]
    fn matches_are_what_the_definition_says() {
        let alphabet: Vec<char> =
            "aaee K\u{212a}\n\u{a0}é\u{301}\u{323}ệ가\u{1100}\u{1161}豈\u{f900}й".chars().collect();
        let mut rng = fastrand::Rng::with_seed(2);
        let mut found = 0;
        for _ in 0..3000 {
            let mut random = |len| -> String {
                (0..len).map(|_| alphabet[rng.usize(..alphabet.len())]).collect()
            };
            let passage = random(1 + found % 4);
            let text = [random(6), passage.clone(), random(6), fold(&passage), random(3)].concat();
            let bounds: Vec<usize> =
                (0..=text.len()).filter(|&at| text.is_char_boundary(at)).collect();
            let splits_space = |at: usize| {
                text[..at].ends_with(char::is_whitespace)
                    && text[at..].starts_with(char::is_whitespace)
            };
            let expected: Vec<_> = bounds
                .iter()
                .flat_map(|&start| bounds.iter().map(move |&end| start..end))
                .filter(|at| at.start < at.end && !splits_space(at.start) && !splits_space(at.end))
                .filter(|at| fold(&text[at.clone()]) == fold(&passage))
                .collect();
            let needle = Needle::new(&passage, false);
            assert_eq!(
                needle.matches(&text).collect::<Vec<_>>(),
                expected,
                "{passage:?} in {text:?}"
            );
            found += expected.len();
        }
        assert!(found > 5000);
    }

    #[test]
    fn exact_matches_are_all_the_places_where_the_bytes_are_the_same() {
        let mut rng = fastrand::Rng::with_seed(3);
        for round in 0..500 {
            let text = random_text(&mut rng, "aaé \n", 60);
            let passage = random_text(&mut rng, "aaé \n", 1 + round % 3);
            let starts =
                (0..text.len()).filter(|&at| text.as_bytes()[at..].starts_with(passage.as_bytes()));
            let expected = Vec::from_iter(starts.map(|at| at..at + passage.len()));
            assert_eq!(Vec::from_iter(Needle::new(&passage, true).matches(&text)), expected);
        }
    }

    #[test]
    fn the_anchor_is_the_longest_stretch_that_has_only_one_spelling() {
        for (passage, anchor) in [
            ("a longest one", "longest"),
            ("xy OKAPI", "API"),
            ("a résumé", "sum"),
            ("word привет", "word"),
            ("abc привет", "привет"),
            ("가가가 да", "да"),
        ] {
            let folded = fold(passage);
            assert_eq!(&folded[choose_anchor(&folded)], anchor);
        }
    }

    #[test]
    fn the_folded_length_is_counted_without_folding() {
        let mut rng = fastrand::Rng::with_seed(4);
        for round in 0..600 {
            let text = random_text(&mut rng, ["ab \n\t", "a \u{a0}ệ가"][round % 2], round % 19);
            assert_eq!(folded_len(&text), fold(&text).chars().count(), "{text:?}");
        }
    }

    #[test]
    fn a_context_is_enough_only_once_no_match_can_span_it() {
        let passage = "one two";
        let stretched = format!("one{}two", " ".repeat(100));
        assert!(!Needle::new(passage, false).outreached_by(&stretched));
        assert!(Needle::new(passage, true).outreached_by(&stretched));
        for len in [1, 7, 500] {
            let passage = "x".repeat(len);
            for exact in [false, true] {
                let needle = Needle::new(&passage, exact);
                assert!(!needle.outreached_by(&passage));
                assert!(needle.outreached_by(&"y".repeat(needle.likely_reach() as usize)));
            }
        }
    }
}
