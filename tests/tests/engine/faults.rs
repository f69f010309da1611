//! The ways in which comparable engines have lost data, one test for each.

use std::{
    sync::{
        Arc, Mutex, OnceLock,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    thread,
};

use fastrand::Rng;
use xudanu_engine::{Error, FindingKind, Options, Outcome, Repair, Search, Store};
use xudanu_format::file::frame::MAGIC;
use xudanu_tests::{
    damage::{self, Files, Kind, filled_store},
    model::Model,
    simulation::{Fault, SimDisk, options},
};

use crate::support::*;

fn filled(seed: u64, closed: bool) -> (Files, Model) {
    filled_store(&mut Rng::with_seed(seed), 20, 300, closed).unwrap()
}

fn frame_offsets(tail: &[u8]) -> Vec<usize> {
    memchr::memmem::find_iter(tail, &MAGIC).collect()
}

fn is_damaged<T>(result: xudanu_engine::Result<T>) -> bool {
    matches!(result, Err(Error::Damaged { .. }))
}

#[test]
fn a_flipped_bit_mid_log_is_not_taken_for_a_torn_tail() {
    let sound = killed_after(&["one", "two", "three"]);
    let tail = name_ending(&sound, ".tail");
    let (truth, mut refused) = (read_model(&disk_with(&sound)).unwrap(), 0);
    for at in 0..frame_offsets(&sound[&tail])[2] {
        let mut files = sound.clone();
        files.get_mut(&tail).unwrap()[at] ^= 1 << (at % 8);
        let disk = disk_with(&files);
        match open(&disk) {
            // Only padding means nothing.
            Ok(store) => assert_eq!(Model::read(&store.snapshot()).unwrap(), truth),
            damaged => {
                assert!(is_damaged(damaged) && disk.media().files() == files);
                assert_eq!(
                    options(&disk).repair("store", &Repair::new()).unwrap().outcome,
                    Outcome::Repaired,
                    "byte {at}"
                );
                assert_eq!(read_model(&disk).unwrap(), truth);
                refused += 1;
            }
        }
    }
    assert!(refused >= frame_offsets(&sound[&tail])[2] - 14);
}

#[test]
fn a_torn_write_is_not_taken_for_corruption() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    put(&store, "doc", "durable");
    let before = disk.media().files();
    for seed in 0..3 {
        let mut tx = store.transaction().unwrap();
        tx.put("doc", &prose(seed, 700)).unwrap();
        tx.commit_deferred().unwrap();
    }
    let (after, tail) = (disk.media().files(), name_ending(&before, ".tail"));
    let sectors = Vec::from_iter(
        (0..used(&after[&tail]))
            .step_by(512)
            .filter(|&at| before[&tail][at..][..512] != after[&tail][at..][..512]),
    );
    assert!(sectors.len() >= 6);
    for subset in 0..1u32 << sectors.len() {
        let mut files = before.clone();
        for (_, &at) in sectors.iter().enumerate().filter(|(index, _)| subset >> index & 1 == 1) {
            files.get_mut(&tail).unwrap()[at..][..512].copy_from_slice(&after[&tail][at..][..512]);
        }
        let snapshot = open(&disk_with(&files)).unwrap().snapshot();
        let expected =
            if snapshot.lsn() == 1 { "durable".into() } else { prose(snapshot.lsn() - 2, 700) };
        assert_eq!(*snapshot.text("doc").unwrap(), expected);
    }
}

#[test]
fn a_tail_cut_at_any_byte_of_an_unfinished_commit_opens_at_the_commit_before() {
    let whole = killed_after(&["one", "two", &prose(1, 300)]);
    let tail = name_ending(&whole, ".tail");
    let start = frame_offsets(&whole[&tail])[2];
    for cut in start..used(&whole[&tail]) {
        let mut files = whole.clone();
        files.get_mut(&tail).unwrap().truncate(cut);
        let disk = disk_with(&files);
        let store = open(&disk).unwrap();
        assert_eq!(
            (store.snapshot().lsn(), text(&store, "doc")),
            (2, "two".into()),
            "cut at {cut}"
        );
        let kept = store
            .opened()
            .torn_tail
            .as_ref()
            .map(|torn| disk.media().files()[torn.kept_as.as_ref().unwrap()].clone());
        assert!(
            whole[&tail][start..cut].starts_with(&kept.clone().unwrap_or_default())
                && kept.is_some() == (cut > start)
        );
    }
}

