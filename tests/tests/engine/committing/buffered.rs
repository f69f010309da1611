use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
        mpsc,
    },
    time::Duration,
};

use xudanu_engine::{Error, Follow, Store};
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

fn assert_written_soon(disk: &SimDisk, revisions: usize) {
    let is_written = |_| {
        std::thread::sleep(Duration::from_millis(5));
        revisions_after_a_kill(disk) == revisions
    };
    assert!((0..4000).any(is_written));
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
        assert_written_soon(&disk, count);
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

#[test]
fn a_disk_that_fills_up_in_a_quiet_spell_is_noticed() {
    static NOW: AtomicI64 = AtomicI64::new(0);
    let disk = new_disk();
    let options = options(&disk).simulated(Arc::new(disk.clone()), || NOW.load(Ordering::Relaxed));
    let store = options.buffer_commits(Duration::MAX).open("store").unwrap();
    type_one(&store).unwrap();
    assert_eq!(revisions_after_a_kill(&disk), 0);
    disk.leave_room(1 << 20);
    NOW.store(1000, Ordering::Relaxed);
    type_one(&store).unwrap();
    assert_eq!(revisions_after_a_kill(&disk), 2);
}

/// Queues a commit of "doc", and calls `then` while that waits in memory for its sync.
fn while_a_queued_commit_waits(store: &Store, then: impl FnOnce()) {
    /// An error that holds up the queue when it is dropped, which is after its transaction has ended.
    struct Stall(Option<(mpsc::Sender<()>, mpsc::Receiver<()>)>);
    impl From<Error> for Stall {
        fn from(_: Error) -> Self {
            Self(None)
        }
    }
    impl Drop for Stall {
        fn drop(&mut self) {
            if let Some((reached, released)) = &self.0 {
                reached.send(()).unwrap();
                released.recv().ok();
            }
        }
    }
    let [(start, started), (reached, is_reached), (release, released)] =
        [(); 3].map(|()| mpsc::channel::<()>());
    let queued = store.submit(move |tx| {
        started.recv().ok();
        tx.put("doc", "queued")
    });
    drop(store.try_submit(|_| Err::<(), _>(Stall(Some((reached, released))))));
    drop(start);
    is_reached.recv().unwrap();
    then();
    drop(release);
    queued.wait().unwrap();
}

#[test]
fn a_buffered_commit_behind_a_queued_one_is_written_in_time_too() {
    let disk = new_disk();
    let store = buffering(&disk, Duration::from_millis(5));
    while_a_queued_commit_waits(&store, || {
        assert_eq!(revisions_after_a_kill(&disk), 0);
        type_one(&store).unwrap();
        assert_written_soon(&disk, 2);
    });
}

#[test]
fn what_an_empty_deferred_commit_has_seen_survives_a_kill() {
    let disk = new_disk();
    let store = options(&disk).background(true).open("store").unwrap();
    while_a_queued_commit_waits(&store, || {
        assert_eq!(revisions_after_a_kill(&disk), 0);
        let seen = store.transaction().unwrap().commit_deferred().unwrap();
        assert_eq!((&*seen.text("doc").unwrap(), revisions_after_a_kill(&disk)), ("queued", 1));
    });
}

#[test]
fn what_a_feed_of_another_process_delivers_survives_a_power_cut() {
    let disk = new_disk();
    let store = options(&disk).open("store").unwrap();
    type_one(&store).unwrap();
    let reader = options(&disk).read_only(true).open("store").unwrap();
    let feed = reader.subscribe(Follow::after(0)).unwrap();
    assert_eq!(feed.recv().unwrap().unwrap().lsn, 1);
    for seed in 0..20 {
        let model = read_model(&SimDisk::new(disk.power_cut(), seed)).unwrap();
        assert!(model.works.contains_key("doc"));
    }
}
