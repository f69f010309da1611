//! The commits of the whole store: `changes`, `revert` and `tag`.

use anyhow::Result;
use serde_json::{Value, json};
use xudanu_engine::{Changeset, Mark, Update};

use super::{
    args::{Query, Reading, Writing},
    landing::Landing,
};
use crate::{
    console::{Out, Row, words},
    edits::MergePolicy,
    when,
};

/// How many updates of one commit people are shown. JSON has them all.
const SHOWN_UPDATES: usize = 10;

#[derive(clap::Args)]
pub struct Changes {
    #[command(flatten)]
    query: Query,
    /// List at most this many
    #[arg(long, short = 'n')]
    limit: Option<usize>,
    /// Only commits before this one, for the next page
    #[arg(long, value_name = "LSN")]
    before: Option<u64>,
    /// Only commits with a revision by this author
    #[arg(long)]
    author: Option<String>,
    /// Only changes to works whose names start with this
    #[arg(long)]
    prefix: Option<String>,
}

/// One thing that a commit did, in JSON and in words.
pub fn describe(update: Update) -> (Value, String) {
    let (kind, mut json, what) = match update {
        Update::Described { work, .. } => ("described", json!({"work": work}), work),
        Update::Deleted { work, .. } => ("deleted", json!({"work": work}), work),
        Update::Revised { work, revision, .. } => {
            ("revised", json!({"work": work, "rev": revision}), format!("{work}@{revision}"))
        }
        Update::Branch { work, branch, .. } => {
            ("branch", json!({"work": work, "branch": branch}), format!("{work}@{branch}"))
        }
        Update::RevisionsGone { work, revisions, .. } => {
            let what = format!("{work}@{}", words::joined(&revisions));
            ("gone", json!({"work": work, "revs": revisions}), what)
        }
        Update::WorkPurged { work_id } => ("purged", json!({"id": work_id}), work_id.to_string()),
        Update::Record { namespace, key } => {
            let key = key.escape_ascii().to_string();
            ("record", json!({"namespace": namespace, "key": key}), format!("{namespace} {key}"))
        }
        Update::Link { id } => ("link", json!({"id": id}), id.to_string()),
        other => ("other", json!({}), format!("{other:?}")),
    };
    json["kind"] = kind.into();
    (json, format!("{kind} {what}"))
}

fn changeset_row(Changeset { lsn, time_ms, author, message, updates, .. }: Changeset) -> Row {
    let (all, told): (Vec<_>, Vec<_>) = updates.into_iter().map(describe).unzip();
    let summary = words::excerpt(message.lines().next().unwrap_or(""), 100);
    let mut heading = vec![format!("{lsn:>5}"), words::time(time_ms), author.clone(), summary];
    heading.retain(|part| !part.is_empty());
    let mut lines = vec![heading.join("  ")];
    lines.extend(told.iter().take(SHOWN_UPDATES).map(|what| format!("       {what}")));
    if told.len() > SHOWN_UPDATES {
        lines.push(format!("       and {} more", told.len() - SHOWN_UPDATES));
    }
    let json = json!({
        "lsn": lsn, "time_ms": time_ms, "author": author, "message": message, "updates": all,
    });
    Row { json, lines }
}

impl Changes {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let mut wanted = xudanu_engine::Changes::new().prefix(self.prefix.as_deref().unwrap_or(""));
        if let Some(lsn) = self.before {
            wanted = wanted.before(lsn);
        }
        if let Some(author) = &self.author {
            wanted = wanted.author(author);
        }
        self.query.with(|snapshot| {
            let commits = snapshot.changes(&wanted).take(self.limit.unwrap_or(usize::MAX));
            out.list(commits.map(|commit| Ok(changeset_row(commit?)))).map(drop)
        })
    }
}

#[derive(clap::Args)]
pub struct Revert {
    #[command(flatten)]
    writing: Writing,
    /// The commit, as `changes` numbers it
    #[arg(value_parser = |text: &str| text.strip_prefix("lsn:").unwrap_or(text).parse::<u64>())]
    lsn: u64,
    /// Who wins where a later commit changed the same thing: the target is the later change, and the source the store before
    #[arg(long, value_enum, default_value = "target")]
    policy: MergePolicy,
    #[command(flatten)]
    landing: Landing,
}

impl Revert {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let byline = self.landing.byline(&format!("Revert commit {}", self.lsn));
        let outcome =
            self.writing.with(|store| Ok(store.revert(self.lsn, self.policy.into(), &byline)?));
        Landing::report(outcome, &format!("took back commit {}", self.lsn), out)
    }
}

#[derive(clap::Args)]
pub struct Tag {
    #[command(flatten)]
    reading: Reading,
    /// The tag to make or delete; without it, the tags are listed
    #[arg(conflicts_with = "salvage")]
    name: Option<String>,
    /// Delete the tag
    #[arg(long, short, requires = "name")]
    delete: bool,
}

pub fn mark_row(Mark { name, lsn, time_ms, .. }: Mark) -> Row {
    let line = format!("{name}  lsn:{lsn}  {}", words::time(time_ms));
    Row::new(json!({"name": name, "lsn": lsn, "time_ms": time_ms}), line)
}

impl Tag {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let Some(name) = &self.name else {
            let tags = self.reading.with(|store| Ok(store.snapshot().tags()?))?;
            return out.list(tags.into_iter().map(mark_row).map(Ok)).map(drop);
        };
        let writing = Writing { store: self.reading.store };
        if self.delete {
            return writing.commit(|tx, _| Ok(tx.delete_tag(name)?));
        }
        when::check_tag_name(name)?;
        let lsn = writing.commit(|tx, before| Ok(tx.tag(name).map(|()| before.lsn() + 1)?))?;
        out.receipt(Row::new(json!({"name": name, "lsn": lsn}), format!("{name}  lsn:{lsn}")));
        Ok(())
    }
}
