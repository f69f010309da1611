//! History takes little room, and gives up nothing for that.

use std::collections::BTreeSet;

use fastrand::Rng;
use xudanu_engine::{At, Edition, Element, Error, Outcome, Policy, Repair, Store};
use xudanu_tests::simulation::{SimDisk, options};

use crate::support::*;

fn folder_len(disk: &SimDisk) -> usize {
    disk.media().files().values().map(Vec::len).sum()
}

/// Types `text` letter by letter, with a slip now and then. Returns the number of edits.
fn type_text(store: &Store, name: &str, text: &str) -> usize {
    let rng = &mut Rng::with_seed(1);
    // Before the present of the simulated clock, as the times of a real trace are.
    let mut time = 1_600_000_000_000;
    let mut edits = 0;
    let mut splice = |at: usize, delete: u64, insert: &str, pause: i64| {
        time += pause;
        edits += 1;
        let mut tx = store.transaction().unwrap();
        tx.revise(name).author("ada").time_ms(time).splice(at as u64, delete, insert).unwrap();
        tx.commit_deferred().unwrap();
    };
    for (at, letter) in text.chars().enumerate() {
        if rng.u8(..20) == 0 {
            splice(at, 0, "q", 0);
            splice(at, 1, "", 1000);
        }
        splice(at, 0, &letter.to_string(), if rng.u8(..5) == 0 { 1000 } else { 0 });
    }
    edits
}

fn ids(store: &Store, name: &str) -> Vec<[u8; 32]> {
    store.snapshot().revisions(name).unwrap().map(|revision| revision.unwrap().id.0).collect()
}

#[test]
fn a_keystroke_takes_a_few_bytes_and_keeps_its_id() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    let edits = type_text(&store, "doc", &prose(1, 40_000));
    let before = ids(&store, "doc");
    store.close().unwrap();
    assert!(folder_len(&disk) < 20 * edits, "{} for {edits}", folder_len(&disk));
    open(&disk).unwrap().compact().unwrap();
    assert!(folder_len(&disk) < 8 * edits, "{} for {edits}", folder_len(&disk));

    let store = open(&disk).unwrap();
    assert!(ids(&store, "doc") == before);
    assert_eq!(store.check().unwrap().findings, []);
    // Importing finds each revision by its id, which no checkpoint has.
    let mut export = Vec::new();
    store.snapshot().export(&mut export).unwrap();
    assert_eq!(store.import(&export[..]).unwrap().revisions, 0);
}

#[test]
fn what_was_typed_and_purged_is_in_no_recipe() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    put(&store, "doc", "");
    type_text(&store, "doc", "An open start. ");
    let len = text(&store, "doc").len() as u64;
    let secret = commit(&store, |tx| tx.revise("doc").message("my PIN").splice(len, 0, "PIN 4711"));
    commit(&store, |tx| tx.revise("doc").splice(len, 8, ""));
    let before = ids(&store, "doc");
    store.compact().unwrap();
    assert!(columns_hold(&disk.media().files(), b"PIN 4711"));
    commit(&store, |tx| tx.purge_revision("doc", secret));
    store.compact().unwrap();
    assert!(!any_file_holds(&disk.media().files(), b"PIN"));
    assert_eq!(ids(&store, "doc"), before);
}

/// A compacted store whose pack has a dictionary. Every tenth work has `refrain` too.
fn with_dictionary(refrain: &str) -> SimDisk {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    commit(&store, |tx| {
        (0..100).try_for_each(|number| {
            // Too short to be shared, so that each copy is stored.
            let refrains = (0..20).map(|line| format!("{refrain} {}\n", number * 20 + line));
            let extra = if number % 10 == 0 { String::from_iter(refrains) } else { String::new() };
            tx.put(&number.to_string(), &(extra + &prose(number, 11_000))).map(drop)
        })
    });
    store.compact().unwrap();
    store.close().unwrap();
    disk
}

#[test]
fn a_purge_reaches_the_dictionary() {
    let refrain = "the word of the day is xyzzy";
    let disk = with_dictionary(refrain);
    assert!(dictionary_holds(&disk.media().files(), refrain.as_bytes()));
    let store = open(&disk).unwrap();
    commit(&store, |tx| {
        (0..100).step_by(10).try_for_each(|number| tx.purge_work(&number.to_string()))
    });
    store.compact().unwrap();
    assert!(!any_file_holds(&disk.media().files(), b"xyzzy"));
    assert_eq!(store.check().unwrap().findings, []);
}

#[test]
fn one_destroyed_copy_of_the_dictionary_loses_nothing() {
    let mut files = with_dictionary("a refrain").media().files();
    let name = name_ending(&files, ".pack");
    // Beyond what parity can mend, and within the first copy.
    files.get_mut(&name).unwrap()[1024..8 * 1024].fill(0);
    let disk = disk_with(&files);
    let reads = |store: Store| {
        assert!((1..10).all(|number| text(&store, &number.to_string()) == prose(number, 11_000)))
    };
    reads(options(&disk).read_only(true).open("store").unwrap());
    assert_eq!(options(&disk).repair("store", &Repair::new()).unwrap().outcome, Outcome::Repaired);
    reads(open(&disk).unwrap());
}

#[test]
fn ten_times_the_heads_take_ten_times_the_room() {
    for on_branches in [false, true] {
        let [few, many] = [150, 1500].map(|heads| {
            let store = scratch();
            put(&store, "doc", "base");
            for head in 0..heads {
                commit(&store, |tx| match on_branches {
                    false => tx.revise("doc").parents(&[0]).splice(0, 0, "x"),
                    true => {
                        let name = format!("b{head}");
                        tx.create_branch("doc", &name, 0)?;
                        tx.revise("doc").on_branch(&name).splice(0, 0, "x")
                    }
                });
            }
            let work = store.snapshot().work("doc").unwrap().unwrap();
            assert_eq!(
                work.heads,
                if on_branches { vec![0] } else { Vec::from_iter((1..=heads).rev()) }
            );
            store.compact().unwrap();
            store.usage().unwrap().raw_bytes["changes"]
        });
        assert!(many <= 12 * few, "{few} and {many}");
    }
}

