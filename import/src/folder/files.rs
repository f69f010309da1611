//! One file of a folder. It is compared with what it was when it was last imported, and not with
//! its work's head, so that edits made in the store are not taken for changes of the file.

use std::{
    cell::OnceCell,
    collections::HashMap,
    path::Path,
    time::{SystemTime, UNIX_EPOCH},
};

use anyhow::Result;
use xudanu_engine::{Availability, BlobHash, Revision, Snapshot, Store, Work, limits};

use super::{
    ledger::{Ledger, spellings},
    listing::Listing,
};
use crate::{
    both_sides,
    input::{self, Content, Incoming, blob_in},
    job::Job,
};

/// Milliseconds since 1970, which are negative before that.
fn time_ms(time: SystemTime) -> i64 {
    let ms = |span: std::time::Duration| span.as_millis().min(limits::TIME_MS.into()) as i64;
    time.duration_since(UNIX_EPOCH).map_or_else(|before| -ms(before.duration()), ms)
}

struct File<'a> {
    path: &'a Path,
    incoming: Incoming,
    modified_ms: Option<i64>,
    job: &'a Job<'a>,
    /// The hash of a file that is too large to hold, once it was needed.
    hash: OnceCell<BlobHash>,
}

impl File<'_> {
    /// Whether `revision` can be read, and has the file's bytes.
    fn is_in(&self, snapshot: &Snapshot, revision: &Revision) -> Result<bool> {
        if revision.availability != Availability::Readable {
            return Ok(false);
        }
        if let Incoming::Whole(content) = &self.incoming {
            return content.is_in(snapshot, revision, self.job.decoding);
        }
        let Some(stored) = blob_in(&snapshot.edition(revision)?)? else { return Ok(false) };
        if self.hash.get().is_none() {
            let hash = blake3::Hasher::new()
                .update_reader(self.job.cancellable(input::open_file(self.path)?))?
                .finalize();
            self.hash.get_or_init(|| BlobHash(hash.into()));
        }
        Ok(self.hash.get() == Some(&stored))
    }
}

pub struct Importer<'a> {
    store: &'a Store,
    ledger: &'a Ledger,
    listing: &'a Listing,
    job: &'a Job<'a>,
    /// The times of commits, by their numbers. One commit can hold thousands of files.
    commit_times: HashMap<u64, Option<i64>>,
}

impl<'a> Importer<'a> {
    pub fn new(
        store: &'a Store,
        ledger: &'a Ledger,
        listing: &'a Listing,
        job: &'a Job<'a>,
    ) -> Self {
        Self { store, ledger, listing, job, commit_times: HashMap::new() }
    }

    /// The work of this name, or of one that differs only in how its accents are coded, as after
    /// a copy from or to a Mac.
    fn namesake(&self, snapshot: &Snapshot, name: &str) -> Result<Option<Work>> {
        for spelling in spellings(name) {
            let is_of_another_file = spelling != name && self.listing.may_have(&spelling);
            if !is_of_another_file && let Some(work) = snapshot.work(&spelling)? {
                return Ok(Some(work));
            }
        }
        Ok(None)
    }

