//! The arguments that many commands share.

use std::{ops::Range, path::PathBuf, str::FromStr};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::json;
use xudanu_engine::{At, Options, Revise, Revision, Snapshot, Store, Transaction};

use crate::{console::Row, stores, target::Target, time::parse_time, when::State};

// A store to read. These structs have no doc comments, which would replace a command's summary.
#[derive(clap::Args)]
pub struct Reading {
    /// The store's folder, or the URL of a backup
    #[arg(id = crate::paths::STORE_OR_BACKUP, value_name = "STORE")]
    pub store: PathBuf,
    /// Read a damaged store as a repair would leave it, changing nothing
    #[arg(long, display_order = 90)]
    salvage: bool,
}

impl Reading {
    pub fn options(&self) -> Options {
        stores::reading().salvage(self.salvage)
    }

    pub fn with<T>(&self, job: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        stores::with(self.options(), &self.store, job)
    }
}

// The clubs of a reader.
#[derive(clap::Args)]
pub struct Member {
    /// Show only what a member of these clubs may read
    #[arg(long, value_delimiter = ',', value_name = "ID,...", display_order = 90)]
    pub clubs: Option<Vec<u64>>,
}

impl Member {
    pub fn snapshot(&self, store: &Store) -> Snapshot {
        let all = store.snapshot();
        self.clubs.as_ref().map_or(all.clone(), |clubs| all.for_clubs(clubs))
    }
}

// A state of a store to read, perhaps as a member of some clubs.
#[derive(clap::Args)]
pub struct Query {
    #[command(flatten)]
    pub reading: Reading,
    #[command(flatten)]
    pub member: Member,
    #[command(flatten)]
    pub state: State,
}

impl Query {
    pub fn snapshot(&self, store: &Store) -> Result<Snapshot> {
        self.state.of(self.member.snapshot(store))
    }

    pub fn with<T>(&self, job: impl FnOnce(&Snapshot) -> Result<T>) -> Result<T> {
        self.reading.with(|store| job(&self.snapshot(store)?))
    }
}

// A store to change, which must exist.
#[derive(clap::Args)]
pub struct Writing {
    /// The store's folder
    pub store: PathBuf,
}

impl Writing {
    pub fn with<T>(&self, job: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
        stores::with(stores::writing(), &self.store, job)
    }

