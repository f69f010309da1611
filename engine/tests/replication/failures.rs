//! Every request, in turn, fails or loses its reply; and the power fails.

use std::num::NonZeroU64;

use fastrand::Rng;
use xudanu_engine::{Error, Options, Result};
use xudanu_tests::{
    simulation::{Media, SimDisk},
    words,
};

use crate::{
    flaky::{FAULTS, Fault, Flaky},
    support::*,
};

/// Runs `scenario` with each fault at each request, until it says that the fault never came.
fn at_every_request(fewest: usize, scenario: impl Fn(usize, Fault) -> bool) {
    for fault in FAULTS {
        let requests = (0..).take_while(|&skip| scenario(skip, fault)).count();
        assert!(requests >= fewest, "only {requests} requests");
    }
}

/// A request that the client repeats must not show, and one that fails must.
#[track_caller]
fn check_outcome<T: std::fmt::Debug>(outcome: Result<T>, fault: Fault, came: bool) {
    match outcome {
        Ok(_) if !came || fault == Fault::Repeated => {}
        Err(Error::Remote { cause, .. }) if came && fault != Fault::Repeated => {
            assert!(cause.contains("injected"), "{cause}");
        }
        other => panic!("{fault:?} gave {other:?}"),
    }
}

#[test]
fn a_push_can_be_repeated_after_any_failure() {
    for (earlier, more) in [(0, false), (0, true), (3, false), (3, true)] {
        at_every_request(8, |skip, fault| {
            let flaky = Flaky::new();
            let a = store(1);
            let remote = || flaky.remote().image_interval(NonZeroU64::new(2).unwrap());
            for number in 0..earlier {
                put(&a, "page", &format!("version {number}"));
                a.push(&remote()).unwrap();
            }
            put(&a, "page", "in flight");
            flaky.fail(skip, fault);
            let outcome = a.push(&remote());
            let came = !flaky.disarm();
            check_outcome(outcome, fault, came);
            if more {
                put(&a, "page", "written since");
            }
            a.push(&remote()).unwrap();
            assert!(flaky.names("logs").len() <= earlier + 1 + usize::from(more));
            assert_same(&a, &clone(2, &remote()));
            came
        });
    }
}

#[test]
fn a_pull_can_be_repeated_after_any_failure() {
    let flaky = Flaky::new();
    let a = store(1);
    let b = store(2);
    for (number, writer) in [&a, &b, &a, &b, &a, &a].into_iter().enumerate() {
        put(writer, "page", &format!("version {number}"));
        exchange(&flaky.remote().image_interval(NonZeroU64::new(3).unwrap()), &[&a, &b]);
    }
    at_every_request(15, |skip, fault| {
        let c = store(3);
        flaky.fail(skip, fault);
        let outcome = c.pull(&flaky.remote());
        let came = !flaky.disarm();
        check_outcome(outcome, fault, came);
        assert_sound(&c);
        c.pull(&flaky.remote()).unwrap();
        assert_same(&a, &c);
        came
    });
}

#[test]
fn a_clone_that_fails_leaves_nothing() {
    let flaky = Flaky::new();
    let a = store(1);
    let folder = tempfile::tempdir().unwrap();
    for text in ["one", "two"] {
        put(&a, "page", text);
        a.push(&flaky.remote()).unwrap();
    }
    let to = folder.path().join("to");
    let copy = (0..).find_map(|skip| {
        assert!(!to.exists());
        flaky.fail(skip, Fault::Refused);
        Options::new().open_clone(&flaky.remote(), &to).ok()
    });
    assert_same(&a, &copy.unwrap());
}

#[test]
fn an_edit_of_what_a_broken_pull_brought_waits_for_the_whole_entry() {
    let flaky = Flaky::new();
    let rng = &mut Rng::with_seed(1);
    let mut stores = [store(1), store(2)];
    // Logs are read in this order, so the dependent one comes first.
    stores.sort_by_key(|store| store.id());
    let [b, a] = stores;
    let remote = flaky.remote();
    put(&a, "early", "in the first segment");
    a.put_blob(&words::bytes(rng, 3 << 20)[..]).unwrap();
    put(&a, "late", "in the second");
    a.push(&remote).unwrap();

    let small = flaky.names("segments").into_iter().min_by_key(|name| flaky.bytes(name).len());
    let (name, bytes) = small.map(|name| (name.clone(), flaky.bytes(&name))).unwrap();
    flaky.set(&name, None);
    assert!(matches!(b.pull(&remote), Err(Error::BadObject { .. })));
    write(&b, |tx| tx.revise("early").splice(0, 2, "IN"));
    assert_eq!(b.push(&remote).unwrap().commits, 1);
    flaky.set(&name, Some(bytes));

    let c = clone(3, &remote);
    assert_eq!(text(&c, "early"), "IN the first segment");
    b.pull(&remote).unwrap();
    assert_same(&b, &c);
}

#[test]
fn no_power_cut_takes_back_a_commit_that_was_pushed() {
    for seed in 0..20 {
        let disk = SimDisk::new(Media::default(), seed);
        let remote = Flaky::new().remote();
        let writer = options_on(&disk).open("store").unwrap();
        let reader = options_on(&disk).read_only(true).open("store").unwrap();
        for number in 0..5 {
            let mut tx = writer.transaction().unwrap();
            tx.put("page", &format!("version {number}")).unwrap();
            tx.commit_deferred().unwrap();
        }
        let pusher = if seed % 2 == 0 { &writer } else { &reader };
        assert_eq!(pusher.push(&remote).unwrap().commits, 5);

        let revived = options_on(&SimDisk::new(disk.power_cut(), !seed)).open("store").unwrap();
        assert_eq!(put(&revived, "page", "after the cut"), 5);
        assert_eq!(revived.push(&remote).unwrap().commits, 1);
    }
}

#[test]
fn a_pull_goes_on_after_a_power_cut_at_any_point() {
    let remote = Flaky::new().remote();
    let a = store(1);
    for number in 0..8 {
        put(&a, "page", &words::text(&mut Rng::with_seed(number), 2000));
        a.push(&remote).unwrap();
    }
    let disk = SimDisk::new(Media::default(), 2).sampled(100, None);
    let b = options_on(&disk).tail_bytes(8 << 10).open("store").unwrap();
    b.pull(&remote).unwrap();
    let revive = |media| options_on(&SimDisk::new(media, 3)).open("store").unwrap();
    assert_same(&a, &revive(disk.power_cut()));

    let states = disk.take_crash_states();
    assert!(states.len() > 20);
    for revived in states.into_iter().map(revive) {
        revived.pull(&remote).unwrap();
        assert_same(&a, &revived);
        assert_eq!(revived.push(&remote).unwrap().commits, 0);
    }
}
