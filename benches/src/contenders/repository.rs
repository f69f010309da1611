//! git as a peer.

use std::{
    fs::{self, File},
    io::{BufWriter, Seek, Write},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::{files, git, measure::timed, workload::Revision};

const BRANCH: &str = "refs/heads/main";

/// A bare repository with a commit for each revision.
pub struct Repository(TempDir);

impl Repository {
    /// Also returns the seconds that `git fast-import` took, without preparing its input.
    pub fn import(folder: TempDir, revisions: &[Revision]) -> Result<(Self, f64)> {
        let repository = Self(folder);
        repository.git(&["init", "--bare", "--initial-branch=main"])?;
        let mut import = git::command(repository.0.path(), &["fast-import", "--quiet"]);
        import.stdin(stream(repository.0.path(), revisions)?);
        let (_, seconds) = timed(|| git::output(import))?;
        Ok((repository, seconds))
    }

    fn git(&self, args: &[&str]) -> Result<Vec<u8>> {
        git::output(git::command(self.0.path(), args))
    }

    pub fn pack(&self) -> Result<()> {
        self.git(&["gc", "--aggressive", "--prune=now"]).map(drop)
    }

    pub fn check(&self) -> Result<()> {
        self.git(&["fsck", "--full"]).map(drop)
    }

    pub fn blame(&self, work: &str) -> Result<()> {
        self.git(&["blame", BRANCH, "--", work]).map(drop)
    }

    /// The packs and their indexes, without bitmaps and other aids.
    pub fn size(&self) -> Result<u64> {
        let mut size: u64 = 0;
        for entry in fs::read_dir(self.0.path().join("objects/pack"))? {
            let path = entry?.path();
            if path.extension().is_some_and(|kind| kind == "pack" || kind == "idx") {
                size += files::size(&path)?;
            }
        }
        Ok(size)
    }

    pub fn verify(&self, revisions: &[Revision]) -> Result<()> {
        let commits = String::from_utf8(self.git(&["rev-list", "--reverse", BRANCH])?)?;
        ensure!(commits.lines().count() == revisions.len(), "git has the wrong number of commits");
        let mut objects = git::Objects::open(self.0.path())?;
        for (commit, revision) in commits.lines().zip(revisions) {
            revision
                .check(&objects.read(&format!("{commit}:{}", revision.work))?)
                .context("git")?;
        }
        Ok(())
    }
}

/// The input of `git fast-import`, with no more metadata than the engine is given.
fn stream(folder: &Path, revisions: &[Revision]) -> Result<File> {
    let mut out = BufWriter::new(tempfile::tempfile_in(folder)?);
    for Revision { work, time_ms, text, .. } in revisions {
        let path = work.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        writeln!(out, "commit {BRANCH}\ncommitter a <> {} +0000\ndata 0", time_ms.max(&0) / 1000)?;
        writeln!(out, "M 100644 inline \"{path}\"\ndata {}\n{text}", text.len())?;
    }
    let mut file = out.into_inner()?;
    // Or git's own sync might have to wait for this file.
    file.sync_all()?;
    file.rewind()?;
    Ok(file)
}