#[test]
fn damage_to_the_last_commit_after_a_clean_close_is_reported() {
    // Sealed by the close; and not sealed, since that failed.
    for ending in [".pack", ".tail"] {
        let disk = new_disk();
        let store = open(&disk).unwrap();
        put(&store, "doc", "one");
        put(&store, "doc", "two");
        if ending == ".tail" {
            disk.plan(1, Fault::Io);
        }
        assert_eq!(store.close().is_ok(), ending == ".pack");
        let mut files = disk.media().files();
        let bytes = files.get_mut(&name_ending(&files, ending)).unwrap();
        let from = frame_offsets(bytes).last().copied().unwrap_or(0);
        bytes[from..].fill(0);
        assert!(is_damaged(read_model(&disk_with(&files))));
        assert_eq!(outcome(&disk_with(&files)), Outcome::Damaged);
    }
}

#[test]
fn a_tail_of_zeros_or_garbage_is_not_parsed() {
    for junk in [vec![0; 5000], noise(1, 5000), MAGIC.repeat(999)] {
        let mut files = killed_after(&["one"]);
        let bytes = files.get_mut(&name_ending(&files, ".tail")).unwrap();
        bytes.truncate(used(bytes));
        bytes.extend(junk);
        let disk = disk_with(&files);
        let store = open(&disk).unwrap();
        assert_eq!(put(&store, "doc", "two"), 1);
        let store = open(&disk.restart()).unwrap();
        assert_eq!((store.snapshot().lsn(), text(&store, "doc")), (2, "two".into()));
    }
}

#[test]
fn a_file_that_is_cut_at_a_boundary_or_gone_is_detected() {
    for closed in [true, false] {
        let (sound, _) = filled(5, closed);
        for name in sound.keys().filter(|name| !name.starts_with("index/")) {
            let shortened = if name.ends_with(".tail") {
                40
            } else {
                sound[name].len().saturating_sub(1024).max(48)
            };
            for len in [None, Some(0), Some(shortened)] {
                let mut files = sound.clone();
                let bytes = files.remove(name).unwrap();
                files.extend(len.map(|len| (name.clone(), bytes[..len].to_vec())));
                assert!(is_damaged(open(&disk_with(&files))), "{name} at {len:?}");
                assert_eq!(outcome(&disk_with(&files)), Outcome::Damaged);
            }
        }
    }
}

#[test]
fn a_manifest_that_is_rolled_back_is_detected() {
    let disk = new_disk();
    let manifests = ["one", "two"].map(|text| {
        put(&open(&disk).unwrap(), "doc", text);
        disk.media().files()["MANIFEST"].clone()
    });
    let mut files = disk.media().files();
    files.insert("MANIFEST".into(), manifests[0].clone());
    let disk = disk_with(&files);
    assert!(is_damaged(open(&disk)) && disk.media().files() == files);
    assert_eq!(options(&disk).repair("store", &Repair::new()).unwrap().outcome, Outcome::Repaired);
    assert_eq!(text(&open(&disk).unwrap(), "doc"), "two");
}

fn assert_survives_power_cuts(disk: &SimDisk, name: &str, expected: &str) {
    for seed in 0..20 {
        assert_eq!(text(&open(&SimDisk::new(disk.power_cut(), seed)).unwrap(), name), expected);
    }
}

#[test]
fn a_write_is_not_acknowledged_before_its_sync() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    for seed in 0..10 {
        put(&store, "doc", &prose(seed, 900));
        assert_survives_power_cuts(&disk, "doc", &prose(seed, 900));
        assert_eq!(store.stats().syncs, seed + 1);
    }
}

