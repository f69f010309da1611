//! A file that changed both in its source and in the store. Neither side is dropped.

use anyhow::Result;
use xudanu_engine::{Availability, Error, Policy, Snapshot, Store, Transaction};
use xudanu_files::edits;

use crate::{input::Format, job::Job};

/// Merges the revision `imported` with `local`, another open head of the work `name`. Where
/// they conflict, both stay open. The user is told of either.
///
/// `remember` is called in the merge's transaction if the result is just what was imported. The
/// store then has no edits of its own any more, and the next import can go on from the merge.
pub fn merge(
    store: &Store,
    name: &str,
    [local, imported]: [u32; 2],
    job: &Job<'_>,
    remember: impl FnOnce(&mut Transaction<'_>, u32) -> Result<()>,
) -> Result<()> {
    let stay_open = || {
        job.note(format_args!(
            "{name} changed both in the store and in the source, and both are kept as open \
             heads: {name}@{local} is the store's, and {name}@{imported} was imported; \
             `xudanu merge` joins them"
        ));
    };
    if store.snapshot().revision((name, local))?.availability != Availability::Readable {
        stay_open();
        return Ok(());
    }
    let merged = edits::merge(
        &store.snapshot(),
        || store.transaction(),
        name,
        [local, imported],
        Policy::Refuse,
        |revise| revise.message("Merge an import with the store's own edits"),
    );
    let (mut tx, merged) = match merged {
        Err(Error::MergeRefused { .. }) => {
            stay_open();
            return Ok(());
        }
        merged => merged?,
    };
    let rev = merged.revision;
    let snapshot = tx.snapshot();
    let is_imported = same_file(&snapshot, name, rev, imported)?;
    let is_local = same_file(&snapshot, name, rev, local)?;
    if is_imported {
        remember(&mut tx, rev)?;
    }
    job.count(rev);
    job.commit(tx)?;
    if !is_imported && !is_local {
        job.note(format_args!(
            "{name} changed both in the store and in the source; {name}@{rev} has both changes"
        ));
    }
    Ok(())
}

/// Says that a change in the source has undone a deletion in the store.
pub fn note_revived(job: &Job<'_>, name: &str) {
    job.note(format_args!("{name} was deleted in the store, and is back since its source changed"));
}

/// Whether two revisions stand for the same bytes.
fn same_file(snapshot: &Snapshot, name: &str, a: u32, b: u32) -> Result<bool> {
    let file = |rev: u32| -> Result<_> {
        let revision = snapshot.revision((name, rev))?;
        Ok((snapshot.edition(&revision)?.hash()?, Format::of(&revision)))
    };
    Ok(file(a)? == file(b)?)
}
