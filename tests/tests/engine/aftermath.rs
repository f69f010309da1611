//! What must still hold after a repair, a restore, a dropped transaction or a failed removal.

use std::{
    io::Read,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use xudanu_engine::{Error, Options, Outcome, Progress, Repair, Report, Retention, Store};
use xudanu_tests::{
    model::read_blob,
    simulation::{Fault, SimDisk, options},
};

use crate::support::*;

/// A copy of a running store's disk, with the commit that holds `needle` destroyed: whole, or just there.
fn destroy(disk: &SimDisk, needle: &str, whole: bool) -> SimDisk {
    let mut files = disk.media().files();
    let tail = files.get_mut(&name_ending(&files, ".tail")).unwrap();
    let at = memchr::memmem::find(tail, needle.as_bytes()).unwrap();
    let start = if whole { memchr::memmem::rfind(&tail[..at], b"XFRM").unwrap() } else { at };
    tail[start..at + needle.len()].fill(0xaa);
    disk_with(&files)
}

fn repair(disk: &SimDisk, repair: Repair) -> Report {
    options(disk).repair("store", &repair).unwrap()
}

fn put_all(store: &Store, name: &str, texts: &[&str]) {
    texts.iter().for_each(|text| _ = put(store, name, text));
}

#[test]
fn a_backup_never_replaces_the_only_good_copy() {
    let disk = new_disk();
    let backup = tempfile::tempdir().unwrap();
    let store = open(&disk).unwrap();
    put_all(&store, "doc", &["zero", "precious", "two", "three"]);
    store.backup(&backup).unwrap();
    let disk = destroy(&disk, "precious", false);
    assert_eq!(repair(&disk, Repair::new()).outcome, Outcome::RepairedWithLoss);
    assert!(matches!(open(&disk).unwrap().backup(&backup), Err(Error::Invalid { .. })));
    assert_eq!(&*Store::open(&backup).unwrap().snapshot().text(("doc", 1)).unwrap(), "precious");
}

#[test]
fn repair_keeps_the_changes_of_the_commit_after_a_destroyed_one() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    commit(&store, |tx| tx.put("secret", "salaries"));
    put(&store, "other", "damaged text");
    commit(&store, |tx| tx.purge_work("secret").and(tx.put("new", "intact")));
    put_all(&store, "other", &["later", "later still"]);
    let disk = destroy(&disk, "damaged text", false);
    repair(&disk, Repair::new());
    let store = open(&disk).unwrap();
    assert_eq!(
        (store.snapshot().work("secret").unwrap(), text(&store, "new")),
        (None, "intact".into())
    );
}

#[test]
fn purging_works_after_a_loss_and_only_a_purge_empties_the_quarantine() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    put(&store, "secret", "the very first text");
    put_all(&store, "doc", &["zero", "damaged text"]);
    commit(&store, |tx| tx.put_blob(&b"damaged blob"[..]));
    put_all(&store, "doc", &["two", "three"]);
    let disk = destroy(&destroy(&disk, "damaged text", true), "damaged blob", false);
    repair(&disk, Repair::new());
    let store = open(&disk).unwrap();
    store.compact().unwrap();
    assert!(store.usage().unwrap().quarantine_bytes > 0);
    commit(&store, |tx| tx.purge_work("secret").and(tx.thin("doc", Retention::new())));
    store.compact().unwrap();
    assert!(
        !any_file_holds(&disk.media().files(), b"very first") && text(&store, "doc") == "three"
    );
}

#[test]
fn repair_from_an_older_backup_does_not_bring_an_erased_work_back() {
    let disk = new_disk();
    let backup = tempfile::tempdir().unwrap();
    let store = open(&disk).unwrap();
    commit(&store, |tx| tx.put("secret", "erased for good").and(tx.put("doc", "zero")));
    store.backup(&backup).unwrap();
    commit(&store, |tx| tx.purge_work("secret"));
    store.compact().unwrap();
    put_all(&store, "doc", &["damaged text", "two", "three"]);
    let disk = destroy(&disk, "damaged text", false);
    assert_eq!(repair(&disk, Repair::new().from_backup(backup.path())).lost.len(), 1);
    assert!(!any_file_holds(&disk.media().files(), b"erased for good"));
}

#[test]
fn a_backup_shows_that_an_open_tail_was_cut() {
    let disk = new_disk();
    let backup = tempfile::tempdir().unwrap();
    let store = open(&disk).unwrap();
    put_all(&store, "doc", &["zero", "cut off"]);
    let mut files = disk.media().files();
    store.backup(&backup).unwrap();
    let tail = files.get_mut(&name_ending(&files, ".tail")).unwrap();
    tail.truncate(memchr::memmem::find_iter(tail, b"XFRM").nth(1).unwrap());
    let disk = disk_with(&files);
    assert_eq!(outcome(&disk), Outcome::Sound);
    assert_eq!(repair(&disk, Repair::new().from_backup(backup.path())).lost, []);
    assert_eq!(text(&open(&disk).unwrap(), "doc"), "cut off");
}

