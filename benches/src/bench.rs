//! What every scenario is given.

use std::{cell::OnceCell, env, fs, path::Path};

use anyhow::{Context, Result};
use fastrand::Rng;
use tempfile::TempDir;

use crate::{
    Args,
    contenders::{Repository, xudanu},
    workload::{History, SEED, Trace},
};

pub struct Bench {
    pub history: History,
    pub trace: Trace,
    pub rounds: usize,
    pub scale: f64,
    packed: OnceCell<Repository>,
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
        Ok(Self { history, trace, rounds, scale, packed: OnceCell::new(), root })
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

    /// The history in git after `gc --aggressive`. That is slow, so scenarios share it.
    pub fn packed(&self) -> Result<&Repository> {
        if let Some(repository) = self.packed.get() {
            return Ok(repository);
        }
        let (repository, _) = Repository::import(self.folder()?, &self.history.revisions)?;
        repository.pack()?;
        repository.verify(&self.history.revisions)?;
        Ok(self.packed.get_or_init(|| repository))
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
