//! A folder: each file becomes a revision of the work named by its path, unless it is that already.

use std::{
    fs::{self, DirEntry},
    path::{Path, PathBuf},
    time::UNIX_EPOCH,
};

use anyhow::{Context, Result, ensure};
use xudanu_engine::{BlobHash, Store};

use super::{Import, Tally};
use crate::{
    console::progress,
    input::{self, Content, Incoming, blob_in},
    stores,
};

pub fn import(import: &Import) -> Result<Tally> {
    let root = &import.source;
    let root = root.canonicalize().with_context(|| format!("cannot read {}", root.display()))?;
    let own = import.store.canonicalize().ok();
    ensure!(own.as_ref() != Some(&root), "a store cannot be imported into itself");
    let mut tally = Tally::default();
    let files = list(&root, own.as_deref(), &mut tally)?;
    import.fill(|store| {
        for (done, (name, path)) in files.iter().enumerate() {
            progress::show("importing", done as u64, files.len() as u64);
            let read = input::open(path)
                .and_then(|(from, len)| Ok(Incoming::read(from, len, import.decoding)?));
            match read {
                Ok(incoming) => add(import, store, name, path, incoming, &mut tally)
                    .with_context(|| name.clone())?,
                Err(error) => tally.skip(name, error.root_cause()),
            }
        }
        Ok(tally)
    })
}

fn entries(folder: &Path) -> std::io::Result<Vec<DirEntry>> {
    let mut entries: Vec<_> = fs::read_dir(folder)?.collect::<Result<_, _>>()?;
    entries.sort_by_key(DirEntry::file_name);
    Ok(entries)
}

/// The plain files under `root`, by name.
fn list(root: &Path, store: Option<&Path>, tally: &mut Tally) -> Result<Vec<(String, PathBuf)>> {
    let top = entries(root).with_context(|| format!("cannot read {}", root.display()))?;
    let (mut files, mut folders) = (Vec::new(), vec![(String::new(), top)]);
    while let Some((prefix, listed)) = folders.pop() {
        for entry in listed {
            let (path, own_name) = (entry.path(), entry.file_name());
            let name = format!("{prefix}{}", own_name.display());
            match entry.file_type() {
                _ if own_name.to_str().is_none() => tally.skip(name, "its name is not UTF-8"),
                _ if store == Some(&path) => tally.skip(name, "it is the store itself"),
                _ if own_name == ".git" => tally.skip(name, "it is git's own"),
                Err(error) => tally.skip(name, error),
                Ok(kind) if kind.is_symlink() => tally.skip(name, "it is a symbolic link"),
                Ok(kind) if kind.is_dir() => match entries(&path) {
                    Ok(inner) => folders.push((name + "/", inner)),
                    Err(error) => tally.skip(name, error),
                },
                Ok(kind) if !kind.is_file() => tally.skip(name, "it is not a regular file"),
                Ok(_) => match stores::check_name(&name) {
                    Ok(()) => files.push((name, path)),
                    Err(error) => tally.skip(name, error),
                },
            }
        }
    }
    files.sort();
    Ok(files)
}

fn add(
    import: &Import,
    store: &Store,
    name: &str,
    path: &Path,
    incoming: Incoming,
    tally: &mut Tally,
) -> Result<()> {
    let snapshot = store.snapshot();
    if snapshot.work(name)?.is_some_and(|work| !work.deleted && !work.heads.is_empty())
        && let head = snapshot.revision(name)?
        && head.availability == xudanu_engine::Availability::Readable
    {
        let unchanged = match (&incoming, blob_in(&snapshot.edition(&head)?)?) {
            (Incoming::Whole(content), _) => content.is_in(&snapshot, &head)?,
            (Incoming::Stream(_), None) => false,
            (Incoming::Stream(_), Some(hash)) => {
                let own = blake3::Hasher::new().update_reader(input::open_file(path)?)?.finalize();
                hash == BlobHash(own.into())
            }
        };
        if unchanged {
            return Ok(());
        }
    }
    let content = incoming.settle(store)?;
    if let Content::Text(_, format) = content {
        import.decoding.note_guess(name, format);
    }
    let modified =
        path.metadata()?.modified().ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok());
    let mut tx = store.transaction()?;
    tally.add(content.save(&mut tx, name, |revise| match modified {
        Some(time) => revise.time_ms(time.as_millis() as i64),
        None => revise,
    })?);
    tx.commit_deferred()?;
    Ok(())
}