/// The revisions of the main line that no later one of it descends from, the latest first.
fn heads_by_ancestry(store: &Store) -> Vec<u32> {
    let snapshot = store.snapshot();
    let mut below = BTreeSet::new();
    let mut heads = Vec::new();
    for rev in (0..snapshot.work("doc").unwrap().unwrap().revisions).rev() {
        let revision = snapshot.revision(("doc", rev)).unwrap();
        heads.extend((revision.branch.is_none() && !below.contains(&rev)).then_some(rev));
        if revision.branch.is_none() || below.contains(&rev) {
            below.extend(revision.parents);
        }
    }
    heads
}

#[test]
fn many_heads_stay_right_through_merges_branches_deletions_reopening_and_import() {
    for seed in 0..4 {
        let rng = &mut Rng::with_seed(seed);
        let disk = new_disk();
        let mut store = open(&disk).unwrap();
        put(&store, "doc", "base");
        commit(&store, |tx| tx.create_branch("doc", "side", 0));
        for count in 1..250 {
            let parent = rng.u32(..count);
            let was_deleted = rng.u8(..40) == 0;
            if was_deleted {
                commit(&store, |tx| tx.delete("doc"));
            }
            commit(&store, |tx| {
                let revise = tx.revise("doc");
                match rng.u8(..8) {
                    0 => revise.on_branch("side").parents(&[parent]).put("side"),
                    1 if parent > 0 => {
                        Ok(revise.merge(parent, rng.u32(..parent), Policy::Target)?.revision)
                    }
                    _ => revise.parents(&[parent]).put("main"),
                }
            });
            if rng.u8(..60) == 0 {
                store.close().unwrap();
                store = open(&disk).unwrap();
            }
            let work = store.snapshot().work("doc").unwrap().unwrap();
            assert_eq!(
                (&work.heads, work.deleted),
                (&heads_by_ancestry(&store), false),
                "seed {seed}"
            );
            assert_eq!(store.snapshot().revision("doc").unwrap().number, work.heads[0]);
        }
        let mut export = Vec::new();
        store.snapshot().export(&mut export).unwrap();
        let copy = scratch();
        copy.import(&export[..]).unwrap();
        assert_eq!(copy.snapshot().work("doc").unwrap(), store.snapshot().work("doc").unwrap());
        assert_eq!(store.check().unwrap().findings, []);
    }
}

#[test]
fn a_repair_works_out_many_heads_again_when_their_list_is_destroyed() {
    let disk = new_disk();
    let store = open(&disk).unwrap();
    put(&store, "doc", "base");
    let add_heads = |store: &Store, count| {
        (0..count).for_each(|_| _ = commit(store, |tx| tx.revise("doc").parents(&[0]).put("x")))
    };
    add_heads(&store, 40);
    store.close().unwrap();
    let first = name_ending(&disk.media().files(), ".pack");
    let store = open(&disk).unwrap();
    add_heads(&store, 2);
    store.close().unwrap();
    let mut files = disk.media().files();
    files.remove(&first);
    let disk = disk_with(&files);
    assert_eq!(
        options(&disk).repair("store", &Repair::new()).unwrap().outcome,
        Outcome::RepairedWithLoss
    );
    let store = open(&disk).unwrap();
    let heads = store.snapshot().work("doc").unwrap().unwrap().heads;
    assert!(heads.contains(&41) && heads.contains(&42), "{heads:?}");
    assert_eq!(outcome(&disk), Outcome::Sound);
}

#[test]
fn a_time_finds_its_revision_among_many_in_any_order_of_times() {
    for disorder in [0, 300, 100_000] {
        let rng = &mut Rng::with_seed(1);
        let disk = new_disk();
        let store = options(&disk).tail_bytes(40 << 10).open("store").unwrap();
        let times = Vec::from_iter((0..700).map(|rev| rev / 2 * 10 + rng.i64(0..=disorder)));
        for &time in &times {
            commit(&store, |tx| tx.revise("doc").time_ms(time).splice(0, 0, "x"));
        }
        for _ in 0..200 {
            let time = rng.i64(-20..3600 + disorder);
            let expected = times.iter().zip(0..).filter(|(own, _)| **own <= time).max();
            match store.snapshot().revision(At::time("doc", time)) {
                Err(Error::NoSuchRevision { .. }) => assert_eq!(expected, None),
                found => assert_eq!(Some(found.unwrap().number), expected.map(|(_, rev)| rev)),
            }
        }
    }
}

#[test]
fn each_revision_of_a_growing_list_has_its_own_elements() {
    let store = scratch();
    let element = |number: u32| Element::Data(number.to_le_bytes().into());
    let mut tx = store.transaction().unwrap();
    tx.revise("list").edition(&Edition::new()).unwrap();
    for number in 0..2200 {
        let list = tx.snapshot().edition("list").unwrap();
        tx.revise("list").edition(&list.with(number.into(), element(number)).unwrap()).unwrap();
    }
    tx.commit().unwrap();
    store.clear_caches();
    let rng = &mut Rng::with_seed(1);
    for _ in 0..500 {
        let rev = rng.u32(1..=2200);
        let list = store.snapshot().edition(("list", rev)).unwrap();
        let at = rng.u32(..rev);
        assert_eq!((list.len(), list.get(at.into()).unwrap()), (rev.into(), Some(element(at))));
    }
}
