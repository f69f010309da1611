//! Backups in object storage: making, resuming, checking, restoring and removing them.

use std::{sync::Arc, time::Duration};

use xudanu_engine::{Error, FindingKind, Options, Outcome, Remote, Repair, Store};
use xudanu_tests::simulation::{Media, SimDisk};

use crate::{flaky::*, support::*};

fn open(remote: &Remote) -> Store {
    Options::new().open_backup(remote).unwrap()
}

/// A store on the real clock, since objects are removed by their age.
fn store_in(folder: &tempfile::TempDir) -> Store {
    Options::new().background(false).open(folder.path().join("store")).unwrap()
}

#[test]
fn a_backup_sends_only_what_is_new_and_is_restored_whole() {
    let folder = tempfile::tempdir().unwrap();
    let (flaky, a) = (Flaky::with_upkeep(), store_in(&folder));
    assert!(matches!(Options::new().open_backup(&flaky.remote()), Err(Error::NoBackup { .. })));
    let blob = save_blob(&a, "photo", &noise(1, 5 << 20));
    assert!(a.backup_to(&flaky.remote()).unwrap().copied_bytes > 5 << 20);
    assert_eq!(a.backup_to(&flaky.remote()).unwrap().copied_bytes, 0);
    assert_eq!(flaky.names("roots").len(), 1);
    put(&a, "page", "a small change");
    assert!(a.backup_to(&flaky.remote()).unwrap().copied_bytes < 64 << 10);

    let backup = open(&flaky.remote());
    assert!(matches!(backup.transaction(), Err(Error::ReadOnly)));
    backup.backup(folder.path().join("restored")).unwrap();
    let restored = Store::open(folder.path().join("restored")).unwrap();
    assert_same(&a, &restored);
    assert!(blob_bytes(&restored, blob) == noise(1, 5 << 20));
    assert_sound(&restored);
    assert_eq!(Options::new().check_backup(&flaky.remote()).unwrap().outcome, Outcome::Sound);
}

#[test]
fn a_failure_of_any_request_leaves_one_backup_whole_and_the_next_succeeds() {
    for fault in FAULTS {
        for skip in 0.. {
            let (flaky, a) = (Flaky::with_upkeep(), store(1));
            put(&a, "page", "old");
            a.backup_to(&flaky.remote()).unwrap();
            put(&a, "page", "new");
            a.compact().unwrap();
            flaky.fail(skip, fault);
            let outcome = a.backup_to(&flaky.remote());
            if flaky.disarm() {
                assert!(skip > 4);
                break;
            }
            let seen = text(&open(&flaky.remote()), "page");
            assert!(seen == "new" || outcome.is_err() && seen == "old", "{fault:?} {skip}");
            let report = Options::new().check_backup(&flaky.remote()).unwrap();
            assert_eq!(report.outcome, Outcome::Sound);
            a.backup_to(&flaky.remote()).unwrap();
            assert_same(&a, &open(&flaky.remote()));
        }
    }
}

#[test]
fn an_interrupted_backup_is_taken_up_where_it_stopped() {
    let (flaky, a) = (Flaky::with_upkeep(), store(1));
    save_blob(&a, "film", &noise(1, 30 << 20));
    flaky.fail(12, Fault::Refused);
    assert!(matches!(a.backup_to(&flaky.remote()), Err(Error::Remote { .. })));
    let there = flaky.size("files");
    assert!(there >= 8 << 20, "{there}");
    let sent = a.backup_to(&flaky.remote()).unwrap().copied_bytes;
    assert!(sent + there < 34 << 20, "{sent} after {there}");
    assert_eq!(Options::new().check_backup(&flaky.remote()).unwrap().outcome, Outcome::Sound);
}

#[test]
fn replaced_objects_stay_for_their_readers_and_then_go() {
    let folder = tempfile::tempdir().unwrap();
    let (flaky, a) = (Flaky::with_upkeep(), store_in(&folder));
    let blob = save_blob(&a, "photo", &noise(1, 1 << 20));
    a.backup_to(&flaky.remote()).unwrap();
    let reader = open(&flaky.remote());
    put(&a, "page", "text");
    a.compact().unwrap();
    a.backup_to(&flaky.remote()).unwrap();
    assert!(blob_bytes(&reader, blob) == noise(1, 1 << 20));
    assert!(flaky.size("") > 2 << 20);

    a.backup_to(&flaky.remote().keep_replaced(Duration::ZERO)).unwrap();
    assert!(flaky.size("") < 3 << 19);
    assert_same(&a, &open(&flaky.remote()));
}

