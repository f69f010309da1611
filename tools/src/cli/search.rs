//! Where else a passage appears: `find` and `reuse`.

use std::{
    io::{self, IsTerminal, Read},
    path::PathBuf,
};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use xudanu_engine::{Filter, Hit, Search, Sighting, Snapshot, limits};

use super::args::{Query, revision};
use crate::{
    console::{Out, Row, words},
    input::{self, Decoding},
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
    #[arg(long)]
    pub exact: bool,
    #[command(flatten)]
    decoding: Decoding,
}

impl Passage {
    pub fn read(&self) -> Result<Option<String>> {
        let Some(path) = &self.file else { return Ok(self.text.clone()) };
        let label = input::label(path);
        let limit = limits::PASSAGE_BYTES;
        let mut bytes = Vec::new();
        let read = input::open(path)?.0.take(limit + 1).read_to_end(&mut bytes);
        read.with_context(|| format!("cannot read {label}"))?;
        ensure!(bytes.len() as u64 <= limit, "{label} is over a passage's limit of {limit} bytes");
        let Some((text, format)) = input::decode(&bytes, self.decoding) else {
            bail!("{label} is not text, or not in the encoding that it was taken for");
        };
        self.decoding.note_guess(&label, format);
        // An editor ends the last line, whether or not the passage does.
        let unended = ["\r\n", "\n", "\r"].iter().find_map(|end| text.strip_suffix(end));
        Ok(Some(unended.filter(|_| !self.exact).unwrap_or(&text).into()))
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

/// A hit with a little of the text around it.
pub fn hit_line(snapshot: &Snapshot, hit: &Hit) -> Result<String> {
    let edition = snapshot.edition((&hit.work, hit.revision))?;
    let start = hit.chars.start;
    let around = start.saturating_sub(20)..edition.text_chars().min(start + 200);
    let cut = if around.start > 0 { "…" } else { "" };
    let text = words::excerpt(&edition.text_range(around)?, 80);
    Ok(format!("{}@{}:{start}: {cut}{text}", hit.work, hit.revision))
}

impl Find {
    pub fn run(mut self, out: &mut Out) -> Result<u8> {
        if self.passage.text.is_none() && !io::stdin().is_terminal() {
            self.passage.file.get_or_insert("-".into());
        }
        let passage = self.passage.read()?.context("give the passage as TEXT or with --file")?;
        let search = Search::new()
            .history(self.history)
            .exact(self.passage.exact)
            .filter(self.endorsed.iter().copied().fold(Filter::new(), Filter::endorsement));
        let search = self.limit.into_iter().fold(search, Search::limit);
        let json = out.wants_json();
        self.query.with(|snapshot| {
            let found = out.list(snapshot.find(&passage, &search)?.map(|hit| {
                let hit = hit?;
                let line = if json { String::new() } else { hit_line(snapshot, &hit)? };
                Ok(Row::new(hit_json(&hit), line))
            }))?;
            Ok(u8::from(found == 0))
        })
    }
}

#[derive(clap::Args)]
pub struct Reuse {
    #[command(flatten)]
    query: Query,
    /// NAME, NAME@7 or NAME@branch
    rev: String,
}

/// How many of the works that share a passage are named to a person.
const NAMED: usize = 8;

pub fn reuse_rows(snapshot: &Snapshot, rev: &str) -> Result<Vec<Result<Row>>> {
    let revision = revision(snapshot, rev)?;
    let edition = snapshot.edition(&revision)?;
    let place = |seen: &Sighting| format!("{}@{}:{}", seen.work, seen.revision, seen.span.start);
    let place_json = |seen: &Sighting| {
        json!({
            "work": *seen.work, "rev": seen.revision, "time_ms": seen.time_ms,
            "start": seen.span.start, "end": seen.span.end,
        })
    };
    let row = |xudanu_engine::Reuse { span, elsewhere, first, .. }| {
        let text = edition.text_range(span.clone())?;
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
    Ok(snapshot.reuse(&revision)?.into_iter().map(row).collect())
}

impl Reuse {
    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| out.list(reuse_rows(snapshot, &self.rev)?).map(drop))
    }
}
