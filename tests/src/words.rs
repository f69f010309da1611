//! Seeded text, and searching it by brute force.

use fastrand::Rng;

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

/// A text that is ready to be searched by brute force.
pub struct Haystack {
    folded: String,
    /// For each byte of `folded` and its end: the code point that starts there, if one does.
    starts: Vec<Option<u32>>,
}

impl Haystack {
    /// Folds `text` unless the search is exact. It does not put stacked accents in order.
    pub fn new(text: &str, exact: bool) -> Self {
        let mut folded = String::new();
        let mut starts = Vec::new();
        for (index, c) in text.chars().enumerate() {
            let before = folded.len();
            match c {
                _ if exact => folded.push(c),
                _ if c.is_whitespace() && folded.ends_with(' ') => continue,
                _ if c.is_whitespace() => folded.push(' '),
                _ => unicode_normalization::char::decompose_canonical(c, |part| folded.push(part)),
            }
            starts.push(Some(index as u32));
            starts.extend((before + 1..folded.len()).map(|_| None));
        }
        starts.push(Some(0));
        Self { folded, starts }
    }

    /// The code points at which `passage`, folded alike, starts.
    pub fn find(&self, passage: &Self) -> Vec<u64> {
        let finder = memchr::memmem::Finder::new(&passage.folded);
        let mut found = Vec::new();
        let mut from = 0;
        while let Some(at) = finder.find(&self.folded.as_bytes()[from..]).map(|at| from + at) {
            found
                .extend(self.starts[at + passage.folded.len()].and(self.starts[at]).map(u64::from));
            from = at + 1;
        }
        found
    }
}
