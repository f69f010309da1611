//! Bringing in the commits of a diverged copy, from those of its files that lie in the store's
//! folder.

use std::{cmp::Reverse, collections::BTreeSet, sync::atomic::Ordering};

use xudanu_recovery::folder;

use crate::{
    Error, Result,
    exchange::{
        event::Event,
        export::Exporter,
        export_revision::content_by_id,
        import::{Imported, Importer},
    },
    loading::{graft::graft, joins::is_linked, strays::Census, unlisted::Unlisted},
    runtime::{core::Core, open_store::OpenStore, sweeping::with_files_still},
    streams::view::View,
};

/// The import commits whenever it has this much.
const BATCH_BYTES: u64 = 2 << 20;

/// The one of `all` that the copy wrote before `file`, as far as can be told.
fn file_before<'a>(file: &Unlisted, all: &[&'a Unlisted]) -> Result<Option<&'a Unlisted>> {
    let mut fitting = None;
    for &earlier in all.iter().filter(|earlier| earlier.last() + 1 == file.first) {
        let Some((before, next)) = earlier.commits.last().zip(file.commits.first()) else {
            continue;
        };
        if is_linked(before, next) {
            return Ok(Some(earlier));
        }
        if fitting.is_none() && file.follows(before.totals)? {
            fitting = Some(earlier);
        }
    }
    Ok(fitting)
}

/// The store as the copy was after `file`, and the files that this has on top of the shared commits.
fn copy_up_to<'a>(
    view: &View,
    file: &'a Unlisted,
    all: &[&'a Unlisted],
) -> Result<Option<(View, Vec<&'a Unlisted>)>> {
    // The copy may have written other files between the last shared commit and this one.
    let mut chain = vec![file];
    while let Some(earlier) = file_before(chain[0], all)? {
        chain.insert(0, earlier);
    }
    for skipped in 0..chain.len() {
        if let Some(copy) = graft(view, &chain[skipped..])? {
            return Ok(Some((copy, chain.split_off(skipped))));
        }
    }
    Ok(None)
}

/// Applies the commits of `copy` from `first` on. One that the store has already changes nothing.
fn import_from(importer: &mut Importer<'_>, copy: &View, first: u64) -> Result<()> {
    let mut exporter = Exporter::new(copy);
    for lsn in first..=copy.totals.lsn {
        exporter.commit(lsn, &mut |mut event| {
            // Edits to a revision that is purged here have nothing to apply to, so it comes whole.
            if let Event::Revision(revision) = &mut event
                && importer.lacks_base(revision)?
                && let Some(content) = content_by_id(copy, revision.work, revision.id)?
            {
                revision.content = content;
            }
            importer.apply(event)?;
            importer.commit_from(BATCH_BYTES)
        })?;
    }
    Ok(())
}

/// Moves an imported file to the quarantine, unless it has changed since it was read: then it may
/// have more commits, and stays a stray. Returns whether it moved.
fn put_away(core: &Core, file: &Unlisted) -> Result<bool> {
    let disk = core.shared.disk();
    core.confirm()?;
    let bytes = folder::read(disk, &file.name)?;
    let Some(bytes) = bytes.filter(|_| file.is_unchanged(disk)) else { return Ok(false) };
    folder::quarantine(disk, &folder::as_imported(&file.name), 0, &bytes)?;
    // Once more, since the syncs took a while.
    if !file.is_unchanged(disk) {
        return Ok(false);
    }
    // The next open removes a file whose copy is in the quarantine, so this needs no sync.
    folder::remove(disk, &file.name)?;
    Ok(true)
}

fn does_not_fit(file: &Unlisted) -> Error {
    let problem = format!(
        "{} is damaged, or cannot be shown to build on what is here; put the copy's other packs \
         and tails beside it, or export that copy and import the export",
        file.name
    );
    Error::invalid("a stray file", problem)
}

/// See [`crate::Store::import_strays`].
pub(crate) fn import_strays(store: &OpenStore) -> Result<Imported> {
    let core = &*store.core;
    let (view, mut census) = with_files_still(core, |view, manifest| {
        Census::take(&view, manifest).map(|census| (view, census))
    })?;
    census.keep_needed_spares(&view)?;
    // Newest first, since each brings along the files that it builds on.
    let mut files = Vec::from_iter(&census.diverged);
    files.sort_by_key(|file| Reverse(file.last()));
    let imported_before = Unlisted::imported(core.shared.disk(), core.shared.id)?;
    let all = Vec::from_iter(files.iter().copied().chain(&imported_before));

    let mut importer = Importer::new(store)?;
    let mut done = BTreeSet::new();
    for &file in &files {
        if !done.contains(&file.name)
            && let Some((copy, chain)) = copy_up_to(&view, file, &all)?
        {
            import_from(&mut importer, &copy, chain[0].first)?;
            done.extend(chain.iter().map(|file| &file.name));
        }
    }
    let imported = importer.finish()?;

    let mut left = census.strays().len() as u64;
    for file in files.iter().filter(|file| done.contains(&file.name)) {
        left -= u64::from(put_away(core, file)?);
    }
    core.shared.counters.stray_files.store(left, Ordering::Relaxed);
    // Only now, so that one such file does not keep the others out.
    let refused = files.iter().rfind(|file| !done.contains(&file.name));
    refused.map_or(Ok(imported), |file| Err(does_not_fit(file)))
}
