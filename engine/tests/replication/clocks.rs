//! One wrong clock does not decide which of later changes wins.

use xudanu_engine::{Remote, Store};

use crate::{flaky::Flaky, support::*};

const TODAY: i64 = 1_800_000_000_000;
const IN_2099: i64 = 4_070_908_800_000;

/// Has `a` make a change twice, and `b` once, seconds later. Returns them and a clone, in step.
fn race(remote: &Remote, [a, b]: [Store; 2], change: impl Fn(&Store, &str)) -> [Store; 3] {
    exchange(remote, &[&a, &b]);
    NOW.set(TODAY + 1000);
    change(&a, "early");
    change(&a, "earlier");
    NOW.set(TODAY + 5000);
    change(&b, "late");
    exchange(remote, &[&a, &b]);
    let third = clone(3, remote);
    assert_same(&a, &b);
    assert_same(&a, &third);
    assert_sound(&third);
    [a, b, third]
}

#[test]
fn the_later_edit_is_current_after_a_revision_from_the_future() {
    for (machine, caller) in [(TODAY, IN_2099), (TODAY, TODAY + 60_000), (IN_2099, IN_2099)] {
        let remote = Flaky::new().remote();
        let stores = [1, 2].map(store);
        NOW.set(machine);
        write(&stores[0], |tx| tx.revise("page").time_ms(caller).put("first"));
        for store in race(&remote, stores, |store, words| _ = put(store, "page", words)) {
            assert_eq!(text(&store, "page"), "late");
            assert_eq!(store.snapshot().revision(("page", 0)).unwrap().time_ms, caller);
        }
    }
}

#[test]
fn a_wrong_date_or_a_reset_clock_does_not_beat_a_later_concurrent_edit() {
    for (machine, caller) in [(TODAY + 1000, IN_2099), (5000, 5000)] {
        let remote = Flaky::new().remote();
        let a = store(1);
        let b = store(2);
        NOW.set(TODAY);
        put(&a, "page", "first");
        exchange(&remote, &[&a, &b]);
        NOW.set(machine);
        write(&a, |tx| tx.revise("page").time_ms(caller).put("wrongly dated"));
        NOW.set(TODAY + 5000);
        put(&b, "page", "late");
        exchange(&remote, &[&a, &b]);
        assert_eq!([text(&a, "page"), text(&b, "page")], ["late", "late"]);
    }
}

#[test]
fn the_later_name_clubs_record_branch_and_blob_win_after_changes_from_the_future() {
    let remote = Flaky::new().remote();
    let stores = [1, 2].map(store);
    NOW.set(TODAY);
    put(&stores[0], "page", "text");
    write(&stores[0], |tx| tx.revise("page").put("more").and_then(|_| tx.put("page", "most")));
    let change = |store: &Store, word: &str| {
        let work = store.snapshot().works("", None).next().unwrap().unwrap();
        let start = ["early", "late"].iter().position(|own| *own == word).unwrap_or(2);
        write(store, |tx| {
            tx.rename(&work.name, word)?;
            tx.set_read_clubs(word, &[word.len() as u64])?;
            tx.put_record("space", "key", word)?;
            tx.delete_branch(word, "side").ok();
            tx.create_branch(word, "side", start as u32)?;
            let blob = tx.put_blob(&b"bytes"[..])?;
            if word == "late" { Ok(()) } else { tx.purge_blob(blob.hash) }
        })
    };
    NOW.set(IN_2099);
    change(&stores[0], "future");
    for store in race(&remote, stores, change) {
        let snapshot = store.snapshot();
        assert_eq!(snapshot.work("late").unwrap().unwrap().read_clubs, [4]);
        assert_eq!(snapshot.record::<String>("space", "key").unwrap().unwrap(), "late");
        assert_eq!(snapshot.branches("late").unwrap()[0].heads, [1]);
        assert!(snapshot.blob(xudanu_engine::BlobHash(blake3::hash(b"bytes").into())).is_ok());
    }
}

#[test]
fn a_clock_that_is_days_off_does_not_make_an_earlier_edit_current() {
    const HOUR: i64 = 3_600_000;
    // The clocks of the first revision, of the earlier edit, and of the later one.
    for [first, early, late] in [[25, 0, 72], [0, -48, 1]] {
        let remote = Flaky::new().remote();
        let a = store(1);
        let b = store(2);
        NOW.set(TODAY + first * HOUR);
        put(&a, "page", "first");
        exchange(&remote, &[&a, &b]);
        NOW.set(TODAY + early * HOUR);
        put(&a, "page", "early");
        NOW.set(TODAY + late * HOUR);
        put(&b, "page", "late");
        exchange(&remote, &[&a, &b]);
        assert_eq!([text(&a, "page"), text(&b, "page")], ["late", "late"]);
    }
}

#[test]
fn the_later_deletion_of_an_old_branch_wins_after_a_save_from_the_future() {
    let remote = Flaky::new().remote();
    let stores = [1, 2].map(store);
    NOW.set(TODAY);
    put(&stores[0], "page", "text");
    write(&stores[0], |tx| tx.create_branch("page", "side", 0));
    NOW.set(IN_2099);
    write(&stores[0], |tx| tx.revise("page").on_branch("side").put("future"));
    let change = |store: &Store, word: &str| match word {
        "late" => write(store, |tx| tx.delete_branch("page", "side")),
        _ => _ = write(store, |tx| tx.revise("page").on_branch("side").put(word)),
    };
    for store in race(&remote, stores, change) {
        assert!(store.snapshot().branches("page").unwrap().is_empty());
    }
}
