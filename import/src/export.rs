//! What `xudanu export` wrote. It is read twice, so that a file that is cut short stores nothing.

use std::{fs::File, io::Seek};

use anyhow::{Context, Result, ensure};
use serde::de::IgnoredAny;
use xudanu_engine::{Snapshot, limits};

use crate::{input, job::Job};

/// How many works and revisions there are.
fn totals(snapshot: &Snapshot) -> Result<(u64, u64)> {
    snapshot.works_with_deleted("", None).try_fold((0, 0), |(works, revisions), work| {
        Ok((works + 1, revisions + u64::from(work?.revisions)))
    })
}

pub fn import(job: &Job<'_>, mut file: &File) -> Result<()> {
    let mut lines = job.lines(file, limits::LINE_BYTES)?;
    let mut ended = false;
    let mut last = 0;
    while let Some((number, line)) = lines.next_line()? {
        let line = line.and_then(|line| Ok(serde_json::from_str(line).map(|IgnoredAny| line)?));
        ended = line.with_context(|| format!("line {number}"))?.starts_with(r#"{"end":"#);
        last = number;
    }
    ensure!(ended, "the export is cut short after line {last}");
    file.rewind()?;
    job.fill(|store| {
        let lines = input::utf8_reader(job.cancellable(file), job.decoding)?;
        let before = store.snapshot();
        match store.import(lines) {
            Ok(imported) => {
                job.count_saved(imported.works, imported.revisions, imported.missing);
                Ok(())
            }
            Err(error) => {
                // The engine does not say how far it got, but the store shows it.
                if let (Ok(before), Ok(after)) = (totals(&before), totals(&store.snapshot())) {
                    job.count_saved(
                        after.0.saturating_sub(before.0),
                        after.1.saturating_sub(before.1),
                        0,
                    );
                }
                Err(error.into())
            }
        }
    })
}