#[test]
fn a_failed_sync_is_never_retried() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    put(&store, "doc", "one");
    let mut tx = store.transaction().unwrap();
    tx.put("doc", "two").unwrap();
    disk.plan(1, Fault::Io);
    assert!(matches!(tx.commit(), Err(Error::Poisoned { .. })));
    assert!(matches!(store.transaction(), Err(Error::Poisoned { .. })));
    assert!(matches!(store.flush(), Err(Error::Poisoned { .. })));
    assert!(matches!(store.compact(), Err(Error::Poisoned { .. })));
    assert_eq!(text(&store, "doc"), "one");
    assert!(matches!(store.close(), Err(Error::Poisoned { .. })));
    // The cache still has the commit. Once it has been shown, it must last.
    let store = open(&disk).unwrap();
    assert_survives_power_cuts(&disk, "doc", &text(&store, "doc"));
}

#[test]
fn a_full_disk_leaves_no_fragment_that_hides_later_commits() {
    for room in 0.. {
        let disk = new_disk();
        let store = open(&disk).unwrap();
        put(&store, "doc", "one");
        let mut tx = store.transaction().unwrap();
        tx.put("doc", "does not fit").unwrap();
        disk.leave_room(room);
        match tx.commit() {
            Err(Error::Io { cause, .. }) => {
                assert_eq!(cause.kind(), std::io::ErrorKind::StorageFull)
            }
            fits => {
                assert!(fits.is_ok() && room > 300);
                break;
            }
        }
        disk.heal();
        assert_eq!(put(&store, "doc", "two"), 1);
        assert_eq!(text(&open(&SimDisk::new(disk.power_cut(), 0)).unwrap(), "doc"), "two");
    }
}

#[test]
fn a_folder_is_synced_after_a_create_or_rename() {
    let disk = new_disk();
    put(&open(&disk).unwrap(), "doc", "sealed");
    assert_survives_power_cuts(&disk, "doc", "sealed");
    let store = open(&disk).unwrap();
    put(&store, "doc", "in a new tail");
    assert_survives_power_cuts(&disk, "doc", "in a new tail");
    store.compact().unwrap();
    assert_survives_power_cuts(&disk, "doc", "in a new tail");
}

#[test]
fn no_file_points_at_bytes_that_another_lost() {
    let disk = new_disk().sampled(100, None);
    let store = options(&disk).open("store").unwrap();
    let shared = prose(1, 4000);
    for index in 0..6 {
        let mut tx = store.transaction().unwrap();
        tx.put(&format!("copy {index}"), &format!("{index} {shared}")).unwrap();
        tx.commit_deferred().unwrap();
    }
    assert!(store.stats().dedup_hits >= 5 && store.stats().packs > 0);
    for state in disk.take_crash_states() {
        let snapshot = open(&SimDisk::new(state, 0)).unwrap().snapshot();
        (0..snapshot.lsn()).for_each(|index| {
            assert_eq!(
                *snapshot.text(&format!("copy {index}")).unwrap(),
                format!("{index} {shared}")
            )
        });
    }
}

#[test]
fn recovery_does_not_trust_the_page_cache() {
    let (disk, shared) = (new_disk(), prose(1, 3000));
    let store = open(&disk).unwrap();
    let mut tx = store.transaction().unwrap();
    tx.put("first", &shared).unwrap();
    tx.commit_deferred().unwrap();
    let disk = disk.restart();
    let store = open(&disk).unwrap();
    put(&store, "second", &shared);
    assert_eq!(store.stats().dedup_bytes, shared.len() as u64);
    assert_survives_power_cuts(&disk, "second", &shared);
}

