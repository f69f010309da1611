//! Syncs, failed writes and replay.

use super::*;

fn assert_survives_power_cuts(disk: &SimDisk, name: &str, expected: &str) {
    // Not the first disk's seed, which would give new files the ids of old ones.
    for seed in 100..120 {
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
fn a_poisoned_store_changes_no_file_wherever_the_sync_failed() {
    let mut poisonings = 0;
    for call in 0.. {
        let disk = new_disk();
        let store = options(&disk).tail_bytes(1).open("store").unwrap();
        put(&store, "doc", "first");
        disk.plan(call, Fault::Io);
        for seed in 0..8 {
            let written = store.transaction().and_then(|mut tx| {
                tx.put("doc", &prose(seed, 300))?;
                tx.commit()
            });
            assert!(
                matches!(
                    written,
                    Ok(_)
                        | Err(Error::Io { .. } | Error::Background { .. } | Error::Poisoned { .. })
                ),
                "call {call}: {written:?}"
            );
        }
        if disk.coverage().faults == 0 {
            break;
        }
        if matches!(store.transaction(), Err(Error::Poisoned { .. })) {
            poisonings += 1;
            // From here on, each call that changes the disk leaves a crash state.
            let disk = disk.sampled(100, None);
            // A failed sync of the folder leaves no commit to flush.
            if store.flush().is_ok() {
                assert_survives_power_cuts(&disk, "doc", &text(&store, "doc"));
            }
            assert!(matches!(store.compact(), Err(Error::Poisoned { .. })), "call {call}");
            assert!(matches!(store.close(), Err(Error::Poisoned { .. })), "call {call}");
            assert_eq!(disk.take_crash_states().len(), 0, "call {call}");
        }
    }
    assert!(poisonings > 16, "{poisonings}");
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
    let disk = new_disk();
    let shared = prose(1, 3000);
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
fn sealing_and_compaction_verify_before_they_drop_the_source() {
    let disk = new_disk();
    let original = prose(24, 100_000);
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
        let disk = disk_with(&disk.media().files());
        let shown = Arc::new(AtomicBool::new(false));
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
        let disk = new_disk();
        let mut model = Model::default();
        let mut rng = Rng::with_seed(seed);
        let store = open(&disk).unwrap();
        (0..50).for_each(|_| {
            commit(&store, |tx| (0..3).try_for_each(|_| model.change(tx, &mut rng, 100)))
        });
        let live = store.snapshot();
        let replayed = open(&disk.restart()).unwrap().snapshot();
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
