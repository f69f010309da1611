//! Bringing in the files of a copy that has diverged.

use std::{fs, sync::Once};

use xudanu_engine::{Error, FindingKind, Options, Repair, Result, Store, Transaction};
use xudanu_tests::{
    damage::Files,
    model::read_blob,
    simulation::{Media, SimDisk, options},
};

use super::{after_puts, new_data, place, strays};
use crate::support::*;

/// The files after one more writer has made one commit.
fn after(
    files: &Files,
    seed: u64,
    change: impl FnOnce(&mut Transaction<'_>) -> Result<()>,
) -> Files {
    let disk = SimDisk::new(Media::of(files.clone()), seed);
    commit(&open(&disk).unwrap(), change);
    disk.media().files()
}

fn after_compaction(files: &Files, seed: u64) -> Files {
    let disk = SimDisk::new(Media::of(files.clone()), seed);
    open(&disk).unwrap().compact().unwrap();
    disk.media().files()
}

fn mixed(files: &Files, more: Files) -> Files {
    files.clone().into_iter().chain(more).collect()
}

/// The files after an import of strays that leaves none.
fn after_import(files: &Files, seed: u64) -> Files {
    let disk = SimDisk::new(Media::of(files.clone()), seed);
    let store = open(&disk).unwrap();
    store.import_strays().unwrap();
    assert_eq!(store.stats().stray_files, 0);
    store.close().unwrap();
    disk.media().files()
}

fn texts(store: &Store, name: &str) -> Vec<String> {
    let snapshot = store.snapshot();
    let count = snapshot.work(name).unwrap().unwrap().revisions;
    let mut texts =
        Vec::from_iter((0..count).map(|rev| snapshot.text((name, rev)).unwrap().to_string()));
    texts.sort();
    texts
}

#[test]
fn the_files_of_a_diverged_copy_are_kept_reported_and_imported() {
    let base = after_puts(&Files::new(), 10, &[("doc", "base")]);
    let edits =
        |side: &str, count: usize| Vec::from_iter((0..count).map(|at| format!("{side} {at}")));
    let edited = |seed: u64, texts: &[String]| {
        after_puts(&base, seed, &Vec::from_iter(texts.iter().map(|text| ("doc", &**text))))
    };
    // Nine writers leave a merged pack, which holds the shared commit too.
    for (our_count, their_count) in [(1, 1), (1, 3), (3, 1), (9, 2), (2, 9), (9, 10)] {
        for rename in [".pack", ".sync-conflict-20260101.pack"] {
            let what = format!("{our_count} and {their_count}, as {rename}");
            let our_texts = edits("ours", our_count);
            let their_texts = edits("them", their_count);
            let dropped = new_data(&edited(12, &their_texts), &base);
            let dropped = Files::from_iter(
                dropped.into_iter().map(|(name, bytes)| (name.replace(".pack", rename), bytes)),
            );
            let mut files = edited(11, &our_texts);
            files.extend(dropped.clone());
            let disk = disk_with(&files);

            let report = options(&disk).repair("store", &Repair::new()).unwrap();
            let noted = report.findings.iter().map(|finding| (finding.kind, &finding.file));
            assert!(noted.eq(dropped.keys().map(|name| (FindingKind::Diverged, name))), "{what}");
            let store = open(&disk).unwrap();
            assert_eq!(
                strays(&store),
                Vec::from_iter(dropped.keys().map(|name| (name.clone(), true)))
            );
            assert_eq!(store.stats().stray_files, dropped.len() as u64);
            put(&store, "later", "text");
            store.compact().unwrap();
            store.close().unwrap();
            let now = disk.media().files();
            assert!(dropped.iter().all(|(name, bytes)| now.get(name) == Some(bytes)), "{what}");

            let store = open(&disk).unwrap();
            assert_eq!(store.import_strays().unwrap().revisions, their_count as u64, "{what}");
            assert_eq!(
                texts(&store, "doc"),
                [vec!["base".into()], our_texts, their_texts].concat()
            );
            assert_eq!(store.snapshot().work("doc").unwrap().unwrap().heads.len(), 2);
            assert_eq!(store.stats().stray_files, 0);
            store.close().unwrap();
            assert_eq!(options(&disk).check("store").unwrap().findings, [], "{what}");
        }
    }
}

#[test]
fn the_longer_tail_of_a_store_that_was_copied_while_it_ran_is_imported() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    put(&store, "doc", "shared");
    let mut files = after_puts(&disk.media().files(), 11, &[("doc", "in the copy")]);
    put(&store, "doc", "in the original");
    let blob = store.put_blob(&noise(1, 9000)[..]).unwrap();
    files.extend(new_data(&disk.media().files(), &files));
    let copy = open(&disk_with(&files)).unwrap();
    copy.import_strays().unwrap();
    assert_eq!(texts(&copy, "doc"), ["in the copy", "in the original", "shared"]);
    assert_eq!(read_blob(&copy.snapshot(), blob.hash).unwrap(), noise(1, 9000));
}

