//! Opening a store as a command needs it, and always closing it.

use std::path::Path;

use anyhow::Result;
use xudanu_engine::{Error, Options, Store};
pub use xudanu_import::input::check_name;

use crate::{
    console::{note, progress, words},
    remotes,
};

/// Set to anything but 0 or nothing, it has the files in `index/` read and not mapped.
const NO_MMAP: &str = "XUDANU_NO_MMAP";

/// For a command that adds documents.
pub fn creating() -> Options {
    let may_map = std::env::var_os(NO_MMAP).is_none_or(|value| value.is_empty() || value == "0");
    Options::new().map_indexes(may_map).progress(progress::of_engine)
}

/// For a command that changes a store that exists.
pub fn writing() -> Options {
    creating().create(false)
}

/// For a command that only reads. It takes no lock, so it works beside a writer.
pub fn reading() -> Options {
    writing().read_only(true)
}

/// Opens the store at `path`, runs `job`, and closes it.
pub fn with<T>(options: Options, path: &Path, job: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
    // Only the arguments of commands that read can be URLs; see `paths.rs`.
    if let Some(url) = remotes::url_in(path) {
        return finish(options.open_backup(&remotes::open(url)?)?, job);
    }
    anyhow::ensure!(
        !path.is_file(),
        "there is no store at {}: it is a file, and a store is a folder",
        path.display()
    );
    finish(options.open(path)?, job)
}

/// Runs `job` on a store that was just opened, and closes that.
pub fn finish<T>(store: Store, job: impl FnOnce(&Store) -> Result<T>) -> Result<T> {
    let opened = store.opened();
    if let Some(torn) = &opened.torn_tail
        && let Some(kept_as) = &torn.kept_as
    {
        note(format_args!(
            "note: a torn tail was set aside: {} of an unfinished write, at offset {} of {}, are now in {kept_as}",
            words::count(torn.len, "byte"),
            torn.offset,
            torn.file,
        ));
    }
    if let Some(report) = &opened.salvage
        && report.findings.iter().any(|finding| finding.kind.is_damage())
    {
        note(format_args!(
            "note: the store is damaged, and is read as a repair would leave it, with {} lost",
            words::count(report.lost.len(), "revision")
        ));
    }
    note_strays(&store);
    let outcome = job(&store);
    match (outcome, close(store)) {
        (outcome, Ok(())) => outcome,
        (Ok(_), Err(error)) => Err(anyhow::Error::new(error).context("closing the store")),
        (Err(first), Err(error)) => {
            note(format_args!("error: closing the store: {error}"));
            Err(first)
        }
    }
}

fn note_strays(store: &Store) {
    const SHOWN: usize = 3;
    let mut strays = Vec::from_iter(&store.opened().strays);
    strays.sort_by_key(|stray| !stray.diverged);
    for stray in strays.iter().take(SHOWN) {
        let cure = if stray.diverged { "; xudanu-fsck --import-strays brings them in" } else { "" };
        note(format_args!("note: kept {stray}{cure}"));
    }
    if strays.len() > SHOWN {
        note(format_args!("note: xudanu-fsck lists all {} stray files", strays.len()));
    }
}

/// Closes a store. This fails only if a commit may not be saved: once all are, sealing and merging
/// are tidying up, which the next writer tries again.
pub fn close(store: Store) -> xudanu_engine::Result<()> {
    let saved = store.flush();
    let Err(error) = store.close() else { return saved };
    saved?;
    if matches!(&error, Error::Poisoned { cause } if matches!(**cause, Error::FolderChanged { .. }))
    {
        return Err(error);
    }
    note(format_args!("warning: every commit is saved, but tidying up failed: {error}"));
    Ok(())
}
