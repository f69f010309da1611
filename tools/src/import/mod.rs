//! `xudanu import`. Each kind of source is checked before a store is created for it.

mod both_sides;
mod folder;
mod git;
mod json_lines;
mod server;

use std::{
    fs::File,
    io::{self, Seek},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use serde_json::json;
use xudanu_engine::{Imported, Store};

use crate::{
    batch::{LINE_BYTES, Request},
    console::{Out, Row, note, words},
    input::{self, Decoding, Lines},
    stores,
};

#[derive(clap::Args)]
pub struct Import {
    /// The store's folder; it is created if it is absent or empty
    store: PathBuf,
    /// A git repository, a folder or a file; - is standard input
    source: PathBuf,
    /// Take a git repository's files as they are now, without their history
    #[arg(long)]
    folder: bool,
    /// Import a server.json even though its checksum is wrong
    #[arg(long)]
    ignore_checksum: bool,
    /// Import a server.json that refers to blobs, editions or works that are not there
    #[arg(long)]
    allow_missing: bool,
    /// Let everyone read a server.json's works whose read_club is null, as servers before 0.1.1 did
    #[arg(long)]
    null_is_open: bool,
    #[command(flatten)]
    decoding: Decoding,
}

/// What an import did.
#[derive(Default)]
struct Tally {
    works: u64,
    revisions: u64,
    missing: u64,
    skipped: Vec<(String, String)>,
}

impl Tally {
    fn add(&mut self, rev: u32) {
        self.works += u64::from(rev == 0);
        self.revisions += 1;
    }

    fn skip(&mut self, what: impl ToString, why: impl ToString) {
        let what = what.to_string();
        let why = why.to_string();
        note(format_args!("skipped {what}: {why}"));
        self.skipped.push((what, why));
    }
}

impl From<Imported> for Tally {
    fn from(imported: Imported) -> Self {
        let Imported { works, revisions, missing, .. } = imported;
        Self { works, revisions, missing, skipped: Vec::new() }
    }
}

/// Fails if an import, a pull or a clone has left something unreadable. `done` says what it saved.
///
/// This takes the place of the receipt: a reader that left during that would excuse the error.
pub fn require_whole(done: &str, missing: u64) -> Result<()> {
    ensure!(
        missing == 0,
        "{done}, but the source lacks the content of {missing} of the revisions, blobs and stored \
         editions that the store needs. All else is saved; xudanu-fsck says what does not read"
    );
    Ok(())
}

impl Import {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let Tally { works, revisions, missing, skipped } = if !self.source.is_dir() {
            self.file()?
        } else if !self.folder && git::is_repository(&self.source) {
            git::import(&self)?
        } else {
            folder::import(&self)?
        };
        let new_works = words::count(works, "new work");
        let added = words::count(revisions, "revision");
        let mut line = format!("imported {added}, with {new_works}");
        require_whole(&line, missing)?;
        line.extend((!skipped.is_empty()).then(|| format!("; skipped {}", skipped.len())));
        let skipped =
            Vec::from_iter(skipped.iter().map(|(what, why)| json!({"what": what, "why": why})));
        out.receipt(Row::new(
            json!({"works": works, "revisions": revisions, "skipped": skipped}),
            line,
        ));
        Ok(())
    }

    /// Runs `job` on the store. Closing that makes all its deferred commits durable.
    fn fill(&self, job: impl FnOnce(&Store) -> Result<Tally>) -> Result<Tally> {
        stores::with(stores::creating(), &self.store, job)
    }

    /// The lines of `file`, from its start.
    fn lines<'a>(&self, mut file: &'a File, limit: u64) -> Result<Lines<'a>> {
        file.rewind()?;
        Ok(Lines::new(file, self.decoding, limit)?)
    }

    /// A file is known by its first line, and failing that by its name.
    fn file(&self) -> Result<Tally> {
        let file = rereadable(&self.source)?;
        let extension = self.source.extension().map(|given| given.to_ascii_lowercase());
        let named_lines = extension.is_some_and(|given| given == "jsonl" || given == "ndjson");
        let import = match self.lines(&file, LINE_BYTES)?.next_line()? {
            Some((_, Ok(line))) if line.starts_with(r#"{"xudanu_export":"#) => json_lines::export,
            _ if named_lines => json_lines::requests,
            Some((_, Ok(line)))
                if Request::parse(line).is_ok_and(|request| request.op.is_some()) =>
            {
                json_lines::requests
            }
            Some((_, Ok(line))) if line.starts_with('{') => server::import,
            Some((_, Err(_))) if self.source.extension() == Some("json".as_ref()) => server::import,
            _ => bail!(
                "{} is no JSON Lines of put requests, server.json or export; `xudanu put` stores a single document",
                input::label(&self.source)
            ),
        };
        import(self, &file).with_context(|| input::label(&self.source))
    }
}

/// Opens a file to be read twice. A pipe is copied to a temporary file first.
fn rereadable(path: &Path) -> Result<File> {
    if path != Path::new("-") && path.is_file() {
        return input::open_file(path);
    }
    let mut from = input::open(path)?.0;
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut from, &mut copy)
        .with_context(|| format!("cannot read {}", input::label(path)))?;
    Ok(copy)
}
