//! What a store holds: `ls`, `log` and `stats`.

use anyhow::Result;
use serde_json::json;
use xudanu_engine::{Availability, Revision, Store, Work};

use super::args::{Query, Reading};
use crate::{
    console::{Out, Row, words},
    names,
};

#[derive(clap::Args)]
pub struct Ls {
    #[command(flatten)]
    query: Query,
    /// Only names that start with this
    #[arg(default_value = "", hide_default_value = true)]
    prefix: String,
    /// Show each work's number of revisions and its heads
    #[arg(long, short)]
    long: bool,
    /// List deleted works too
    #[arg(long)]
    deleted: bool,
    /// Start after this name
    #[arg(long, value_name = "NAME")]
    after: Option<String>,
    /// List at most this many
    #[arg(long, short = 'n')]
    limit: Option<usize>,
}

pub fn work_row(work: &Work, long: bool) -> Row {
    let name = format!("{}{}", work.name, if work.deleted { "  (deleted)" } else { "" });
    let json = json!({
        "name": work.name, "work": work.name, "id": work.id, "revisions": work.revisions,
        "heads": work.heads, "deleted": work.deleted,
        "read_clubs": work.read_clubs, "endorsements": work.endorsements,
    });
    let revisions = words::count(work.revisions, "revision");
    let heads = words::joined(&work.heads);
    Row::new(json, if long { format!("{revisions:>16}  head {heads:<6}  {name}") } else { name })
}

impl Ls {
    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| {
            let works = snapshot
                .works_with_deleted(&self.prefix, self.after.as_deref())
                .filter(|work| self.deleted || !work.as_ref().is_ok_and(|work| work.deleted))
                .take(self.limit.unwrap_or(usize::MAX));
            out.list(works.map(|work| Ok(work_row(&work?, self.long)))).map(drop)
        })
    }
}

#[derive(clap::Args)]
pub struct Log {
    #[command(flatten)]
    query: Query,
    /// The work
    name: String,
    /// List only the last so many
    #[arg(long, short = 'n')]
    limit: Option<usize>,
}

pub fn state(revision: &Revision) -> &'static str {
    match revision.availability {
        Availability::Readable => "readable",
        Availability::Purged => "purged",
        _ => "lost",
    }
}

pub fn revision_row(revision: &Revision) -> Row {
    let Revision { number, parents, author, message, branch, .. } = revision;
    let mut parts = vec![format!("{number:>5}"), words::time(revision.time_ms)];
    if parents[..] != *number.checked_sub(1).as_slice() {
        let parents = if parents.is_empty() { "none".into() } else { words::joined(parents) };
        parts.push(format!("(parents: {parents})"));
    }
    parts.extend(branch.as_ref().map(|branch| format!("[{branch}]")));
    if revision.availability != Availability::Readable {
        parts.push(format!("({})", state(revision)));
    }
    parts.extend([author.clone(), words::excerpt(message.lines().next().unwrap_or(""), 100)]);
    parts.retain(|part| !part.is_empty());
    let json = json!({
        "work": revision.work, "rev": number, "id": revision.id, "parents": parents,
        "time_ms": revision.time_ms, "author": author, "message": message, "branch": branch,
        "properties": revision.properties, "sources": revision.sources, "state": state(revision),
        "bytes": revision.text_bytes, "chars": revision.text_chars,
        "lsn": revision.lsn, "origin": revision.origin,
        "read_clubs": revision.read_clubs, "endorsements": revision.endorsements,
    });
    Row::new(json, parts.join("  "))
}

impl Log {
    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| {
            let name = names::work(snapshot, &self.name)?;
            let latest = snapshot.revisions(&name)?.rev().take(self.limit.unwrap_or(usize::MAX));
            out.list(latest.map(|revision| Ok(revision_row(&revision?)))).map(drop)
        })
    }
}

#[derive(clap::Args)]
pub struct Stats {
    #[command(flatten)]
    reading: Reading,
}

pub fn stats_row(store: &Store) -> Result<Row> {
    let usage = store.usage()?;
    let stats = store.stats();
    let mut lines = vec![
        format!("store        {}", store.id()),
        format!("works        {}, and {} deleted", usage.works, usage.deleted_works),
        format!("revisions    {}", usage.revisions),
        format!("commits      {}", stats.commits),
        format!(
            "files        {} in {} and {}",
            words::size(usage.file_bytes),
            words::count(stats.packs, "pack"),
            words::count(stats.tails, "tail")
        ),
    ];
    lines.extend(usage.stored_bytes.iter().map(|(kind, &stored)| {
        let raw = words::size(usage.raw_bytes.get(kind).copied().unwrap_or(0));
        format!("  {kind:<10} {} ({raw} before compression)", words::size(stored))
    }));
    lines.extend([
        format!("index        {}", words::size(usage.index_bytes)),
        format!("quarantine   {}", words::size(usage.quarantine_bytes)),
        format!("reclaimable  {}", words::size(usage.reclaimable_bytes)),
    ]);
    let strays = &store.opened().strays;
    lines.extend(strays.iter().map(|stray| format!("stray        {stray}")));
    let strays = strays.iter().map(|stray| json!({"file": stray.file, "diverged": stray.diverged}));
    let json = json!({
        "store": store.id(), "works": usage.works, "deleted_works": usage.deleted_works,
        "revisions": usage.revisions, "commits": stats.commits,
        "packs": stats.packs, "tails": stats.tails, "mended_reads": stats.mended_reads,
        "file_bytes": usage.file_bytes, "index_bytes": usage.index_bytes,
        "quarantine_bytes": usage.quarantine_bytes, "reclaimable_bytes": usage.reclaimable_bytes,
        "raw_bytes": usage.raw_bytes, "stored_bytes": usage.stored_bytes,
        "strays": Vec::from_iter(strays),
    });
    Ok(Row { json, lines })
}

impl Stats {
    pub fn run(self, out: &mut Out) -> Result<()> {
        out.row(self.reading.with(stats_row)?)
    }
}
