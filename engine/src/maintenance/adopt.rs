//! Bringing in the commits of a diverged copy, from those of its files that lie in the store's
//! folder.

use std::sync::atomic::Ordering;

use xudanu_recovery::{Context, folder};

use crate::{
    Error, Result,
    exchange::{
        export::Exporter,
        import::{Imported, Importer},
    },
    loading::{graft::graft, strays::Census, unlisted::Unlisted},
    runtime::{open_store::OpenStore, sweeping::with_files_still},
    streams::view::View,
};

/// The import commits whenever it has this much.
const BATCH_BYTES: u64 = 2 << 20;

/// The store as the copy was after `file`.
fn copy_up_to(view: &View, file: &Unlisted, all: &[Unlisted]) -> Result<View> {
    // The copy may have written other files between the last shared commit and this one.
    let mut chain = vec![file];
    'longer: loop {
        for earlier in all.iter().filter(|earlier| earlier.last() + 1 == chain[0].first) {
            if chain[0].follows(earlier.totals().unwrap_or_default())? {
                chain.insert(0, earlier);
                continue 'longer;
            }
        }
        break;
    }
    for skipped in 0..chain.len() {
        if let Some(copy) = graft(view, &chain[skipped..])? {
            return Ok(copy);
        }
    }
    let problem = format!(
        "{} is damaged, or builds on commits that are not here; put the copy's other packs and \
         tails beside it",
        file.name
    );
    Err(Error::invalid("a stray file", problem))
}

/// See [`crate::Store::import_strays`].
pub(crate) fn import_strays(store: &OpenStore) -> Result<Imported> {
    let core = &*store.core;
    let (view, census) = with_files_still(core, |view, manifest| {
        Census::take(&view, manifest).map(|census| (view, census))
    })?;
    let mut files = Vec::from_iter(&census.diverged);
    files.sort_by_key(|file| file.first);

    let mut importer = Importer::new(store)?;
    for file in &files {
        let copy = copy_up_to(&view, file, &census.diverged)?;
        let mut exporter = Exporter::new(&copy);
        // Importing a commit that both sides have changes nothing.
        for lsn in file.first..=file.last() {
            exporter.commit(lsn, &mut |event| {
                importer.apply(event)?;
                importer.commit_from(BATCH_BYTES)
            })?;
        }
    }
    let imported = importer.finish()?;

    // Newest first, since a file cannot be read without the ones before it. The next open
    // removes a file whose copy is in the quarantine, so the removals need no sync.
    let disk = core.shared.disk();
    for file in files.iter().rev() {
        core.confirm()?;
        let bytes = folder::open_listed(disk, &file.name)?.read_from(0);
        folder::quarantine(disk, &file.name, 0, &bytes.during("read", &file.name)?)?;
        folder::remove(disk, &file.name)?;
    }
    let left = census.strays().len() - files.len();
    core.shared.counters.stray_files.store(left as u64, Ordering::Relaxed);
    Ok(imported)
}
