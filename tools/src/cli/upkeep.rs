//! Keeping a store for years: `purge`, `compact` and `backup`.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Result, bail, ensure};
use serde_json::json;
use xudanu_engine::{Availability, BackupReport, Remote, Retention, Store};

use super::{
    args::{Reading, Rev, Writing},
    history::work,
};
use crate::{
    console::{Out, Row, note, words},
    remotes,
    time::parse_cutoff,
};

#[derive(clap::Args)]
pub struct Purge {
    #[command(flatten)]
    writing: Writing,
    /// NAME for a whole work, or NAME@7 for one revision
    #[arg(value_name = "NAME[@N]")]
    what: String,
    /// Only thin the history: keep the heads and the last N revisions
    #[arg(long, value_name = "N")]
    keep_last: Option<u32>,
    /// Only thin the history: keep the heads and the revisions from this date or time on
    #[arg(long, value_name = "TIME", value_parser = parse_cutoff)]
    keep_since: Option<i64>,
    /// Do not ask, even on a terminal
    #[arg(long, short)]
    yes: bool,
}

impl Purge {
    fn confirm(&self, revisions: u32, name: &str) -> Result<()> {
        if self.yes || revisions == 0 || !(io::stdin().is_terminal() && io::stderr().is_terminal())
        {
            return Ok(());
        }
        note(format_args!(
            "Erase {} of {name} for good? [y/N]",
            words::count(revisions, "revision")
        ));
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        ensure!(matches!(&*answer.trim().to_lowercase(), "y" | "yes"), "nothing was erased");
        Ok(())
    }

    pub fn run(self, out: &mut Out) -> Result<()> {
        let thins = self.keep_last.is_some() || self.keep_since.is_some();
        let (name, purged) = self.writing.commit(|tx, snapshot| {
            let what = crate::names::rev(snapshot, &self.what)?;
            let Rev { name, number, branch } = Rev::parse(snapshot, &what)?;
            let purged = match (number, branch, thins) {
                (_, Some(_), _) => bail!("purge takes NAME or NAME@NUMBER, and no branch"),
                (Some(_), _, true) => bail!("--keep-last and --keep-since take a whole work"),
                (Some(number), _, false) => {
                    let before = snapshot.revision((name, number))?.availability;
                    tx.purge_revision(name, number)?;
                    u32::from(before != Availability::Purged)
                }
                (None, _, true) => {
                    let keep = Retention::new().last(self.keep_last.unwrap_or(0));
                    tx.thin(name, self.keep_since.into_iter().fold(keep, Retention::since_ms))?
                }
                (None, _, false) => {
                    tx.purge_work(name)?;
                    work(snapshot, name)?.revisions
                }
            };
            self.confirm(purged, name).map(|()| (name.to_owned(), purged))
        })?;
        let line = match purged {
            0 => format!("purged nothing more of {name}"),
            _ => format!(
                "purged {} of {name}; `xudanu compact` erases the bytes from the files",
                words::count(purged, "revision")
            ),
        };
        out.receipt(Row::new(json!({"work": name, "purged": purged}), line));
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Compact {
    #[command(flatten)]
    writing: Writing,
}

impl Compact {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let done = self.writing.with(|store| Ok(store.compact()?))?;
        let json = json!({
            "bytes_before": done.bytes_before, "bytes_after": done.bytes_after,
            "erased_bytes": done.erased_bytes,
        });
        let [before, after, erased] =
            [done.bytes_before, done.bytes_after, done.erased_bytes].map(words::size);
        out.receipt(Row::new(json, format!("compacted {before} to {after}, and erased {erased}")));
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Backup {
    #[command(flatten)]
    reading: Reading,
    /// A folder that is absent, empty, or an earlier backup of this store; or s3://… or file://…
    dest: PathBuf,
    /// At a URL: keep what this backup replaces for so long, for those who are reading it [default: 24]
    #[arg(long, value_name = "HOURS")]
    keep_hours: Option<u32>,
    /// At a URL: make sure that no object holds what is purged, though that disturbs readers
    #[arg(long, conflicts_with = "keep_hours")]
    erase: bool,
}

impl Backup {
    fn copy(&self, store: &Store) -> Result<BackupReport> {
        let Some(url) = remotes::url_in(&self.dest) else {
            let is_restoring = remotes::url_in(&self.reading.store).is_some();
            ensure!(
                !remotes::has_key() || is_restoring,
                "a backup in a folder is not encrypted; give it as a file:// URL"
            );
            ensure!(
                !self.erase && self.keep_hours.is_none(),
                "--erase and --keep-hours are for a URL; a backup in a folder keeps nothing old"
            );
            return Ok(store.backup(&self.dest)?);
        };
        let keep = self.keep_hours.map(|hours| Duration::from_hours(hours.into()));
        let remote = keep.into_iter().fold(remotes::open(url)?, Remote::keep_replaced);
        Ok(if self.erase { store.erase_from_backup(&remote) } else { store.backup_to(&remote) }?)
    }

    pub fn run(self, out: &mut Out) -> Result<()> {
        if let (Ok(store), Ok(dest)) = (self.reading.store.canonicalize(), self.dest.canonicalize())
        {
            ensure!(
                store != dest,
                "{} is the store itself; name another folder",
                self.dest.display()
            );
        }
        let done = self.reading.with(|store| self.copy(store))?;
        let json = json!({"lsn": done.lsn, "copied_bytes": done.copied_bytes, "kept_bytes": done.kept_bytes});
        let [copied, kept] = [done.copied_bytes, done.kept_bytes].map(words::size);
        let line =
            format!("backed up to commit {}: {copied} copied, {kept} there already", done.lsn);
        out.receipt(Row::new(json, line));
        Ok(())
    }
}
