//! Parting and joining lines of history: `branch`, `merge`, `undo` and `rollback`.

use anyhow::{Context, Result, bail};
use serde_json::{Value, json};
use xudanu_engine::{At, Error, Merged, Snapshot, Transaction};

use super::{
    args::{Details, Editing, Query, Rev, Writing, pair, revision, saved},
    history::work,
};
use crate::{
    console::{Out, Row, note, words},
    edits::{self, MergePolicy},
    input::Format,
    names,
};

#[derive(clap::Args)]
pub struct Branch {
    #[command(flatten)]
    query: Query,
    /// The work, or the revision at which a new branch starts
    rev: String,
    /// The branch to make or delete; without it, the branches are listed
    #[arg(conflicts_with_all = ["clubs", "salvage", "at", "workspace"])]
    branch: Option<String>,
    /// Delete the branch; its revisions stay
    #[arg(long, short, requires = "branch")]
    delete: bool,
}

fn branch_row(work: &str, branch: &str, heads: &[u32]) -> Row {
    let json = json!({"work": work, "branch": branch, "heads": heads});
    Row::new(json, format!("{branch}  {}", words::joined(heads)))
}

impl Branch {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let Some(branch) = &self.branch else {
            let branches = self
                .query
                .with(|snapshot| Ok(snapshot.branches(&names::work(snapshot, &self.rev)?)?))?;
            let rows = branches
                .iter()
                .map(|branch| Ok(branch_row(&self.rev, &branch.name, &branch.heads)));
            return out.list(rows).map(drop);
        };
        let writing = Writing { store: self.query.reading.store };
        if self.delete {
            return writing.commit(|tx, snapshot| {
                Ok(tx.delete_branch(&names::work(snapshot, &self.rev)?, branch)?)
            });
        }
        out.receipt(writing.commit(|tx, snapshot| {
            let start = revision(snapshot, &self.rev)?;
            tx.create_branch(&start.work, branch, start.number)?;
            Ok(branch_row(&start.work, branch, &[start.number]))
        })?);
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Merge {
    #[command(flatten)]
    writing: Writing,
    /// The revision to merge into; for NAME@branch the result is saved on that branch
    target: String,
    /// The revision to merge in [default: the target's next open head]
    source: Option<String>,
    /// Who wins where both sides changed the same thing
    #[arg(long, value_enum, default_value_t)]
    policy: MergePolicy,
    /// Merge whole texts by line, as git does, and not by word
    #[arg(long)]
    lines: bool,
    #[command(flatten)]
    details: Details,
}

pub fn conflict_line(conflict: &Value) -> String {
    let [target, source] = ["target", "source"].map(|side| {
        if conflict.get(format!("{side}_blob")).is_some() {
            return "a blob".into();
        }
        format!("\"{}\"", words::excerpt(conflict[side].as_str().unwrap_or_default(), 60))
    });
    format!("conflict at {}: the target has {target}, the source {source}", conflict["at"])
}

/// Commits a merge and lists its conflicts. Those of one that was refused are told as notes.
fn commit_merge(name: &str, merged: Result<(Transaction<'_>, Merged)>) -> Result<Row> {
    if let Err(error) = &merged
        && let Some(Error::MergeRefused { conflicts, .. }) = error.downcast_ref()
    {
        for conflict in conflicts {
            note(conflict_line(&edits::conflict_json(conflict)?));
        }
    }
    let (tx, merged) = merged?;
    let conflicts: Vec<_> =
        merged.conflicts.iter().map(edits::conflict_json).collect::<Result<_>>()?;
    tx.commit()?;
    let mut row = saved(name, merged.revision);
    row.lines.extend(conflicts.iter().map(|conflict| match conflict["took"].as_str() {
        Some(side @ ("source" | "target")) => {
            format!("{}; took the {side}", conflict_line(conflict))
        }
        _ => format!("{}; kept both", conflict_line(conflict)),
    }));
    row.json["conflicts"] = conflicts.into();
    Ok(row)
}

impl Merge {
    fn revs(&self, snapshot: &Snapshot, target: Rev<'_>) -> Result<[u32; 2]> {
        if let Some(source) = &self.source {
            let (target, source) = pair(snapshot, &self.target, source)?;
            return Ok([target.number, source.number]);
        }
        let current = snapshot.revision(target.at())?.number;
        let branch = snapshot
            .branches(target.name)?
            .into_iter()
            .find(|branch| Some(&*branch.name) == target.branch);
        let heads = branch.map_or(work(snapshot, target.name)?.heads, |branch| branch.heads);
        let other = heads.into_iter().find(|&head| head != current).with_context(|| {
            format!("{} has no other open head; name the revision to merge in", self.target)
        })?;
        Ok([current, other])
    }

    pub fn run(self, out: &mut Out) -> Result<()> {
        out.receipt(self.writing.with(|store| {
            let snapshot = store.snapshot();
            let target = names::rev(&snapshot, &self.target)?;
            let target = Rev::parse(&snapshot, &target)?;
            let revs = self.revs(&snapshot, target)?;
            let merged =
                edits::merge(store.into(), target.name, revs, self.policy.into(), |revise| {
                    let revise = if self.lines { revise.by_lines() } else { revise };
                    self.details.describe(revise).on_branch(target.branch.unwrap_or_default())
                });
            commit_merge(target.name, merged)
        })?);
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Undo {
    #[command(flatten)]
    editing: Editing,
    /// The revision whose edit is taken back: NAME@7
    rev: String,
    /// Take it back on this named branch
    #[arg(long)]
    branch: Option<String>,
    /// Who wins where a later revision changed the same words: the target is the later edit, and the source the text before
    #[arg(long, value_enum, default_value = "target")]
    policy: MergePolicy,
    #[command(flatten)]
    details: Details,
}

impl Undo {
    pub fn run(self, out: &mut Out) -> Result<()> {
        out.receipt(self.editing.with(|target| {
            let snapshot = target.snapshot()?;
            let undone = revision(&snapshot, &self.rev)?;
            let name = &undone.work;
            let head = match &self.branch {
                Some(branch) => snapshot.revision(At::branch(name, branch))?,
                None => snapshot.revision(name)?,
            };
            // A change of encoding is taken back too, unless a later revision made another.
            let mut format = Format::of(&head);
            if let Some(&parent) = undone.parents.first().filter(|_| Format::of(&undone) == format)
            {
                format = Format::of(&snapshot.revision((name, parent))?);
            }
            let merged = edits::in_format(target, name, format, |revise| {
                let revise = self
                    .details
                    .describe(revise)
                    .on_branch(self.branch.as_deref().unwrap_or_default());
                let merged = revise.undo(undone.number, self.policy.into())?;
                Ok((merged.revision, merged))
            });
            commit_merge(name, merged)
        })?);
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Rollback {
    #[command(flatten)]
    editing: Editing,
    /// NAME@7 or NAME@branch; or NAME, followed by the number
    rev: String,
    /// The number of the revision
    number: Option<u32>,
    #[command(flatten)]
    details: Details,
}

impl Rollback {
    pub fn run(self, out: &mut Out) -> Result<()> {
        out.receipt(self.editing.commit(|tx, snapshot| {
            let given = names::rev(snapshot, &self.rev)?;
            let (name, to) = match (self.number, Rev::parse(snapshot, &given)?) {
                (Some(number), _) => (&*given, number),
                (None, Rev { number: None, branch: None, name }) => {
                    work(snapshot, name)?;
                    bail!("say which revision to go back to, as in {name}@0")
                }
                (None, rev) => (rev.name, snapshot.revision(rev.at())?.number),
            };
            Ok(saved(name, self.details.describe(tx.revise(name)).rollback(to)?))
        })?);
        Ok(())
    }
}
