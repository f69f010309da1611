//! Naming a remote or a backup in object storage, with the key and the cache that a command has.

use std::{
    env,
    path::{Path, PathBuf},
    sync::OnceLock,
};

use anyhow::{Context, Result};
use xudanu_engine::{Key, Remote};

const CACHE_FILE: &str = "XUDANU_CACHE";
const CACHE_MB: &str = "XUDANU_CACHE_MB";

/// It holds for every URL that the process is given.
static KEY: OnceLock<Key> = OnceLock::new();

#[derive(clap::Args)]
pub struct KeyFile {
    /// Encrypt or decrypt a remote or a backup at a URL with this key, from `xudanu keygen`
    #[arg(long, global = true, value_name = "FILE", display_order = 101)]
    key_file: Option<PathBuf>,
}

impl KeyFile {
    pub fn load(&self) -> Result<()> {
        if let Some(path) = &self.key_file {
            KEY.set(Key::read(path)?).ok();
        }
        Ok(())
    }
}

pub fn has_key() -> bool {
    KEY.get().is_some()
}

/// The URL that an argument holds in the place of a path, if it is of a kind that can be opened.
pub fn url_in(path: &Path) -> Option<&str> {
    path.to_str().filter(|text| text.starts_with("s3://") || text.starts_with("file://"))
}

pub fn open(url: &str) -> Result<Remote> {
    let mut remote = Remote::open(url)?;
    if let Some(key) = KEY.get() {
        remote = remote.key(key);
    }
    // A copy of a local folder would be no quicker to read.
    if let Some(file) = cache_file().filter(|_| !url.starts_with("file:")) {
        remote = remote.cache(file, cache_bytes()?);
    }
    Ok(remote)
}

fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

fn cache_file() -> Option<PathBuf> {
    let caches = || variable("XDG_CACHE_HOME").or_else(|| Some(variable("HOME")?.join(".cache")));
    variable(CACHE_FILE).or_else(|| Some(caches()?.join("xudanu/frames")))
}

fn cache_bytes() -> Result<u64> {
    let Some(megabytes) = variable(CACHE_MB) else { return Ok(256_000_000) };
    let megabytes: u32 =
        megabytes.to_string_lossy().parse().with_context(|| format!("{CACHE_MB} is no number"))?;
    Ok(u64::from(megabytes) * 1_000_000)
}
