//! The characters that a file spells otherwise than its encoder would.
//!
//! Some code pages have characters that can be read and not written, or that have two codes, and
//! UTF-8 may have stray bytes of a code page in it. With these noted, such a file can be stored as
//! text and still come back byte for byte.

use std::collections::{BTreeMap, HashMap};

use encoding_rs::Encoding;

/// Entries with spaces between them. `9DD7=8FECBF` gives the bytes of every U+9DD7, and
/// `201C=93@0,2` those of the first and the third U+201C.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Spellings(pub(crate) String);

/// How one character is spelled.
#[derive(Default)]
struct Rule {
    always: Option<Vec<u8>>,
    by_occurrence: HashMap<u64, Vec<u8>>,
    seen: u64,
}

fn usual<'t>(encoding: &'static Encoding, text: &'t str) -> Option<std::borrow::Cow<'t, [u8]>> {
    let (bytes, _, replaced) = encoding.encode(text);
    (!replaced).then_some(bytes)
}

impl Spellings {
    /// Finds them in a file, which `read` passes on as each character with its bytes.
    pub fn learn(
        encoding: &'static Encoding,
        read: impl FnOnce(&mut dyn FnMut(char, &[u8])),
    ) -> Self {
        let mut letters = HashMap::<char, (Option<Vec<u8>>, u64)>::new();
        let mut unusual = BTreeMap::<(char, Vec<u8>), Vec<u64>>::new();
        read(&mut |letter, bytes| {
            let (expected, seen) = letters.entry(letter).or_insert_with(|| {
                (usual(encoding, letter.encode_utf8(&mut [0; 4])).map(Vec::from), 0)
            });
            if expected.as_deref() != Some(bytes) {
                unusual.entry((letter, bytes.into())).or_default().push(*seen);
            }
            *seen += 1;
        });
        let entries = unusual.into_iter().map(|((letter, bytes), occurrences)| {
            let hex = String::from_iter(bytes.iter().map(|byte| format!("{byte:02X}")));
            let entry = format!("{:X}={hex}", u32::from(letter));
            if letters.get(&letter).is_some_and(|(_, seen)| *seen == occurrences.len() as u64) {
                return entry;
            }
            format!("{entry}@{}", Vec::from_iter(occurrences.iter().map(u64::to_string)).join(","))
        });
        Self(Vec::from_iter(entries).join(" "))
    }

    /// The bytes that they take in a revision's properties.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether the file is spelled as its encoder would.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// None if they are malformed, as any program can set a property.
    fn rules(&self) -> Option<HashMap<char, Rule>> {
        let mut rules = HashMap::<char, Rule>::new();
        for entry in self.0.split_whitespace() {
            let (letter, rest) = entry.split_once('=')?;
            let (hex, occurrences) = rest.split_once('@').unwrap_or((rest, ""));
            let byte = |at: usize| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
            let bytes: Vec<u8> = (0..hex.len()).step_by(2).map(byte).collect::<Option<_>>()?;
            // No encoding has longer codes, and this bounds what a property can make of a text.
            if bytes.len() > 4 {
                return None;
            }
            let rule =
                rules.entry(char::from_u32(u32::from_str_radix(letter, 16).ok()?)?).or_default();
            for occurrence in occurrences.split_terminator(',') {
                rule.by_occurrence.insert(occurrence.parse().ok()?, bytes.clone());
            }
            if occurrences.is_empty() {
                rule.always = Some(bytes);
            }
        }
        Some(rules)
    }

    /// The bytes of `text`; none if neither they nor the encoding can express it.
    pub(crate) fn encode(&self, encoding: &'static Encoding, text: &str) -> Option<Vec<u8>> {
        let mut rules = self.rules()?;
        let mut bytes = Vec::with_capacity(text.len());
        let mut done = 0;
        for (at, letter) in text.char_indices() {
            let Some(rule) = rules.get_mut(&letter) else { continue };
            if let Some(spelled) = rule.by_occurrence.get(&rule.seen).or(rule.always.as_ref()) {
                bytes.extend_from_slice(&usual(encoding, &text[done..at])?);
                bytes.extend_from_slice(spelled);
                done = at + letter.len_utf8();
            }
            rule.seen += 1;
        }
        bytes.extend_from_slice(&usual(encoding, &text[done..])?);
        Some(bytes)
    }
}
