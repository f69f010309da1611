//! Purging, compaction, blobs, backup and repair.

use std::{
    io::{Read, Seek, SeekFrom},
    path::Path,
    sync::{Arc, Barrier, Once},
};

use fastrand::Rng;
use xudanu_engine::{
    Availability, Edition, Element, Error, Options, Outcome, Progress, Repair, Retention, Search,
    Store, Usage,
};
use xudanu_tests::{
    damage::{self, Kind, filled_store},
    model::{Model, read_blob},
    simulation::{SimDisk, options},
};

use crate::support::*;

#[test]
fn after_compaction_purged_bytes_are_in_no_file() {
    let disk = new_disk();
    let store = options(&disk).open("store").unwrap();
    let shared = prose(1, 3000);
    let blob = [&noise(1, 9000)[..], b"SECRET blob"].concat();
    commit(&store, |tx| {
        tx.put("SECRET name", &format!("SECRET text {shared}"))?;
        tx.rename("SECRET name", "SECRET title").and(tx.create_branch(
            "SECRET title",
            "SECRET branch",
            0,
        ))?;
        let nested = Element::Edition(tx.put_edition(&Edition::from_text("SECRET nested")?)?);
        let attached =
            Edition::from_elements([tx.put_blob(&blob[..])?.element("SECRET/type"), nested])?;
        tx.revise("SECRET title").on_branch("SECRET branch").edition(&attached)?;
        tx.put("kept", &shared)?;
        tx.revise("kept")
            .author("SECRET author")
            .message("SECRET message")
            .property("SECRET", "")
            .splice(9, 0, "SECRET splice, and a live part")?;
        tx.revise("kept").splice(9, 15, "")?;
        tx.put_record("users", "ada", "SECRET password")
    });
    let mut tx = store.transaction().unwrap();
    tx.put("torn", "SECRET torn").unwrap();
    tx.commit_deferred().unwrap();
    let mut files = disk.media().files();
    let tail = files.get_mut(&name_ending(&files, ".tail")).unwrap();
    let last = memchr::memmem::rfind(tail, b"XFRM").unwrap();
    tail[last] = 0;

    let disk = disk_with(&files);
    let store = open(&disk).unwrap();
    let before = store.snapshot();
    let kept = text(&store, "kept");
    commit(&store, |tx| {
        tx.purge_work("SECRET title")
            .and(tx.purge_revision("kept", 1))
            .and(tx.put_record("users", "ada", "new"))
    });
    assert!(matches!(store.snapshot().text(("kept", 1)), Err(Error::Purged { number: 1, .. })));
    assert_eq!(find(&store.snapshot(), "SECRET", &Search::new().history(true)), []);
    assert!(
        store.usage().unwrap().reclaimable_bytes > 9000
            && store.usage().unwrap().quarantine_bytes > 0
    );
    assert!(any_file_holds(&disk.media().files(), b"SECRET"));

    store.compact().unwrap();
    assert!(!any_file_holds(&disk.media().files(), b"SECRET"));
    assert_eq!((text(&store, "kept"), store.usage().unwrap().reclaimable_bytes), (kept.clone(), 0));
    assert!(
        before.text("SECRET title").unwrap().starts_with("SECRET text")
            && !any_file_holds(&disk.media().files(), b"SECRET")
    );
    let live_part = xudanu_tests::words::slice(&kept, 0..90);
    assert_eq!(
        find(&store.snapshot(), &live_part, &Search::new().history(true)),
        [("kept".into(), 2, 0)]
    );
    let files = disk.media().files();
    store.compact().unwrap();
    assert_eq!((disk.media().files(), store.check().unwrap().outcome), (files, Outcome::Sound));
}

#[test]
fn erasing_a_name_brings_back_no_earlier_bearer() {
    let store = scratch();
    commit(&store, |tx| tx.put("n", "first").and(tx.put("p", "second")).and(tx.delete("n")));
    let first = format!("n~{}", store.snapshot().work("n").unwrap().unwrap().id);
    commit(&store, |tx| {
        tx.rename("p", "n").and(tx.rename(&first, "other")).and(tx.purge_work("n"))
    });
    store.compact().unwrap();
    let names = store.snapshot().works_with_deleted("", None).map(|work| work.unwrap().name);
    assert_eq!(Vec::from_iter(names), ["other"]);
}

