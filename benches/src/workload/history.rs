//! Revisions of documents, in the order in which they were saved.

use std::{collections::BTreeMap, path::Path};

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde::Deserialize;

use super::{SEED, file_name, generated, scaled, sources};

#[derive(Clone, Deserialize)]
pub struct Revision {
    pub work: String,
    /// Counted from 0 within its work.
    #[serde(skip)]
    pub number: u32,
    #[serde(default)]
    pub time_ms: i64,
    pub text: String,
}

impl Revision {
    /// Its number is set when it joins a [`History`].
    pub fn new(work: &str, time_ms: i64, text: String) -> Self {
        Self { work: work.into(), number: 0, time_ms, text }
    }

    /// Fails unless a contender's answer is this text.
    pub fn check(&self, answer: &[u8]) -> Result<()> {
        ensure!(answer == self.text.as_bytes(), "wrong text for {}@{}", self.work, self.number);
        Ok(())
    }
}

pub struct History {
    pub name: String,
    pub revisions: Vec<Revision>,
    newest: BTreeMap<String, usize>,
}

impl History {
    pub fn new(name: &str, mut revisions: Vec<Revision>) -> Self {
        let mut newest: BTreeMap<String, usize> = BTreeMap::new();
        for index in 0..revisions.len() {
            let parent = newest.insert(revisions[index].work.clone(), index);
            revisions[index].number = parent.map_or(0, |parent| revisions[parent].number + 1);
        }
        Self { name: name.into(), revisions, newest }
    }

    pub fn generate(scale: f64) -> Self {
        Self::new("generated", generated::wiki(scaled(3000, scale)))
    }

    pub fn generate_small_files(scale: f64) -> Self {
        Self::new("generated", generated::small_files(scaled(100_000, scale)))
    }

    pub fn generate_long(scale: f64) -> Self {
        Self::new("generated", generated::long_histories(scaled(300, scale)))
    }

    pub fn load(path: &Path, scale: f64) -> Result<Self> {
        let mut revisions =
            if path.is_dir() { sources::repository(path)? } else { sources::json_lines(path)? };
        ensure!(!revisions.is_empty(), "it holds no revision");
        revisions.truncate(scaled(revisions.len(), scale));
        Ok(Self::new(&file_name(path), revisions))
    }

    /// Each work's newest revision, by name.
    pub fn heads(&self) -> Vec<&Revision> {
        self.newest.values().map(|&index| &self.revisions[index]).collect()
    }

    /// The revisions that are not heads, or all if no work was ever revised.
    pub fn old(&self) -> Vec<&Revision> {
        let all = self.revisions.iter().enumerate();
        let unrevised = self.newest.len() == self.revisions.len();
        all.filter(|(index, revision)| unrevised || self.newest[&revision.work] != *index)
            .map(|(_, revision)| revision)
            .collect()
    }

    /// Other works with other text, but with the same sizes, edits and redundancy: the letters are
    /// exchanged by a cipher. Generated text would make a larger store a different kind of store.
    pub fn unrelated(&self, copy: u8) -> Vec<Revision> {
        assert!((1..16).contains(&copy), "a copy changes only the low four bits of a byte");
        let mut rng = Rng::with_seed(SEED + u64::from(copy));
        // Changing those bits of a continuation byte always leaves valid UTF-8.
        let mut cipher: Vec<u8> =
            (0..=255).map(|byte: u8| if byte >> 6 == 2 { byte ^ copy } else { byte }).collect();
        for (first, last) in [(b'a', b'z'), (b'A', b'Z'), (b'0', b'9')] {
            rng.shuffle(&mut cipher[first.into()..=last.into()]);
        }
        let encipher = |revision: &Revision| {
            let bytes: Vec<u8> =
                revision.text.bytes().map(|byte| cipher[usize::from(byte)]).collect();
            let text = String::from_utf8(bytes).expect("the cipher keeps UTF-8 valid");
            Revision { work: format!("unrelated-{copy}/{}", revision.work), text, ..*revision }
        };
        self.revisions.iter().map(encipher).collect()
    }

    /// This history among nine unrelated ones, all growing at the same time.
    pub fn tenfold(&self) -> Self {
        let mut others: Vec<_> = (1..10).map(|copy| self.unrelated(copy).into_iter()).collect();
        let mut revisions: Vec<Revision> = Vec::new();
        for revision in &self.revisions {
            revisions.push(revision.clone());
            revisions.extend(others.iter_mut().filter_map(Iterator::next));
        }
        Self::new(&self.name, revisions)
    }
}

#[cfg(test)]
mod tests {
    use super::{History, Revision};

    #[test]
    fn tenfold_adds_other_text_of_the_same_size() {
        let texts = ["deeply intertwingled", "文書はすべて絡み合う \u{10FFFF}\u{D7FF}"];
        let history = History::new("", texts.map(|text| Revision::new("a", 0, text.into())).into());
        let large = history.tenfold();
        assert_eq!((large.revisions.len(), large.heads().len(), large.old().len()), (20, 10, 10));
        for revision in &large.revisions {
            let original = texts[revision.number as usize];
            assert_eq!(revision.text.len(), original.len());
            assert_eq!(revision.check(original.as_bytes()).is_ok(), revision.work == "a");
        }
    }
}
