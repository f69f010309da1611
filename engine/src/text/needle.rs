//! Finding a passage in a text, under some folding.
//!
//! A stretch of whole code points matches if it folds to what the passage folds to, and white space
//! at its ends is a whole run. Between two letters of a script without spaces, a line end may also be
//! there or not. An exact occurrence is always a match too, less anything invisible at its ends.

use std::ops::Range;

use memchr::memmem::Finder;
use smallvec::SmallVec;
use unicode_normalization::char::canonical_combining_class;

use super::{
    diff::common_prefix,
    folding::{Folding, is_mark, is_written_without_spaces},
    skeleton::{Skeleton, has_bones, skeleton_of},
};

/// What a passage folds to.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Unit {
    Letter(char),
    /// Any run of white space.
    Space,
    /// The same, or none: the passage was only wrapped here.
    Wrap,
}

/// A passage, ready to be looked for.
pub(crate) struct Needle {
    passage: String,
    folding: Folding,
    /// None of these if the search is exact.
    units: Vec<Unit>,
    /// How many of them come before the first with a skeleton.
    lead: usize,
    /// Whether it starts and ends with plain letters, so that its very bytes are a match as they are.
    has_plain_ends: bool,
    /// For its skeleton; or if the search is exact, for its start.
    finder: Finder<'static>,
    pub skeleton: Vec<u8>,
}

fn is_line_end(c: char) -> bool {
    matches!(c, '\n' | '\r' | '\u{85}' | '\u{2028}')
}

/// Whether a folding makes nothing of `c`.
fn vanishes(folding: Folding, c: char) -> bool {
    let mut is_empty = !c.is_ascii() && !c.is_whitespace();
    if is_empty {
        folding.parts(c, |_| is_empty = false);
    }
    is_empty
}

fn sort_marks(marks: &mut [char]) {
    marks.sort_by_key(|&mark| canonical_combining_class(mark));
}

fn units_of(passage: &str, folding: Folding) -> Vec<Unit> {
    let mut units = Vec::with_capacity(passage.len());
    let mut has_line_end = false;
    for c in passage.chars() {
        if c.is_whitespace() {
            has_line_end = is_line_end(c) || (has_line_end && units.last() == Some(&Unit::Space));
            units.extend((units.last() != Some(&Unit::Space)).then_some(Unit::Space));
            continue;
        }
        folding.parts(c, |part| {
            if let [.., Unit::Letter(before), space @ Unit::Space] = &mut units[..]
                && has_line_end
                && is_written_without_spaces(*before)
                && is_written_without_spaces(part)
            {
                *space = Unit::Wrap;
            }
            units.push(Unit::Letter(part));
        });
    }
    if !passage.is_ascii() {
        let class = |unit: &Unit| {
            if let Unit::Letter(c) = unit { canonical_combining_class(*c) } else { 0 }
        };
        units
            .chunk_by_mut(|a, b| class(a) != 0 && class(b) != 0)
            .for_each(|marks| marks.sort_by_key(class));
    }
    units
}

impl Needle {
    pub fn new(passage: &str, mut folding: Folding) -> Self {
        let mut units = Vec::new();
        if folding != Folding::Exact {
            units = units_of(passage, folding);
        }
        // Who asks for nothing but what is ignored wants just that.
        if units.is_empty() {
            folding = Folding::Exact;
        }
        let skeleton = skeleton_of(passage);
        // The start of a passage is quick to prepare. A long one is taken whole, so that near misses
        // cannot make the search quadratic.
        let sought = if folding == Folding::Exact { passage.as_bytes() } else { &skeleton };
        let sought = if sought.len() <= 1024 { &sought[..sought.len().min(32)] } else { sought };
        let is_plain = |c: char| c.is_ascii_graphic();
        Self {
            finder: Finder::new(sought).into_owned(),
            lead: units
                .iter()
                .take_while(|unit| !matches!(unit, Unit::Letter(c) if has_bones(*c)))
                .count(),
            has_plain_ends: passage.starts_with(is_plain)
                && passage.ends_with(is_plain)
                && folding != Folding::Loose,
            passage: passage.into(),
            folding,
            units,
            skeleton,
        }
    }

