//! Several copies of one store, a reader beside its writer, and repair.

use std::{path::Path, sync::Arc};

use fastrand::Rng;
use xudanu_engine::{Error, Options, Outcome, Repair, Store};
use xudanu_tests::words;

use crate::{flaky::Flaky, support::*};

/// A store and its backup, both open.
fn twins(folder: &Path) -> (Store, Store) {
    let first = Store::open(folder.join("first")).unwrap();
    put(&first, "page", "shared");
    first.backup(folder.join("second")).unwrap();
    (first, Store::open(folder.join("second")).unwrap())
}

#[test]
fn a_copy_that_diverged_is_refused_and_the_advice_works() {
    let folder = tempfile::tempdir().unwrap();
    let flaky = Flaky::new();
    let (first, second) = twins(folder.path());
    let remote = flaky.remote();
    put(&first, "page", "from the first");
    first.push(&remote).unwrap();
    let other = clone(1, &remote);
    put(&other, "page", "on top of that");
    other.push(&remote).unwrap();

    // Behind the log, level with it, and ahead of it.
    let before = flaky.names("");
    for number in 0..3 {
        for error in [second.push(&remote).unwrap_err(), second.pull(&remote).unwrap_err()] {
            assert!(matches!(error, Error::Diverged { .. }), "{error}");
        }
        put(&second, "rescued", &format!("from the second, {number}"));
    }
    assert_eq!(flaky.names(""), before);

    let successor = clone(2, &remote);
    let mut export = Vec::new();
    second.snapshot().export(&mut export).unwrap();
    assert_eq!(successor.import(&export[..]).unwrap().revisions, 3);
    exchange(&remote, &[&successor, &first]);
    assert_eq!(text(&first, "rescued"), "from the second, 2");
}

#[test]
fn the_advice_for_a_diverged_copy_rescues_an_edit_of_what_the_other_purged() {
    let folder = tempfile::tempdir().unwrap();
    let remote = Flaky::new().remote();
    let (first, second) = twins(folder.path());
    put(&first, "page", "replaced");
    write(&first, |tx| tx.purge_revision("page", 0));
    first.push(&remote).unwrap();
    write(&second, |tx| tx.revise("page").splice(6, 0, ", and edited"));
    assert!(matches!(second.push(&remote), Err(Error::Diverged { .. })));

    let successor = clone(1, &remote);
    successor.import(&export(&second)[..]).unwrap();
    assert_eq!(&*successor.snapshot().text(("page", 2)).unwrap(), "shared, and edited");
}

#[test]
fn of_two_copies_that_race_for_an_entry_the_second_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let flaky = Flaky::new();
    let (first, second) = twins(folder.path());
    let remote = flaky.remote();
    put(&first, "page", "the winner");
    put(&second, "page", "the loser");
    flaky.before_entry(move || assert_eq!(first.push(&remote).unwrap().commits, 2));
    assert!(matches!(second.push(&flaky.remote()), Err(Error::Diverged { .. })));
    assert_eq!(text(&clone(1, &flaky.remote()), "page"), "the winner");
}

#[test]
fn a_reader_pushes_beside_its_writer_and_may_lose_a_race_to_it() {
    let folder = tempfile::tempdir().unwrap();
    let flaky = Flaky::new();
    let writer = Arc::new(Store::open(folder.path()).unwrap());
    let reader = Options::new().read_only(true).open(folder.path()).unwrap();
    let mut tx = writer.transaction().unwrap();
    tx.put("page", "deferred").unwrap();
    tx.commit_deferred().unwrap();
    assert_eq!(reader.push(&flaky.remote()).unwrap().commits, 1);
    assert!(matches!(reader.pull(&flaky.remote()), Err(Error::ReadOnly)));

    put(&writer, "page", "both push this");
    let rival = writer.clone();
    let remote = flaky.remote();
    flaky.before_entry(move || {
        put(&rival, "page", "and the writer this too");
        rival.push(&remote).unwrap();
    });
    let pushed = reader.push(&flaky.remote()).unwrap();
    assert_eq!((pushed.commits, pushed.lsn), (0, 3));
    assert_same(&writer, &clone(1, &flaky.remote()));
}

#[test]
fn a_repair_takes_what_is_destroyed_from_a_remote() {
    let mut restored = 0;
    let rng = &mut Rng::with_seed(1);
    for part in 0..4 {
        let folder = tempfile::tempdir().unwrap();
        let remote = Flaky::new().remote();
        let a = Store::open(folder.path()).unwrap();
        let mut texts = Vec::new();
        for number in 0..40 {
            let name = format!("page {}", number % 5);
            let text = words::text(rng, 20_000);
            texts.push((put(&a, &name, &text), name, text));
        }
        a.push(&remote).unwrap();
        a.close().unwrap();
        let files = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().path());
        let pack =
            files.max_by_key(|path| (path.is_file(), path.metadata().unwrap().len())).unwrap();
        let mut bytes = std::fs::read(&pack).unwrap();
        let quarter = bytes.len() / 4;
        bytes[part * quarter..][..quarter].fill(0);
        std::fs::write(&pack, bytes).unwrap();

        let repair = |repair: Repair| Options::new().repair(folder.path(), &repair);
        let alone = repair(Repair::new().dry_run(true)).unwrap();
        restored += alone.lost.len();
        if !alone.lost.is_empty() {
            let stranger = Flaky::new().remote();
            store(9).push(&stranger).unwrap();
            assert!(matches!(
                repair(Repair::new().from_remote(stranger)),
                Err(Error::Invalid { .. })
            ));
        }
        let report = repair(Repair::new().from_remote(remote.clone())).unwrap();
        assert_eq!(report.lost, [], "part {part}");
        assert_ne!(report.outcome, Outcome::Damaged);

        let a = Store::open(folder.path()).unwrap();
        assert_sound(&a);
        for (number, name, text) in &texts {
            assert!(*a.snapshot().text((name, *number)).unwrap() == **text, "part {part}");
        }
        put(&a, "page 0", "life goes on");
        a.push(&remote).unwrap();
        assert_same(&a, &clone(1, &remote));
    }
    assert!(restored > 0);
}
