//! Histories that the user brings.

use std::{fs::File, io::BufReader, path::Path};

use anyhow::{Context, Result, bail};

use super::Revision;
use crate::git;

pub fn json_lines(path: &Path) -> Result<Vec<Revision>> {
    let lines = serde_json::Deserializer::from_reader(BufReader::new(File::open(path)?));
    Ok(lines.into_iter().collect::<Result<_, _>>()?)
}

/// Every version of every UTF-8 file along the first parents. A renamed file is a new work.
pub fn repository(path: &Path) -> Result<Vec<Revision>> {
    let mut log = git::command(path, &["log", "--reverse", "--first-parent", "--format=%ct", "-z"]);
    log.args(["--raw", "--root", "--no-abbrev", "--no-renames", "--diff-merges=first-parent"]);
    let log = git::output(log)?;
    let log = String::from_utf8_lossy(&log);

    let mut objects = git::Objects::open(path)?;
    let mut revisions = Vec::new();
    let mut time_ms = 0i64;
    let mut fields = log.split('\0');
    while let Some(field) = fields.next() {
        match field.split_whitespace().collect::<Vec<&str>>()[..] {
            [] => {}
            [seconds] => time_ms = seconds.parse::<i64>()? * 1000,
            [_, mode, _, blob, _] => {
                let work = fields.next().context("git's log ends without a path")?;
                // Other modes are deletions, links and submodules.
                if mode.starts_with("100")
                    && let Ok(text) = String::from_utf8(objects.read(blob)?)
                {
                    revisions.push(Revision::new(work, time_ms, text));
                }
            }
            _ => bail!("git's log has the unknown entry {field:?}"),
        }
    }
    Ok(revisions)
}
