//! Seeded text, and searching it by brute force.

use fastrand::Rng;
use unicode_normalization::char::decompose_canonical;

const SYLLABLES: [&str; 16] = [
    "an",
    "be",
    "cor",
    "dé",
    "e\u{301}l",
    "fu",
    "gra",
    "hi",
    "日本",
    "jo",
    "ka",
    "lum",
    "ми",
    "no",
    "pre",
    "🙂",
];
const SPACES: [&str; 12] = [" ", " ", " ", " ", " ", " ", " ", ". ", "\n", "\n\n", "  ", "\r\n\t"];

/// About `bytes` of words, in several scripts, with all kinds of white space.
pub fn text(rng: &mut Rng, bytes: usize) -> String {
    let mut text = String::new();
    while text.len() < bytes {
        (0..rng.usize(1..4)).for_each(|_| text.push_str(SYLLABLES[rng.usize(..SYLLABLES.len())]));
        text.push_str(SPACES[rng.usize(..SPACES.len())]);
    }
    text
}

/// `len` random bytes.
pub fn bytes(rng: &mut Rng, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    rng.fill(&mut bytes);
    bytes
}

/// A range of up to `most` of the code points of `text`.
pub fn range(rng: &mut Rng, text: &str, most: u64) -> std::ops::Range<u64> {
    let len = text.chars().count() as u64;
    let start = rng.u64(..=len);
    start..len.min(start + rng.u64(..=most))
}

/// A range of code points.
pub fn slice(text: &str, range: std::ops::Range<u64>) -> String {
    text.chars().take(range.end as usize).skip(range.start as usize).collect()
}

/// `text` with a range of code points replaced.
pub fn splice(text: &str, range: std::ops::Range<u64>, insert: &str) -> String {
    slice(text, 0..range.start) + insert + &slice(text, range.end..u64::MAX)
}

/// What a text folds to.
#[derive(Clone, Copy, PartialEq)]
enum Unit {
    Letter(char),
    Space,
    /// White space with a line end, between two letters of a script without spaces.
    Wrap,
}

/// A text that is ready to be searched by brute force: each unit, with the index of the code point
/// that starts with it, if one does.
pub struct Haystack {
    units: Vec<(Unit, Option<u64>)>,
    /// A byte for each unit, the same for any two that match. A passage is tried only where its first is.
    leads: Vec<u8>,
}

impl Haystack {
    /// Folds `text` unless the search is exact. It knows only what [`text`] can write.
    pub fn new(text: &str, exact: bool) -> Self {
        let chars = Vec::from_iter(text.chars());
        let is_spaceless = |c: Option<&char>| matches!(c, Some('日' | '本'));
        let mut units = Vec::new();
        let mut index = 0;
        for run in chars.chunk_by(|a, b| !exact && a.is_whitespace() && b.is_whitespace()) {
            let mut start = Some(index as u64);
            let mut push = |unit: Unit| units.push((unit, start.take()));
            let is_wrap = run.iter().any(|c| matches!(c, '\n' | '\r'))
                && is_spaceless(chars[..index].last())
                && is_spaceless(chars.get(index + run.len()));
            match run[0] {
                c if exact => push(Unit::Letter(c)),
                _ if is_wrap => push(Unit::Wrap),
                c if c.is_whitespace() => push(Unit::Space),
                c => decompose_canonical(c, |part| push(Unit::Letter(part))),
            }
            index += run.len();
        }
        let lead = |(unit, _): &(Unit, _)| if let Unit::Letter(c) = unit { *c as u8 } else { b' ' };
        Self { leads: units.iter().map(lead).collect(), units }
    }

    fn has_at(&self, start: usize, passage: &Self) -> bool {
        let mut text = &self.units[start..];
        let mut wanted = &passage.units[..];
        while let Some(&(next, _)) = wanted.first() {
            match (text.first().map(|(unit, _)| *unit), next) {
                (Some(Unit::Space | Unit::Wrap), Unit::Space | Unit::Wrap) => {}
                (Some(unit), _) if unit == next => {}
                (Some(Unit::Wrap), _) if wanted.len() < passage.units.len() => {
                    text = &text[1..];
                    continue;
                }
                (_, Unit::Wrap) => {
                    wanted = &wanted[1..];
                    continue;
                }
                _ => return false,
            }
            text = &text[1..];
            wanted = &wanted[1..];
        }
        text.first().is_none_or(|(_, start)| start.is_some())
    }

    /// The code points at which `passage`, folded alike, starts.
    pub fn find(&self, passage: &Self) -> Vec<u64> {
        let first = passage.leads.first().into_iter();
        first
            .flat_map(|&lead| memchr::memchr_iter(lead, &self.leads))
            .filter_map(|at| self.units[at].1.filter(|_| self.has_at(at, passage)))
            .collect()
    }
}
