//! Commands on whole works: `fork`, `transclude`, `mv` and `rm`.

use anyhow::{Result, ensure};

use super::args::{Details, Editing, Span, revision, saved};
use crate::{
    console::Out,
    edits,
    input::{Format, blob_in},
    names,
};

#[derive(clap::Args)]
pub struct Fork {
    #[command(flatten)]
    editing: Editing,
    /// NAME, NAME@7 or NAME@branch
    rev: String,
    /// The new work
    name: String,
    #[command(flatten)]
    details: Details,
}

impl Fork {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let row = self.editing.commit(|tx, snapshot| {
            let from = revision(snapshot, &self.rev)?;
            let name = names::work(snapshot, &self.name)?;
            Ok(saved(&name, self.details.describe(tx.revise(&name)).fork(&from)?))
        })?;
        out.receipt(row);
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Transclude {
    #[command(flatten)]
    editing: Editing,
    /// The revision to copy from
    rev: String,
    /// The code points to copy: START..END
    range: Span,
    /// The work to copy into; it is created if there is none
    name: String,
    /// Where to insert them [default: at the end]
    #[arg(long)]
    at: Option<u64>,
    #[command(flatten)]
    details: Details,
}

impl Transclude {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let row = self.editing.with(|target| {
            let snapshot = target.snapshot()?;
            let name = &names::work(&snapshot, &self.name)?;
            let from = revision(&snapshot, &self.rev)?;
            let range = self.range.within(from.text_chars, "code points")?;
            let mut end = 0;
            let mut format = Format::plain();
            if snapshot.work(name)?.is_some() {
                let head = snapshot.revision(name)?;
                ensure!(
                    blob_in(&snapshot.edition(&head)?)?.is_none(),
                    "{name} is a blob, not text"
                );
                end = head.text_chars;
                format = Format::of(&head);
            }
            let (tx, rev) = edits::in_format(target, name, format, |revise| {
                let revise = self.details.describe(revise);
                let rev = revise.transclude(self.at.unwrap_or(end), &from, range.clone())?;
                Ok((rev, rev))
            })?;
            tx.commit()?;
            Ok(saved(name, rev))
        })?;
        out.receipt(row);
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Mv {
    #[command(flatten)]
    editing: Editing,
    /// The work
    name: String,
    /// Its new name
    new_name: String,
}

impl Mv {
    pub fn run(self, _: &mut Out) -> Result<()> {
        self.editing.commit(|tx, snapshot| {
            let name = names::work(snapshot, &self.name)?;
            // A work may be given another spelling of its own name, but none of another's.
            let alike = names::work(snapshot, &self.new_name)?;
            let is_taken =
                alike != name && snapshot.work(&alike)?.is_some_and(|work| !work.deleted);
            Ok(tx.rename(&name, if is_taken { &alike } else { &self.new_name })?)
        })
    }
}

#[derive(clap::Args)]
pub struct Rm {
    #[command(flatten)]
    editing: Editing,
    /// The work
    name: String,
}

impl Rm {
    pub fn run(self, _: &mut Out) -> Result<()> {
        self.editing.commit(|tx, snapshot| Ok(tx.delete(&names::work(snapshot, &self.name)?)?))
    }
}
