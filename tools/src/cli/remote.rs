//! Replication: `push`, `pull` and `clone`.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use xudanu_engine::Remote;

use super::args::Writing;
use crate::{
    console::{Out, Row, words},
    import::require_whole,
    stores,
};

fn received(verb: &str, works: u64, revisions: u64, missing: u64) -> Result<Row> {
    let new_works = words::count(works, "new work");
    let added = words::count(revisions, "revision");
    let line = format!("{verb} {added}, with {new_works}");
    require_whole(&line, missing)?;
    Ok(Row::new(json!({"works": works, "revisions": revisions}), line))
}

#[derive(clap::Args)]
pub struct Push {
    /// The store's folder
    store: PathBuf,
    /// file:///FOLDER or s3://BUCKET/PREFIX
    url: String,
}

impl Push {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let done = stores::with(stores::reading(), &self.store, |store| {
            Ok(store.push(&Remote::open(&self.url)?)?)
        })?;
        let line = format!(
            "pushed {} in {}",
            words::count(done.commits, "commit"),
            words::size(done.bytes)
        );
        out.receipt(Row::new(json!({"commits": done.commits, "bytes": done.bytes}), line));
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Pull {
    #[command(flatten)]
    writing: Writing,
    /// file:///FOLDER or s3://BUCKET/PREFIX
    url: String,
}

impl Pull {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let done = self.writing.with(|store| Ok(store.pull(&Remote::open(&self.url)?)?))?;
        out.receipt(received("pulled", done.works, done.revisions, done.missing)?);
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct CloneStore {
    /// file:///FOLDER or s3://BUCKET/PREFIX
    url: String,
    /// The new store's folder, absent or empty
    store: PathBuf,
}

impl CloneStore {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let store = stores::creating().open_clone(&Remote::open(&self.url)?, &self.store)?;
        let missing = store.opened().missing;
        let usage = stores::finish(store, |store| Ok(store.usage()?))?;
        let works = usage.works + usage.deleted_works;
        out.receipt(received("cloned", works, usage.revisions, missing)?);
        Ok(())
    }
}
