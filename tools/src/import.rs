//! `xudanu import`, a layer over the crate `xudanu-import`.

use std::{
    cell::OnceCell,
    fs, io,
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
    /// A git repository, a folder, or a file such as a MediaWiki XML export; - is standard input
    source: PathBuf,
    /// Take a git repository's files as they are now, without their history
    #[arg(long)]
    folder: bool,
    /// Leave out the files of a folder that git would ignore
    #[arg(long)]
    gitignore: bool,
    /// Leave out the files of a folder that match this, as a line of .gitignore would; may be repeated
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<String>,
    /// Delete the works that a folder has brought, and whose files are gone; they keep their history
    #[arg(long)]
    delete: bool,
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

fn receipt(works: u64, revisions: u64) -> String {
    format!(
        "imported {}, with {}",
        words::count(revisions, "revision"),
        words::count(works, "new work")
    )
}

impl Import {
    pub fn run(self, out: &mut Out) -> Result<()> {
        let destination = StoreAt::new(&self.store);
        let imported = self.configured().run_into(&destination);
        if let Err(error) = &imported
            && destination.store.get().is_some()
        {
            let Report { works, revisions, .. } = *error.saved();
            note(format_args!("note: {}, before it stopped", receipt(works, revisions)));
        }
        let Report { works, revisions, deleted, missing, notes, .. } =
            destination.close(imported.map_err(anyhow::Error::new))?;
        let mut line = receipt(works, revisions);
        require_whole(&line, missing)?;
        let as_skipped =
            |note: &Note| Some(json!({"what": note.skipped.as_ref()?, "why": note.text}));
        let skipped = Vec::from_iter(notes.iter().filter_map(as_skipped));
        line.extend((!skipped.is_empty()).then(|| format!("; skipped {}", skipped.len())));
        let mut json = json!({"works": works, "revisions": revisions, "skipped": skipped});
        if self.delete {
            json["deleted"] = deleted.into();
            line += &format!("; deleted {}", words::count(deleted, "work"));
        }
        out.receipt(Row::new(json, line));
        Ok(())
    }

    fn configured(&self) -> xudanu_import::Import<'static> {
        let mut import = xudanu_import::Import::new(&self.source)
            .folder(self.folder)
            .gitignore(self.gitignore)
            .delete(self.delete)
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
        self.exclude.iter().fold(import, xudanu_import::Import::exclude)
    }
}

/// The store of an import. It is created only for a source that has passed its checks.
struct StoreAt<'a> {
    path: &'a Path,
    store: OnceCell<Store>,
    /// Whether its folder was absent or empty.
    is_new: bool,
    /// The folders that did not exist, from its own upwards.
    absent: Vec<&'a Path>,
}

impl<'a> StoreAt<'a> {
    fn new(path: &'a Path) -> Self {
        let is_absent =
            |folder: &&Path| !folder.as_os_str().is_empty() && folder.symlink_metadata().is_err();
        let absent = Vec::from_iter(path.ancestors().take_while(is_absent));
        let is_empty = fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none());
        // A path such as `absent/..` names a folder that exists, once `absent` has been made.
        let is_absent =
            !absent.is_empty() && absent.iter().all(|folder| folder.file_name().is_some());
        Self { path, store: OnceCell::new(), is_new: is_empty || is_absent, absent }
    }

    /// Closes the store, or removes it if it was made for an import that failed without a work.
    fn close<T>(mut self, outcome: Result<T>) -> Result<T> {
        let Some(store) = self.store.take() else { return outcome };
        let has_works = || store.snapshot().works_with_deleted("", None).next().is_some();
        if outcome.is_ok() || !self.is_new || has_works() {
            return stores::finish(store, |_| outcome);
        }
        // Its files go while it is still locked, so that no other writer can have added to them.
        let removed = self.remove_files();
        drop(store);
        // One that is not empty has come to be used by somebody else.
        self.absent.iter().try_for_each(fs::remove_dir).ok();
        match removed {
            Ok(()) => note("note: the new store was empty, and is removed"),
            Err(error) => {
                note(format_args!("note: the new store is empty, and cannot be removed: {error}"))
            }
        }
        outcome
    }

    fn remove_files(&self) -> io::Result<()> {
        for entry in fs::read_dir(self.path)? {
            let entry = entry?;
            match entry.file_type()?.is_dir() {
                true => fs::remove_dir_all(entry.path())?,
                false => fs::remove_file(entry.path())?,
            }
        }
        Ok(())
    }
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