#[test]
fn new_data_is_not_deduplicated_against_a_corrupt_copy() {
    let (disk, original, blob) = (new_disk(), prose(1, 300_000), noise(1, 300_000));
    let store = open(&disk).unwrap();
    put(&store, "doc", &original);
    let hash = store.put_blob(&blob[..]).unwrap().hash;
    store.close().unwrap();
    let mut files = disk.media().files();
    let bytes = files.get_mut(&name_ending(&files, ".pack")).unwrap();
    [20_000, 250_000].into_iter().for_each(|at| bytes[at..][..9000].fill(0));

    let store = open(&disk_with(&files)).unwrap();
    assert!(
        is_damaged(store.snapshot().text("doc"))
            && is_damaged(xudanu_tests::model::read_blob(&store.snapshot(), hash))
    );
    put(&store, "doc", &original);
    put(&store, "other", &original);
    store.put_blob(&blob[..]).unwrap();
    store.clear_caches();
    assert_eq!([text(&store, "doc"), text(&store, "other")], [original.clone(), original]);
    assert_eq!(xudanu_tests::model::read_blob(&store.snapshot(), hash).unwrap(), blob);
}

#[test]
fn readers_and_checks_beside_a_writer_write_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let (store, stop) =
        (Options::new().tail_bytes(4000).open(&folder).unwrap(), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| {
            for lsn in (1..).take_while(|_| !stop.load(Ordering::Relaxed)) {
                commit(&store, |tx| {
                    tx.put("a", &prose(lsn, 500)).and(tx.put("b", &prose(lsn, 500)))
                });
            }
        });
        let looked = scope.spawn(|| {
            let follower = Options::new().read_only(true).open(&folder).unwrap();
            for _ in 0..15 {
                assert_eq!(Options::new().check(&folder).unwrap().outcome, Outcome::Sound);
                for snapshot in [
                    follower.refresh().unwrap(),
                    Options::new().read_only(true).open(&folder).unwrap().snapshot(),
                ] {
                    for name in ["a", "b"].into_iter().filter(|_| snapshot.lsn() > 0) {
                        assert_eq!(*snapshot.text(name).unwrap(), prose(snapshot.lsn(), 500));
                    }
                }
            }
        });
        let looked = looked.join();
        stop.store(true, Ordering::Relaxed);
        looked.unwrap();
    });

    let mut files = killed_after(&["one", "two"]);
    let bytes = files.get_mut(&name_ending(&files, ".tail")).unwrap();
    bytes.truncate(used(bytes) - 20);
    let disk = disk_with(&files);
    assert_eq!(read_model(&disk).unwrap().works["doc"].revisions.len(), 1);
    assert_eq!(options(&disk).check("store").unwrap().findings[0].kind, FindingKind::TornTail);
    assert_eq!(disk.media().files(), files);
}

#[test]
fn a_read_error_is_not_taken_for_the_end_of_the_log() {
    let (files, truth) = filled(14, false);
    for repairing in [false, true] {
        for call in 0.. {
            let disk = disk_with(&files);
            disk.plan(call, Fault::Io);
            let outcome = match repairing {
                true => options(&disk)
                    .repair("store", &Repair::new())
                    .map(|report| assert_eq!(report.outcome, Outcome::Sound)),
                false => open(&disk).map(drop),
            };
            assert!(
                matches!(outcome, Ok(()) | Err(Error::Io { .. } | Error::Poisoned { .. })),
                "call {call}: {outcome:?}"
            );
            assert!(!repairing || disk.media().files() == files);
            disk.heal();
            assert_eq!(read_model(&disk).unwrap(), truth, "call {call}");
            if disk.coverage().faults == 0 {
                break;
            }
        }
    }
}

#[test]
fn an_unreadable_sector_is_read_from_parity_and_repaired() {
    let (files, truth) = filled(14, true);
    let disk = disk_with(&files);
    disk.spoil_sector(&name_ending(&files, ".pack"), 100);
    assert_eq!((read_model(&disk).unwrap(), outcome(&disk)), (truth, Outcome::Damaged));
    assert_eq!(options(&disk).repair("store", &Repair::new()).unwrap().outcome, Outcome::Repaired);
    assert_eq!(disk.media().files(), files);
}

