//! Where else a passage appears: `find` and `reuse`.

use std::{
    io::{self, IsTerminal, Read},
    ops::Range,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use xudanu_engine::{Edition, Filter, Hit, Search, Sighting, Snapshot, limits};

use super::{
    args::{Query, revision},
    hit_lines,
};
use crate::{
    console::{Out, Row, words},
    input::{self, Decoding},
    lifetimes,
};

// A passage, from the command line or a file.
#[derive(clap::Args)]
pub struct Passage {
    /// The passage
    text: Option<String>,
    /// Take the passage from a file; - is standard input
    #[arg(long, short, conflicts_with = "text")]
    file: Option<PathBuf>,
    /// Match byte for byte; otherwise white space and the forms of accents may differ
    #[arg(long, conflicts_with_all = ["ignore_case", "loose"])]
    exact: bool,
    /// Ignore case
    #[arg(long, short)]
    ignore_case: bool,
    /// Ignore case, accents and vowel marks, and the forms of quotes, dashes and ligatures
    #[arg(long, conflicts_with = "regex")]
    loose: bool,
    /// Take the passage as a regular expression
    #[arg(long)]
    regex: bool,
    /// Look only in the works whose names start so
    #[arg(long, value_name = "P")]
    prefix: Option<String>,
    #[command(flatten)]
    decoding: Decoding,
}

/// The text of a file, or with `-` of standard input.
fn read_text(path: &Path, decoding: Decoding) -> Result<String> {
    let label = input::label(path);
    let limit = limits::PASSAGE_BYTES;
    let mut bytes = Vec::new();
    let read = input::open(path)?.0.take(limit + 1).read_to_end(&mut bytes);
    read.with_context(|| format!("cannot read {label}"))?;
    ensure!(bytes.len() as u64 <= limit, "{label} is over a passage's limit of {limit} bytes");
    let Some((text, format)) = input::decode(&bytes, decoding.get()) else {
        bail!("{label} is not text, or not in the encoding that it was taken for");
    };
    decoding.note_guess(&label, &format);
    Ok(text.into())
}

impl Passage {
    pub fn read(&self) -> Result<Option<String>> {
        let Some(path) = &self.file else { return Ok(self.text.clone()) };
        let text = read_text(path, self.decoding)?;
        // An editor ends the last line, whether or not the passage does.
        let unended = ["\r\n", "\n", "\r"].iter().find_map(|end| text.strip_suffix(end));
        Ok(Some(unended.filter(|_| !self.exact).unwrap_or(&text).into()))
    }

    /// Whether a flag is given that means nothing without a passage.
    pub fn has_mode_or_prefix(&self) -> bool {
        self.ignore_case || self.loose || self.regex || self.prefix.is_some()
    }

    /// How it is to be matched, and in which works.
    pub fn search(&self) -> Search {
        let search = Search::new().exact(self.exact).ignore_case(self.ignore_case);
        search.loose(self.loose).regex(self.regex).prefix(self.prefix.as_deref().unwrap_or(""))
    }
}

#[derive(clap::Args)]
pub struct Find {
    #[command(flatten)]
    query: Query,
    #[command(flatten)]
    passage: Passage,
    /// Search every revision, and not only the heads
    #[arg(long)]
    history: bool,
    /// Search every revision, and say of each occurrence who added it and who removed it
    #[arg(long)]
    lifetimes: bool,
    /// Stop after this many hits
    #[arg(long, short = 'n')]
    limit: Option<usize>,
    /// Search only revisions that have this endorsement
    #[arg(long, value_name = "ID")]
    endorsed: Vec<u64>,
}

pub fn hit_json(hit: &Hit) -> Value {
    json!({"work": *hit.work, "rev": hit.revision, "start": hit.chars.start, "end": hit.chars.end})
}

impl Find {
    pub fn run(mut self, out: &mut Out) -> Result<u8> {
        if self.passage.text.is_none() && !io::stdin().is_terminal() {
            self.passage.file.get_or_insert("-".into());
        }
        let passage = self.passage.read()?.context("give the passage as TEXT or with --file")?;
        let search = self
            .passage
            .search()
            .history(self.history)
            .filter(self.endorsed.iter().copied().fold(Filter::new(), Filter::endorsement));
        let search = self.limit.into_iter().fold(search, Search::limit);
        let json = out.wants_json();
        self.query.with(|snapshot| {
            let mut found = 0;
            if self.lifetimes {
                let lives = snapshot.lifetimes(&passage, &search)?;
                found = out.list(lives.iter().map(|life| lifetimes::row(snapshot, life)))?;
            } else if json || !io::stdout().is_terminal() {
                found = out.list(snapshot.find(&passage, &search)?.map(|hit| {
                    let hit = hit?;
                    let line = if json { String::new() } else { hit_lines::plain(snapshot, &hit)? };
                    Ok(Row::new(hit_json(&hit), line))
                }))?;
            } else {
                for hit in snapshot.find(&passage, &search)? {
                    hit_lines::print_marked(out, snapshot, &hit?)?;
                    found += 1;
                }
            }
            Ok(u8::from(found == 0))
        })
    }
}

#[derive(clap::Args)]
pub struct Reuse {
    #[command(flatten)]
    query: Query,
    /// NAME, NAME@7 or NAME@branch
    #[arg(required_unless_present = "file")]
    rev: Option<String>,
    /// Take a text that is not in the store from a file; - is standard input
    #[arg(long, short, conflicts_with = "rev")]
    file: Option<PathBuf>,
    #[command(flatten)]
    decoding: Decoding,
}

/// How many of the works that share a passage are named to a person.
const NAMED: usize = 8;

pub fn reuse_rows(snapshot: &Snapshot, rev: &str) -> Result<Vec<Result<Row>>> {
    let revision = revision(snapshot, rev)?;
    let edition = snapshot.edition(&revision)?;
    Ok(rows(snapshot.reuse(&revision)?, |span| Ok(edition.text_range(span)?)))
}

fn rows(
    found: Vec<xudanu_engine::Reuse>,
    text_of: impl Fn(Range<u64>) -> Result<String>,
) -> Vec<Result<Row>> {
    let place = |seen: &Sighting| format!("{}@{}:{}", seen.work, seen.revision, seen.span.start);
    let place_json = |seen: &Sighting| {
        json!({
            "work": *seen.work, "rev": seen.revision, "time_ms": seen.time_ms,
            "start": seen.span.start, "end": seen.span.end,
        })
    };
    let row = |xudanu_engine::Reuse { span, elsewhere, first, .. }| {
        let text = text_of(span.clone())?;
        let mut lines = vec![
            format!("{span:?}: {}", words::excerpt(&text, 80)),
            format!("  first in {}, {}", place(&first), words::time(first.time_ms)),
        ];
        lines.extend(elsewhere.iter().take(NAMED).map(|seen| format!("  also in {}", place(seen))));
        if elsewhere.len() > NAMED {
            lines.push(format!("  and {} more, which --json lists", elsewhere.len() - NAMED));
        }
        let json = json!({
            "start": span.start, "end": span.end, "text": text, "first": place_json(&first),
            "elsewhere": Vec::from_iter(elsewhere.iter().map(place_json)),
        });
        Ok(Row { json, lines })
    };
    found.into_iter().map(row).collect()
}

impl Reuse {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let outside = self.file.as_ref().map(|path| read_text(path, self.decoding)).transpose()?;
        self.query.with(|snapshot| {
            let rows = match &outside {
                Some(text) => {
                    let edition = Edition::from_text(text)?;
                    rows(snapshot.reuse_of_text(text)?, |span| Ok(edition.text_range(span)?))
                }
                None => reuse_rows(snapshot, self.rev.as_deref().unwrap_or_default())?,
            };
            out.list(rows).map(drop)
        })
    }
}
