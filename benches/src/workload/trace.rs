//! One person typing one document, an edit at a time.

use std::{fs, io::Read, path::Path};

use anyhow::{Result, ensure};
use flate2::read::GzDecoder;
use serde::{Deserialize, Serialize};

use super::{Prose, Revision, file_name, scaled};

/// At a code point, how many to delete and what to insert.
#[derive(Serialize, Deserialize)]
pub struct Edit(pub usize, pub usize, pub String);

#[derive(Deserialize)]
struct TraceFile {
    #[serde(rename = "endContent")]
    end_content: String,
    txns: Vec<Step>,
}

#[derive(Deserialize)]
struct Step {
    patches: Vec<Edit>,
    #[serde(default)]
    parents: Vec<usize>,
    /// Such as `2021-05-19T07:18:21.000Z`.
    time: Option<jiff::Timestamp>,
}

pub struct Trace {
    pub name: String,
    pub edits: Vec<Edit>,
    /// The time of each edit.
    pub times_ms: Vec<i64>,
}

impl Trace {
    /// The name of the document.
    pub const WORK: &str = "typed";

    pub fn load(path: &Path, scale: f64) -> Result<Self> {
        let mut json = fs::read(path)?;
        if json.starts_with(&[0x1f, 0x8b]) {
            let packed = std::mem::take(&mut json);
            GzDecoder::new(&packed[..]).read_to_end(&mut json)?;
        }
        let TraceFile { end_content, txns } = serde_json::from_slice(&json)?;
        let follows = |(index, step): (usize, &Step)| step.parents.iter().all(|p| p + 1 == index);
        ensure!(txns.iter().enumerate().all(follows), "it has concurrent edits");
        let time_ms = |step: &Step| step.time.map_or(0, |time| time.as_millisecond());
        let times_ms =
            txns.iter().flat_map(|step| vec![time_ms(step); step.patches.len()]).collect();
        let edits: Vec<Edit> = txns.into_iter().flat_map(|step| step.patches).collect();
        ensure!(!edits.is_empty(), "it holds no edit");
        let mut trace = Self { name: file_name(path), edits, times_ms };
        let end = trace.landmarks()?.pop();
        ensure!(end.is_some_and(|end| end.text == end_content), "it does not end at endContent");
        trace.edits.truncate(scaled(trace.edits.len(), scale));
        Ok(trace)
    }

    /// Bursts of typing and of backspaces, with jumps, cuts and pastes between them.
    pub fn generate(scale: f64) -> Self {
        let count = scaled(140_000, scale);
        let mut prose = Prose::new(1);
        let mut edits = Vec::<Edit>::new();
        let mut cursor = 0usize;
        let mut len = 0usize;
        while edits.len() < count {
            let burst: Vec<Edit> = match prose.rng.u16(..1000) {
                0..80 => {
                    cursor = (cursor + prose.rng.usize(..400)).saturating_sub(200).min(len);
                    continue;
                }
                80..90 => {
                    cursor = prose.rng.usize(..=len);
                    continue;
                }
                90..93 => vec![Edit(cursor, 0, prose.paragraph())],
                93..120 if cursor > 0 => {
                    let cut = prose.rng.usize(1..=cursor.min(120));
                    vec![Edit(cursor - cut, cut, String::new())]
                }
                120..300 => {
                    let erased = (0..cursor).rev().take(prose.rng.usize(1..8));
                    erased.map(|at| Edit(at, 1, String::new())).collect()
                }
                kind => {
                    let word =
                        prose.word().chars().chain(if kind < 320 { ".\n" } else { " " }.chars());
                    (cursor..).zip(word).map(|(at, key)| Edit(at, 0, key.into())).collect()
                }
            };
            for Edit(at, delete, insert) in &burst {
                let inserted = insert.chars().count();
                cursor = at + inserted;
                len = len + inserted - delete;
            }
            edits.extend(burst);
        }
        edits.truncate(count);
        // In whole seconds, as real traces have them: a few keys in each, and now and then a pause.
        let mut time_ms = 1_600_000_000_000;
        let mut tick = || {
            time_ms += 1000
                * match prose.rng.u8(..100) {
                    0..3 => prose.rng.i64(2..60),
                    3..25 => 1,
                    _ => 0,
                };
            time_ms
        };
        Self { name: "generated".into(), times_ms: edits.iter().map(|_| tick()).collect(), edits }
    }

    /// About a hundred of the revisions that the edits make, ending with the last.
    pub fn landmarks(&self) -> Result<Vec<Revision>> {
        let mut text = Vec::<char>::new();
        let mut landmarks = Vec::new();
        let step = self.edits.len().div_ceil(100);
        for (number, Edit(at, delete, insert)) in self.edits.iter().enumerate() {
            ensure!(at.saturating_add(*delete) <= text.len(), "edit {number} is outside the text");
            text.splice(*at..at + delete, insert.chars());
            if (self.edits.len() - 1 - number).is_multiple_of(step) {
                let revision = Revision::new(Self::WORK, 0, text.iter().collect());
                landmarks.push(Revision { number: number as u32, ..revision });
            }
        }
        Ok(landmarks)
    }
}