#[test]
fn mapped_files_are_never_shortened_under_a_reader() {
    let (folder, (mut files, truth)) = (tempfile::tempdir().unwrap(), filled(15, false));
    files.get_mut(&name_ending(&files, ".pack")).unwrap()[500] ^= 1;
    write_folder(folder.path(), &files);
    let reader = Options::new().read_only(true).cache_bytes(0).open(&folder).unwrap().snapshot();
    assert_eq!(Options::new().repair(&folder, &Repair::new()).unwrap().outcome, Outcome::Repaired);
    std::fs::remove_dir_all(folder.path().join("index")).unwrap();
    let store = Store::open(&folder).unwrap();
    let own = store.snapshot();
    commit(&store, |tx| truth.works.keys().try_for_each(|name| tx.purge_work(name)));
    store.compact().unwrap();
    store.close().unwrap();
    for snapshot in [reader, own] {
        assert_eq!(Model::read(&snapshot).unwrap(), truth);
        (0..20)
            .for_each(|seed| _ = truth.check_search(&snapshot, &mut Rng::with_seed(seed)).unwrap());
    }
}

#[test]
fn a_child_process_does_not_inherit_the_lock() {
    let (folder, stop) = (tempfile::tempdir().unwrap(), AtomicBool::new(false));
    let failures = thread::scope(|scope| {
        scope.spawn(|| {
            while !stop.load(Ordering::Relaxed) {
                std::process::Command::new(std::env::current_exe().unwrap())
                    .arg("--list")
                    .output()
                    .unwrap();
            }
        });
        let reopen = |_| {
            Store::open(&folder)
                .is_ok_and(|_first| matches!(Store::open(&folder), Err(Error::Locked { .. })))
        };
        let failures = (0..300).map(reopen).filter(|sound| !sound).count();
        stop.store(true, Ordering::Relaxed);
        failures
    });
    assert_eq!(failures, 0);
}

#[test]
fn a_bad_index_checkpoint_changes_no_answer() {
    let ((sound, truth), (other, _)) = (filled(18, true), filled(19, true));
    let (checkpoints, mut rng) = (
        Vec::from_iter(sound.keys().filter(|name| name.starts_with("index/"))),
        Rng::with_seed(18),
    );
    for round in 0..60 {
        let mut files = sound.clone();
        for name in checkpoints.iter().filter(|_| rng.fork().bool()).copied().collect::<Vec<_>>() {
            let bytes = files.get_mut(name).unwrap();
            let at = rng.usize(..bytes.len());
            match round % 5 {
                0 => bytes[at] ^= 4,
                1 => bytes.truncate(at),
                2 => *bytes = other[&name_ending(&other, name.rsplit('.').next().unwrap())].clone(),
                3 => *bytes = sound[checkpoints[at % checkpoints.len()]].clone(),
                _ => drop(files.remove(name)),
            }
        }
        assert_eq!(outcome(&disk_with(&files)), Outcome::Sound);
        let store = options(&disk_with(&files)).read_only(round % 2 == 0).open("store").unwrap();
        assert_eq!(Model::read(&store.snapshot()).unwrap(), truth);
        (0..10).for_each(|_| _ = truth.check_search(&store.snapshot(), &mut rng).unwrap());
    }
}

