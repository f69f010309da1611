//! A store's folder among people and other programs: locks, restores, stray files, modes, and a
//! disk that fills up.

mod imports;
mod leftovers;

use std::{
    fs,
    os::unix::fs::{MetadataExt, PermissionsExt, chown},
    path::{Path, PathBuf},
    time::Duration,
};

use xudanu_engine::{Error, Options, Outcome, Repair, Result, Search, Store};
use xudanu_recovery::disk::{Disk, OsDisk};
use xudanu_tests::{
    damage::Files,
    model::read_blob,
    simulation::{Media, SimDisk, options},
};

use crate::support::*;

/// A temporary folder, and the path of a store in it.
fn place() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    (folder, path)
}

fn try_put(store: &Store, name: &str, text: &str) -> Result<()> {
    let mut tx = store.transaction()?;
    tx.put(name, text)?;
    tx.commit().map(drop)
}

#[track_caller]
fn assert_changed(outcome: Result<()>, ending: &str) {
    let Err(Error::Poisoned { cause }) = outcome else { panic!("{outcome:?}") };
    assert!(matches!(&*cause, Error::FolderChanged { file } if file.ends_with(ending)), "{cause}");
}

/// Locks as version 0.1 does: the file alone.
fn lock_the_file(store: &Path) -> Option<fs::File> {
    let file = fs::File::options().append(true).create(true).open(store.join("LOCK")).unwrap();
    file.try_lock().ok().map(|()| file)
}

#[test]
fn removing_the_lock_file_lets_no_second_writer_in() {
    let (_folder, path) = place();
    let store = Store::open(&path).unwrap();
    assert!(lock_the_file(&path).is_none());
    fs::remove_file(path.join("LOCK")).unwrap();
    assert!(matches!(Store::open(&path), Err(Error::Locked { .. })));
    assert!(matches!(Options::new().repair(&path, &Repair::new()), Err(Error::Locked { .. })));
    put(&store, "doc", "goes on");
    assert!(lock_the_file(&path).is_none(), "the file is locked again");
    store.close().unwrap();
    let older_writer = lock_the_file(&path);
    assert!(older_writer.is_some() && matches!(Store::open(&path), Err(Error::Locked { .. })));
}

#[test]
fn a_writer_yields_to_an_older_version_that_took_a_new_lock_file() {
    let (_folder, path) = place();
    let store = Store::open(&path).unwrap();
    put(&store, "doc", "one");
    fs::remove_file(path.join("LOCK")).unwrap();
    let _older_writer = lock_the_file(&path).unwrap();
    assert_changed(try_put(&store, "doc", "two"), "LOCK");
}

#[test]
fn a_writer_acknowledges_nothing_into_a_replaced_folder_and_leaves_the_new_one_alone() {
    for is_renamed in [false, true] {
        for commits_again in [false, true] {
            let (folder, path) = place();
            let old = Store::open(&path).unwrap();
            put(&old, "doc", "backed up");
            old.backup(folder.path().join("backup")).unwrap();
            match is_renamed {
                true => fs::rename(&path, folder.path().join("aside")).unwrap(),
                false => fs::remove_dir_all(&path).unwrap(),
            }
            write_folder(&path, &read_folder(&folder.path().join("backup")));
            put(&Store::open(&path).unwrap(), "doc", "after the restore");
            let files = read_folder(&path);
            let cause = if is_renamed { "folder" } else { "MANIFEST" };
            if commits_again {
                assert_changed(try_put(&old, "doc", "lost"), cause);
            }
            assert_changed(old.close(), cause);
            assert!(read_folder(&path) == files);
        }
    }
}

#[test]
fn a_writer_goes_on_in_a_folder_that_was_renamed_or_only_touched() {
    let (folder, path) = place();
    let store = Store::open(&path).unwrap();
    put(&store, "doc", "one");
    fs::write(path.join("MANIFEST"), fs::read(path.join("MANIFEST")).unwrap()).unwrap();
    fs::rename(&path, folder.path().join("moved")).unwrap();
    put(&store, "doc", "two");
    store.compact().unwrap();
    store.close().unwrap();
    assert!(!path.exists());
    assert_eq!(text(&Store::open(folder.path().join("moved")).unwrap(), "doc"), "two");
}

