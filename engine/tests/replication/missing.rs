//! Copies that lack content: the exchange says so, the check says so, and a later pull mends them.

use std::sync::Arc;

use fastrand::Rng;
use serde_json::Value;
use xudanu_engine::{Blob, Edition, FindingKind, Outcome, Repair, Store};
use xudanu_tests::{
    model::read_blob,
    simulation::{Media, SimDisk},
    words,
};

use crate::{flaky::Flaky, support::*};

/// The export of `store`, with each event as `alter` leaves it; it is dropped if that is null.
fn altered_export(store: &Store, alter: impl Fn(&mut Value)) -> Vec<u8> {
    let lines = String::from_utf8(export(store)).unwrap();
    let mut lines = Vec::from_iter(lines.lines().map(|line| serde_json::from_str(line).unwrap()));
    lines.iter_mut().for_each(alter);
    lines.retain(|line| !line.is_null());
    let events = lines.len() - 2;
    lines[events + 1]["end"]["events"] = events.into();
    lines.iter().flat_map(|line| format!("{line}\n").into_bytes()).collect()
}

/// Checks a store with one loss that came by an import, and then has a repair report it.
#[track_caller]
fn assert_is_damage_until_reported(disk: &SimDisk, lost_revisions: usize) {
    let options = options_on(disk);
    let report = options.check("store").unwrap();
    assert_eq!(report.outcome, Outcome::Damaged);
    assert_eq!(
        [report.lost.len(), report.other_losses.len()],
        [lost_revisions, 1 - lost_revisions]
    );
    assert_eq!(options.repair("store", &Repair::new()).unwrap().outcome, Outcome::RepairedWithLoss);
    options.open("store").unwrap().compact().unwrap();
    let report = options.check("store").unwrap();
    assert_eq!(report.outcome, Outcome::Sound);
    let notes =
        Vec::from_iter(report.findings.iter().filter(|note| note.kind == FindingKind::Lost));
    assert_eq!(Vec::from_iter(notes.iter().map(|note| note.affects.len())), [lost_revisions]);
}

#[test]
fn a_revision_that_arrives_without_its_base_is_counted_and_is_damage() {
    let disk = SimDisk::new(Media::default(), 2);
    let a = store(1);
    let b = options_on(&disk).open("store").unwrap();
    put(&a, "page", "first");
    write(&a, |tx| tx.revise("page").splice(0, 1, "F"));
    let lines = altered_export(&a, |line| {
        if line["revision"]["number"] == 0 {
            line["revision"]["content"] = "purged".into();
        }
    });
    for _ in 0..2 {
        assert_eq!(b.import(&lines[..]).unwrap().missing, 1);
    }
    b.close().unwrap();

    // A whole export mends it.
    let copy = || SimDisk::new(Media::of(disk.media().files()), 3);
    let mended = options_on(&copy()).open("store").unwrap();
    assert_eq!(mended.import(&export(&a)[..]).unwrap().missing, 0);
    assert_eq!(text(&mended, "page"), "First");
    assert!(mended.check().unwrap().findings.iter().all(|note| note.kind == FindingKind::Index));
    assert_is_damage_until_reported(&disk, 1);
}

#[test]
fn a_blob_that_arrives_as_lost_is_damage() {
    let disk = SimDisk::new(Media::default(), 2);
    let a = store(1);
    let b = options_on(&disk).open("store").unwrap();
    save_blob(&a, "file", b"bytes");
    let lines = altered_export(&a, |line| {
        if !line["blob_bytes"].is_null() {
            *line = Value::Null;
        } else if !line["blob"].is_null() {
            *line = serde_json::json!({"lost_blob": {"hash": line["blob"]["hash"]}});
        }
    });
    assert_eq!(b.import(&lines[..]).unwrap().missing, 0);
    b.close().unwrap();
    assert_is_damage_until_reported(&disk, 0);
}

/// A remote where one store has purged a blob and pushed an image, and another's revision holds
/// that blob. Also the blob, and the only segment that has its bytes.
fn remote_with_an_old_blob(bytes: &[u8]) -> (Arc<Flaky>, Blob, String) {
    let flaky = Flaky::new();
    let a = store(1);
    let b = store(2);
    let blob = save_blob(&a, "first", bytes);
    a.push(&flaky.remote()).unwrap();
    let segment = flaky.names("segments").remove(0);
    b.pull(&flaky.remote()).unwrap();
    write(&b, |tx| tx.revise("second").edition(&Edition::from_elements([blob.element("a/b")])?));
    b.push(&flaky.remote()).unwrap();
    write(&a, |tx| tx.purge_work("first"));
    a.push(&flaky.remote().image_interval(1.try_into().unwrap())).unwrap();
    (flaky, blob, segment)
}

#[test]
fn a_clone_and_a_pull_count_a_blob_that_the_remote_has_lost() {
    let (flaky, blob, segment) = remote_with_an_old_blob(b"bytes");
    let saved = flaky.bytes(&segment);
    flaky.set(&segment, None);
    let copy = clone(3, &flaky.remote());
    assert_eq!(copy.opened().missing, 1);
    assert_eq!(copy.pull(&flaky.remote()).unwrap().missing, 1);
    assert_eq!(store(4).import(&export(&copy)[..]).unwrap().missing, 1);
    flaky.set(&segment, Some(saved));
    assert_eq!(copy.pull(&flaky.remote()).unwrap().missing, 0);
    assert_eq!(read_blob(&copy.snapshot(), blob.hash).unwrap(), b"bytes");
}

#[test]
fn a_pull_that_fetches_a_blob_goes_on_after_a_power_cut_at_any_point() {
    let bytes = words::bytes(&mut Rng::with_seed(1), 30_000);
    // The blob is fetched along with its revision, or for one that an earlier pull left without it.
    for is_left_missing in [false, true] {
        let (flaky, blob, segment) = remote_with_an_old_blob(&bytes);
        let disk = SimDisk::new(Media::default(), 3).sampled(100, None);
        let copy = options_on(&disk).tail_bytes(8 << 10).open("store").unwrap();
        if is_left_missing {
            let saved = flaky.bytes(&segment);
            flaky.set(&segment, None);
            assert_eq!(copy.pull(&flaky.remote()).unwrap().missing, 1);
            flaky.set(&segment, Some(saved));
        }
        disk.take_crash_states();
        copy.pull(&flaky.remote()).unwrap();
        let revive = |media| options_on(&SimDisk::new(media, 4)).open("store").unwrap();
        let has_blob = |store: &Store| {
            read_blob(&store.snapshot(), blob.hash).map(|read| assert!(read == bytes)).is_ok()
        };
        assert!(has_blob(&revive(disk.power_cut())));

        let mut without_blob = 0;
        for revived in disk.take_crash_states().into_iter().map(revive) {
            let has_revision = revived.snapshot().work("second").unwrap().is_some();
            assert!(has_blob(&revived) || !has_revision || is_left_missing);
            without_blob += usize::from(!has_blob(&revived));
            assert_eq!(revived.pull(&flaky.remote()).unwrap().missing, 0);
            assert!(has_blob(&revived));
            assert_sound(&revived);
        }
        assert!(without_blob > 0, "no power cut came before the blob");
    }
}
