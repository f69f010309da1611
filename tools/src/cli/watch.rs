use std::io::Write;

use anyhow::Result;
use serde_json::json;
use xudanu_engine::{Appearance, Commit, Feed, Follow, Update};

use super::{
    args::Query,
    search::{Passage, hit_json},
};
use crate::console::{Out, Row, words};

#[derive(clap::Args)]
pub struct Watch {
    #[command(flatten)]
    query: Query,
    #[command(flatten)]
    passage: Passage,
    /// Start after this commit; 0 replays them all [default: the last]
    #[arg(long, value_name = "LSN")]
    after: Option<u64>,
    /// Stop after this many events
    #[arg(long, short = 'n')]
    limit: Option<usize>,
}

impl Watch {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let passage = self.passage.read()?;
        self.query.reading.with(|store| {
            let after = self.after.unwrap_or(store.snapshot().lsn());
            let mut follow = Follow::after(after).like(&self.passage.search());
            if let Some(clubs) = &self.query.clubs {
                follow = follow.for_clubs(clubs);
            }
            match &passage {
                Some(passage) => self.print(store.watch(passage, follow)?, appearance_row, out),
                None => self.print(store.subscribe(follow)?, commit_row, out),
            }
        })
    }

    fn print<T>(&self, feed: Feed<T>, row: fn(T) -> Row, out: &mut Out) -> Result<()> {
        feed.iter().take(self.limit.unwrap_or(usize::MAX)).try_for_each(|event| {
            out.row(row(event?))?;
            Ok(out.flush()?)
        })
    }
}

fn appearance_row(Appearance { lsn, hits, .. }: Appearance) -> Row {
    let lines =
        hits.iter().map(|hit| format!("{lsn}  {}@{}:{}", hit.work, hit.revision, hit.chars.start));
    let json = json!({"lsn": lsn, "hits": Vec::from_iter(hits.iter().map(hit_json))});
    Row { json, lines: lines.collect() }
}

fn commit_row(Commit { lsn, time_ms, updates, .. }: Commit) -> Row {
    let mut lines = Vec::new();
    let mut all = Vec::new();
    for update in updates {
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
            Update::WorkPurged { work_id } => {
                ("purged", json!({"id": work_id}), work_id.to_string())
            }
            Update::Record { namespace, key } => {
                let key = key.escape_ascii().to_string();
                (
                    "record",
                    json!({"namespace": namespace, "key": key}),
                    format!("{namespace} {key}"),
                )
            }
            Update::Link { id } => ("link", json!({"id": id}), id.to_string()),
            other => ("other", json!({}), format!("{other:?}")),
        };
        lines.push(format!("{lsn}  {}  {kind} {what}", words::time(time_ms)));
        json["kind"] = kind.into();
        all.push(json);
    }
    Row { json: json!({"lsn": lsn, "time_ms": time_ms, "updates": all}), lines }
}