    pub fn add(&mut self, name: &str, path: &Path, incoming: Incoming) -> Result<()> {
        let modified_ms = path.metadata()?.modified().ok().map(time_ms);
        let file = File { path, incoming, modified_ms, job: self.job, hash: OnceCell::new() };
        let snapshot = self.store.snapshot();
        let namesake = self.namesake(&snapshot, name)?;
        let own = self.ledger.get(&snapshot, name)?;
        let is_recorded = own.as_ref().is_some_and(|last| !last.gone);
        let record = match (own, &namesake) {
            // The folder may have moved. It may also be another, so a work's renaming is not followed.
            (None, Some(work)) => Ledger::of_any_folder(&snapshot, work)?,
            (own, _) => own,
        };
        let was_gone = record.as_ref().is_some_and(|last| last.gone);
        let recalled = record.map_or(Ok(None), |last| last.find(&snapshot))?;
        let is_guess = recalled.is_none();
        let (work, last) = match (recalled, namesake) {
            (Some((work, last)), _) => (work, Some(last)),
            (None, Some(work)) => {
                let last = self.guess_last_import(&snapshot, &work, &file)?;
                (work, last)
            }
            (None, None) => return self.save(name, file, name, &[]).map(drop),
        };

        // What an import has deleted comes back with its file, whether or not that has changed.
        let is_back = was_gone && work.deleted;
        if let Some(last) = &last
            && !is_back
            && file.is_in(&snapshot, last)?
        {
            return if is_recorded && !is_guess { Ok(()) } else { self.adopt(name, last) };
        }
        if let Some(&head) = work.heads.first().filter(|_| !work.deleted)
            && let head = snapshot.revision((&work.name, head))?
            && file.is_in(&snapshot, &head)?
        {
            return self.adopt(name, &head);
        }

        let parents = match &last {
            None if work.deleted => work.heads.clone(),
            // A purged head has given way to an ancestor, which must not stay open beside the file.
            Some(last) if last.availability == Availability::Purged => {
                let earlier = snapshot.ancestors(&work.name, last.number)?;
                let heads = work.heads.iter().copied();
                heads.filter(|head| earlier.contains(head)).chain([last.number]).collect()
            }
            last => Vec::from_iter(last.iter().map(|last| last.number)),
        };
        let rev = self.save(name, file, &work.name, &parents)?;
        match last {
            _ if is_back => {}
            Some(_) if work.deleted => both_sides::note_revived(self.job, &work.name),
            Some(last) if is_guess && work.heads == [last.number] => self.job.note(format_args!(
                "{name}@{} is taken for an earlier form of the file, which follows it",
                last.number
            )),
            _ => {}
        }
        let heads = self.store.snapshot().work_by_id(work.id)?.map_or(Vec::new(), |now| now.heads);
        let Some(&local) = heads.iter().find(|&&head| head != rev) else { return Ok(()) };
        both_sides::merge(self.store, &work.name, [local, rev], self.job, |tx, merged| {
            self.ledger.remember(tx, name, (&work.name, merged))
        })
    }

    /// For a work that no record leads to, such as one that version 0.1.0 imported. An import
    /// dates a revision by its file, while an edit bears the time of its commit.
    fn guess_last_import(
        &mut self,
        snapshot: &Snapshot,
        work: &Work,
        file: &File<'_>,
    ) -> Result<Option<Revision>> {
        let mut latest_dated = None;
        for revision in snapshot.revisions(&work.name)?.rev() {
            let revision = revision?;
            if Some(revision.time_ms) == file.modified_ms && file.is_in(snapshot, &revision)? {
                return Ok(Some(revision));
            }
            if latest_dated.is_none()
                && revision.branch.is_none()
                && self.commit_time(snapshot, revision.lsn)? != Some(revision.time_ms)
            {
                latest_dated = Some(revision);
            }
        }
        Ok(latest_dated)
    }

    fn commit_time(&mut self, snapshot: &Snapshot, lsn: u64) -> Result<Option<i64>> {
        if let Some(&time) = self.commit_times.get(&lsn) {
            return Ok(time);
        }
        let commit = snapshot.commits_after(lsn.saturating_sub(1)).next().transpose()?;
        Ok(*self.commit_times.entry(lsn).or_insert(commit.map(|commit| commit.time_ms)))
    }

    /// Takes a revision that has the file's bytes already for its import.
    fn adopt(&self, name: &str, revision: &Revision) -> Result<()> {
        let mut tx = self.store.transaction()?;
        self.ledger.remember(&mut tx, name, (&revision.work, revision.number))?;
        self.job.commit(tx)
    }

    /// Saves the file `name` as a revision of `work`, and returns its number.
    fn save(&self, name: &str, file: File<'_>, work: &str, parents: &[u32]) -> Result<u32> {
        let content = match file.incoming {
            Incoming::Whole(content) => content,
            Incoming::Stream(from) => {
                Content::Stored(self.store.put_blob(self.job.cancellable(from))?)
            }
        };
        if let Some(doubt) = content.doubt(name, self.job.decoding) {
            self.job.note(doubt);
        }
        let mut tx = self.store.transaction()?;
        let rev = content.save(&mut tx, work, |revise| match file.modified_ms {
            Some(time) => revise.parents(parents).time_ms(time),
            None => revise.parents(parents),
        })?;
        self.ledger.remember(&mut tx, name, (work, rev))?;
        self.job.count(rev);
        self.job.commit(tx)?;
        Ok(rev)
    }
}
