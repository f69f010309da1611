use std::io::Write;

use anyhow::{Result, ensure};
use serde_json::json;
use xudanu_engine::{Appearance, Commit, Feed, Follow};

use super::{
    args::{Member, Reading},
    changes,
    search::{Passage, hit_json},
};
use crate::console::{Out, Row, words};

#[derive(clap::Args)]
pub struct Watch {
    #[command(flatten)]
    reading: Reading,
    #[command(flatten)]
    member: Member,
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
        ensure!(
            passage.is_some() || !self.passage.has_mode_or_prefix(),
            "-i, --loose, --regex and --prefix need a passage to watch"
        );
        self.reading.with(|store| {
            let after = self.after.unwrap_or(store.snapshot().lsn());
            let mut follow = Follow::after(after).like(&self.passage.search());
            if let Some(clubs) = &self.member.clubs {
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
    let (all, told): (Vec<_>, Vec<_>) = updates.into_iter().map(changes::describe).unzip();
    let lines = told.iter().map(|what| format!("{lsn}  {}  {what}", words::time(time_ms)));
    Row { json: json!({"lsn": lsn, "time_ms": time_ms, "updates": all}), lines: lines.collect() }
}