#[test]
fn a_writer_notices_a_file_that_is_removed_replaced_or_written_over() {
    for ending in ["MANIFEST", ".tail"] {
        for accident in ["removed", "replaced", "written over"] {
            for is_durable in [true, false] {
                let (_folder, path) = place();
                let store = Store::open(&path).unwrap();
                let first_manifest = fs::read(path.join("MANIFEST")).unwrap();
                put(&store, "doc", "one");
                let mut older = read_folder(&path);
                older.insert("MANIFEST".into(), first_manifest);
                put(&store, "doc", "two");
                let name = name_ending(&older, ending);
                if accident != "written over" {
                    fs::remove_file(path.join(&name)).unwrap();
                }
                if accident != "removed" {
                    fs::write(path.join(&name), &older[&name]).unwrap();
                }
                let files = read_folder(&path);
                std::thread::sleep(Duration::from_millis(2));
                let mut tx = store.transaction().unwrap();
                tx.put("doc", "three").unwrap();
                let outcome = if is_durable { tx.commit() } else { tx.commit_deferred() };
                assert_changed(outcome.map(drop), ending);
                assert_changed(store.close(), ending);
                assert!(read_folder(&path) == files, "{name} {accident}");
            }
        }
    }
}

#[test]
fn a_flush_does_not_vouch_for_commits_in_a_removed_folder() {
    let (_folder, path) = place();
    let store = Store::open(&path).unwrap();
    let mut tx = store.transaction().unwrap();
    tx.put("doc", "deferred").and(tx.commit_deferred()).unwrap();
    fs::remove_dir_all(&path).unwrap();
    assert_changed(store.flush(), "MANIFEST");
}

#[test]
fn no_manifest_is_published_over_another_even_if_no_stamp_shows_the_change() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    let older = disk.media().files()["MANIFEST"].clone();
    put(&store, "doc", "one");
    disk.create("MANIFEST").unwrap().write_at(0, &older).unwrap();
    assert_changed(store.close(), "MANIFEST");
    assert_eq!(disk.media().files()["MANIFEST"], older);
}

/// The files after each of these puts was made by a writer of its own.
fn after_puts(files: &Files, seed: u64, puts: &[(&str, &str)]) -> Files {
    let disk = SimDisk::new(Media::of(files.clone()), seed);
    for (name, text) in puts {
        put(&open(&disk).unwrap(), name, text);
    }
    disk.media().files()
}

/// The packs and tails that only `files` has.
fn new_data(files: &Files, known: &Files) -> Files {
    let is_data = |name: &str| name.ends_with(".pack") || name.ends_with(".tail");
    files
        .clone()
        .into_iter()
        .filter(|(name, _)| is_data(name) && !known.contains_key(name))
        .collect()
}

fn strays(store: &Store) -> Vec<(String, bool)> {
    store.opened().strays.iter().map(|stray| (stray.file.clone(), stray.diverged)).collect()
}

/// The mode and owner of a folder and of all in it, each with whether it is a folder.
fn access_within(path: &Path) -> std::collections::BTreeSet<(bool, u32, u32, u32)> {
    let own = fs::metadata(path).unwrap();
    let inner = fs::read_dir(path).into_iter().flatten().map(|entry| entry.unwrap().path());
    let own = (own.is_dir(), own.mode() & 0o777, own.uid(), own.gid());
    inner.flat_map(|inner| access_within(&inner)).chain([own]).collect()
}

#[test]
fn new_files_and_backups_take_the_modes_and_owner_of_the_store() {
    // One is narrower than any usual umask gives, and the other wider.
    for (file_mode, folder_mode) in [(0o600, 0o700), (0o666, 0o777)] {
        let (folder, path) = place();
        Store::open(&path).unwrap().close().unwrap();
        fs::remove_file(path.join("LOCK")).unwrap();
        for (own, mode) in [(path.join("MANIFEST"), file_mode), (path.clone(), folder_mode)] {
            fs::set_permissions(&own, fs::Permissions::from_mode(mode)).unwrap();
            // Only root can, and for anyone else the owner stays the same.
            chown(&own, Some(4321), Some(4322)).ok();
        }
        let expected = access_within(&path);
        let store = Store::open(&path).unwrap();
        put(&store, "doc", "text");
        assert_eq!(access_within(&path), expected);
        store.compact().unwrap();
        store.backup(folder.path().join("backup")).unwrap();
        store.close().unwrap();
        fs::remove_file(path.join("MANIFEST")).unwrap();
        Options::new().repair(&path, &Repair::new()).unwrap();
        assert_eq!(access_within(&path), expected);
        assert_eq!(access_within(&folder.path().join("backup")), expected);
    }
}

#[test]
fn indexes_that_are_cut_under_a_reader_change_no_answer_unless_they_are_mapped() {
    // A small checkpoint is never mapped.
    for (bytes, map_indexes) in [(2000, true), (2000, false), (900_000, false)] {
        for kept_halves in [0, 1] {
            let (_folder, path) = place();
            let text = prose(1, bytes);
            put(&Store::open(&path).unwrap(), "doc", &text);
            let reader =
                Options::new().read_only(true).map_indexes(map_indexes).open(&path).unwrap();
            let passage = xudanu_tests::words::slice(&text, 300..450);
            let hits = find(&reader.snapshot(), &passage, &Search::new());
            for entry in fs::read_dir(path.join("index")).unwrap() {
                let file = fs::File::options().write(true).open(entry.unwrap().path()).unwrap();
                file.set_len(file.metadata().unwrap().len() / 2 * kept_halves).unwrap();
            }
            reader.clear_caches();
            assert!(!hits.is_empty());
            assert_eq!(find(&reader.refresh().unwrap(), &passage, &Search::new()), hits);
        }
    }
}

