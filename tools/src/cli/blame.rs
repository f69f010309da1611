//! Who wrote a text: `blame` and `credits`.

use std::{collections::HashMap, io::IsTerminal, ops::Range, rc::Rc};

use anyhow::Result;
use serde_json::json;
use xudanu_engine::{Revision, Snapshot};

use super::{
    args::{Query, revision},
    margin,
};
use crate::console::{Out, Row, words};

#[derive(clap::Args)]
pub struct Blame {
    #[command(flatten)]
    query: Query,
    /// NAME, NAME@7 or NAME@branch
    rev: String,
    /// Follow copied and transcluded text to the work where it first appeared
    #[arg(long)]
    across: bool,
}

/// A span of the text, and the revision that wrote it.
struct Part<'a> {
    span: Range<u64>,
    text: &'a str,
    origin: Rc<Revision>,
}

impl Blame {
    fn parts<'a>(
        &self,
        snapshot: &Snapshot,
        blamed: &Revision,
        mut text: &'a str,
    ) -> Result<Vec<Part<'a>>> {
        let spans: Vec<(Range<u64>, String, u32)> = if self.across {
            let spans = snapshot.blame_across(blamed)?.into_iter();
            spans.map(|part| (part.span, part.work.to_string(), part.revision)).collect()
        } else {
            let spans = snapshot.blame(blamed)?.into_iter();
            spans.map(|part| (part.span, blamed.work.clone(), part.revision)).collect()
        };
        let mut origins = HashMap::<(String, u32), Rc<Revision>>::new();
        let mut parts = Vec::new();
        for (span, work, number) in spans {
            let key = (work, number);
            if !origins.contains_key(&key) {
                origins.insert(key.clone(), snapshot.revision((&key.0, number))?.into());
            }
            let end = text.char_indices().nth((span.end - span.start) as usize);
            let (part, rest) = text.split_at(end.map_or(text.len(), |(at, _)| at));
            parts.push(Part { span, text: part, origin: origins[&key].clone() });
            text = rest;
        }
        Ok(parts)
    }

    fn row(&self, Part { span, text, origin }: &Part<'_>) -> Row {
        let Revision { work, number, author, time_ms, .. } = &**origin;
        let place = if self.across { format!("{work}@{number}") } else { number.to_string() };
        let line = format!(
            "{place:>5}  {}  {:<16}  {:>13}  {text}",
            words::time(*time_ms),
            words::excerpt(author, 15),
            format!("{span:?}"),
        );
        let mut json = json!({
            "start": span.start, "end": span.end, "rev": number,
            "author": author, "time_ms": time_ms, "text": text,
        });
        if self.across {
            json["work"] = work.as_str().into();
        }
        Row::new(json, line)
    }

    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| {
            let blamed = revision(snapshot, &self.rev)?;
            let text = snapshot.text(&blamed)?;
            let parts = self.parts(snapshot, &blamed, &text)?;
            if out.wants_json() || !std::io::stdout().is_terminal() {
                return out.list(parts.iter().map(|part| Ok(self.row(part)))).map(drop);
            }
            let label = |origin: &Revision| {
                // Without the address that git puts after a name.
                let author = origin.author.split(" <").next().unwrap_or_default();
                match (author.trim(), origin.work_id == blamed.work_id) {
                    ("", true) => format!("@{}", origin.number),
                    ("", false) => format!("{}@{}", origin.work, origin.number),
                    (author, true) => author.into(),
                    (author, false) => format!("{author} in {}", origin.work),
                }
            };
            margin::print(out, parts.iter().map(|part| (label(&part.origin), part.text)))
        })
    }
}

#[derive(clap::Args)]
pub struct Credits {
    #[command(flatten)]
    query: Query,
    /// NAME, NAME@7 or NAME@branch
    rev: String,
}

impl Credits {
    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| {
            let credited = revision(snapshot, &self.rev)?;
            let rows = snapshot.credits(&credited)?.into_iter().map(|credit| {
                let share = credit.chars as f64 / credited.text_chars as f64;
                let author = if credit.author.is_empty() { "(no author)" } else { &credit.author };
                let mut line = format!(
                    "{:>5.1}%  {:>9}  {author}  in {}",
                    100.0 * share,
                    credit.chars,
                    credit.work
                );
                if credit.origin != credited.origin {
                    line += &format!("  from the store {}", credit.origin);
                }
                let json = json!({
                    "author": credit.author, "work": &*credit.work, "origin": credit.origin,
                    "chars": credit.chars, "share": share,
                });
                Ok(Row::new(json, line))
            });
            out.list(rows).map(drop)
        })
    }
}
