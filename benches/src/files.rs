//! Sizes on disk.

use std::{
    fs::{self, Metadata},
    os::unix::fs::MetadataExt,
    path::Path,
};

use anyhow::Result;

/// The folder of a store that holds only what can be rebuilt.
pub const INDEX: &str = "index";

fn total(path: &Path, size: fn(&Metadata) -> u64) -> Result<u64> {
    let metadata = fs::metadata(path)?;
    if !metadata.is_dir() {
        return Ok(size(&metadata));
    }
    fs::read_dir(path)?.map(|entry| total(&entry?.path(), size)).sum()
}

/// The length of a file, or of all files under a folder.
pub fn size(path: &Path) -> Result<u64> {
    total(path, Metadata::len)
}

/// The same without holes, which some peers' files are full of.
pub fn occupied(path: &Path) -> Result<u64> {
    total(path, |file| file.len().min(file.blocks() * 512))
}

pub fn index_size(store: &Path) -> Result<u64> {
    let index = store.join(INDEX);
    if index.exists() { size(&index) } else { Ok(0) }
}

/// All files of a closed store outside its index.
pub fn store_size(store: &Path) -> Result<u64> {
    Ok(size(store)? - index_size(store)?)
}

/// Writes an input, and syncs it so that no contender's sync has to wait for it.
pub fn write_synced(path: &Path, bytes: &[u8]) -> Result<()> {
    fs::write(path, bytes)?;
    Ok(fs::File::open(path)?.sync_all()?)
}
