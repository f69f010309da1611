//! One file of a folder. It is compared with what it was when it was last imported, and not with
//! its work's head, so that edits made in the store are not taken for changes of the file.

use std::{cell::OnceCell, collections::HashMap, path::Path, time::UNIX_EPOCH};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use xudanu_engine::{
    Availability, BlobHash, Revision, RevisionId, Snapshot, Store, Transaction, Work, WorkId,
};

use crate::{
    both_sides,
    input::{self, Content, Incoming, blob_in},
    job::Job,
};

/// Holds a [`LastImport`] for each file, under a hash of its name and then one of its folder's
/// path. They are hashes because a purge does not reach them.
const FILES: &str = "folder-import/files";

/// The revision that a file was when it was last imported.
#[derive(Serialize, Deserialize)]
struct LastImport {
    work: WorkId,
    rev: u32,
    id: RevisionId,
}

impl LastImport {
    /// The work, whatever it is called now, and the revision; none if the work was purged.
    fn find(&self, snapshot: &Snapshot) -> Result<Option<(Work, Revision)>> {
        let Some(work) = snapshot.work_by_id(self.work)? else { return Ok(None) };
        // A replica may have numbered the revisions otherwise.
        let likely = Some(self.rev).filter(|&rev| rev < work.revisions);
        for rev in likely.into_iter().chain(0..work.revisions) {
            let revision = snapshot.revision((&work.name, rev))?;
            if revision.id == self.id {
                return Ok(Some((work, revision)));
            }
        }
        Ok(None)
    }
}

fn short_hash(bytes: &[u8]) -> Vec<u8> {
    blake3::hash(bytes).as_bytes()[..16].into()
}

struct File<'a> {
    path: &'a Path,
    incoming: Incoming,
    modified_ms: Option<i64>,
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
            return content.is_in(snapshot, revision);
        }
        let Some(stored) = blob_in(&snapshot.edition(revision)?)? else { return Ok(false) };
        if self.hash.get().is_none() {
            let hash =
                blake3::Hasher::new().update_reader(input::open_file(self.path)?)?.finalize();
            self.hash.get_or_init(|| BlobHash(hash.into()));
        }
        Ok(self.hash.get() == Some(&stored))
    }
}

pub struct Importer<'a> {
    store: &'a Store,
    /// The hash of the folder's path.
    folder: Vec<u8>,
    job: &'a Job<'a>,
    /// The times of commits, by their numbers. One commit can hold thousands of files.
    commit_times: HashMap<u64, Option<i64>>,
}

impl<'a> Importer<'a> {
    pub fn new(store: &'a Store, root: &Path, job: &'a Job<'a>) -> Self {
        let folder = short_hash(root.as_os_str().as_encoded_bytes());
        Self { store, folder, job, commit_times: HashMap::new() }
    }

    fn key(&self, name: &str) -> Vec<u8> {
        [&short_hash(name.as_bytes())[..], &self.folder].concat()
    }

    /// Records that the file `name` is this revision.
    fn remember(&self, tx: &mut Transaction<'_>, name: &str, at: (&str, u32)) -> Result<()> {
        let revision = tx.snapshot().revision(at)?;
        let last = LastImport { work: revision.work_id, rev: revision.number, id: revision.id };
        Ok(tx.put_record(FILES, self.key(name), &last)?)
    }

    /// The work that the file `name` went to, and the revision that it was.
    fn recall(&self, snapshot: &Snapshot, name: &str) -> Result<Option<(Work, Revision)>> {
        if let Some(last) = snapshot.record::<LastImport>(FILES, self.key(name))? {
            return last.find(snapshot);
        }
        // The folder may have moved. It may also be another, so a work's renaming is not followed.
        let Some(work) = snapshot.work(name)? else { return Ok(None) };
        let mut imports = Vec::new();
        for record in snapshot.records::<LastImport>(FILES, &short_hash(name.as_bytes()), None)? {
            imports.extend(Some(record?.1).filter(|last| last.work == work.id));
        }
        imports.iter().max_by_key(|last| last.rev).map_or(Ok(None), |last| last.find(snapshot))
    }

    pub fn add(&mut self, name: &str, path: &Path, incoming: Incoming) -> Result<()> {
        let modified = path.metadata()?.modified().ok();
        let modified = modified.and_then(|time| time.duration_since(UNIX_EPOCH).ok());
        let modified_ms = modified.map(|time| time.as_millis() as i64);
        let file = File { path, incoming, modified_ms, hash: OnceCell::new() };
        let snapshot = self.store.snapshot();
        let recalled = self.recall(&snapshot, name)?;
        let is_guess = recalled.is_none();
        let (work, last) = match (recalled, snapshot.work(name)?) {
            (Some((work, last)), _) => (work, Some(last)),
            (None, Some(work)) => {
                let last = self.guess_last_import(&snapshot, &work, &file)?;
                (work, last)
            }
            (None, None) => return self.save(name, file, name, &[]).map(drop),
        };

        if let Some(last) = &last
            && file.is_in(&snapshot, last)?
        {
            return if is_guess { self.adopt(name, last) } else { Ok(()) };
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
            self.remember(tx, name, (&work.name, merged))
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
        self.remember(&mut tx, name, (&revision.work, revision.number))?;
        self.job.commit(tx)
    }

    /// Saves the file `name` as a revision of `work`, and returns its number.
    fn save(&self, name: &str, file: File<'_>, work: &str, parents: &[u32]) -> Result<u32> {
        let content = file.incoming.settle(self.store)?;
        if let Content::Text(_, format) = content
            && let Some(guess) = self.job.decoding.guess_note(name, format)
        {
            self.job.note(guess);
        }
        let mut tx = self.store.transaction()?;
        let rev = content.save(&mut tx, work, |revise| match file.modified_ms {
            Some(time) => revise.parents(parents).time_ms(time),
            None => revise.parents(parents),
        })?;
        self.remember(&mut tx, name, (work, rev))?;
        self.job.count(rev);
        self.job.commit(tx)?;
        Ok(rev)
    }
}
