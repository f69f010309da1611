//! Deleting the works whose files are gone from a folder.

use std::collections::HashSet;

use anyhow::Result;
use xudanu_engine::Store;

use super::{
    ledger::{Ledger, spellings},
    listing::Listing,
};
use crate::job::Job;

/// Only what this folder has brought is deleted, and only if it is as the folder left it.
pub fn delete(store: &Store, ledger: &Ledger, listing: &Listing, job: &Job<'_>) -> Result<()> {
    let mut tx = store.transaction()?;
    let snapshot = tx.snapshot();
    let records = ledger.all(&snapshot)?;
    let listed: HashSet<_> = listing.files.keys().map(|name| ledger.key(name)).collect();
    // A work has two records if its file's name has been spelled in two ways.
    let mut settled: HashSet<_> =
        records.iter().filter(|(key, _)| listed.contains(key)).map(|(_, last)| last.work).collect();
    let mut deleted = 0;
    for (key, last) in records.into_iter().filter(|(key, last)| !last.gone && !listed.contains(key))
    {
        job.check_cancelled()?;
        let Some((work, revision)) = last.find(&snapshot)? else { continue };
        // The record has only a hash of the file's name, so only the work can tell that.
        let name = spellings(&work.name).into_iter().find(|name| ledger.key(name) == key);
        if work.deleted || name.as_ref().is_some_and(|name| listing.may_have(name)) {
            continue;
        }
        let is_edited =
            work.heads != [revision.number] || !snapshot.branches(&work.name)?.is_empty();
        Ledger::mark_gone(&mut tx, &key, last)?;
        if !settled.insert(work.id) {
            continue;
        }
        if name.is_none() || is_edited {
            job.note(format_args!(
                "{} is no longer among the folder's files, and is kept since it changed in the store",
                work.name
            ));
        } else {
            tx.delete(&work.name)?;
            deleted += 1;
        }
    }
    drop(snapshot);
    job.commit(tx)?;
    job.count_deleted(deleted);
    Ok(())
}
