//! Damage to files: told from a torn write, and never passed off as data.

use super::*;

#[test]
fn a_flipped_bit_mid_log_is_not_taken_for_a_torn_tail() {
    let sound = killed_after(&["one", "two", "three"]);
    let tail = name_ending(&sound, ".tail");
    let truth = read_model(&disk_with(&sound)).unwrap();
    let mut refused = 0;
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
    let after = disk.media().files();
    let tail = name_ending(&before, ".tail");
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

#[test]
fn new_data_is_not_deduplicated_against_a_corrupt_copy() {
    let disk = new_disk();
    let original = prose(1, 300_000);
    let blob = noise(1, 300_000);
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
fn a_bad_index_checkpoint_changes_no_answer() {
    let (sound, truth) = filled(18, true);
    let (other, _) = filled(19, true);
    let checkpoints = Vec::from_iter(sound.keys().filter(|name| name.starts_with("index/")));
    let mut rng = Rng::with_seed(18);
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
    let own = frame_offsets(&sound[&tail]);
    let end = used(&sound[&tail]);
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

    let (mut files, _) = filled(19, true);
    let (other, _) = filled(20, true);
    let pack = name_ending(&files, ".pack");
    files.insert(pack, other[&name_ending(&other, ".pack")].repeat(9));
    files.retain(|name, _| !name.starts_with("index/"));
    assert!(is_damaged(read_model(&disk_with(&files))));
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
    let mut rng = Rng::with_seed(23);
    let mut passed = [0; 2];
    let (sound, truth) = filled(23, true);
    for round in 0..300 {
        let mut files = sound.clone();
        let what = inflict(&mut files, Kind::ALL[round % Kind::ALL.len()], &mut rng, true);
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
