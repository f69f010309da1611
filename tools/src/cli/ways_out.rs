//! Taking everything out of a store: `checkout` and `export`.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use serde_json::json;
use xudanu_files::{Existing, RemarkKind};

use super::args::Query;
use crate::console::{JsonEscaper, Out, Row, note, words};

#[derive(clap::Args)]
pub struct Checkout {
    #[command(flatten)]
    query: Query,
    /// Where the files go; it is created if it is absent
    folder: PathBuf,
    /// Replace files that are there and have other bytes
    #[arg(long, short)]
    force: bool,
}

impl Checkout {
    pub fn run(self, out: &mut Out) -> Result<()> {
        // The folder itself may not exist yet.
        let folder = std::path::absolute(&self.folder)?;
        let nearest = folder.ancestors().find_map(|path| path.canonicalize().ok());
        if let (Some(nearest), Ok(store)) = (nearest, self.query.reading.store.canonicalize()) {
            ensure!(!nearest.starts_with(store), "{} is within the store", self.folder.display());
        }
        let existing = if self.force { Existing::Replace } else { Existing::Keep };
        let written = self
            .query
            .with(|snapshot| Ok(xudanu_files::checkout(snapshot, &self.folder, existing)?))?;
        let mut escaped = Vec::new();
        let mut refused = Vec::new();
        for remark in &written.remarks {
            note(format_args!("note: {remark}"));
            match &remark.kind {
                RemarkKind::Escaped(path) => {
                    escaped.push(json!({"work": remark.work, "path": path}))
                }
                RemarkKind::Refused(why) => refused.push(json!({"work": remark.work, "why": why})),
                _ => {}
            }
        }
        let line = format!("{} in {}", words::count(written.files, "file"), self.folder.display());
        out.receipt(Row::new(
            json!({"files": written.files, "escaped": escaped, "refused": refused}),
            line,
        ));
        let hint = if self.force { "" } else { "; --force replaces files that have other bytes" };
        ensure!(
            refused.is_empty(),
            "{} could not be written{hint}",
            words::count(refused.len(), "work")
        );
        Ok(())
    }
}

#[derive(clap::Args)]
#[command(group(clap::ArgGroup::new("part").multiple(true).args(["at", "workspace", "clubs"]).requires("git")))]
pub struct Export {
    #[command(flatten)]
    query: Query,
    /// Print a stream for `git fast-import` instead, onto refs/heads/main
    #[arg(long)]
    git: bool,
}

impl Export {
    pub fn run(self, out: &mut Out) -> Result<()> {
        self.query.with(|snapshot| {
            if !self.git {
                return Ok(snapshot.export(JsonEscaper::new(out))?);
            }
            for remark in xudanu_files::export_git(snapshot, out)?.remarks {
                note(format_args!("note: {remark}"));
            }
            Ok(())
        })
    }
}