#[test]
fn stale_records_with_valid_checksums_are_not_replayed() {
    let sound = killed_after(&["one", "two"]);
    let tail = name_ending(&sound, ".tail");
    let (own, end) = (frame_offsets(&sound[&tail]), used(&sound[&tail]));
    let foreign = {
        let disk = SimDisk::new(Default::default(), 77);
        let store = open(&disk).unwrap();
        assert_eq!(["one", "two", "six"].map(|text| put(&store, "doc", text)), [0, 1, 2]);
        let files = disk.media().files();
        files[&name_ending(&files, ".tail")].clone()
    };
    assert_eq!(frame_offsets(&foreign)[2], end, "the foreign frame is at its own offset");
    for stale in [&sound[&tail][own[1]..end], &foreign[end..]] {
        let mut files = sound.clone();
        files.get_mut(&tail).unwrap()[end..][..stale.len()].copy_from_slice(stale);
        let store = open(&disk_with(&files)).unwrap();
        assert_eq!((store.snapshot().lsn(), text(&store, "doc")), (2, "two".into()));
    }

    let ((mut files, _), (other, _)) = (filled(19, true), filled(20, true));
    let pack = name_ending(&files, ".pack");
    files.insert(pack, other[&name_ending(&other, ".pack")].repeat(9));
    files.retain(|name, _| !name.starts_with("index/"));
    assert!(is_damaged(read_model(&disk_with(&files))));
}

#[test]
fn compaction_does_not_sweep_what_a_writer_is_about_to_use() {
    // The writer runs inside compaction, once the purged text has been found dead.
    let (folder, secret) = (tempfile::tempdir().unwrap(), prose(20, 5000));
    let (slot, calls) =
        (Arc::new(OnceLock::<std::sync::Weak<Store>>::new()), Arc::new(AtomicU64::new(0)));
    let stale = Arc::new(Mutex::new(None));
    let progress = {
        let (slot, calls, secret, stale) =
            (slot.clone(), calls.clone(), secret.clone(), stale.clone());
        move |progress: xudanu_engine::Progress| {
            if progress.stage == "compacting" && calls.fetch_add(1, Ordering::Relaxed) == 0 {
                let store = slot.get().unwrap().upgrade().unwrap();
                put(&store, "whole", &secret);
                put(&store, "part", &format!("x {secret}"));
                commit(&store, |tx| {
                    tx.revise("by reference").edition(&stale.lock().unwrap().take().unwrap())
                });
            }
        }
    };
    let store = Arc::new(Options::new().progress(progress).open(&folder).unwrap());
    slot.set(Arc::downgrade(&store)).unwrap();
    put(&store, "doomed", &secret);
    *stale.lock().unwrap() = Some(store.snapshot().edition("doomed").unwrap());
    commit(&store, |tx| tx.purge_work("doomed"));
    assert!(store.compact().unwrap().erased_bytes >= 5000 && calls.load(Ordering::Relaxed) > 0);
    store.clear_caches();
    assert_eq!(
        ["whole", "part", "by reference"].map(|name| text(&store, name)),
        [secret.clone(), format!("x {secret}"), secret]
    );
    assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
}

#[test]
fn deleted_data_does_not_return_after_compaction() {
    for seed in 0..8 {
        let (files, truth) = filled_store(&mut Rng::with_seed(seed), 60, 100, true).unwrap();
        let disk = disk_with(&files);
        open(&disk).unwrap().compact().unwrap();
        let mut files = disk.media().files();
        assert_eq!(read_model(&disk).unwrap(), truth);
        files.retain(|name, _| !name.starts_with("index/"));
        assert_eq!(read_model(&disk_with(&files)).unwrap(), truth);
    }
}

#[test]
fn repair_changes_no_sound_store() {
    for closed in [true, false] {
        let (files, _) = filled(22, closed);
        let disk = disk_with(&files);
        let report = options(&disk).repair("store", &Repair::new()).unwrap();
        assert!(
            report.outcome == Outcome::Sound
                && report.findings.is_empty()
                && disk.media().files() == files
        );
    }
}

