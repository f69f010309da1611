//! Replication: `push`, `pull` and `clone`, and the keys for them.

use std::path::PathBuf;

use anyhow::Result;
use serde_json::json;
use xudanu_engine::Key;

use super::args::Writing;
use crate::{
    console::{Out, Row, words},
    import::require_whole,
    remotes, stores,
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
    /// Also pull, and then erase from the remote's objects all that is purged
    #[arg(long)]
    erase: bool,
}

impl Push {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let options = if self.erase { stores::writing() } else { stores::reading() };
        let (done, deleted) = stores::with(options, &self.store, |store| {
            let remote = remotes::open(&self.url)?;
            let done = store.push(&remote)?;
            Ok((done, self.erase.then(|| store.erase_from_remote(&remote)).transpose()?))
        })?;
        let mut json = json!({"commits": done.commits, "bytes": done.bytes});
        let mut line = format!(
            "pushed {} in {}",
            words::count(done.commits, "commit"),
            words::size(done.bytes)
        );
        if let Some(deleted) = deleted {
            json["deleted_bytes"] = deleted.into();
            line += &format!(", and erased what is purged, deleting {}", words::size(deleted));
        }
        out.receipt(Row::new(json, line));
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
        let done = self.writing.with(|store| Ok(store.pull(&remotes::open(&self.url)?)?))?;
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
    /// Only the works whose names start with this, now and in later pulls
    #[arg(long, value_name = "P", default_value = "", hide_default_value = true)]
    prefix: String,
}

impl CloneStore {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let store = stores::creating().open_partial_clone(
            &remotes::open(&self.url)?,
            &self.store,
            &self.prefix,
        )?;
        let missing = store.opened().missing;
        let usage = stores::finish(store, |store| Ok(store.usage()?))?;
        let works = usage.works + usage.deleted_works;
        out.receipt(received("cloned", works, usage.revisions, missing)?);
        Ok(())
    }
}

#[derive(clap::Args)]
pub struct Keygen {
    /// The new file, which only you will be able to read
    file: PathBuf,
}

impl Keygen {
    pub fn run(self, out: &mut Out) -> Result<()> {
        Key::create(&self.file)?;
        let file = self.file.to_string_lossy();
        let line = format!(
            "made {file}; keep a copy elsewhere, since nothing that it encrypts opens without it"
        );
        out.receipt(Row::new(json!({"file": file}), line));
        Ok(())
    }
}
