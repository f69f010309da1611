//! Reading a backup where it is: the answers, and what they cost.

use std::sync::Arc;

use fastrand::Rng;
use xudanu_engine::{Options, Search, Store};
use xudanu_tests::ledger::Ledger;

use crate::{flaky::Flaky, support::*};

fn open(flaky: &Arc<Flaky>) -> Store {
    Options::new().open_backup(&flaky.remote()).unwrap()
}

#[test]
fn a_backup_answers_as_its_store_does_through_renames_purges_and_compaction() {
    for seed in 0..6 {
        let mut rng = Rng::with_seed(seed);
        let mut ledger = Ledger::new(&mut rng);
        let (flaky, a) = (Flaky::with_upkeep(), store(seed));
        for step in 0..60 {
            let [name, other] = [0, 1].map(|_| format!("page {}", rng.u8(..4)));
            // The ledger has blobs, editions and forks, and must make all changes of its store.
            // The others are refused if a name is taken or absent.
            write(&a, |tx| {
                Ok(match rng.u8(..8) {
                    _ if seed % 2 == 0 => ledger.change(tx, &mut rng).map(|()| true)?,
                    0..2 => tx.rename(&name, &other).is_ok(),
                    2 => tx.delete(&name).is_ok(),
                    3 => tx.purge_revision(&name, rng.u32(..3)).is_ok(),
                    _ => tx.put(&name, &format!("the text of step {step}")).is_ok(),
                })
            });
            if rng.u8(..12) == 0 {
                a.compact().unwrap();
            }
            if rng.u8(..5) == 0 {
                a.backup_to(&flaky.remote()).unwrap();
                // A fresh reader for each name, so that its guide alone answers.
                let names = a
                    .snapshot()
                    .works_with_deleted("", None)
                    .map(|work| work.unwrap().name)
                    .collect::<Vec<_>>();
                for name in names.iter().chain([&name, &other]) {
                    let read =
                        |store: &Store| store.snapshot().text(name).map_err(|it| it.to_string());
                    assert_eq!(read(&open(&flaky)), read(&a), "seed {seed}, {name}");
                }
                assert!(export(&open(&flaky)) == export(&a), "seed {seed}");
                assert_same(&a, &open(&flaky));
            }
        }
    }
}

#[test]
fn the_cache_saves_fetches_keeps_its_size_and_is_not_trusted() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("cache");
    let (flaky, a) = (Flaky::with_upkeep(), store(1));
    let small = save_blob(&a, "small", &noise(1, 200_000));
    let large = save_blob(&a, "large", &noise(2, 6 << 20));
    a.backup_to(&flaky.remote()).unwrap();
    let fetched = |blob, bytes: Vec<u8>| {
        let backup = Options::new().open_backup(&flaky.remote().cache(&file, 4 << 20)).unwrap();
        flaky.cost(|| assert!(blob_bytes(&backup, blob) == bytes)).1
    };
    let first = fetched(small, noise(1, 200_000));
    let second = fetched(small, noise(1, 200_000));
    assert!(first >= 200_000 && second < first / 2, "{second} after {first}");
    fetched(large, noise(2, 6 << 20));
    let mut cached = std::fs::read(&file).unwrap();
    assert!(cached.len() <= 4 << 20);
    cached.iter_mut().step_by(1000).for_each(|byte| *byte ^= 1);
    std::fs::write(&file, cached).unwrap();
    fetched(large, noise(2, 6 << 20));
}

/// The most requests and bytes for opening a backup and reading one revision, and the
/// size of the compacted store, with its index.
fn costs_of_reads(workload: &[(String, String)], copies: u8) -> (usize, u64, u64) {
    let folder = tempfile::tempdir().unwrap();
    let (flaky, a) = (Flaky::with_upkeep(), Store::open(&folder).unwrap());
    let mut saved = Vec::new();
    for copy in 0..copies {
        // Other letters, so that a copy shares no text with the others.
        let shift = |c: char| {
            if c.is_ascii_lowercase() { (b'a' + (c as u8 - b'a' + copy) % 26) as char } else { c }
        };
        for (name, text) in workload {
            let (name, text) =
                (format!("{copy}/{name}"), String::from_iter(text.chars().map(shift)));
            let mut tx = a.transaction().unwrap();
            let number = tx.put(&name, &text).unwrap();
            tx.commit_deferred().unwrap();
            saved.extend((copy == 0).then_some((name, number, text)));
        }
    }
    a.compact().unwrap();
    let mut size = 0;
    let (requests, _) = flaky.cost(|| size = a.backup_to(&flaky.remote()).unwrap().copied_bytes);
    println!("{copies} times: the backup takes {requests} requests, {size} bytes");
    let read = |(name, number, text): &(String, u32, String)| {
        flaky.cost(|| assert!(*open(&flaky).snapshot().text((name, *number)).unwrap() == **text))
    };
    let (mut requests, mut bytes): (Vec<_>, Vec<_>) = saved.iter().step_by(7).map(read).unzip();
    requests.sort_unstable();
    bytes.sort_unstable();
    let (middle, last) = (bytes.len() / 2, bytes.len() - 1);
    println!(
        "a read: median {} requests, {} bytes; most {}, {}",
        requests[middle], bytes[middle], requests[last], bytes[last]
    );

    for (_, _, text) in saved.iter().step_by(600).filter(|saved| saved.2.len() > 2000) {
        let passage = String::from_iter(text.chars().skip(1000).take(200));
        let hits = |store: &Store| {
            let hits = store.snapshot().find(&passage, &Search::new()).unwrap().map(Result::unwrap);
            Vec::from_iter(hits.map(|hit| (hit.work, hit.revision, hit.chars)))
        };
        let (requests, bytes) = flaky.cost(|| assert_eq!(hits(&open(&flaky)), hits(&a)));
        println!("a search: {requests} requests, {bytes} bytes");
        assert!(bytes < size / 4);
    }

    put(&a, &saved[0].0, "one more revision");
    let (more_requests, _) = flaky.cost(|| println!("{:?}", a.backup_to(&flaky.remote()).unwrap()));
    println!("the next backup: {more_requests} requests");
    a.close().unwrap();
    let files = [folder.path(), &folder.path().join("index")].map(|it| it.read_dir().unwrap());
    let files = files.into_iter().flatten().map(|file| file.unwrap().metadata().unwrap());
    let on_disk = files.filter(|file| file.is_file()).map(|file| file.len()).sum();
    println!("the store has {on_disk} bytes");
    (requests[last], bytes[last], on_disk)
}

#[test]
#[ignore = "needs XUDANU_CORPORA"]
fn a_revision_of_the_rfc_corpus_takes_few_requests_and_bytes() {
    let workload = xudanu_tests::corpora::rfc_workload();
    let (requests, bytes, size) = costs_of_reads(&workload, 1);
    let (more_requests, more_bytes, _) = costs_of_reads(&workload, 10);
    assert!(requests <= 12 && bytes * 20 <= size, "{requests} requests, {bytes} of {size} bytes");
    assert!(more_requests <= 12 && more_bytes <= 2 * bytes, "{more_requests}, {more_bytes}");
}
