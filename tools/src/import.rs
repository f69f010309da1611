//! `xudanu import`, a layer over the crate `xudanu-import`.

use std::{
    cell::OnceCell,
    path::{Path, PathBuf},
};

use anyhow::{Result, ensure};
use serde_json::json;
use xudanu_engine::{Snapshot, Store};
use xudanu_import::{Destination, Note, Report};

use crate::{
    console::{Out, Row, note, progress, words},
    input::Decoding,
    stores,
};

#[derive(clap::Args)]
pub struct Import {
    /// The store's folder; it is created if it is absent or empty
    store: PathBuf,
    /// A git repository, a folder or a file; - is standard input
    source: PathBuf,
    /// Take a git repository's files as they are now, without their history
    #[arg(long)]
    folder: bool,
    /// Import a server.json even though its checksum is wrong
    #[arg(long)]
    ignore_checksum: bool,
    /// Import a server.json that refers to blobs, editions or works that are not there
    #[arg(long)]
    allow_missing: bool,
    /// Let everyone read a server.json's works whose read_club is null, as servers before 0.1.1 did
    #[arg(long)]
    null_is_open: bool,
    #[command(flatten)]
    decoding: Decoding,
}

/// Fails if an import, a pull or a clone has left something unreadable. `done` says what it saved.
///
/// This takes the place of the receipt: a reader that left during that would excuse the error.
pub fn require_whole(done: &str, missing: u64) -> Result<()> {
    ensure!(
        missing == 0,
        "{done}, but the source lacks the content of {missing} of the revisions, blobs and stored \
         editions that the store needs. All else is saved; xudanu-fsck says what does not read"
    );
    Ok(())
}

impl Import {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let destination = StoreAt { path: &self.store, store: OnceCell::new() };
        let imported = self.configured().run_into(&destination).map_err(anyhow::Error::new);
        let Report { works, revisions, missing, notes, .. } = match destination.store.into_inner() {
            Some(store) => stores::finish(store, |_| imported)?,
            None => imported?,
        };
        let new_works = words::count(works, "new work");
        let added = words::count(revisions, "revision");
        let mut line = format!("imported {added}, with {new_works}");
        require_whole(&line, missing)?;
        let as_skipped =
            |note: &Note| Some(json!({"what": note.skipped.as_ref()?, "why": note.text}));
        let skipped = Vec::from_iter(notes.iter().filter_map(as_skipped));
        line.extend((!skipped.is_empty()).then(|| format!("; skipped {}", skipped.len())));
        out.receipt(Row::new(
            json!({"works": works, "revisions": revisions, "skipped": skipped}),
            line,
        ));
        Ok(())
    }

    fn configured(&self) -> xudanu_import::Import<'static> {
        let mut import = xudanu_import::Import::new(&self.source)
            .folder(self.folder)
            .ignore_checksum(self.ignore_checksum)
            .allow_missing(self.allow_missing)
            .null_is_open(self.null_is_open)
            .on_progress(progress::show)
            .on_note(|told| match told.skipped {
                Some(_) => note(told),
                None => note(format_args!("note: {told}")),
            });
        if let Some(encoding) = self.decoding.get().encoding {
            import = import.encoding(encoding.name());
        }
        import
    }
}

/// The store of an import. It is created only for a source that has passed its checks.
struct StoreAt<'a> {
    path: &'a Path,
    store: OnceCell<Store>,
}

impl Destination for StoreAt<'_> {
    fn folder(&self) -> Option<&Path> {
        Some(self.path)
    }

    fn contents(&self) -> Result<Option<Snapshot>> {
        match stores::reading().open(self.path) {
            Err(xudanu_engine::Error::NoStore { .. }) => Ok(None),
            store => stores::finish(store?, |store| Ok(Some(store.snapshot()))),
        }
    }

    fn open(&self) -> Result<&Store> {
        ensure!(
            !self.path.is_file(),
            "there is no store at {}: it is a file, and a store is a folder",
            self.path.display()
        );
        let store = stores::creating().open(self.path)?;
        Ok(self.store.get_or_init(|| store))
    }
}
