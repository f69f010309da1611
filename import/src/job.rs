//! A running import, as each kind of source sees it: the options, the store, and the caller to tell.

use std::{
    cell::{Cell, RefCell},
    fmt::Display,
    fs::File,
    io::{self, Read, Seek},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use xudanu_engine::{Snapshot, Store, Transaction};

use crate::{
    Error, Note, Report,
    error::Cancelled,
    input::{Decoding, Lines},
};

/// What [`Import`](crate::Import) has methods for.
#[derive(Debug, Default)]
pub struct Options {
    pub source: PathBuf,
    pub folder: bool,
    pub gitignore: bool,
    pub exclude: Vec<String>,
    pub delete: bool,
    pub encoding: Option<String>,
    pub ignore_checksum: bool,
    pub allow_missing: bool,
    pub null_is_open: bool,
}

type OnNote<'a> = dyn FnMut(&Note) + 'a;
type OnProgress<'a> = dyn FnMut(&'static str, u64, u64) + 'a;

#[derive(Default)]
pub struct Callbacks<'a> {
    pub note: Option<Box<OnNote<'a>>>,
    pub progress: Option<Box<OnProgress<'a>>>,
    pub cancel: Option<Box<dyn FnMut() -> bool + 'a>>,
}

/// The callbacks without their lifetime, so that a `Job` can be lent for a shorter one.
trait Caller {
    fn note(&self, note: &Note);
    fn progress(&self, stage: &'static str, done: u64, total: u64);
    fn cancels(&self) -> bool;
}

impl Caller for RefCell<Callbacks<'_>> {
    fn note(&self, note: &Note) {
        if let Some(callback) = &mut self.borrow_mut().note {
            callback(note);
        }
    }

    fn progress(&self, stage: &'static str, done: u64, total: u64) {
        if let Some(callback) = &mut self.borrow_mut().progress {
            callback(stage, done, total);
        }
    }

    fn cancels(&self) -> bool {
        self.borrow_mut().cancel.as_mut().is_some_and(|callback| callback())
    }
}

/// A store that may not exist yet.
pub trait Destination {
    /// Its folder, if that is known.
    fn folder(&self) -> Option<&Path>;
    /// What it holds, without creating it.
    fn contents(&self) -> Result<Option<Snapshot>>;
    /// Opens it for writing. This is called once at most.
    fn open(&self) -> Result<&Store>;
}

impl Destination for Store {
    fn folder(&self) -> Option<&Path> {
        None
    }

    fn contents(&self) -> Result<Option<Snapshot>> {
        Ok(Some(self.snapshot()))
    }

    fn open(&self) -> Result<&Store> {
        Ok(self)
    }
}

pub struct Job<'a> {
    pub options: Options,
    pub decoding: Decoding,
    pub destination: &'a dyn Destination,
    caller: &'a dyn Caller,
    /// It counts only what is committed.
    report: RefCell<Report>,
    /// The new works and the revisions of the open transaction.
    uncommitted: Cell<(u64, u64)>,
    is_cancelled: Cell<bool>,
}

impl Job<'_> {
    pub fn run(
        options: Options,
        callbacks: Callbacks<'_>,
        destination: &dyn Destination,
        import: fn(&Job<'_>) -> Result<()>,
    ) -> Result<Report, Error> {
        let label = options.encoding.as_deref();
        let decoding = label.map_or(Ok(Decoding::default()), |label| {
            Decoding::named(label).with_context(|| format!("the encoding {label:?}"))
        });
        let job = Job {
            decoding: decoding.map_err(|error| Error::new(&error, false, Report::default()))?,
            options,
            destination,
            caller: &RefCell::new(callbacks),
            report: RefCell::default(),
            uncommitted: Cell::default(),
            is_cancelled: Cell::default(),
        };
        match import(&job) {
            Ok(()) => Ok(job.report.take()),
            Err(error) => Err(Error::new(&error, job.is_cancelled.get(), job.report.take())),
        }
    }

    /// Runs `fill` on the store, and makes its commits durable, also if it fails.
    ///
    /// Check the source first: this may create the store.
    pub fn fill(&self, fill: impl FnOnce(&Store) -> Result<()>) -> Result<()> {
        let store = self.destination.open()?;
        let filled = fill(store);
        let flushed = store.flush();
        filled.and(flushed.context("saving the import"))
    }

    /// Counts the revision `rev`, once [`commit`](Self::commit) has saved it.
    pub fn count(&self, rev: u32) {
        let (works, revisions) = self.uncommitted.get();
        self.uncommitted.set((works + u64::from(rev == 0), revisions + 1));
    }

    /// Counts what is committed already.
    pub fn count_saved(&self, works: u64, revisions: u64, missing: u64) {
        let mut report = self.report.borrow_mut();
        report.works += works;
        report.revisions += revisions;
        report.missing += missing;
    }

    /// Counts works that a commit has deleted.
    pub fn count_deleted(&self, works: u64) {
        self.report.borrow_mut().deleted += works;
    }

    /// Commits without a sync, which [`fill`](Self::fill) does at the end.
    pub fn commit(&self, tx: Transaction<'_>) -> Result<()> {
        let (works, revisions) = self.uncommitted.take();
        tx.commit_deferred()?;
        self.count_saved(works, revisions, 0);
        Ok(())
    }

    pub fn note(&self, text: impl Display) {
        self.tell(Note { skipped: None, text: text.to_string() });
    }

    pub fn skip(&self, what: impl Display, why: impl Display) {
        self.tell(Note { skipped: Some(what.to_string()), text: why.to_string() });
    }

    fn tell(&self, note: Note) {
        self.caller.note(&note);
        self.report.borrow_mut().notes.push(note);
    }

    /// Reports progress, and fails if the import is cancelled.
    pub fn progress(&self, stage: &'static str, done: u64, total: u64) -> Result<(), Cancelled> {
        self.caller.progress(stage, done, total);
        self.check_cancelled()
    }

    pub fn check_cancelled(&self) -> Result<(), Cancelled> {
        if self.is_cancelled.get() || self.caller.cancels() {
            self.is_cancelled.set(true);
            return Err(Cancelled);
        }
        Ok(())
    }

    /// A reader that fails once the import is cancelled.
    pub fn cancellable<R: Read>(&self, from: R) -> impl Read {
        Cancellable { job: self, from }
    }

    /// The lines of `file`, from its start.
    pub fn lines<'f>(&'f self, mut file: &'f File, limit: u64) -> Result<Lines<'f>> {
        file.rewind()?;
        Ok(Lines::new(self.cancellable(file), self.decoding, limit)?)
    }
}

struct Cancellable<'j, 'a, R> {
    job: &'j Job<'a>,
    from: R,
}

impl<R: Read> Read for Cancellable<'_, '_, R> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.job.check_cancelled().map_err(io::Error::other)?;
        self.from.read(into)
    }
}
