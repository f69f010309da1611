//! The least that a durable commit of the whole text can cost.

use std::{
    fs::{self, File},
    io::{Seek, Write},
    path::Path,
};

use anyhow::{Result, ensure};

use crate::{measure::Samples, workload::Revision};

/// Writes each text and calls fdatasync, in a file of zeros so that no sync has to change metadata.
pub fn bare_writes(folder: &Path, revisions: &[Revision]) -> Result<Samples> {
    let path = folder.join("bare");
    let mut samples = Samples::default();
    let all: String = revisions.iter().map(|revision| &*revision.text).collect();
    let mut file = File::create(&path)?;
    // A page at a time: one large write makes the kernel cache, and later sync, larger units.
    (0..all.len().div_ceil(4096)).try_for_each(|_| file.write_all(&[0; 4096]))?;
    file.sync_all()?;
    file.rewind()?;
    for revision in revisions {
        samples
            .time(|| file.write_all(revision.text.as_bytes()).and_then(|()| file.sync_data()))?;
    }
    ensure!(fs::read(path)?.starts_with(all.as_bytes()), "the bare file has the wrong text");
    Ok(samples)
}
