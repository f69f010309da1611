use std::ops::Range;

use anyhow::Result;
use imara_diff::{Algorithm, Hunk, InternedInput};
use serde_json::json;

use super::args::{Query, revision};
use crate::{
    console::{Out, Row},
    input::blob_in,
};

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
}

impl Diff {
    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| {
            let edition = |rev| anyhow::Ok(snapshot.edition(&revision(snapshot, rev)?)?);
            let old = edition(&self.old)?;
            let new = edition(&self.new)?;
            let differences = old.diff(&new)?;
            if out.wants_json() {
                let side = |edition: &xudanu_engine::Edition, at: Range<i64>| {
                    let text = edition.copy(at.clone())?.text()?;
                    anyhow::Ok(json!({"start": at.start, "end": at.end, "text": text}))
                };
                let rows = differences.into_iter().map(|difference| {
                    Ok(Row::new(
                        json!({"old": side(&old, difference.old)?, "new": side(&new, difference.new)?}),
                        "",
                    ))
                });
                return out.list(rows).map(drop);
            }
            if differences.is_empty() {
                return Ok(());
            }
            let before = old.text()?;
            let after = new.text()?;
            if before == after || blob_in(&old)?.or(blob_in(&new)?).is_some() {
                return out
                    .line(format!("{} and {} differ in what is not text", self.old, self.new));
            }
            out.line(format!("--- {}", self.old))?;
            out.line(format!("+++ {}", self.new))?;
            unified(&before, &after, self.context.into(), out)
        })
    }
}

fn unified(before: &str, after: &str, context: u32, out: &mut Out) -> Result<()> {
    let input = InternedInput::new(before, after);
    let mut diff = imara_diff::Diff::compute(Algorithm::Histogram, &input);
    diff.postprocess_lines(&input);
    let print = |out: &mut Out, sign: char, lines: Range<u32>| {
        let side = if sign == '+' { &input.after } else { &input.before };
        side[lines.start as usize..lines.end as usize].iter().try_for_each(|&token| {
            let line: &str = input.interner[token];
            out.line(format_args!("{sign}{}", line.strip_suffix('\n').unwrap_or(line)))?;
            if line.ends_with('\n') { Ok(()) } else { out.line("\\ No newline at end of file") }
        })
    };
    let hunks: Vec<Hunk> = diff.hunks().collect();
    for group in hunks.chunk_by(|a, b| b.before.start - a.before.end <= 2 * context) {
        let first = &group[0];
        let last = &group[group.len() - 1];
        let lead = context.min(first.before.start);
        let trail = context.min(input.before.len() as u32 - last.before.end);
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