    /// Whether [`Self::matches`] would make a text's skeleton.
    pub fn needs_skeleton(&self) -> bool {
        self.folding != Folding::Exact && !self.skeleton.is_empty()
    }

    /// False if a text with this skeleton has no match.
    pub fn may_be_in(&self, skeleton: &Skeleton) -> bool {
        self.starts(&skeleton.bytes, &self.skeleton).next().is_some()
    }

    /// Each place in `bytes` where `whole` starts, which the finder has the start of.
    fn starts<'a>(&'a self, bytes: &'a [u8], whole: &'a [u8]) -> impl Iterator<Item = usize> {
        let mut from = 0;
        let found = std::iter::from_fn(move || {
            let at = from + self.finder.find(bytes.get(from..)?)?;
            from = at + 1;
            Some(at)
        });
        found.filter(move |&at| bytes[at..].starts_with(whole))
    }

    /// The first `limit` matches, overlapping ones too, in order. `skeleton` is that of `text`, if it
    /// is at hand.
    pub fn matches(
        &self,
        text: &str,
        skeleton: Option<&Skeleton>,
        limit: usize,
    ) -> Vec<Range<usize>> {
        if self.folding == Folding::Exact {
            let starts = self.starts(text.as_bytes(), self.passage.as_bytes());
            return starts.map(|at| at..at + self.passage.len()).take(limit).collect();
        }
        if self.skeleton.is_empty() {
            return text
                .char_indices()
                .filter_map(|(at, _)| self.match_at(text, at))
                .take(limit)
                .collect();
        }
        let made = skeleton.is_none().then(|| Skeleton::of(text));
        let Some(skeleton) = skeleton.or(made.as_ref()) else { return Vec::new() };
        let mut last = (0, 0);
        let found = self
            .starts(&skeleton.bytes, &self.skeleton)
            .filter_map(|at| self.match_around(text, skeleton.in_text(text, at, &mut last)?));
        found.take(limit).collect()
    }

    /// The match whose first code point with a skeleton is at `first`.
    fn match_around(&self, text: &str, first: usize) -> Option<Range<usize>> {
        if self.lead == 0 {
            return self.match_at(text, first);
        }
        let before = text[..first].char_indices().rev().take_while(|&(_, c)| !has_bones(c));
        let starts = before.map(|(at, _)| at).filter(|&at| self.may_start_at(text, at));
        // White space that invisible code points break up gives several starts, and the last counts.
        [first]
            .into_iter()
            .chain(starts.take(2 * self.lead + 2))
            .find_map(|start| self.match_at(text, start).filter(|found| found.end > first))
    }

    fn may_start_at(&self, text: &str, at: usize) -> bool {
        text[at..].starts_with(|c: char| match c.is_whitespace() {
            true => !text[..at].ends_with(char::is_whitespace),
            false => !vanishes(self.folding, c),
        })
    }

    fn match_at(&self, text: &str, start: usize) -> Option<Range<usize>> {
        if self.has_plain_ends
            && common_prefix(&text.as_bytes()[start..], self.passage.as_bytes())
                == self.passage.len()
        {
            return Some(start..start + self.passage.len());
        }
        if !self.may_start_at(text, start) {
            return None;
        }
        let mut comparison = Comparison {
            folding: self.folding,
            wanted: &self.units,
            marks: SmallVec::new(),
            last: None,
        };
        let mut rest = &text[start..];
        while !comparison.is_done() {
            rest = comparison.take(rest)?;
        }
        comparison.settle_marks().then_some(())?;
        // An accent that is ignored still belongs to the last letter.
        if comparison.last.is_some() {
            rest = rest.trim_start_matches(|c| is_mark(c) && vanishes(self.folding, c));
        }
        Some(start..text.len() - rest.len())
    }

    /// How many bytes of context are usually enough for [`Self::outreached_by`] to hold.
    pub fn likely_reach(&self) -> u64 {
        self.passage.len() as u64 * 9 / 8 + 16
    }

    /// Whether no match can stretch across all of `context`.
    pub fn outreached_by(&self, context: &str) -> bool {
        match self.folding {
            Folding::Exact => context.len() > self.passage.len(),
            _ => skeleton_of(context).len() > self.skeleton.len(),
        }
    }
}

