//! Telling what kind a source is. Each kind is checked before the store is opened for it.

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};

use crate::{
    export, folder, git,
    input::{self, LINE_BYTES},
    job::Job,
    mediawiki, puts, server,
};

pub fn import(job: &Job<'_>) -> Result<()> {
    let source = &job.options.source;
    let is_repository = source.is_dir() && !job.options.folder && git::is_repository(source);
    let has_folder_options =
        job.options.gitignore || job.options.delete || !job.options.exclude.is_empty();
    // To pass over them would store what the user meant to keep out.
    ensure!(
        !(has_folder_options && (is_repository || source.is_file() || source == Path::new("-"))),
        "--gitignore, --exclude and --delete are for a folder, and {} is {}",
        input::label(source),
        if is_repository {
            "a git repository; --folder takes its files without their history"
        } else {
            "a file"
        }
    );
    if !source.is_dir() {
        file(job, source)
    } else if is_repository {
        git::import(job)
    } else {
        folder::import(job)
    }
}

/// A file is known by its first line, and failing that by its name.
fn file(job: &Job<'_>, path: &Path) -> Result<()> {
    let (mut from, len) = input::open(path)?;
    let mut start = Vec::new();
    let peeked = from.by_ref().take(mediawiki::START_BYTES).read_to_end(&mut start);
    peeked.with_context(|| format!("cannot read {}", input::label(path)))?;
    let from = start.chain(from);
    if mediawiki::is_export(&start) {
        return mediawiki::import(job, from, len).with_context(|| input::label(path));
    }
    let file = rereadable(job, path, from)?;
    let extension = path.extension().map(|given| given.to_ascii_lowercase());
    let named_lines = extension.is_some_and(|given| given == "jsonl" || given == "ndjson");
    let is_of_puts = named_lines || puts::is_of_puts(job, &file)?;
    let import = match job.lines(&file, LINE_BYTES)?.next_line()? {
        Some((_, Ok(line))) if line.starts_with(r#"{"xudanu_export":"#) => export::import,
        _ if is_of_puts => puts::import,
        Some((_, Ok(line))) if line.starts_with('{') => server::import,
        Some((_, Err(_))) if path.extension() == Some("json".as_ref()) => server::import,
        None => bail!("{} is empty", input::label(path)),
        _ => bail!(
            "{} is no JSON Lines of put requests, MediaWiki export, server.json or export; `xudanu put` stores a single document",
            input::label(path)
        ),
    };
    import(job, &file).with_context(|| input::label(path))
}

/// Opens a file to be read twice. A pipe is copied to a temporary file first.
fn rereadable(job: &Job<'_>, path: &Path, from: impl Read) -> Result<File> {
    if path != Path::new("-") && path.is_file() {
        return input::open_file(path);
    }
    let mut from = job.cancellable(from);
    let mut copy = tempfile::tempfile()?;
    io::copy(&mut from, &mut copy)
        .with_context(|| format!("cannot read {}", input::label(path)))?;
    Ok(copy)
}