    /// Commits what `job` does. It gets the store as it was before, too.
    pub fn commit<T>(
        &self,
        job: impl FnOnce(&mut Transaction<'_>, &Snapshot) -> Result<T>,
    ) -> Result<T> {
        self.with(|store| commit(store.into(), job))
    }
}

// A store to change, or a workspace in it.
#[derive(clap::Args)]
pub struct Editing {
    #[command(flatten)]
    writing: Writing,
    /// In this workspace
    #[arg(long, value_name = "NAME", display_order = 90)]
    workspace: Option<String>,
}

impl Editing {
    pub fn with<T>(&self, job: impl FnOnce(Target<'_>) -> Result<T>) -> Result<T> {
        self.writing.with(|store| job(Target { store, workspace: self.workspace.as_deref() }))
    }

    /// Like [`Writing::commit`].
    pub fn commit<T>(
        &self,
        job: impl FnOnce(&mut Transaction<'_>, &Snapshot) -> Result<T>,
    ) -> Result<T> {
        self.with(|target| commit(target, job))
    }
}

fn commit<T>(
    target: Target<'_>,
    job: impl FnOnce(&mut Transaction<'_>, &Snapshot) -> Result<T>,
) -> Result<T> {
    let mut tx = target.transaction()?;
    let outcome = job(&mut tx, &target.snapshot()?)?;
    tx.commit()?;
    Ok(outcome)
}

// Who made a change, why and when.
#[derive(clap::Args)]
pub struct Signature {
    /// Who made the change
    #[arg(long)]
    pub author: Option<String>,
    /// Why
    #[arg(long, short)]
    pub message: Option<String>,
    /// When: a date, an RFC 3339 time, or milliseconds since 1970 [default: now]
    #[arg(long, value_parser = parse_time)]
    pub time: Option<i64>,
}

// What is said of a new revision.
#[derive(clap::Args)]
pub struct Details {
    #[command(flatten)]
    signature: Signature,
    /// Let only these clubs read the revision [default: those that may read all that it is made from]
    #[arg(long, value_delimiter = ',', value_name = "ID,...")]
    read_clubs: Option<Vec<u64>>,
    /// Give the revision no clubs, even if it is made from restricted content
    #[arg(long, conflicts_with = "read_clubs")]
    public: bool,
}

impl Details {
    pub fn describe<'t>(&self, revise: Revise<'t>) -> Revise<'t> {
        let Signature { author, message, time } = &self.signature;
        let mut revise = revise
            .author(author.as_deref().unwrap_or_default())
            .message(message.as_deref().unwrap_or_default());
        if let Some(time) = *time {
            revise = revise.time_ms(time);
        }
        if self.public || self.read_clubs.is_some() {
            revise = revise.read_clubs(self.read_clubs.as_deref().unwrap_or_default());
        }
        revise
    }
}

/// The result of a command that makes a revision.
pub fn saved(work: &str, rev: u32) -> Row {
    Row::new(json!({"work": work, "rev": rev}), format!("{work}@{rev}"))
}

/// `NAME`, `NAME@7` or `NAME@branch`.
#[derive(Clone, Copy)]
pub struct Rev<'a> {
    pub name: &'a str,
    pub number: Option<u32>,
    pub branch: Option<&'a str>,
}

impl<'a> Rev<'a> {
    /// A work that bears the whole string comes first, so that a name may hold `@`.
    pub fn parse(snapshot: &Snapshot, text: &'a str) -> Result<Self> {
        let whole = Self { name: text, number: None, branch: None };
        let Some((name, after)) = text.rsplit_once('@') else { return Ok(whole) };
        if after.is_empty() || snapshot.work(text)?.is_some() || snapshot.work(name)?.is_none() {
            return Ok(whole);
        }
        if !after.bytes().all(|byte| byte.is_ascii_digit()) {
            return Ok(Self { name, number: None, branch: Some(after) });
        }
        let number =
            after.parse().map_err(|_| anyhow!("the work {name:?} has no revision {after}"))?;
        Ok(Self { name, number: Some(number), branch: None })
    }

    pub fn at(self) -> At<'a> {
        match (self.number, self.branch) {
            (Some(number), _) => (self.name, number).into(),
            (None, Some(branch)) => At::branch(self.name, branch),
            (None, None) => self.name.into(),
        }
    }
}

pub fn revision(snapshot: &Snapshot, rev: &str) -> Result<Revision> {
    Ok(snapshot.revision(Rev::parse(snapshot, &crate::names::rev(snapshot, rev)?)?.at())?)
}

/// Two revisions, which must be of one work.
pub fn pair(snapshot: &Snapshot, a: &str, b: &str) -> Result<(Revision, Revision)> {
    let first = revision(snapshot, a)?;
    let second = revision(snapshot, b)?;
    ensure!(first.work_id == second.work_id, "{a} and {b} are revisions of different works");
    Ok((first, second))
}

/// `START..END`, where either may be left out.
#[derive(Clone, Copy)]
pub struct Span {
    start: u64,
    end: Option<u64>,
}

impl Span {
    pub fn within(self, len: u64, unit: &str) -> Result<Range<u64>> {
        let start = self.start;
        let end = self.end.unwrap_or(len);
        ensure!(start <= end && end <= len, "{start}..{end} is not within the {len} {unit}");
        Ok(start..end)
    }
}

impl FromStr for Span {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let (start, end) = text.split_once("..").context("expected START..END")?;
        let bound = |bound: &str| (!bound.is_empty()).then(|| bound.parse()).transpose();
        Ok(Self { start: bound(start)?.unwrap_or(0), end: bound(end)? })
    }
}
