//! The public call and its options.

use std::{fmt, path::PathBuf};

use xudanu_engine::Store;

use crate::{
    Error, Note, Report,
    job::{Callbacks, Destination, Job, Options},
    source,
};

/// An import of one source, with its options.
///
/// The kind of source is recognised. A git repository brings its history; a folder brings its files
/// as they are; a file is a MediaWiki export, JSON Lines of puts, a store's export or a
/// `server.json`. But for JSON Lines, an import that is run again adds only what is new, also after
/// it failed or was cancelled.
///
/// The callbacks run on the thread that calls [`run`](Self::run), at times within a transaction,
/// so they must not write to the store.
pub struct Import<'a> {
    options: Options,
    callbacks: Callbacks<'a>,
}

impl<'a> Import<'a> {
    /// An import of the folder or file at `source`; `-` is standard input.
    pub fn new(source: impl Into<PathBuf>) -> Self {
        let options = Options { source: source.into(), ..Options::default() };
        Self { options, callbacks: Callbacks::default() }
    }

    /// Takes a git repository's files as they are now, without their history.
    pub fn folder(mut self, as_folder: bool) -> Self {
        self.options.folder = as_folder;
        self
    }

    /// Leaves out the files of a folder that git would ignore.
    pub fn gitignore(mut self, leave_out: bool) -> Self {
        self.options.gitignore = leave_out;
        self
    }

    /// Leaves out the files and subfolders of a folder that match `pattern`, which is read as a line
    /// of a `.gitignore` in it. Each call adds a pattern.
    pub fn exclude(mut self, pattern: impl Into<String>) -> Self {
        self.options.exclude.push(pattern.into());
        self
    }

    /// Deletes the works that a folder has brought, and whose files are gone. They keep their
    /// history. One that was edited or renamed in the store stays.
    pub fn delete(mut self, delete: bool) -> Self {
        self.options.delete = delete;
        self
    }

    /// Names the encoding of text that has no byte-order mark, such as `windows-1252`. Without
    /// this it is detected.
    pub fn encoding(mut self, label: impl Into<String>) -> Self {
        self.options.encoding = Some(label.into());
        self
    }

    /// Imports a `server.json` even though its checksum is wrong.
    pub fn ignore_checksum(mut self, ignore: bool) -> Self {
        self.options.ignore_checksum = ignore;
        self
    }

    /// Imports a `server.json` that refers to blobs, editions or works that are not there.
    pub fn allow_missing(mut self, allow: bool) -> Self {
        self.options.allow_missing = allow;
        self
    }

    /// Lets everyone read the works of a `server.json` whose `read_club` is null, as servers before
    /// 0.1.1 did.
    pub fn null_is_open(mut self, is_open: bool) -> Self {
        self.options.null_is_open = is_open;
        self
    }

    /// Passes each note to `callback` as it comes up. The report has them all too.
    pub fn on_note(mut self, callback: impl FnMut(&Note) + 'a) -> Self {
        self.callbacks.note = Some(Box::new(callback));
        self
    }

    /// Tells `callback` the stage in words, how many of its steps are done, and how many it has.
    pub fn on_progress(mut self, callback: impl FnMut(&'static str, u64, u64) + 'a) -> Self {
        self.callbacks.progress = Some(Box::new(callback));
        self
    }

    /// Stops with [`Cause::Cancelled`](crate::Cause::Cancelled) once `callback` returns true. It is
    /// asked for each file, commit and line, so it should be quick.
    pub fn cancel_if(mut self, callback: impl FnMut() -> bool + 'a) -> Self {
        self.callbacks.cancel = Some(Box::new(callback));
        self
    }

    /// Imports the source into `store`, in many commits, and makes them durable.
    ///
    /// # Errors
    ///
    /// See [`Cause`](crate::Cause). What was imported by then stays, and [`Error::saved`] counts it.
    pub fn run(self, store: &Store) -> Result<Report, Error> {
        self.run_into(store)
    }

    /// Like [`run`](Self::run), for a store that is opened only once the source has been checked.
    #[doc(hidden)]
    pub fn run_into(self, destination: &dyn Destination) -> Result<Report, Error> {
        Job::run(self.options, self.callbacks, destination, source::import)
    }
}

impl fmt::Debug for Import<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Import").field("options", &self.options).finish_non_exhaustive()
    }
}