/// A text being compared with a passage, from some start on.
struct Comparison<'a> {
    folding: Folding,
    /// What is left of the passage, with the marks that are not settled.
    wanted: &'a [Unit],
    /// Marks may come in another order, so they are compared once something else ends them.
    marks: SmallVec<[char; 4]>,
    /// The last letter, unless white space has come since.
    last: Option<char>,
}

impl Comparison<'_> {
    fn is_done(&self) -> bool {
        self.marks.len() >= self.wanted.len()
    }

    fn settle_marks(&mut self) -> bool {
        if self.marks.is_empty() {
            return true;
        }
        sort_marks(&mut self.marks);
        let wanted = self.wanted.split_off(..self.marks.len());
        wanted
            .is_some_and(|wanted| wanted.iter().copied().eq(self.marks.drain(..).map(Unit::Letter)))
    }

    /// Compares the next code point or run of white space. Returns what follows it, if it agrees.
    fn take<'t>(&mut self, text: &'t str) -> Option<&'t str> {
        let c = text.chars().next()?;
        if c.is_whitespace() {
            return self.take_space(text);
        }
        let mut agrees = true;
        self.folding.parts(c, |part| agrees &= self.take_letter(part));
        agrees.then(|| &text[c.len_utf8()..])
    }

    fn take_letter(&mut self, letter: char) -> bool {
        self.last = Some(letter);
        if is_mark(letter) {
            self.marks.push(letter);
            return matches!(self.wanted.get(self.marks.len() - 1), Some(Unit::Letter(c)) if is_mark(*c));
        }
        let is_settled = self.settle_marks();
        self.wanted = self.wanted.strip_prefix(&[Unit::Wrap]).unwrap_or(self.wanted);
        is_settled && self.wanted.split_off_first() == Some(&Unit::Letter(letter))
    }

    fn take_space<'t>(&mut self, text: &'t str) -> Option<&'t str> {
        self.settle_marks().then_some(())?;
        let before = self.last.take();
        if self.wanted == [Unit::Space] {
            self.wanted = &[];
            return Some(text.trim_start());
        }
        let rest =
            text.trim_start_matches(|c: char| c.is_whitespace() || vanishes(self.folding, c));
        match self.wanted.first()? {
            Unit::Space | Unit::Wrap => self.wanted = &self.wanted[1..],
            &Unit::Letter(after) => {
                let is_wrap = text[..text.len() - rest.len()].contains(is_line_end)
                    && is_written_without_spaces(before?)
                    && is_written_without_spaces(after);
                is_wrap.then_some(())?;
            }
        }
        Some(rest)
    }
}

#[cfg(test)]
mod tests {
    use unicode_normalization::UnicodeNormalization;

    use super::{Folding::*, *};
    use crate::text::tests::random_text;

