//! The `xudanu-fsck` program.

use std::{path::PathBuf, process::ExitCode};

use anyhow::Result;
use clap::Parser;
use serde_json::{Value, json};
use xudanu_engine::{Error, Finding, FindingKind, Imported, Loss, Outcome, Repair, Report};

use crate::{
    console::{self, Row, words},
    remotes::{self, KeyFile},
    stores,
};

const COULD_NOT_RUN: u8 = 8;
const WRONG_USAGE: u8 = 16;
/// How many items of any one list a person is shown.
const SHOWN: usize = 20;

/// Checks every checksum, hash and reference of a store, and repairs it
#[derive(Parser)]
#[command(
    name = "xudanu-fsck",
    version,
    after_help = "\
Examples:
  xudanu-fsck STORE
  xudanu-fsck STORE --repair --dry-run
  xudanu-fsck STORE --repair --from /mnt/backups/wiki
  xudanu-fsck STORE --import-strays
  xudanu-fsck s3://bucket/backup --key-file wiki.key

Exit status (for a dry run, the one that the repair would give):
   0  no damage                        4  damage found and left
   1  repaired, nothing lost           8  could not run
   2  repaired, something lost        16  wrong usage"
)]
pub struct Fsck {
    /// The store's folder; to check, also the URL of a backup
    store: PathBuf,
    /// Restore what can be restored, and salvage the rest; without this, nothing is written
    #[arg(long)]
    repair: bool,
    /// Say what the repair would do, and change nothing
    #[arg(long, requires = "repair")]
    dry_run: bool,
    /// Take what is destroyed from a backup's folder, or from a backup or a remote at a file:// or s3:// URL
    #[arg(long, requires = "repair", value_name = "BACKUP")]
    from: Option<PathBuf>,
    /// First bring in the commits of any files that a diverged copy of the store left in its folder
    #[arg(long, conflicts_with = "repair")]
    import_strays: bool,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    key: KeyFile,
}

pub fn main() -> ExitCode {
    let fsck = match Fsck::try_parse() {
        Ok(fsck) => fsck,
        Err(error) => {
            error.print().ok();
            return ExitCode::from(if error.use_stderr() { WRONG_USAGE } else { 0 });
        }
    };
    console::run(fsck.json, COULD_NOT_RUN, |out| {
        fsck.key.load()?;
        let imported = fsck.import_strays.then(|| fsck.import()).transpose()?;
        let report = fsck.examine()?;
        let (status, outcome) = match report.outcome {
            Outcome::Sound => (0, "sound"),
            Outcome::Repaired => (1, "repaired"),
            Outcome::RepairedWithLoss => (2, "repaired_with_loss"),
            Outcome::Damaged => (4, "damaged"),
        };
        let mut row = Row { json: fsck.to_json(&report, outcome), lines: fsck.to_lines(&report) };
        if let Some(Imported { works, revisions, .. }) = imported {
            row.json["imported"] = json!({"works": works, "revisions": revisions});
            row.lines.insert(0, format!("Imported {}.", words::count(revisions, "revision")));
        }
        match out.row(row) {
            // A reader that leaves early must not make damage look like success.
            Err(error) if !out.is_closed() => Err(error),
            _ => Ok(status),
        }
    })
}

impl Fsck {
    fn import(&self) -> Result<Imported> {
        let store = stores::writing().open(&self.store)?;
        let imported = store.import_strays()?;
        stores::close(store)?;
        Ok(imported)
    }

    fn examine(&self) -> Result<Report> {
        if !self.repair {
            return Ok(match remotes::url_in(&self.store) {
                Some(url) => stores::writing().check_backup(&remotes::open(url)?)?,
                None => stores::writing().check(&self.store)?,
            });
        }
        let mut repair = Repair::new().dry_run(self.dry_run);
        if let Some(from) = &self.from {
            repair = match remotes::url_in(from).map(remotes::open).transpose()? {
                Some(remote) => match repair.clone().from_backup_at(&remote) {
                    Err(Error::NoBackup { .. }) => repair.from_remote(remote),
                    from_backup => from_backup?,
                },
                None => repair.from_backup(from),
            };
        }
        Ok(stores::writing().repair(&self.store, &repair)?)
    }

    fn to_json(&self, report: &Report, outcome: &str) -> Value {
        let losses = |lost: &[Loss]| {
            Value::from_iter(
                lost.iter().map(|loss| json!({"work": loss.work, "rev": loss.revision})),
            )
        };
        let finding = |finding: &Finding| {
            json!({
                "kind": finding.kind.name(), "damage": finding.kind.is_damage(),
                "file": finding.file, "offset": finding.offset, "len": finding.len,
                "problem": finding.problem, "advice": finding.kind.advice(),
                "affects": losses(&finding.affects),
            })
        };
        json!({
            "outcome": outcome, "dry_run": self.dry_run,
            "findings": Value::from_iter(report.findings.iter().map(finding)),
            "lost": losses(&report.lost), "other_losses": report.other_losses,
            "quarantined": report.quarantined,
        })
    }

