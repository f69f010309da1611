//! Life after a loss: export, push and later repairs, on stores with several damages at once.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use xudanu_engine::{
    Availability, Error, Finding, Outcome, Repair, Report, RevisionId, Store, WorkId,
};
use xudanu_tests::{
    damage::{Files, Kind, inflict},
    model::Model,
    simulation::{Media, SimDisk},
};

use crate::{flaky::Flaky, support::*};

/// The work and text of every revision that can be read.
type Texts = BTreeMap<RevisionId, (WorkId, String)>;

fn readable(store: &Store) -> Texts {
    let snapshot = store.snapshot();
    let mut all = BTreeMap::new();
    for work in snapshot.works_with_deleted("", None) {
        for revision in snapshot.revisions(&work.unwrap().name).unwrap().map(Result::unwrap) {
            if revision.availability == Availability::Readable {
                all.insert(
                    revision.id,
                    (revision.work_id, snapshot.text(&revision).unwrap().to_string()),
                );
            }
        }
    }
    all
}

#[track_caller]
fn assert_holds(store: &Store, wanted: &Texts) {
    let own = readable(store);
    let missing = Vec::from_iter(
        wanted
            .iter()
            .filter(|(id, (_, text))| own.get(id).is_none_or(|own| own.1 != *text))
            .map(|(id, _)| id),
    );
    assert!(missing.is_empty(), "{missing:?} are missing");
    // A copy of a store with losses has them too, and no repair of its own has reported them.
    let report = store.check().unwrap();
    let mut damage = report.findings.iter().filter(|finding| finding.kind.is_damage());
    let is_from_source = |finding: &Finding| finding.problem.starts_with("an import or a pull");
    assert!(damage.all(is_from_source), "{report:?}");
}

#[track_caller]
fn assert_exports(store: &Store) {
    let copy = self::store(99);
    let mut export = Vec::new();
    store.snapshot().export(&mut export).unwrap();

    copy.import(&export[..]).unwrap();
    assert_holds(&copy, &readable(store));
    let outline = |store: &Store| {
        let works =
            store.snapshot().works_with_deleted("", None).map(Result::unwrap).collect::<Vec<_>>();
        Vec::from_iter(works.into_iter().map(|work| (work.name, work.revisions)))
    };
    assert_eq!(outline(&copy), outline(store));
}

#[track_caller]
fn repair(disk: &SimDisk, repair: Repair) -> Report {
    let report = options_on(disk).repair("store", &repair).unwrap();
    assert!(report.outcome != Outcome::Damaged, "{:?}", report.findings.last());
    report
}

/// Checks what the trace positions say against the parents.
fn assert_ancestry(store: &Store, truth: &Model) {
    for (name, work) in &truth.works {
        let mut seen: Vec<BTreeSet<u32>> = Vec::new();
        for (rev, revision) in (0..).zip(&work.revisions) {
            let inherited = revision.parents.iter().flat_map(|&parent| &seen[parent as usize]);
            let own: BTreeSet<u32> = inherited.copied().chain([rev]).collect();
            assert!(store.snapshot().ancestors(name, rev).unwrap().iter().eq(&own), "{name}@{rev}");
            seen.push(own);
        }
    }
}

/// Saves on each head that is not `spared`, with a clock that is behind.
fn edit_heads(store: &Store, spared: &Texts, text: &str) {
    for work in store.snapshot().works("", None).map(Result::unwrap) {
        if store.snapshot().revision(&work.name).is_ok_and(|head| !spared.contains_key(&head.id)) {
            write(store, |tx| tx.revise(&work.name).time_ms(5).put(text));
        }
    }
}

/// Up to three damages, short of leaving nothing that tells which store it is or where it ends.
fn damaged(sound: &Files, rng: &mut Rng) -> Files {
    let mut files = sound.clone();
    let keeps_index = rng.bool();
    files.retain(|name, _| keeps_index || !name.starts_with("index/"));
    let last_pack = sound.keys().rfind(|name| name.ends_with(".pack")).unwrap();
    for _ in 0..rng.u8(1..4) {
        let kind = [Kind::Run, Kind::Truncated, Kind::Deleted][rng.usize(..3)];
        let mut spoiled = files.clone();
        println!("{}", inflict(&mut spoiled, kind, rng, true));
        spoiled.retain(|_, bytes| !bytes.is_empty());
        let has_header = |bytes: &Vec<u8>| bytes.starts_with(&sound[last_pack][..48]);
        if spoiled.get("MANIFEST") == sound.get("MANIFEST")
            || spoiled.get(last_pack).is_some_and(has_header)
        {
            files = spoiled;
        }
    }
    files
}

