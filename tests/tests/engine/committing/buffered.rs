use std::time::Duration;

use xudanu_engine::{Error, Store};
use xudanu_tests::simulation::{Fault, SimDisk, options};

use crate::support::{disk_with, new_disk, put, read_model};

fn buffering(disk: &SimDisk, delay: Duration) -> Store {
    let options = options(disk).background(true).tail_bytes(64 << 20);
    options.buffer_commits(delay).open("store").unwrap()
}

fn type_one(store: &Store) -> xudanu_engine::Result<()> {
    let mut tx = store.transaction()?;
    tx.revise("doc").splice(0, 0, "x")?;
    tx.commit_deferred().map(drop)
}

fn revisions_after_a_kill(disk: &SimDisk) -> usize {
    let model = read_model(&disk_with(&disk.media().files())).unwrap();
    model.works.get("doc").map_or(0, |work| work.revisions.len())
}

#[test]
fn buffered_commits_show_at_once_and_reach_the_file_in_order_when_asked_for() {
    let disk = new_disk();
    let store = buffering(&disk, Duration::MAX);
    let ways: [&dyn Fn(); 3] =
        [&|| store.write_buffered().unwrap(), &|| store.flush().unwrap(), &|| {
            _ = put(&store, "other", "a durable commit")
        }];
    for (done, write) in ways.into_iter().enumerate() {
        type_one(&store).and(type_one(&store)).unwrap();
        assert_eq!(store.snapshot().text("doc").unwrap().len(), 2 * done + 2);
        assert_eq!(revisions_after_a_kill(&disk), 2 * done);
        write();
        assert_eq!(revisions_after_a_kill(&disk), 2 * done + 2);
    }
    (0..1000).for_each(|_| type_one(&store).unwrap());
    assert!(revisions_after_a_kill(&disk) > 500, "the buffer has no bound");
    store.close().unwrap();
    assert_eq!(revisions_after_a_kill(&disk), 1006);
}

#[test]
fn a_buffered_commit_is_written_once_its_time_is_up() {
    let disk = new_disk();
    let store = buffering(&disk, Duration::from_millis(5));
    for count in 1..4 {
        type_one(&store).unwrap();
        let is_written = |_| {
            std::thread::sleep(Duration::from_millis(5));
            revisions_after_a_kill(&disk) == count
        };
        assert!((0..4000).any(is_written));
    }
}

#[test]
fn commits_that_cannot_be_written_poison_the_store() {
    let disk = new_disk();
    let store = buffering(&disk, Duration::MAX);
    put(&store, "doc", "durable");
    type_one(&store).unwrap();
    disk.plan(0, Fault::Io);
    assert!(matches!(store.write_buffered(), Err(Error::Poisoned { .. })));
    disk.heal();
    assert!(matches!(type_one(&store), Err(Error::Poisoned { .. })));
    assert!(store.close().is_err());
    assert!((1..=2).contains(&revisions_after_a_kill(&disk)));
}

#[test]
fn nothing_is_buffered_by_default_or_on_a_disk_that_is_nearly_full() {
    let [plain, small] = [new_disk(), new_disk()];
    small.leave_room(1 << 20);
    let stores = [options(&plain).open("store").unwrap(), buffering(&small, Duration::MAX)];
    for (store, disk) in stores.iter().zip([&plain, &small]) {
        type_one(store).unwrap();
        assert_eq!(revisions_after_a_kill(disk), 1);
    }
}
