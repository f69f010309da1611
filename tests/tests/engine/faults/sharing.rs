//! Readers, other processes and compaction beside a writer.

use super::*;

#[test]
fn readers_and_checks_beside_a_writer_write_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let store = Options::new().tail_bytes(4000).open(&folder).unwrap();
    let stop = AtomicBool::new(false);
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
fn mapped_files_are_never_shortened_under_a_reader() {
    let folder = tempfile::tempdir().unwrap();
    let (mut files, truth) = filled(15, false);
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
    let folder = tempfile::tempdir().unwrap();
    let stop = AtomicBool::new(false);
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
fn compaction_does_not_sweep_what_a_writer_is_about_to_use() {
    // The writer runs inside compaction, once the purged text has been found dead.
    let folder = tempfile::tempdir().unwrap();
    let secret = prose(20, 5000);
    let slot = Arc::new(OnceLock::<std::sync::Weak<Store>>::new());
    let calls = Arc::new(AtomicU64::new(0));
    let stale = Arc::new(Mutex::new(None));
    let progress = {
        let slot = slot.clone();
        let calls = calls.clone();
        let secret = secret.clone();
        let stale = stale.clone();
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