    fn to_lines(&self, report: &Report) -> Vec<String> {
        let done = self.repair && !self.dry_run && report.outcome != Outcome::Damaged;
        // Damage comes first, so that notes cannot crowd it out.
        let mut findings = Vec::from_iter(&report.findings);
        findings.sort_by_key(|finding| {
            (
                !finding.kind.is_damage(),
                finding.kind != FindingKind::Diverged,
                finding.kind != FindingKind::Lost,
            )
        });
        let mut lines = shortened(findings.iter().map(|finding| {
            let label = if finding.kind.is_damage() { "damage" } else { "note" };
            match finding.affects.len() {
                0 => format!("{label}: {finding}"),
                _ if finding.kind == FindingKind::Lost => {
                    format!("{label}: {finding}: {}", runs(&finding.affects))
                }
                len => format!("{label}: {finding} (affects {})", words::count(len, "revision")),
            }
        }));
        if !report.lost.is_empty() || !report.other_losses.is_empty() {
            let heading = match (done, self.from.is_some()) {
                (true, _) => "Lost:",
                (false, true) => "A repair would lose:",
                (false, false) => "A repair without a backup would lose:",
            };
            lines.push(heading.into());
            let works = report.lost.chunk_by(|a, b| a.work == b.work);
            lines
                .extend(shortened(works.map(|lost| format!("  {}: {}", lost[0].work, runs(lost)))));
            lines.extend(shortened(report.other_losses.iter().map(|loss| format!("  {loss}"))));
        }
        lines.extend(shortened(report.quarantined.iter().map(|file| format!("kept: {file}"))));
        let loss = match report.lost.len() {
            0 => "the losses above".into(),
            len => format!("{} lost", words::count(len, "revision")),
        };
        lines.push(match (report.outcome, done) {
            (Outcome::Sound, _) => verdict_without_damage(report),
            (Outcome::Damaged, _) => "The store is damaged. Nothing was changed.".into(),
            (Outcome::Repaired, true)
                if findings.iter().any(|finding| finding.kind == FindingKind::Lost) =>
            {
                "The store is repaired, and nothing more was lost.".into()
            }
            (Outcome::Repaired, true) => "The store is repaired, and nothing was lost.".into(),
            (Outcome::Repaired, false) => {
                "A repair would lose nothing. Nothing was changed.".into()
            }
            (_, true) => format!("The store is repaired, with {loss}."),
            (_, false) => format!("A repair would end with {loss}. Nothing was changed."),
        });
        if !self.repair {
            // A backup cannot be repaired where it is, and its other findings follow from its objects.
            let has_bad_object = findings.iter().any(|it| it.kind == FindingKind::BadObject);
            let causes =
                findings.iter().filter(|it| !has_bad_object || it.kind == FindingKind::BadObject);
            for advice in causes.map(|finding| finding.kind.advice().to_owned()) {
                if !lines.contains(&advice) {
                    lines.push(advice);
                }
            }
        }
        lines
    }
}

/// The verdict on a store without damage. It must hide neither what is lost, nor commits that lie
/// beside the store.
fn verdict_without_damage(report: &Report) -> String {
    let count = |kind| report.findings.iter().filter(|finding| finding.kind == kind).count();
    match (count(FindingKind::Diverged), count(FindingKind::Stray)) {
        (0, _) if count(FindingKind::Lost) > 0 => {
            "The store has no new damage, but what an earlier repair gave up stays lost.".into()
        }
        (0, 0) => "The store is sound.".into(),
        (0, strays) => {
            format!(
                "The store has no damage, but its folder has {}.",
                words::count(strays, "stray file")
            )
        }
        (diverged, _) => format!(
            "The store has no damage, but it lacks the commits in {} from a copy of it.",
            words::count(diverged, "file")
        ),
    }
}

fn shortened(mut lines: impl Iterator<Item = String>) -> Vec<String> {
    let mut shown: Vec<String> = lines.by_ref().take(SHOWN).collect();
    let more = lines.count();
    shown.extend((more > 0).then(|| format!("  and {more} more, which --json lists")));
    shown
}

/// One work's lost revisions, as in `revisions 0-41, 57`.
fn runs(lost: &[Loss]) -> String {
    let mut runs = lost.chunk_by(|a, b| a.revision + 1 == b.revision).map(|run| match run {
        [first, .., last] => format!("{}-{}", first.revision, last.revision),
        only => only[0].revision.to_string(),
    });
    let shown = words::joined(runs.by_ref().take(SHOWN));
    let more = runs.next().map_or(String::new(), |_| format!(", … ({} in all)", lost.len()));
    format!("revision{} {shown}{more}", if lost.len() == 1 { "" } else { "s" })
}
