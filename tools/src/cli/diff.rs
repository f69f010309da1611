//! `diff`: by line, as a patch, or by word.

use std::{
    io::{IsTerminal, Write},
    ops::Range,
};

use anyhow::{Context, Result, ensure};
use imara_diff::{Algorithm, Hunk, InternedInput};
use serde_json::json;
use xudanu_engine::{Difference, Edition};

use super::args::{Query, revision};
use crate::{
    console::{Out, Row, printable},
    input::{Format, blob_in},
};

/// With more lines than this, the usual comparison can take quadratic time. It is then made only
/// within the stretches that the engine finds to differ.
const MANY_LINES: usize = 8192;

#[derive(clap::Args)]
pub struct Diff {
    #[command(flatten)]
    query: Query,
    /// The old revision: NAME, NAME@7 or NAME@branch
    old: String,
    /// The new revision, of any work
    new: String,
    /// Lines of context around each change
    #[arg(long, short = 'U', default_value_t = 3)]
    context: u16,
    /// Mark the changed words as [-old-]{+new+}, and pass over changes of wrapping
    #[arg(long)]
    words: bool,
    /// Print the bytes that were put, without escapes, for `patch`
    #[arg(long, conflicts_with_all = ["words", "json"])]
    raw: bool,
}

impl Diff {
    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| {
            let revisions = [revision(snapshot, &self.old)?, revision(snapshot, &self.new)?];
            let old = snapshot.edition(&revisions[0])?;
            let new = snapshot.edition(&revisions[1])?;
            if out.wants_json() {
                return self.print_json(out, &old, &new);
            }
            let formats = revisions.each_ref().map(Format::of);
            let differences = old.diff(&new)?;
            if differences.is_empty() && (!self.raw || formats[0] == formats[1]) {
                return Ok(());
            }
            let texts = [old.text()?, new.text()?];
            let has_blob = blob_in(&old)?.or(blob_in(&new)?).is_some();
            if has_blob || (texts[0] == texts[1] && !differences.is_empty()) {
                let message = format!("{} and {} differ in what is not text", self.old, self.new);
                ensure!(!self.raw, "{message}, so there is no patch");
                return out.line(message);
            }
            out.line(format!("--- {}", self.old))?;
            out.line(format!("+++ {}", self.new))?;
            if self.words {
                return super::word_diff::print(
                    out,
                    &texts,
                    &old.diff_words(&new)?,
                    self.context.into(),
                );
            }
            let [before, after] = [0, 1].map(|side| match self.raw {
                true => {
                    formats[side].encode(&texts[side]).context("a text does not fit its encoding")
                }
                false => Ok(texts[side].as_bytes().into()),
            });
            let files = [before?, after?];
            let lines = files
                .each_ref()
                .map(|file| Vec::from_iter(file.split_inclusive(|&byte| byte == b'\n')));
            // The engine's positions are those of these lines only in plain texts of one encoding.
            let is_long = lines.iter().all(|lines| lines.len() > MANY_LINES)
                && [&old, &new].iter().all(|side| side.bounds() == (0..side.text_chars() as i64))
                && (!self.raw || formats == [Format::plain(), Format::plain()]);
            let stretches = match is_long {
                true => changed_lines(&texts, &differences),
                false => vec![lines.each_ref().map(|lines| 0..lines.len())],
            };
            let hunks =
                Vec::from_iter(stretches.into_iter().flat_map(|stretch| compare(&lines, stretch)));
            self.print_unified(out, &lines, &hunks)
        })
    }

    fn print_json(&self, out: &mut Out, old: &Edition, new: &Edition) -> Result<()> {
        let side = |edition: &Edition, at: Range<i64>| {
            let text = match self.words {
                true => edition.text_range(at.start as u64..at.end as u64)?,
                false => edition.copy(at.clone())?.text()?,
            };
            anyhow::Ok(json!({"start": at.start, "end": at.end, "text": text}))
        };
        let differences = if self.words { old.diff_words(new)? } else { old.diff(new)? };
        let rows = differences.into_iter().map(|difference| {
            let json =
                json!({"old": side(old, difference.old)?, "new": side(new, difference.new)?});
            Ok(Row::new(json, ""))
        });
        out.list(rows).map(drop)
    }

    fn print_unified(&self, out: &mut Out, lines: &[Vec<&[u8]>; 2], hunks: &[Hunk]) -> Result<()> {
        // A terminal would act on the control codes.
        let is_raw = self.raw && !std::io::stdout().is_terminal();
        let print = |out: &mut Out, sign: char, range: Range<u32>| -> Result<()> {
            for line in &lines[usize::from(sign == '+')][range.start as usize..range.end as usize] {
                let content = line.strip_suffix(b"\n").unwrap_or(line);
                if is_raw {
                    out.write_all(&[&[sign as u8], content, b"\n"].concat())?;
                } else {
                    writeln!(out, "{sign}{}", printable(&String::from_utf8_lossy(content)))?;
                }
                if content.len() == line.len() {
                    out.line("\\ No newline at end of file")?;
                }
            }
            Ok(())
        };
        let context = u32::from(self.context);
        for group in hunks.chunk_by(|a, b| b.before.start - a.before.end <= 2 * context) {
            let first = &group[0];
            let last = &group[group.len() - 1];
            let lead = context.min(first.before.start);
            let trail = context.min(lines[0].len() as u32 - last.before.end);
            let header = |first: &Range<u32>, last: &Range<u32>| {
                let start = first.start - lead;
                let end = last.end + trail;
                format!("{},{}", start + u32::from(end > start), end - start)
            };
            let old = header(&first.before, &last.before);
            let new = header(&first.after, &last.after);
            out.line(format_args!("@@ -{old} +{new} @@"))?;
            let mut done = first.before.start - lead;
            for hunk in group {
                print(out, ' ', done..hunk.before.start)?;
                print(out, '-', hunk.before.clone())?;
                print(out, '+', hunk.after.clone())?;
                done = hunk.before.end;
            }
            print(out, ' ', done..done + trail)?;
        }
        Ok(())
    }
}