#[test]
fn what_a_system_puts_in_any_folder_leaves_it_empty() {
    for name in [".DS_Store", "._store", "Thumbs.db", "desktop.ini", "lost+found/x", ".stfolder/x"]
    {
        let (folder, path) = place();
        let clutter = Files::from([(name.into(), b"x".to_vec())]);
        write_folder(&path, &clutter);
        write_folder(&folder.path().join("backup"), &clutter);
        let store = Store::open(&path).unwrap();
        store.backup(folder.path().join("backup")).unwrap();
        assert!(store.opened().created && store.check().unwrap().findings.is_empty(), "{name}");
    }
}

#[test]
fn a_url_is_never_taken_for_a_folder() {
    let store = scratch();
    for url in ["s3://bucket/wiki", "file:///wiki", "git+ssh://host/wiki"] {
        // On a simulated disk, so that a failure of this test makes no folder.
        let disk = new_disk();
        let outcomes = [
            options(&disk).open(url).map(drop),
            options(&disk).salvage(true).open(url).map(drop),
            options(&disk).check(url).map(drop),
            options(&disk).repair(url, &Repair::new()).map(drop),
            store.backup_with(Path::new(url), &options(&disk)).map(drop),
        ];
        assert!(
            outcomes.iter().all(|own| matches!(own, Err(Error::Invalid { .. }))),
            "{outcomes:?}"
        );
        assert_eq!(disk.activity().0, 0);
    }
    assert!(options(&new_disk()).open("./s3://bucket").is_ok());
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_system_may_lack_folder_syncs_and_a_count_of_blocks() {
    let disk = OsDisk::new(Path::new("/proc"));
    assert!(fs::File::open("/proc").unwrap().sync_all().is_err());
    disk.sync_folder("").unwrap();
    assert_eq!(disk.free_space().unwrap(), u64::MAX);
}

#[test]
fn a_blob_that_fills_the_disk_gives_its_space_back() {
    let disk = new_disk();
    let store = options(&disk).tail_bytes(4 << 20).open("store").unwrap();
    // More than the room that is left, so that rewriting the whole store is no way out.
    let kept = store.put_blob(&noise(1, 12 << 20)[..]).unwrap();
    let before = disk.media().used();
    disk.limit_growth(9 << 20);
    assert!(store.put_blob(&noise(2, 16 << 20)[..]).is_err());
    assert!(disk.media().used() < before + 100_000, "{before}, {}", disk.media().used());
    put(&store, "doc", "fits");
    store.close().unwrap();
    assert!(read_blob(&open(&disk).unwrap().snapshot(), kept.hash).unwrap() == noise(1, 12 << 20));
    assert_eq!(outcome(&disk), Outcome::Sound);
}

#[test]
fn compaction_needs_room_only_for_what_it_keeps() {
    for is_sealed in [true, false] {
        for is_blob in [true, false].into_iter().filter(|&is_blob| is_blob || is_sealed) {
            let disk = new_disk();
            let mut store = open(&disk).unwrap();
            put(&store, "kept", "text");
            if is_blob {
                let blob = store.put_blob(&noise(1, 600_000)[..]).unwrap();
                commit(&store, |tx| tx.purge_blob(blob.hash));
            } else {
                put(&store, "gone", &prose(1, 600_000));
                commit(&store, |tx| tx.purge_work("gone"));
            }
            if is_sealed {
                store.close().unwrap();
                store = open(&disk).unwrap();
            }
            disk.limit_growth(40_000);
            assert!(store.compact().unwrap().erased_bytes >= 600_000);
            assert!(disk.media().used() < 40_000 && text(&store, "kept") == "text");
        }
    }
}

#[test]
fn a_merge_waits_until_there_is_room_for_it() {
    let disk = new_disk();
    let store = options(&disk).tail_bytes(1).open("store").unwrap();
    disk.limit_growth(3 << 20);
    put(&store, "doc", "small");
    store.put_blob(&noise(1, 1 << 20)[..]).unwrap();
    store.put_blob(&noise(2, 900_000)[..]).unwrap();
    // The disk has no room for a second copy of the blobs.
    (0..20).for_each(|seed| _ = put(&store, "doc", &prose(seed, 100)));
    let waiting = store.stats();
    assert!(waiting.background_errors == 0 && waiting.packs < 16, "{waiting:?}");
    disk.heal();
    put(&store, "doc", "with room");
    assert!(store.stats().packs < waiting.packs);
}