/// Returns whether a repair without help lost anything.
fn run(seed: u64) -> bool {
    println!("seed {seed}");
    let rng = &mut Rng::with_seed(seed);
    let remote = Flaky::new().remote();
    let disk = SimDisk::new(Media::default(), seed + 100);
    let mut truth = Model::default();
    let folder = tempfile::tempdir().unwrap();
    let pushed = if rng.bool() { 40 } else { rng.usize(1..40) };
    let store = options_on(&disk).tail_bytes(rng.u64(5_000..60_000)).open("store").unwrap();
    let mut copied = Texts::new();
    let mut purged = Texts::new();
    for count in 1..=40 {
        write(&store, |tx| truth.change(tx, rng, 4000));
        purged.extend(readable(&store));
        if count == pushed {
            store.push(&remote).and(store.backup(&folder)).unwrap();
            copied = readable(&store);
        }
    }
    let peer = clone(1, &remote);
    let is_shared = pushed < 40 && rng.bool();
    if is_shared {
        for writer in [&peer, &store, &peer] {
            edit_heads(writer, &Texts::new(), "shared");
            exchange(&remote, &[&peer, &store]);
        }
    }
    let all = readable(&store);
    purged.retain(|id, _| !all.contains_key(id));
    // A store may forget a purge that the others remember.
    let unpurged = |mut texts: Texts| {
        let is_purged = |work: &WorkId| {
            purged.values().any(|own| own.0 == *work) && all.values().all(|own| own.0 != *work)
        };
        texts.retain(|id, (work, _)| !purged.contains_key(id) && !is_purged(work));
        texts
    };
    let copied = unpurged(copied);
    store.close().unwrap();

    let files = damaged(&disk.media().files(), rng);
    let source = |from_backup: bool| match from_backup {
        true => Repair::new().from_backup(folder.path()),
        false => Repair::new().from_remote(remote.clone()),
    };
    let open = |disk: &SimDisk| options_on(disk).open("store").unwrap();

    // With help at once.
    for from_backup in [true, false] {
        let disk = SimDisk::new(Media::of(files.clone()), seed + 200);
        let outcome = repair(&disk, source(from_backup)).outcome;
        let store = open(&disk);
        assert_sound(&store);
        assert_holds(&store, if outcome == Outcome::RepairedWithLoss { &copied } else { &all });
        assert_exports(&store);
        if !is_shared && (pushed == 40 || outcome != Outcome::RepairedWithLoss) {
            assert!(Model::read(&store.snapshot()).unwrap() == truth, "backup: {from_backup}");
            assert_ancestry(&store, &truth);
        }
    }

    // Alone, then saved on and pushed, and with help only after that.
    let disk = SimDisk::new(Media::of(files), seed + 300);
    let report = repair(&disk, Repair::new());
    let go_on = |store: &Store, text: &str| {
        edit_heads(store, &purged, text);
        assert_exports(store);
        match store.push(&remote) {
            // The end of its log is gone, so it cannot prove to be the copy that pushed.
            Err(Error::Diverged { .. }) => return,
            pushed => pushed.unwrap(),
        };
        peer.pull(&remote).unwrap();
        assert_holds(&peer, &unpurged(readable(store)));
        assert_holds(&clone(2, &remote), &unpurged(readable(store)));
    };
    let store = open(&disk);
    go_on(&store, "after the loss");
    let kept = unpurged(readable(&store));
    store.close().unwrap();
    let later = source(rng.bool());
    repair(&disk, later.clone());
    assert_eq!(repair(&disk, later).outcome, Outcome::Sound);
    let store = open(&disk);
    assert_sound(&store);
    assert_holds(&store, &kept);
    // A loss that left no trace gives a later repair nothing to go by.
    if !report.lost.is_empty() {
        assert_holds(&store, &copied);
    }
    go_on(&store, "after the restoration");
    report.outcome == Outcome::RepairedWithLoss
}

#[test]
fn a_store_that_has_lost_something_still_exports_pushes_and_takes_it_back() {
    let seeds = std::env::var("XUDANU_SEEDS").map_or(60, |count| count.parse().unwrap());
    let lossy = (0..seeds).filter(|&seed| run(seed)).count() as u64;
    assert!(lossy > seeds / 3, "only {lossy} runs lost anything");
}
