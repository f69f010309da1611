//! What every scenario is given.

use std::{
    cell::OnceCell,
    env, fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use fastrand::Rng;
use tempfile::TempDir;

use crate::{
    Args,
    contenders::{Repository, xudanu},
    measure::timed,
    workload::{History, SEED, Trace},
};

pub struct Bench {
    pub history: History,
    pub trace: Trace,
    pub rounds: usize,
    pub scale: f64,
    /// A repository of many small files, if one was given.
    pub repository: Option<PathBuf>,
    small_files: OnceCell<History>,
    packed: OnceCell<(Repository, f64)>,
    root: TempDir,
}

impl Bench {
    pub fn new(args: &Args) -> Result<Self> {
        let unreadable = |path: &Path| format!("cannot read {}", path.display());
        let history = match &args.history {
            Some(path) => History::load(path, args.scale).with_context(|| unreadable(path))?,
            None => History::generate(args.scale),
        };
        let trace = match &args.trace {
            Some(path) => Trace::load(path, args.scale).with_context(|| unreadable(path))?,
            None => Trace::generate(args.scale),
        };
        let dir = args.dir.clone().unwrap_or_else(env::temp_dir);
        let root = fs::create_dir_all(&dir)
            .and_then(|()| TempDir::with_prefix_in("xudanu-bench-", &dir))
            .with_context(|| format!("cannot write in {}", dir.display()))?;
        let rounds = args.rounds.into();
        let scale = args.scale;
        Ok(Self {
            history,
            trace,
            rounds,
            scale,
            repository: args.small_files.clone(),
            small_files: OnceCell::new(),
            packed: OnceCell::new(),
            root,
        })
    }

    pub fn root(&self) -> &Path {
        self.root.path()
    }

    /// An empty folder on the disk that is measured.
    pub fn folder(&self) -> Result<TempDir> {
        Ok(TempDir::new_in(&self.root)?)
    }

    /// A closed store that holds the history.
    pub fn imported(&self) -> Result<TempDir> {
        let folder = self.folder()?;
        xudanu::import(folder.path(), &self.history.revisions)?;
        Ok(folder)
    }

    /// The history of many small files.
    pub fn small_files(&self) -> Result<&History> {
        if let Some(history) = self.small_files.get() {
            return Ok(history);
        }
        let history = match &self.repository {
            Some(path) => History::load(path, self.scale)?,
            None => History::generate_small_files(self.scale),
        };
        Ok(self.small_files.get_or_init(|| history))
    }

    /// The history in git after `gc --aggressive`. That is slow, so scenarios share it.
    pub fn packed(&self) -> Result<&Repository> {
        Ok(&self.packed_in()?.0)
    }

    /// The same, with the seconds that `gc` took.
    pub fn packed_in(&self) -> Result<&(Repository, f64)> {
        if let Some(packed) = self.packed.get() {
            return Ok(packed);
        }
        let (repository, _) = Repository::import(self.folder()?, &self.history.revisions)?;
        let ((), seconds) = timed(|| repository.pack())?;
        repository.verify(&self.history.revisions)?;
        Ok(self.packed.get_or_init(|| (repository, seconds)))
    }

    pub fn scaled(&self, full: usize) -> usize {
        crate::workload::scaled(full, self.scale)
    }

    /// A fresh generator, so that a scenario does the same alone as among others.
    pub fn rng(&self) -> Rng {
        Rng::with_seed(SEED)
    }

    /// Each of `count` contenders once a round. Every round starts with another, so that drift in
    /// the machine's speed falls on all alike.
    pub fn turns(&self, count: usize) -> impl Iterator<Item = usize> + use<> {
        (0..self.rounds).flat_map(move |round| (0..count).map(move |turn| (round + turn) % count))
    }
}
