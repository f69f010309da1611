//! Regular expressions, and what a text must hold to match one.

use std::ops::Range;

use regex::{Regex, RegexBuilder};
use regex_syntax::hir::{Class, Hir, HirKind};

use super::{grams::WINDOW, skeleton::skeleton_of};

/// The most memory that a compiled pattern may take. It also bounds the time to compile one.
const MAX_COMPILED_BYTES: usize = 8 << 20;
/// A class with more code points than this is taken to match anything.
const MAX_CLASS: usize = 64;

/// What the skeleton of a text must hold.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Needs {
    /// These bytes, in a row.
    Bytes(Vec<u8>),
    All(Vec<Needs>),
    Any(Vec<Needs>),
}

impl Needs {
    /// Whether no text can meet them without a whole window of their bytes.
    pub fn include_a_window(&self) -> bool {
        match self {
            Self::Bytes(bytes) => bytes.len() >= WINDOW,
            Self::All(parts) => parts.iter().any(Self::include_a_window),
            Self::Any(parts) => parts.iter().all(Self::include_a_window),
        }
    }
}

pub(crate) struct Pattern {
    regex: Regex,
    pub needs: Needs,
}

impl Pattern {
    /// `^` and `$` match at the ends of lines. The error says what is wrong, in one line.
    pub fn new(pattern: &str, ignores_case: bool) -> Result<Self, String> {
        let mut parser = regex_syntax::ParserBuilder::new();
        let parsed = parser
            .case_insensitive(ignores_case)
            .multi_line(true)
            .crlf(true)
            .build()
            .parse(pattern);
        let parsed = parsed.map_err(|error| match error {
            regex_syntax::Error::Parse(error) => {
                format!("{} at byte {}", error.kind(), error.span().start.offset)
            }
            regex_syntax::Error::Translate(error) => {
                format!("{} at byte {}", error.kind(), error.span().start.offset)
            }
            other => other.to_string(),
        })?;
        let mut builder = RegexBuilder::new(pattern);
        builder
            .case_insensitive(ignores_case)
            .multi_line(true)
            .crlf(true)
            .size_limit(MAX_COMPILED_BYTES);
        let regex = builder.build().map_err(|error| match error {
            regex::Error::CompiledTooBig(_) => {
                "it is too complex; repeat less, or use smaller classes".into()
            }
            other => other.to_string(),
        })?;
        Ok(Self { regex, needs: needs_of(&parsed).0 })
    }

    /// The first `limit` matches that are not empty. They do not overlap.
    pub fn matches(&self, text: &str, limit: usize) -> Vec<Range<usize>> {
        let found = self.regex.find_iter(text).map(|found| found.range());
        found.filter(|range| !range.is_empty()).take(limit).collect()
    }
}

/// What a text needs for a part of a pattern to match; and whether that is the very skeleton of
/// every match, so that it can be joined to what stands beside it.
fn needs_of(part: &Hir) -> (Needs, bool) {
    let nothing = (Needs::All(Vec::new()), false);
    let just = |skeleton: Vec<u8>| (Needs::Bytes(skeleton), true);
    match part.kind() {
        HirKind::Empty | HirKind::Look(_) => just(Vec::new()),
        HirKind::Literal(literal) => {
            str::from_utf8(&literal.0).map_or(nothing, |text| just(skeleton_of(text)))
        }
        HirKind::Class(class) => skeleton_of_class(class).map_or(nothing, just),
        HirKind::Capture(capture) => needs_of(&capture.sub),
        HirKind::Repetition(repetition) => match needs_of(&repetition.sub) {
            (Needs::Bytes(bytes), true) if bytes.is_empty() => just(bytes),
            (needs, _) if repetition.min > 0 => (needs, false),
            _ => nothing,
        },
        HirKind::Alternation(choices) => {
            (Needs::Any(choices.iter().map(|it| needs_of(it).0).collect()), false)
        }
        HirKind::Concat(parts) => {
            let mut all = Vec::new();
            let mut run = Vec::new();
            for part in parts {
                match needs_of(part) {
                    (Needs::Bytes(bytes), true) => run.extend(bytes),
                    (needs, _) => all.extend([Needs::Bytes(std::mem::take(&mut run)), needs]),
                }
            }
            if all.is_empty() {
                return just(run);
            }
            all.push(Needs::Bytes(run));
            (Needs::All(all), false)
        }
    }
}

/// The skeleton that all members of a class have, as do the cases of a letter, or all white space.
fn skeleton_of_class(class: &Class) -> Option<Vec<u8>> {
    let class = match class {
        Class::Unicode(class) => class.clone(),
        Class::Bytes(class) => class.to_unicode_class()?,
    };
    let members = class.iter().flat_map(|range| range.start()..=range.end());
    let mut skeletons =
        Vec::from_iter(members.take(MAX_CLASS + 1).map(|c| skeleton_of(&c.to_string())));
    let is_one = skeletons.len() <= MAX_CLASS && skeletons.iter().all(|it| *it == skeletons[0]);
    skeletons.pop().filter(|_| is_one)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::random_text;

    fn is_met(needs: &Needs, skeleton: &[u8]) -> bool {
        match needs {
            Needs::Bytes(bytes) => memchr::memmem::find(skeleton, bytes).is_some(),
            Needs::All(all) => all.iter().all(|needs| is_met(needs, skeleton)),
            Needs::Any(any) => any.iter().any(|needs| is_met(needs, skeleton)),
        }
    }

    #[test]
    fn literals_join_across_case_and_white_space() {
        let needs = Pattern::new(r"\bBorrow\s+checker", true).unwrap().needs;
        assert_eq!(needs, Needs::Bytes(b"borrowchecker".into()));
    }

    #[test]
    fn a_text_that_matches_has_what_the_pattern_needs() {
        let rng = &mut fastrand::Rng::with_seed(1);
        let parts = [
            "a", "b", "ß", "K", " ", r"\s*", "[ab]", "(a|bb)", "(ab)+", "b?", ".", "^", "|", "(?i)",
        ];
        let [mut matched, mut ruled_out] = [0; 2];
        for _ in 0..300 {
            let source =
                String::from_iter((0..rng.usize(1..6)).map(|_| rng.choice(parts).unwrap()));
            let pattern = Pattern::new(&source, rng.bool()).unwrap();
            for _ in 0..20 {
                let text = random_text(rng, "aabbAß\u{212a}k \n", 12);
                let is_met = is_met(&pattern.needs, &skeleton_of(&text));
                let matches = !pattern.matches(&text, 1).is_empty();
                assert!(is_met || !matches, "{source:?} in {text:?}");
                matched += usize::from(matches);
                ruled_out += usize::from(!is_met);
            }
        }
        assert!(matched > 1000 && ruled_out > 500, "{matched} {ruled_out}");
    }
}
