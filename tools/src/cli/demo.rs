//! A tour of the main job. Every line of it is read back from a real store.

use std::path::Path;

use anyhow::{Result, ensure};
use xudanu_engine::{Options, Outcome, Policy, Search, Store};

use super::{
    hit_lines,
    listings::revision_row,
    search::{hit_json, reuse_rows},
};
use crate::{
    console::{Out, Row},
    stores,
};

const PASSAGE: &str = "A document is never finished: it is only the latest of its revisions, \
                       and each of them may be quoted somewhere else.";

#[derive(clap::Args)]
pub struct Demo {}

impl Demo {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let folder = tempfile::tempdir()?;
        stores::with(stores::creating(), folder.path(), write_sample)?;
        let mut steps = stores::with(stores::reading(), folder.path(), read_back)?;
        steps.push(check(folder.path())?);
        let rows = steps.into_iter().enumerate().map(|(index, (title, rows))| {
            let mut lines = Vec::new();
            let mut results = Vec::new();
            lines.extend((index > 0).then(String::new).into_iter().chain([title.into()]));
            for row in rows {
                lines.extend(row.lines.iter().map(|line| format!("  {line}")));
                results.push(row.json);
            }
            Ok(Row { json: serde_json::json!({"step": title, "results": results}), lines })
        });
        out.list(rows).map(drop)
    }
}

/// A heading, and the results under it.
type Step = (&'static str, Vec<Row>);

fn write_sample(store: &Store) -> Result<()> {
    let mut tx = store.transaction()?;
    let draft = format!("On revisions\n\n{PASSAGE}\n");
    let first = tx.revise("essay").author("writer").message("First draft").put(&draft)?;
    let title = tx.revise("essay").author("writer").message("A better title");
    let title = title.splice(3, 0, "keeping ")?;
    let ending = tx.revise("essay").author("editor").message("Meanwhile, an ending");
    let ending = ending.parents(&[first]).splice(draft.len() as u64, 0, "So keep them all.\n")?;
    let both = tx.revise("essay").author("editor").message("Merge both");
    both.merge(title, ending, Policy::Refuse)?;
    tx.commit()?;

    let mut tx = store.transaction()?;
    let rewrapped = PASSAGE.replace(", ", ",\r\n    ");
    tx.put("review", &format!("The essay says:\r\n    {rewrapped}\r\n"))?;
    tx.put("notes", &format!("To quote: {PASSAGE}\n"))?;
    tx.put("notes", "Nothing left to quote.\n")?;
    tx.commit()?;
    Ok(())
}

fn read_back(store: &Store) -> Result<Vec<Step>> {
    let snapshot = store.snapshot();
    let find = |history: bool| {
        let hits = snapshot.find(PASSAGE, &Search::new().history(history))?;
        hits.map(|hit| {
            let hit = hit?;
            Ok(Row::new(hit_json(&hit), hit_lines::plain(&snapshot, &hit)?))
        })
        .collect::<Result<Vec<_>>>()
    };
    let log = snapshot.revisions("essay")?.map(|revision| Ok(revision_row(&revision?)));
    let text = snapshot.text("essay")?;
    let text = Row { json: (*text).into(), lines: text.lines().map(String::from).collect() };
    Ok(vec![
        ("Two people edit an essay at once (xudanu log):", log.collect::<Result<_>>()?),
        ("The merge has both edits (xudanu cat):", vec![text]),
        ("Its first sentence is in a review too, wrapped anew (xudanu find):", find(false)?),
        ("And it once was in some notes (xudanu find --history):", find(true)?),
        (
            "Where the review's passages come from (xudanu reuse):",
            reuse_rows(&snapshot, "review")?.into_iter().collect::<Result<_>>()?,
        ),
    ])
}

fn check(path: &Path) -> Result<Step> {
    let report = Options::new().check(path)?;
    ensure!(report.outcome == Outcome::Sound, "the sample store is damaged: {report:?}");
    let row = Row::new("sound".into(), "the store is sound");
    Ok(("Every checksum, hash and reference is checked (xudanu-fsck):", vec![row]))
}