#[test]
fn nothing_is_dropped_unless_the_caller_asked() {
    let store = scratch();
    let [loose, shared] = [1, 2].map(|seed| store.put_blob(&noise(seed, 500)[..]).unwrap());
    let edition = commit(&store, |tx| {
        ["a", "b"].into_iter().try_for_each(|name| {
            tx.revise(name).edition(&Edition::from_elements([shared.element("x/y")])?).map(drop)
        })?;
        tx.purge_work("a").and(tx.put("b", "later")).and(tx.delete("b"))?;
        tx.put_edition(&Edition::from_text("standalone")?)
    });
    store.compact().unwrap();
    assert_eq!(
        [loose, shared].map(|blob| read_blob(&store.snapshot(), blob.hash).unwrap()),
        [noise(1, 500), noise(2, 500)]
    );
    assert_eq!(store.snapshot().stored_edition(edition).unwrap().text().unwrap(), "standalone");
    assert!(matches!(
        store.transaction().unwrap().purge_blob(shared.hash),
        Err(Error::Invalid { .. })
    ));
    commit(&store, |tx| {
        tx.purge_blob(loose.hash).and(tx.purge_edition(edition)).and(tx.purge_revision("b", 0))
    });
    assert!(
        [loose, shared].iter().all(|blob| store.snapshot().blob(blob.hash).is_err())
            && store.snapshot().stored_edition(edition).is_err()
    );
}

#[test]
fn thinning_keeps_the_latest_the_recent_and_every_head() {
    let store = scratch();
    commit(&store, |tx| {
        [0, 1, 2, 90, 4, 5, 6, 7]
            .into_iter()
            .try_for_each(|time| tx.revise("doc").time_ms(time).splice(0, 0, "x").map(drop))
    });
    commit(&store, |tx| tx.create_branch("doc", "pinned", 1));
    assert_eq!(commit(&store, |tx| tx.thin("doc", Retention::new().last(2).since_ms(50))), 4);
    store.compact().unwrap();
    let snapshot = store.snapshot();
    let kept = snapshot
        .revisions("doc")
        .unwrap()
        .map(Result::unwrap)
        .filter(|own| own.availability == Availability::Readable);
    assert_eq!(
        Vec::from_iter(kept.map(|own| (own.number, snapshot.text(&own).unwrap().len()))),
        [(1, 2), (3, 4), (6, 7), (7, 8)]
    );
}

#[test]
fn compaction_checks_for_free_space_first() {
    let disk = new_disk();
    put(&open(&disk).unwrap(), "doc", &prose(1, 50_000));
    let store = open(&disk).unwrap();
    let files = disk.media().files();
    disk.leave_room(9000);
    assert!(matches!(store.compact(), Err(Error::NoSpace { available: 9000, .. })));
    assert_eq!(disk.media().files(), files);
}

#[test]
fn files_stay_few_while_a_compaction_is_held_up() {
    let disk = new_disk();
    let gate = Arc::new(Barrier::new(2));
    let once = Once::new();
    let held = gate.clone();
    let hold_up = move |progress: Progress| {
        if progress.stage == "compacting" {
            once.call_once(|| (0..2).for_each(|_| _ = held.wait()));
        }
    };
    let store = options(&disk).tail_bytes(1).progress(hold_up).open("store").unwrap();
    (0..5).for_each(|seed| _ = put(&store, "doc", &prose(seed, 300)));
    commit(&store, |tx| tx.put("gone", "SECRET").and(tx.purge_work("gone")));
    let mut most = 0;
    std::thread::scope(|scope| {
        scope.spawn(|| store.compact().unwrap());
        gate.wait();
        for seed in 5..200 {
            put(&store, "doc", &prose(seed, 300));
            most = most.max(store.stats().packs);
        }
        gate.wait();
    });
    assert!(most < 20, "{most} packs");
    store.close().unwrap();
    let snapshot = open(&disk).unwrap().snapshot();
    assert!((0..200).all(|rev| *snapshot.text(("doc", rev)).unwrap() == prose(rev.into(), 300)));
    assert!(outcome(&disk) == Outcome::Sound && !any_file_holds(&disk.media().files(), b"SECRET"));
}

#[test]
fn a_damaged_pack_is_reported_and_kept_and_the_later_ones_are_merged() {
    let disk = new_disk();
    open(&disk).unwrap().put_blob(&noise(1, 40_000)[..]).unwrap();
    let mut files = disk.media().files();
    let pack = name_ending(&files, ".pack");
    files.get_mut(&pack).unwrap()[10_000..30_000].fill(0);
    let disk = disk_with(&files);
    let mut reports = 0;
    for seed in 0..100 {
        let store = open(&disk).unwrap();
        put(&store, "doc", &prose(seed, 300));
        assert!(store.stats().packs < 20);
        match store.close() {
            Err(Error::Damaged { file, .. }) if file == pack => reports += 1,
            closed => closed.unwrap(),
        }
    }
    assert!(reports > 0 && disk.media().files()[&pack] == files[&pack]);
    assert_eq!(text(&open(&disk).unwrap(), "doc"), prose(99, 300));
}