#[test]
fn one_flipped_bit_in_the_last_commit_does_not_cost_it() {
    let sound = killed_after(&["old", "acknowledged"]);
    let tail = name_ending(&sound, ".tail");
    for at in memchr::memmem::rfind(&sound[&tail], b"XFRM").unwrap()..used(&sound[&tail]) {
        let mut files = sound.clone();
        files.get_mut(&tail).unwrap()[at] ^= 1 << (at % 8);
        let disk = disk_with(&files);
        assert_eq!(
            (outcome(&disk), text(&open(&disk).unwrap(), "doc")),
            (Outcome::Sound, "acknowledged".into()),
            "byte {at}"
        );
    }
}

#[test]
fn an_edition_from_a_dropped_transaction_keeps_its_text() {
    let store = scratch();
    put(&store, "doc", "hello");
    let mut tx = store.transaction().unwrap();
    tx.revise("doc").splice(5, 0, " world").unwrap();
    let edition = tx.snapshot().edition("doc").unwrap();
    drop(tx);
    commit(&store, |tx| {
        tx.revise("doc").splice(5, 0, "SECRET").and(tx.revise("copy").edition(&edition))
    });
    assert_eq!([edition.text().unwrap(), text(&store, "copy")], ["hello world"; 2]);
}

#[test]
fn a_reader_notices_that_its_store_was_restored() {
    let folder = tempfile::tempdir().unwrap();
    put(&Store::open(&folder).unwrap(), "doc", "zero");
    let earlier = read_folder(folder.path());
    put(&Store::open(&folder).unwrap(), "doc", "abandoned");
    let reader = Options::new().read_only(true).open(&folder).unwrap();
    assert_eq!(text(&reader, "doc"), "abandoned");
    std::fs::remove_dir_all(&folder).unwrap();
    write_folder(folder.path(), &earlier);
    put(&Store::open(&folder).unwrap(), "unrelated", "new text");
    assert!(matches!(reader.refresh(), Err(Error::Invalid { .. })));
}

#[test]
fn a_check_is_not_misled_by_a_writer_that_outruns_it() {
    let folder = tempfile::tempdir().unwrap();
    let store = Arc::new(Options::new().background(false).tail_bytes(3000).open(&folder).unwrap());
    put_all(&store, "doc", &[&prose(0, 5000), "unsealed"]);
    let writer = store.clone();
    let rounds = AtomicU64::new(1);
    let seal_a_tail = move |progress: Progress| {
        if progress.stage == "checking files" {
            put_all(
                &writer,
                "doc",
                &[&prose(rounds.fetch_add(1, Ordering::Relaxed), 5000), "unsealed"],
            );
        }
    };
    assert_eq!(
        Options::new().progress(seal_a_tail).check(&folder).unwrap().outcome,
        Outcome::Sound
    );
    assert!(store.snapshot().lsn() > 2);
}

#[test]
fn a_compaction_that_failed_anywhere_is_finished_by_the_next() {
    for call in 0.. {
        let disk = new_disk();
        let store = open(&disk).unwrap();
        commit(&store, |tx| {
            tx.put("secret", "erased for good")
                .and(tx.put("doc", "zero"))
                .and(tx.purge_work("secret"))
        });
        disk.plan(call, Fault::Io);
        let first = store.compact();
        disk.heal();
        if !matches!(first, Err(Error::Poisoned { .. })) {
            store.compact().unwrap();
            assert!(!any_file_holds(&disk.media().files(), b"erased for good"), "call {call}");
        }
        if disk.coverage().faults == 0 {
            break;
        }
    }
}

#[test]
fn commits_that_fail_on_a_full_disk_leave_no_files() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    for room in 0..100 {
        disk.leave_room(room);
        let mut tx = store.transaction().unwrap();
        tx.put("doc", "text").unwrap();
        assert!(matches!(tx.commit(), Err(Error::Io { .. })));
    }
    assert!(!disk.media().files().keys().any(|name| name.ends_with(".tail")));
}

#[test]
fn compaction_neither_waits_for_a_blob_that_is_streaming_in_nor_takes_its_bytes() {
    struct Compacting<'a>(&'a Store);
    impl Read for Compacting<'_> {
        fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
            assert_eq!(self.0.compact().unwrap().erased_bytes, 0);
            Ok(0)
        }
    }
    let store = scratch();
    let bytes = noise(1, 5 << 20);
    let blob = store
        .put_blob(bytes[..3 << 20].chain(Compacting(&store)).chain(&bytes[3 << 20..]))
        .unwrap();
    assert!(store.stats().packs > 0 && read_blob(&store.snapshot(), blob.hash).unwrap() == bytes);
}

#[test]
fn a_compaction_goes_through_once_a_revision_that_a_repair_made_up_is_purged() {
    let disk = new_disk();
    for text in ["zero", "one", "two"] {
        let store = open(&disk).unwrap();
        put(&store, "doc", text);
        store.close().unwrap();
    }
    let mut files = disk.media().files();
    files.retain(|name, _| !name.starts_with("000000000002"));
    let disk = disk_with(&files);
    options(&disk).repair("store", &xudanu_engine::Repair::new()).unwrap();
    let store = open(&disk).unwrap();
    commit(&store, |tx| tx.purge_revision("doc", 1));
    store.compact().unwrap();
    assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
}