#[test]
fn the_backup_of_another_store_or_a_later_state_is_not_replaced() {
    let flaky = Flaky::with_upkeep();
    let (a, earlier, other) = (store(1), store(1), store(2));
    for each in [&a, &a, &earlier, &other] {
        put(each, "page", &format!("at {}", NOW.get()));
    }
    a.backup_to(&flaky.remote()).unwrap();
    for refused in [earlier, other] {
        assert!(matches!(refused.backup_to(&flaky.remote()), Err(Error::Invalid { .. })));
    }
    assert_same(&a, &open(&flaky.remote()));
}

fn two_backups() -> (Arc<Flaky>, Store) {
    let (flaky, a) = (Flaky::with_upkeep(), store(1));
    for text in ["the first text", "the second text"] {
        put(&a, "page", text);
        a.backup_to(&flaky.remote().keep_replaced(Duration::ZERO)).unwrap();
    }
    (flaky, a)
}

#[test]
fn a_bad_object_is_named_by_the_check_and_never_misread() {
    let (flaky, _a) = two_backups();
    let names = flaky.names("files");
    for (name, other) in names.iter().zip(names.iter().cycle().skip(1)) {
        let sound = flaky.bytes(name);
        let mut flipped = sound.clone();
        flipped[sound.len() / 2] ^= 1;
        let cut = sound[..sound.len() - 1].into();
        for damage in [Some(flipped), Some(cut), Some(flaky.bytes(other)), None] {
            flaky.set(name, damage);
            let read = Options::new()
                .open_backup(&flaky.remote())
                .and_then(|backup| backup.snapshot().text(("page", 0)));
            match read {
                Ok(text) => assert_eq!(&*text, "the first text"),
                Err(error) => assert!(error.to_string().contains(name), "{name}: {error}"),
            }
            let report = Options::new().check_backup(&flaky.remote()).unwrap();
            assert_eq!(report.outcome, Outcome::Damaged, "{name}");
            assert_eq!(report.findings[0].kind, FindingKind::BadObject);
            assert!(report.findings[0].file.ends_with(name));
            flaky.set(name, Some(sound.clone()));
        }
    }
}

#[test]
fn a_repair_takes_what_the_backup_lacks_from_the_remote_beside_it() {
    let disk = SimDisk::new(Media::default(), 1);
    let (flaky, a) = (Flaky::with_upkeep(), options_on(&disk).open("store").unwrap());
    put(&a, "page", "text");
    a.backup_to(&flaky.remote()).unwrap();
    let blob = save_blob(&a, "photo", &noise(1, 100_000));
    a.push(&flaky.remote()).unwrap();
    a.compact().unwrap();
    a.close().unwrap();
    let mut files = disk.media().files();
    for (_, bytes) in files.iter_mut().filter(|file| file.0.ends_with(".pack")) {
        bytes[10_000..80_000].fill(0);
    }
    let options = options_on(&SimDisk::new(Media::of(files), 2));
    let repair = Repair::new().from_backup_at(&flaky.remote()).unwrap();
    assert_eq!(options.repair("store", &repair).unwrap().outcome, Outcome::Repaired);
    let mended = options.open("store").unwrap();
    assert_eq!(text(&mended, "page"), "text");
    assert!(blob_bytes(&mended, blob) == noise(1, 100_000));
}

#[test]
fn an_erasure_leaves_no_object_with_what_was_purged() {
    let (flaky, a) = two_backups();
    let secret = noise(1, 50_000);
    save_blob(&a, "secret", &secret);
    a.backup_to(&flaky.remote()).unwrap();
    assert!(flaky.holds(&secret));
    write(&a, |tx| tx.purge_work("secret"));
    assert!(matches!(a.erase_from_backup(&flaky.remote()), Err(Error::Invalid { .. })));
    a.compact().unwrap();
    a.erase_from_backup(&flaky.remote()).unwrap();
    assert!(!flaky.holds(&secret));
    assert_same(&a, &open(&flaky.remote()));
}

#[test]
fn the_next_backup_replaces_any_object_that_was_deleted() {
    for index in 0..two_backups().0.names("files").len() {
        let (flaky, a) = two_backups();
        flaky.set(&flaky.names("files")[index], None);
        a.backup_to(&flaky.remote()).unwrap();
        assert_eq!(Options::new().check_backup(&flaky.remote()).unwrap().outcome, Outcome::Sound);
    }
}
