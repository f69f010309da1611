//! git as a peer.

use std::{
    fs::{self, File},
    io::{BufWriter, Seek, Write},
    path::Path,
};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::{
    files, git,
    measure::timed,
    workload::{Prose, Revision},
};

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

    /// A copy of the current branch of a repository.
    pub fn clone_of(folder: TempDir, source: &Path) -> Result<Self> {
        let mut clone = git::command(
            folder.path(),
            &["clone", "--bare", "--no-local", "--single-branch", "--no-tags", "--quiet"],
        );
        clone.arg(source.canonicalize()?).arg(".");
        git::output(clone).map(|_| Self(folder))
    }

    /// One with a commit for each run of revisions that have the same time, each with an author and a
    /// message.
    pub fn with_bylines(folder: TempDir, revisions: &[Revision]) -> Result<Self> {
        let repository = Self(folder);
        repository.git(&["init", "--bare", "--initial-branch=main"])?;
        let mut prose = Prose::new(7);
        let mut out = BufWriter::new(tempfile::tempfile_in(repository.path())?);
        for commit in revisions.chunk_by(|a, b| a.time_ms == b.time_ms) {
            // A few people make most commits.
            let number = 2000f64.powf(prose.rng.f64()) as u32;
            let message = format!("{}: {}\n", commit[0].work, prose.sentence());
            let seconds = commit[0].time_ms.max(0) / 1000;
            writeln!(
                out,
                "commit {BRANCH}\ncommitter author-{number} <{number}@example.org> {seconds} +0000"
            )?;
            writeln!(out, "data {}\n{message}", message.len())?;
            commit.iter().try_for_each(|revision| write_file(&mut out, revision))?;
        }
        let mut import = git::command(repository.path(), &["fast-import", "--quiet"]);
        import.stdin(rewound(out)?);
        git::output(import).map(|_| repository)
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

    /// Lists the commits that change how often a text occurs.
    pub fn pickaxe(&self, text: &str) -> Result<()> {
        self.git(&["log", "-i", "--oneline", &format!("-S{text}"), BRANCH]).map(drop)
    }

    /// Writes the files at the head into an empty folder.
    pub fn checkout(&self, folder: &Path) -> Result<()> {
        let index = TempDir::new_in(self.path())?;
        let mut checkout = git::command(self.path(), &["read-tree", "-u", "--reset", BRANCH]);
        checkout.env("GIT_DIR", self.path()).env("GIT_WORK_TREE", folder);
        checkout.env("GIT_INDEX_FILE", index.path().join("index"));
        git::output(checkout).map(drop)
    }

    /// Commits revisions on `branch`, after the head. Returns the seconds that git took.
    #[cfg(feature = "peers")]
    fn commit_on(&self, branch: &str, revisions: &[Revision]) -> Result<f64> {
        let mut out = BufWriter::new(tempfile::tempfile_in(self.path())?);
        writeln!(out, "commit {branch}\ncommitter a <> 0 +0000\ndata 0\nfrom {BRANCH}^0")?;
        revisions.iter().try_for_each(|revision| write_file(&mut out, revision))?;
        let mut import = git::command(self.path(), &["fast-import", "--quiet"]);
        import.stdin(rewound(out)?);
        Ok(timed(|| git::output(import))?.1)
    }

    /// The seconds to branch, commit `drafts` there and merge, without those to commit `meanwhile`.
    /// It uses no work tree, which is git's fastest way.
    #[cfg(feature = "peers")]
    pub fn land(&self, name: &str, drafts: &[Revision], meanwhile: &[Revision]) -> Result<f64> {
        let branch = format!("refs/heads/{name}");
        let drafting = self.commit_on(&branch, drafts)?;
        self.commit_on(BRANCH, meanwhile)?;
        let id = |args: &[&str]| anyhow::Ok(String::from_utf8(self.git(args)?)?.trim().to_owned());
        let (_, merging) = timed(|| {
            let tree = id(&["merge-tree", "--write-tree", BRANCH, &branch])?;
            let user = ["-c", "user.name=a", "-c", "user.email=a@example.org"];
            let commit = ["commit-tree", "-m", "Merge", "-p", BRANCH, "-p", &branch, &tree];
            self.git(&["update-ref", BRANCH, &id(&[&user[..], &commit].concat())?])
        })?;
        let mut objects = git::Objects::open(self.path())?;
        for revision in drafts.iter().chain(meanwhile) {
            revision.check(&objects.read(&format!("{BRANCH}:{}", revision.work))?)?;
        }
        Ok(drafting + merging)
    }

    pub fn path(&self) -> &Path {
        self.0.path()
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
    for revision in revisions {
        let seconds = revision.time_ms.max(0) / 1000;
        writeln!(out, "commit {BRANCH}\ncommitter a <> {seconds} +0000\ndata 0")?;
        write_file(&mut out, revision)?;
    }
    rewound(out)
}

fn write_file(out: &mut impl Write, Revision { work, text, .. }: &Revision) -> Result<()> {
    let path = work.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
    Ok(writeln!(out, "M 100644 inline \"{path}\"\ndata {}\n{text}", text.len())?)
}

fn rewound(out: BufWriter<File>) -> Result<File> {
    let mut file = out.into_inner()?;
    // Or git's own sync might have to wait for this file.
    file.sync_all()?;
    file.rewind()?;
    Ok(file)
}
