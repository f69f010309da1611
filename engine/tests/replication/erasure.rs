//! Carrying a purge to the objects of a remote.

use std::sync::Arc;

use xudanu_engine::Store;

use crate::{flaky::*, support::*};

const SECRET: &str = "the password is 7f3a9c";

/// A remote with images, whose writer has purged a revision in mid-history and a work with a blob,
/// and a replica that has not heard of that.
fn after_purges() -> (Arc<Flaky>, Store, Store) {
    let (flaky, a) = (Flaky::with_upkeep(), store(1));
    let remote = flaky.remote().image_interval(2.try_into().unwrap());
    save_blob(&a, "photo", &noise(1, 20_000));
    for text in ["before. ", &format!("before. {SECRET} kept"), "before.  kept, and more"] {
        put(&a, "page", text);
        a.push(&remote).unwrap();
    }
    let offline = clone(2, &remote);
    write(&a, |tx| tx.purge_revision("page", 1).and_then(|()| tx.purge_work("photo")));
    assert!(flaky.holds(SECRET.as_bytes()) && flaky.holds(&noise(1, 20_000)));
    (flaky, a, offline)
}

#[track_caller]
fn assert_erased(flaky: &Arc<Flaky>, a: &Store) {
    assert!(!flaky.holds(SECRET.as_bytes()) && !flaky.holds(&noise(1, 20_000)));
    let copy = clone(9, &flaky.remote());
    assert_same(a, &copy);
    assert_sound(&copy);
}

#[test]
fn no_object_holds_what_was_erased_and_an_offline_replica_does_not_bring_it_back() {
    let (flaky, a, offline) = after_purges();
    assert!(a.erase_from_remote(&flaky.remote()).unwrap() > 20_000);
    assert_erased(&flaky, &a);

    // With an image, it would send all that it has.
    let remote = flaky.remote().image_interval(1.try_into().unwrap());
    for text in ["written offline", "and again"] {
        put(&offline, "notes", text);
        offline.push(&remote).unwrap();
    }
    exchange(&flaky.remote(), &[&a, &offline]);
    assert_erased(&flaky, &a);
    assert_same(&a, &offline);
}

#[test]
fn a_failure_of_any_request_leaves_the_remote_whole_and_the_next_erasure_succeeds() {
    for fault in [Fault::Refused, Fault::ReplyLost] {
        for skip in 0.. {
            let (flaky, a, _) = after_purges();
            flaky.fail(skip, fault);
            let outcome = a.erase_from_remote(&flaky.remote());
            if flaky.disarm() {
                assert!(skip > 20);
                break;
            }
            if outcome.is_err() {
                assert_eq!(text(&clone(3, &flaky.remote()), "page"), text(&a, "page"));
                a.erase_from_remote(&flaky.remote()).unwrap();
            }
            assert_erased(&flaky, &a);
        }
    }
}

#[test]
fn a_push_that_an_erasure_overtakes_loses_nothing() {
    let (flaky, a, offline) = after_purges();
    let a = Arc::new(a);
    put(&offline, "notes", "under way");
    let (eraser, remote) = (a.clone(), flaky.remote());
    flaky.before_entry(move || {
        let erase = move || eraser.erase_from_remote(&remote).unwrap();
        std::thread::spawn(erase).join().unwrap();
    });
    offline.push(&flaky.remote().image_interval(1.try_into().unwrap())).unwrap();
    a.pull(&flaky.remote()).unwrap();
    assert_eq!(text(&a, "notes"), "under way");
    assert_erased(&flaky, &a);
}

#[test]
fn an_edit_of_a_purged_revision_in_another_log_reads_at_every_step_of_an_erasure() {
    // Either log can come first.
    for (seeds, skip) in
        [[1, 2], [2, 1]].into_iter().flat_map(|it| (0..90).map(move |skip| (it, skip)))
    {
        let (flaky, a) = (Flaky::with_upkeep(), store(seeds[0]));
        put(&a, "page", &format!("{SECRET} and a long rest that stays"));
        a.push(&flaky.remote()).unwrap();
        let b = clone(seeds[1], &flaky.remote());
        write(&b, |tx| tx.revise("page").splice(0, SECRET.len() as u64, "gone"));
        exchange(&flaky.remote(), &[&a, &b]);
        write(&a, |tx| tx.purge_revision("page", 0));
        flaky.fail(skip, Fault::Refused);
        let outcome = a.erase_from_remote(&flaky.remote());
        assert!(flaky.disarm() || skip < 89, "the last steps were not tried");
        assert!(outcome.is_err() || !flaky.holds(SECRET.as_bytes()));
        assert_eq!(text(&clone(3, &flaky.remote()), "page"), "gone and a long rest that stays");
    }
}

#[test]
fn a_draft_that_was_made_offline_does_not_bring_back_what_it_started_from() {
    for purges_work in [false, true] {
        let (flaky, a) = (Flaky::with_upkeep(), store(1));
        put(&a, "page", "harmless");
        put(&a, "page", &format!("{SECRET} and a long rest that stays"));
        a.push(&flaky.remote()).unwrap();
        let offline = clone(2, &flaky.remote());
        write(&offline, |tx| tx.create_workspace("plan"));
        let mut tx = offline.transaction_in("plan").unwrap();
        tx.revise("page").splice(0, SECRET.len() as u64, "gone").unwrap();
        tx.commit().unwrap();
        write(
            &a,
            |tx| if purges_work { tx.purge_work("page") } else { tx.purge_revision("page", 1) },
        );
        a.erase_from_remote(&flaky.remote()).unwrap();
        exchange(&flaky.remote(), &[&offline, &a]);
        assert_erased(&flaky, &a);
        assert_same(&a, &offline);
    }
}