#[test]
fn an_edited_blob_shares_its_bytes_and_reads_by_range() {
    let store = scratch();
    let original = noise(1, 5 << 20);
    let edited = [&original[..1_000_000], b"inserted", &original[1_000_100..]].concat();
    let [_, second, empty] =
        [&original[..], &edited, &[]].map(|bytes| store.put_blob(bytes).unwrap());
    assert!(store.usage().unwrap().raw_bytes["blob"] < (5 << 20) + 1000);
    assert_eq!(
        (second.hash.0, read_blob(&store.snapshot(), empty.hash).unwrap()),
        (*blake3::hash(&edited).as_bytes(), vec![])
    );
    commit(&store, |tx| {
        tx.purge_blob(xudanu_engine::BlobHash(*blake3::hash(&original).as_bytes()))
    });
    assert_eq!(store.compact().unwrap().erased_bytes / 50, 2);
    let mut reader = store.snapshot().blob(second.hash).unwrap();
    let mut rng = Rng::with_seed(1);
    for start in (0..30).map(|_| rng.usize(..edited.len())).chain([999_990, edited.len()]) {
        let mut bytes = Vec::new();
        reader.seek(SeekFrom::Start(start as u64)).unwrap();
        reader.by_ref().take(300_000).read_to_end(&mut bytes).unwrap();
        assert!(bytes == edited[start..edited.len().min(start + 300_000)]);
    }
}

#[test]
fn a_power_cut_while_a_blob_is_erased_spares_the_bytes_that_another_shares() {
    let disk = new_disk();
    let original = noise(1, 600_000);
    let store = options(&disk).open("store").unwrap();
    let shorter = &original[..400_000];
    let [purged, kept] = [&original[..], shorter].map(|bytes| store.put_blob(bytes).unwrap().hash);
    assert!(store.usage().unwrap().raw_bytes["blob"] < 800_000);
    commit(&store, |tx| tx.purge_blob(purged));
    let disk = disk.sampled(100, None);
    assert!(store.compact().unwrap().erased_bytes > 0);
    let states = disk.take_crash_states();
    assert!(states.len() > 10);
    for state in states {
        let store = options(&SimDisk::new(state, 2)).open("store").unwrap();
        assert!(store.snapshot().blob(purged).is_err());
        store.compact().unwrap();
        assert!(read_blob(&store.snapshot(), kept).unwrap() == shorter);
        assert_eq!(store.usage().unwrap().reclaimable_bytes, 0);
    }
}

#[test]
fn stats_count_commits_and_each_kind_of_bytes_as_it_is_stored() {
    let store = scratch();
    let text = prose(1, 100_000);
    put(&store, "doc", &text);
    commit(&store, |tx| tx.put_blob(&noise(1, 50_000)[..]));
    store.compact().unwrap();
    let Usage { raw_bytes: raw, stored_bytes: stored, file_bytes, .. } = store.usage().unwrap();
    assert_eq!((store.stats().commits, raw["text"], raw["blob"]), (2, text.len() as u64, 50_000));
    assert!(stored["text"] < raw["text"] * 3 / 4 && (50_000..51_000).contains(&stored["blob"]));
    assert!((file_bytes * 4 / 5..file_bytes).contains(&stored.values().sum()), "{stored:?}");
}

#[test]
fn a_repeated_backup_copies_only_what_is_new_and_never_overwrites_other_commits() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let copy = folder.path().join("copy");
    let store = Store::open(&path).unwrap();
    store.put_blob(&noise(1, 500_000)[..]).unwrap();
    store.compact().unwrap();
    assert!(store.backup(&copy).unwrap().copied_bytes > 500_000);
    put(&store, "doc", "small");
    let beside = Options::new().read_only(true).open(&path).unwrap();
    assert!(beside.backup(&copy).unwrap().copied_bytes < 10_000);
    assert_eq!(store.backup(&copy).unwrap().copied_bytes, 0);
    assert_eq!(Options::new().check(&copy).unwrap().findings, []);

    assert_eq!(put(&Store::open(&copy).unwrap(), "doc", "written to the copy"), 1);
    put(&store, "doc", "written to the original");
    let files = read_folder(&copy);
    assert!(
        matches!(store.backup(&copy), Err(Error::Invalid { .. }))
            && matches!(scratch().backup(&copy), Err(Error::Invalid { .. }))
    );
    assert!(store.backup(&path).is_err() && read_folder(&copy) == files);
}