    fn found<'a>(text: &'a str, passage: &str, folding: Folding) -> Vec<&'a str> {
        let matches = Needle::new(passage, folding).matches(text, None, usize::MAX);
        matches.into_iter().map(|at| &text[at]).collect()
    }

    #[test]
    fn each_spelling_is_found_from_its_folding_on_and_not_before() {
        for (text, typed, least) in [
            ("第二\n会議室", "第二会議室", Spelling),
            ("第二会議室", "第二\r\n会議室", Spelling),
            ("第二\n会議室", "第二 会議室", Spelling),
            ("Fahr\u{ad}rad\u{ad}schloss", "Fahrradschloss", Spelling),
            ("a \u{200b} zero\u{200b}width", "a zerowidth", Spelling),
            ("Straße", "STRASSE", Case),
            ("ΟΔΟΣ", "οδος", Case),
            ("it’s late", "it's late", Loose),
            ("İzmir", "izmir", Loose),
            ("שָׁלוֹם", "שלום", Loose),
            ("مُحَمَّدٌ", "محمد", Loose),
            ("“Łódź” – ﬁne", "\"lodz\" - fine", Loose),
            ("\u{ad}", "\u{ad}", Exact),
        ] {
            for folding in [Exact, Spelling, Case, Loose] {
                let expected = Vec::from_iter((folding >= least).then_some(text));
                assert_eq!(found(text, typed, folding), expected, "{typed:?} {folding:?}");
            }
        }
        for (text, typed) in [
            ("a b", "ab"),
            ("第二 会議", "第二会議"),
            ("第二会議", "第二 会議"),
            ("ß", "s"),
            ("が", "か"),
        ] {
            assert_eq!(found(text, typed, Loose), [""; 0], "{typed:?}");
        }
    }

    /// What a text without wide characters folds to, worked out the slow way.
    fn folded(text: &str, folding: Folding) -> Vec<char> {
        let mut parts = String::new();
        for c in text.chars() {
            if c.is_whitespace() {
                parts.push(' ')
            } else {
                folding.parts(c, |part| parts.push(part))
            }
        }
        let mut folded = Vec::from_iter(parts.nfd());
        folded.dedup_by(|a, b| *a == ' ' && *b == ' ');
        folded
    }

    #[test]
    fn matches_are_what_the_definition_says() {
        let rng = &mut fastrand::Rng::with_seed(2);
        let mut count = 0;
        for round in 0..4500 {
            let folding = [Spelling, Case, Loose][round % 3];
            let alphabet = "aAsse K\u{212a}\n\u{a0}é\u{301}\u{323}ệß가\u{1100}\u{1161}й’'\u{ad}";
            let passage = random_text(rng, alphabet, 1 + round % 4);
            let wanted = folded(&passage, folding);
            let [a, b] = [5, 5].map(|len| random_text(rng, alphabet, len));
            let text = [a, passage.clone(), b, String::from_iter(&wanted)].concat();
            let is_space = char::is_whitespace;
            let splits_space =
                |at: usize| text[..at].ends_with(is_space) && text[at..].starts_with(is_space);
            let is_gone = |c: char| vanishes(folding, c);
            let mut expected = Vec::<Range<usize>>::new();
            for (start, _) in
                text.char_indices().filter(|&(at, c)| !is_gone(c) && !splits_space(at))
            {
                let ends = (start + 1..=text.len())
                    .filter(|&end| text.is_char_boundary(end) && !splits_space(end));
                let is_match = |&end: &usize| folded(&text[start..end], folding) == wanted;
                let Some(mut end) = ends.into_iter().find(is_match) else { continue };
                if wanted.last() != Some(&' ') {
                    end = text.len()
                        - text[end..].trim_start_matches(|c| is_mark(c) && is_gone(c)).len();
                }
                // Of two starts in white space that something invisible breaks up, the later counts.
                expected.pop_if(|last| last.end == end);
                expected.push(start..end);
            }
            // The definition leaves open what a passage without a skeleton does at such a break.
            if wanted.is_empty() || (skeleton_of(&passage).is_empty() && text.contains(is_gone)) {
                continue;
            }
            let found = Needle::new(&passage, folding).matches(&text, None, usize::MAX);
            assert_eq!(found, expected, "{passage:?} in {text:?}, {folding:?}");
            count += found.len();
        }
        assert!(count > 7000);
    }

    #[test]
    fn exact_matches_are_all_the_places_where_the_bytes_are_the_same() {
        let mut rng = fastrand::Rng::with_seed(3);
        for round in 0..500 {
            let text = random_text(&mut rng, "aaaaaaaaaaaaaaaaaaaaaaaé \n", 200);
            let passage = random_text(&mut rng, "aaaaaaaaaaaaaaaaaaaaaaaé \n", 1 + round % 40);
            let starts =
                (0..text.len()).filter(|&at| text.as_bytes()[at..].starts_with(passage.as_bytes()));
            let expected = Vec::from_iter(starts.map(|at| at..at + passage.len()));
            assert_eq!(Needle::new(&passage, Exact).matches(&text, None, usize::MAX), expected);
        }
    }

    #[test]
    fn a_context_is_enough_only_once_no_match_can_span_it() {
        let stretched = format!("one{}two", " ".repeat(100));
        assert!(!Needle::new("one two", Spelling).outreached_by(&stretched));
        assert!(Needle::new("one two", Exact).outreached_by(&stretched));
        for len in [1, 7, 500] {
            let passage = "x".repeat(len);
            for folding in [Exact, Spelling] {
                let needle = Needle::new(&passage, folding);
                assert!(!needle.outreached_by(&passage));
                assert!(needle.outreached_by(&"y".repeat(needle.likely_reach() as usize)));
            }
        }
    }
}
