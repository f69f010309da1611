//! A folder: each file that is new or has changed becomes a revision of the work named by its path.

mod files;

use std::{
    fs::{self, DirEntry},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};

use self::files::Importer;
use crate::{
    input::{self, Incoming},
    job::Job,
};

pub fn import(job: &Job<'_>) -> Result<()> {
    let root = &job.options.source;
    let root = root.canonicalize().with_context(|| format!("cannot read {}", root.display()))?;
    let store_path = job.destination.folder().and_then(|path| path.canonicalize().ok());
    ensure!(store_path.as_ref() != Some(&root), "a store cannot be imported into itself");
    let files = list(&root, store_path.as_deref(), job)?;
    job.fill(|store| {
        let mut importer = Importer::new(store, &root, job);
        for (done, (name, path)) in files.iter().enumerate() {
            job.progress("importing", done as u64, files.len() as u64)?;
            let read = input::open(path)
                .and_then(|(from, len)| Ok(Incoming::read(from, len, job.decoding)?));
            match read {
                Ok(incoming) => importer.add(name, path, incoming).with_context(|| name.clone())?,
                Err(error) => job.skip(name, error.root_cause()),
            }
        }
        Ok(())
    })
}

fn entries(folder: &Path) -> std::io::Result<Vec<DirEntry>> {
    let mut entries: Vec<_> = fs::read_dir(folder)?.collect::<Result<_, _>>()?;
    entries.sort_by_key(DirEntry::file_name);
    Ok(entries)
}

/// The plain files under `root`, by name.
fn list(root: &Path, store: Option<&Path>, job: &Job<'_>) -> Result<Vec<(String, PathBuf)>> {
    let top = entries(root).with_context(|| format!("cannot read {}", root.display()))?;
    let mut files = Vec::new();
    let mut folders = vec![(String::new(), top)];
    while let Some((prefix, listed)) = folders.pop() {
        for entry in listed {
            let path = entry.path();
            let own_name = entry.file_name();
            let name = format!("{prefix}{}", own_name.display());
            match entry.file_type() {
                _ if own_name.to_str().is_none() => job.skip(name, "its name is not UTF-8"),
                _ if store == Some(&path) => job.skip(name, "it is the store itself"),
                _ if own_name == ".git" => job.skip(name, "it is git's own"),
                Err(error) => job.skip(name, error),
                Ok(kind) if kind.is_symlink() => job.skip(name, "it is a symbolic link"),
                Ok(kind) if kind.is_dir() => match entries(&path) {
                    Ok(inner) => folders.push((name + "/", inner)),
                    Err(error) => job.skip(name, error),
                },
                Ok(kind) if !kind.is_file() => job.skip(name, "it is not a regular file"),
                Ok(_) => match input::check_name(&name) {
                    Ok(()) => files.push((name, path)),
                    Err(error) => job.skip(name, error),
                },
            }
        }
    }
    files.sort();
    Ok(files)
}