#[test]
fn after_any_damage_every_revision_is_right_or_reported_lost_and_a_backup_restores_all() {
    let mut rng = Rng::with_seed(3);
    let mut outcomes = [0; 3];
    for round in 0..12 {
        let closed = round % 3 > 0;
        let (sound, truth) = filled_store(&mut rng, 30, [300, 9000][round % 2], closed).unwrap();
        let backup = tempfile::tempdir().unwrap();
        write_folder(backup.path(), &sound);
        for kind in Kind::ALL.repeat(3) {
            let mut files = sound.clone();
            let what = damage::inflict(&mut files, kind, &mut rng, closed);
            let disk = disk_with(&files);
            let foreseen = options(&disk).repair("store", &Repair::new().dry_run(true)).unwrap();
            let salvaged =
                Model::read(&options(&disk).salvage(true).open("store").unwrap().snapshot())
                    .unwrap();
            assert!(disk.media().files() == files, "{what}");
            let report = options(&disk).repair("store", &Repair::new()).unwrap();
            assert_eq!(
                (foreseen.outcome, &foreseen.lost, salvaged),
                (report.outcome, &report.lost, read_model(&disk).unwrap()),
                "{what}"
            );
            damage::judge(&truth, &read_model(&disk).unwrap(), &report)
                .unwrap_or_else(|violation| panic!("{what}: {violation}"));
            assert!(
                !closed
                    || !matches!(kind, Kind::Bit | Kind::Sector)
                    || report.outcome != Outcome::RepairedWithLoss,
                "{what}"
            );
            outcomes[report.outcome as usize] += 1;

            // What is left can be searched, written and compacted.
            let store = open(&disk).unwrap();
            let mut model = read_model(&disk).unwrap();
            (0..5).for_each(|_| _ = model.check_search(&store.snapshot(), &mut rng).unwrap());
            commit(&store, |tx| {
                model.works.keys().try_for_each(|name| tx.put(name, &prose(9, 300)).map(drop))
            });
            model = Model::read(&store.snapshot()).unwrap();
            if report.outcome == Outcome::RepairedWithLoss {
                store.compact().unwrap();
            }
            store.close().unwrap();
            assert_eq!(
                (read_model(&disk).unwrap(), outcome(&disk)),
                (model, Outcome::Sound),
                "{what}"
            );

            let disk = disk_with(&files);
            let report =
                options(&disk).repair("store", &Repair::new().from_backup(backup.path())).unwrap();
            assert!(
                read_model(&disk).unwrap() == truth
                    && report.lost.is_empty()
                    && outcome(&disk) == Outcome::Sound,
                "{what}: {report:?}"
            );
            assert!(!closed || report.outcome != Outcome::RepairedWithLoss, "{what}: {report:?}");
        }
    }
    assert!(outcomes.iter().all(|&count| count > 20), "{outcomes:?}");
}

#[test]
fn commits_after_the_damage_are_saved_and_a_later_backup_brings_back_the_rest() {
    let mut files = killed_after(&["zero", &prose(1, 2000), "two", "three"]);
    let backup = tempfile::tempdir().unwrap();
    write_folder(backup.path(), &files);
    let tail = name_ending(&files, ".tail");
    files.get_mut(&tail).unwrap()[600..2800].fill(0xee);
    let disk = disk_with(&files);
    let report = options(&disk).repair("store", &Repair::new()).unwrap();
    assert_eq!(
        Vec::from_iter(report.lost.iter().map(|loss| (&*loss.work, loss.revision))),
        [("doc", 1), ("doc", 2), ("doc", 3)][..report.lost.len()]
    );
    assert!(
        report.findings[0].file == tail
            && report.findings[0].affects == report.lost
            && report.lost.len() < 3,
        "{report:?}"
    );
    assert_eq!(disk.media().files()[&report.quarantined[0]], files[&tail]);
    let store = open(&disk).unwrap();
    assert!(matches!(store.snapshot().text(("doc", 1)), Err(Error::Lost { number: 1, .. })));
    assert_eq!((text(&store, "doc"), put(&store, "doc", "four")), ("three".into(), 4));
    assert!(matches!(
        options(&disk).repair(Path::new("store"), &Repair::new()),
        Err(Error::Locked { .. })
    ));
    store.close().unwrap();

    assert_eq!(
        options(&disk).repair("store", &Repair::new().from_backup(backup.path())).unwrap().outcome,
        Outcome::Repaired
    );
    let snapshot = open(&disk).unwrap().snapshot();
    assert_eq!(
        [1, 2, 4].map(|rev| snapshot.text(("doc", rev)).unwrap().to_string()),
        [prose(1, 2000), "two".into(), "four".into()]
    );
    assert_eq!(outcome(&disk), Outcome::Sound);
}
