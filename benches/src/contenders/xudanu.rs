//! The engine, with its default options.

use std::{path::Path, process::Command};

use anyhow::{Result, ensure};
use xudanu_engine::{Options, Outcome, Store, Transaction};

use super::{Codec, Contender, Entrant, deliver};
use crate::{measure::timed, workload::Revision};

pub const ENTRANT: Entrant = Entrant {
    name: "Xudanu",
    codec: Codec::Raw,
    open: |folder, _| Ok(Box::new(Store::open(folder)?)),
};

/// The same, with each commit submitted to the store's queue.
pub const QUEUED: Entrant = Entrant {
    name: "Xudanu, submit",
    codec: Codec::Raw,
    open: |folder, _| Ok(Box::new(Queued(Store::open(folder)?))),
};

struct Queued(Store);

impl Contender for Queued {
    fn commit(&self, revision: &Revision) -> Result<()> {
        let Revision { work, time_ms, text, .. } = revision.clone();
        self.0.submit(move |tx| tx.revise(&work).time_ms(time_ms).put(&text)).wait()?;
        Ok(())
    }

    fn load(&self, revisions: &[Revision]) -> Result<()> {
        self.0.load(revisions)
    }

    fn read(&self, work: &str, number: Option<u32>, into: &mut Vec<u8>) -> Result<()> {
        self.0.read(work, number, into)
    }

    fn counts(&self) -> String {
        self.0.counts()
    }

    fn close(self: Box<Self>) -> Result<f64> {
        Contender::close(Box::new(self.0))
    }
}

fn stage<'s>(store: &'s Store, revision: &Revision) -> Result<Transaction<'s>> {
    let mut tx = store.transaction()?;
    tx.revise(&revision.work).time_ms(revision.time_ms).put(&revision.text)?;
    Ok(tx)
}

impl Contender for Store {
    fn commit(&self, revision: &Revision) -> Result<()> {
        stage(self, revision)?.commit()?;
        Ok(())
    }

    fn load(&self, revisions: &[Revision]) -> Result<()> {
        for revision in revisions {
            stage(self, revision)?.commit_deferred()?;
        }
        Ok(())
    }

    fn read(&self, work: &str, number: Option<u32>, into: &mut Vec<u8>) -> Result<()> {
        let text = match number {
            Some(number) => self.snapshot().text((work, number))?,
            None => self.snapshot().text(work)?,
        };
        deliver(text.as_bytes(), into);
        Ok(())
    }

    fn counts(&self) -> String {
        let stats = self.stats();
        format!("; {} syncs and {} blocks read since opening", stats.syncs, stats.blocks_read)
    }

    fn close(self: Box<Self>) -> Result<f64> {
        Ok(timed(|| Store::close(*self))?.1)
    }
}

/// Makes a store with a commit for each revision, and closes it, which syncs, seals and indexes.
pub fn import(folder: &Path, revisions: &[Revision]) -> Result<()> {
    let store = Store::open(folder)?;
    store.load(revisions)?;
    Ok(store.close()?)
}

/// One of the project's programs, which must be built beside this one.
pub fn program_path(name: &str) -> Result<std::path::PathBuf> {
    let path = std::env::current_exe()?.with_file_name(name);
    ensure!(path.exists(), "build {name} first: cargo build --release --workspace");
    Ok(path)
}

/// The program `xudanu`.
pub fn program() -> Result<Command> {
    program_path("xudanu").map(Command::new)
}

/// Runs a program, which must succeed, and returns what it printed.
pub fn run(program: &mut Command) -> Result<String> {
    let output = program.output()?;
    ensure!(output.status.success(), "{program:?}: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).trim().into())
}

pub fn compact(folder: &Path) -> Result<()> {
    let store = Store::open(folder)?;
    store.compact()?;
    Ok(store.close()?)
}

pub fn check(folder: &Path) -> Result<()> {
    let report = Options::new().check(folder)?;
    ensure!(report.outcome == Outcome::Sound, "the check found {:?}", report.findings);
    Ok(())
}

pub fn verify(folder: &Path, revisions: &[Revision]) -> Result<()> {
    ENTRANT.verify(folder, revisions)
}