/// The stretches of lines, in the old and in the new text, that have the differences.
fn changed_lines(texts: &[String; 2], differences: &[Difference]) -> Vec<[Range<usize>; 2]> {
    let line_ends = texts.each_ref().map(|text| {
        Vec::from_iter(
            (1..).zip(text.chars()).filter(|(_, letter)| *letter == '\n').map(|(end, _)| end),
        )
    });
    let mut stretches = Vec::<[Range<usize>; 2]>::new();
    for difference in differences {
        let [old, new] = [(0, &difference.old), (1, &difference.new)].map(|(side, chars)| {
            let line_of = |at: i64| line_ends[side].partition_point(|&end: &i64| end <= at);
            line_of(chars.start)..line_of(chars.end) + 1
        });
        match stretches.last_mut() {
            Some(last) if old.start < last[0].end => {
                *last = [last[0].start..old.end, last[1].start..new.end]
            }
            _ => stretches.push([old, new]),
        }
    }
    stretches
}

/// The hunks within a stretch of lines.
fn compare(lines: &[Vec<&[u8]>; 2], stretch: [Range<usize>; 2]) -> Vec<Hunk> {
    let [old, new] = [0, 1]
        .map(|side| lines[side].iter().copied().take(stretch[side].end).skip(stretch[side].start));
    let mut input = InternedInput::default();
    input.update_before(old);
    input.update_after(new);
    let mut diff = imara_diff::Diff::compute(Algorithm::Histogram, &input);
    diff.postprocess_lines(&input);
    let moved = |range: Range<u32>, side: usize| {
        let by = stretch[side].start as u32;
        range.start + by..range.end + by
    };
    diff.hunks()
        .map(|hunk| Hunk { before: moved(hunk.before, 0), after: moved(hunk.after, 1) })
        .collect()
}