#[test]
fn the_checker_passes_only_a_store_that_reads() {
    let (mut rng, mut passed) = (Rng::with_seed(23), [0; 2]);
    let (sound, truth) = filled(23, true);
    for round in 0..300 {
        let mut files = sound.clone();
        let what = damage::inflict(&mut files, Kind::ALL[round % Kind::ALL.len()], &mut rng, true);
        let is_sound = outcome(&disk_with(&files)) == Outcome::Sound;
        match read_model(&disk_with(&files)) {
            Ok(model) => assert_eq!(model, truth, "{what}"),
            error => assert!(!is_sound && is_damaged(error), "{what}"),
        }
        let data = |files: &Files| {
            Files::from_iter(
                files.clone().into_iter().filter(|(name, _)| !name.starts_with("index/")),
            )
        };
        assert_eq!(is_sound, data(&files) == data(&sound), "{what}");
        passed[usize::from(is_sound)] += 1;
    }
    assert!(passed[0] > 200 && passed[1] > 10);
}

#[test]
fn sealing_and_compaction_verify_before_they_drop_the_source() {
    let (disk, original) = (new_disk(), prose(24, 100_000));
    put(&open(&disk).unwrap(), "sealed", &original);
    let store = open(&disk).unwrap();
    disk.garble_writes();
    assert!(is_damaged(store.compact()));
    disk.heal();
    put(&store, "unsealed", &prose(25, 100_000));
    disk.garble_writes();
    assert!(is_damaged(store.close()));
    disk.heal();
    let store = open(&disk).unwrap();
    assert_eq!([text(&store, "sealed"), text(&store, "unsealed")], [original, prose(25, 100_000)]);
}

#[test]
fn bytes_read_at_open_do_not_grow_with_history() {
    let [short, long] = [200, 4000].map(|commits| {
        let disk = new_disk();
        let store = options(&disk).tail_bytes(1 << 20).open("store").unwrap();
        (0..commits)
            .for_each(|index| _ = put(&store, &format!("doc {}", index % 100), &prose(index, 200)));
        store.compact().unwrap();
        (0..20).for_each(|index| _ = put(&store, "recent", &prose(index, 200)));
        let (disk, shown) = (disk_with(&disk.media().files()), Arc::new(AtomicBool::new(false)));
        let seen = shown.clone();
        let reopened = options(&disk)
            .read_only(true)
            .progress(move |_| seen.store(true, Ordering::Relaxed))
            .open("store")
            .unwrap();
        assert!(reopened.opened().replayed_commits == 20 && shown.load(Ordering::Relaxed));
        disk.activity().1
    });
    assert!(long < short + short / 10, "{short} and {long} bytes");
}

#[test]
fn every_operation_is_logged_and_replayed() {
    for seed in 0..8 {
        let (disk, mut model, mut rng) = (new_disk(), Model::default(), Rng::with_seed(seed));
        let store = open(&disk).unwrap();
        (0..50).for_each(|_| {
            commit(&store, |tx| (0..3).try_for_each(|_| model.change(tx, &mut rng, 100)))
        });
        let (live, replayed) = (store.snapshot(), open(&disk.restart()).unwrap().snapshot());
        let export = |snapshot: &xudanu_engine::Snapshot| {
            let mut bytes = Vec::new();
            snapshot.export(&mut bytes).map(|()| bytes).unwrap()
        };
        assert!(Model::read(&replayed).unwrap() == model && export(&replayed) == export(&live));
        assert_eq!(
            find(&replayed, "a", &Search::new().history(true)),
            find(&live, "a", &Search::new().history(true))
        );
    }
}

#[test]
fn a_failure_of_background_work_reaches_the_caller_and_the_stats() {
    let disk = new_disk();
    let store = options(&disk).background(true).open("store").unwrap();
    // The commit fits, and the pack that it calls for does not.
    disk.leave_room(22_000);
    put(&store, "doc", &prose(27, 3000));
    for _ in (0..10_000).take_while(|_| store.stats().background_errors == 0) {
        thread::sleep(std::time::Duration::from_millis(1));
    }
    assert!(matches!(store.stats().last_error, Some(Error::Io { .. })));
    assert!(matches!(store.transaction(), Err(Error::Background { .. })));
    disk.heal();
    put(&store, "doc", "goes on");
    store.close().unwrap();
    assert_eq!(read_model(&disk).unwrap().works["doc"].revisions.len(), 2);
}