#[test]
fn a_file_is_never_joined_to_commits_that_it_was_not_built_on() {
    let base = after_puts(&Files::new(), 10, &[("doc", "base")]);
    let ours = after_puts(&base, 11, &[("doc", "ours")]);
    let theirs = after_puts(&base, 12, &[("doc", "them")]);
    let later = after_puts(&theirs, 13, &[("doc", "them again")]);
    let mut files = ours.clone();
    files.extend(new_data(&later, &theirs));
    let store = open(&disk_with(&files)).unwrap();
    assert!(matches!(store.import_strays(), Err(Error::Invalid { .. })));
    assert_eq!(texts(&store, "doc"), ["base", "ours"]);

    // Nor does a repair choose between them once the manifest is gone.
    files.extend(new_data(&theirs, &base));
    files.remove("MANIFEST");
    let disk = disk_with(&files);
    assert!(matches!(options(&disk).repair("store", &Repair::new()), Err(Error::Invalid { .. })));
    assert!(disk.media().files() == files);
}

/// The changes that name revision 1 of `doc` by its number.
const BY_NUMBER: [fn(&mut Transaction<'_>) -> Result<()>; 3] = [
    |tx| tx.purge_revision("doc", 1),
    |tx| tx.delete("doc"),
    |tx| tx.create_branch("doc", "side", 1),
];

#[test]
fn a_purge_or_deletion_never_hits_a_revision_that_only_has_the_same_number() {
    let base = after_puts(&Files::new(), 10, &[("doc", "base")]);
    let ours = after_puts(&base, 11, &[("doc", "ours")]);
    let theirs = after_puts(&base, 12, &[("doc", "them")]);
    for change in BY_NUMBER {
        let later = after(&theirs, 13, change);
        // The pack goes on where this store ends, and still does not put the manifest out of date.
        let disk = disk_with(&mixed(&ours, new_data(&later, &theirs)));
        options(&disk).repair("store", &Repair::new()).unwrap();
        let store = open(&disk).unwrap();
        assert!(matches!(store.import_strays(), Err(Error::Invalid { .. })));
        assert_eq!(store.snapshot().lsn(), 2);

        // With the pack before it, it reaches the revision that it meant.
        let files = after_import(&mixed(&ours, new_data(&later, &base)), 14);
        let snapshot = open(&disk_with(&files)).unwrap().snapshot();
        assert_eq!(&*snapshot.text(("doc", 1)).unwrap(), "ours");
        assert!(!snapshot.work("doc").unwrap().unwrap().deleted);
    }
}

#[test]
fn a_purge_or_deletion_of_a_shared_revision_is_taken_in() {
    let base = after_puts(&Files::new(), 10, &[("doc", "zero"), ("doc", "one")]);
    let ours = after_puts(&base, 11, &[("other", "ours")]);
    for change in BY_NUMBER {
        let pack = new_data(&after(&base, 12, change), &base);
        let stale = open(&disk_with(&mixed(&base, pack.clone())));
        assert!(matches!(stale, Err(Error::Damaged { file, .. }) if file == "MANIFEST"));
        let files = after_import(&mixed(&ours, pack), 13);
        assert_eq!(open(&disk_with(&files)).unwrap().snapshot().lsn(), 4);
    }
}

#[test]
fn a_revision_vouches_for_its_ancestors_where_the_commit_records_prove_nothing() {
    let base = after_puts(&Files::new(), 10, &[("doc", "base"), ("other", "base")]);
    let ours = after_puts(&base, 11, &[("other", "ours"), ("third", "ours")]);
    let theirs = after_puts(&base, 12, &[("other", "them")]);
    let later = after(&theirs, 13, |tx| tx.put("doc", "new").and(tx.purge_revision("doc", 0)));
    let files = after_import(&mixed(&ours, new_data(&later, &theirs)), 14);
    let store = open(&disk_with(&files)).unwrap();
    assert!(store.snapshot().text(("doc", 0)).is_err());
    assert_eq!([text(&store, "doc"), text(&store, "other")], ["new", "ours"]);
}

#[test]
fn a_copy_can_be_imported_from_again_and_again() {
    let mut theirs = after_puts(&Files::new(), 10, &[("doc", "base")]);
    let mut ours = after_puts(&theirs, 11, &[("doc", "ours")]);
    for round in 0..3 {
        let later = after_puts(&theirs, 20 + round, &[("doc", &format!("them {round}"))]);
        ours = after_import(&mixed(&ours, new_data(&later, &theirs)), 30 + round);
        theirs = later;
    }
    let store = open(&disk_with(&ours)).unwrap();
    assert_eq!(texts(&store, "doc"), ["base", "ours", "them 0", "them 1", "them 2"]);
}

#[test]
fn a_file_that_does_not_fit_keeps_no_other_out() {
    let base = after_puts(&Files::new(), 10, &[("doc", "base")]);
    let ours = after_puts(&base, 11, &[("doc", "ours"), ("doc", "ours 2"), ("doc", "ours 3")]);
    let theirs = after_puts(&base, 12, &[("doc", "them")]);
    let orphan = new_data(&after_puts(&theirs, 13, &[("doc", "them again")]), &theirs);
    let fitting = new_data(&after_puts(&ours, 14, &[("third", "copy")]), &ours);
    let ours = after_puts(&ours, 15, &[("doc", "ours 4")]);
    let store = open(&disk_with(&mixed(&mixed(&ours, orphan), fitting))).unwrap();
    assert!(matches!(store.import_strays(), Err(Error::Invalid { .. })));
    assert_eq!((text(&store, "third"), store.stats().stray_files), ("copy".into(), 1));
}

#[test]
fn edits_to_a_revision_that_is_purged_here_arrive_whole_or_not_at_all() {
    let base = after_puts(&Files::new(), 10, &[("doc", "the first text")]);
    let theirs = after(&base, 11, |tx| tx.revise("doc").splice(0, 3, "their").map(drop));
    let pack = new_data(&theirs, &base);
    let ours = after(&base, 12, |tx| tx.put("doc", "ours").and(tx.purge_revision("doc", 0)));
    let store = open(&disk_with(&after_import(&mixed(&ours, pack.clone()), 13))).unwrap();
    assert_eq!(&*store.snapshot().text(("doc", 2)).unwrap(), "their first text");

    let store = open(&disk_with(&mixed(&ours, pack))).unwrap();
    store.compact().unwrap();
    assert!(matches!(store.import_strays(), Err(Error::Invalid { .. })));
    assert_eq!(store.snapshot().work("doc").unwrap().unwrap().revisions, 2);
}

#[test]
fn purged_text_that_comes_back_in_a_stray_goes_with_the_next_compaction() {
    let base = after_puts(&Files::new(), 10, &[("secret", "the words to be purged")]);
    let theirs = after_compaction(&after_puts(&base, 11, &[("doc", "them")]), 21);
    let ours = after_compaction(&after(&base, 12, |tx| tx.purge_work("secret")), 22);
    let files = mixed(&ours, new_data(&theirs, &base));
    let mut files = after_import(&files, 13);
    // What a repair has kept is no concern of a purge that is already erased.
    let evidence = "quarantine/MANIFEST@0-00000000";
    files.insert(evidence.into(), b"damaged".to_vec());

    let disk = disk_with(&files);
    let store = open(&disk).unwrap();
    store.compact().unwrap();
    assert_eq!(text(&store, "doc"), "them");
    let files = disk.media().files();
    assert!(files.keys().filter(|name| name.starts_with("quarantine/")).eq([evidence]));
    assert!(!any_file_holds(&files, b"to be purged"));
}

#[test]
fn a_stray_that_grows_during_its_import_stays_a_stray() {
    let base = after_puts(&Files::new(), 10, &[("doc", "base")]);
    let disk = disk_with(&base);
    let copy = open(&disk).unwrap();
    put(&copy, "doc", "them");
    let shorter = new_data(&disk.media().files(), &base);
    put(&copy, "doc", "them again");
    let longer = new_data(&disk.media().files(), &base);
    let (_folder, path) = place();
    let ours = after_puts(&base, 11, &[("doc", "ours")]);
    write_folder(&path, &mixed(&ours, shorter));

    // The audit of the copy reports progress, and by then the tail has been read.
    let arrival = Once::new();
    let folder = path.clone();
    let sync_client = move |progress: xudanu_engine::Progress| {
        if progress.stage == "checking revisions" {
            arrival.call_once(|| {
                let (name, bytes) = longer.first_key_value().unwrap();
                fs::write(folder.join("download"), bytes).unwrap();
                fs::rename(folder.join("download"), folder.join(name)).unwrap();
            });
        }
    };
    let store = Options::new().progress(sync_client).open(&path).unwrap();
    assert_eq!(store.import_strays().unwrap().revisions, 1);
    assert_eq!(store.stats().stray_files, 1);
    assert_eq!(store.import_strays().unwrap().revisions, 1);
    assert_eq!(texts(&store, "doc"), ["base", "ours", "them", "them again"]);
}
