//! `--at` and `--workspace`: which state of a store a command reads.

use anyhow::{Context, Result, anyhow, ensure};
use xudanu_engine::{Error, Snapshot};

use crate::time::parse_time;

const COMMIT: &str = "lsn:";

// Which state of a store to read.
#[derive(clap::Args)]
pub struct State {
    /// The whole store as it was: a date or time, lsn:N, or a tag
    #[arg(long, value_name = "WHEN", display_order = 90, allow_negative_numbers = true)]
    pub at: Option<String>,
    /// In this workspace
    #[arg(long, value_name = "NAME", display_order = 90, conflicts_with = "at")]
    pub workspace: Option<String>,
}

impl State {
    pub fn of(&self, present: Snapshot) -> Result<Snapshot> {
        match (&self.at, &self.workspace) {
            (Some(when), _) => snapshot_at(&present, when),
            (None, Some(name)) => Ok(present.in_workspace(name)?),
            (None, None) => Ok(present),
        }
    }
}

/// The store as it was. A tag comes first, since the library can give one any name.
fn snapshot_at(present: &Snapshot, when: &str) -> Result<Snapshot> {
    match present.at_tag(when) {
        Err(Error::NoSuchTag { .. }) => {}
        tagged => return Ok(tagged?),
    }
    if let Some(number) = when.strip_prefix(COMMIT) {
        let lsn = number.parse().with_context(|| format!("{when:?} names no commit"))?;
        return Ok(present.at_commit(lsn)?);
    }
    let time = parse_time(when).map_err(|why| {
        anyhow!("{when:?} is no tag, no commit such as lsn:7, and no time: {why}")
    })?;
    Ok(present.at_time(time))
}

/// Refuses a name for a tag that would hide a time or a commit from `--at`.
pub fn check_tag_name(name: &str) -> Result<()> {
    let is_clear = !name.starts_with(COMMIT) && parse_time(name).is_err();
    ensure!(is_clear, "{name:?} reads as a time or a commit, so --at would be unclear");
    Ok(())
}
