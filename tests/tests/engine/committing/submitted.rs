use std::{
    pin::pin,
    sync::{Arc, mpsc},
    task::{Context, Poll, Wake, Waker},
    time::Duration,
};

use xudanu_engine::{Error, Options, Result, Store};
use xudanu_tests::simulation::{Fault, SimDisk, options};

use crate::support::{new_disk, read_model, text};

fn with_threads(disk: &SimDisk) -> Store {
    options(disk).background(true).tail_bytes(64 << 20).open("store").unwrap()
}

/// Holds up the queue until the sender is dropped.
fn hold_up(store: &Store) -> mpsc::Sender<()> {
    let (release, released) = mpsc::channel();
    drop(store.submit(move |_| Ok(released.recv())));
    release
}

#[test]
fn queued_closures_share_a_sync_and_one_that_fails_affects_no_other() {
    let disk = new_disk();
    let store = with_threads(&disk);
    store.submit(|tx| tx.put("log", "")).wait().unwrap();
    let syncs = store.stats().syncs;
    let held = hold_up(&store);
    let tickets = Vec::from_iter((0..9).map(|number| {
        store.submit(move |tx| {
            let rev = tx.revise("log").splice(0, 0, &number.to_string())?;
            match number {
                3 => tx.delete("absent").map(|()| rev),
                5 => panic!("closure {number}"),
                _ => Ok(rev),
            }
        })
    }));
    drop(held);
    let outcomes = Vec::from_iter(tickets.into_iter().map(|ticket| ticket.wait()));
    assert!(matches!(outcomes[3], Err(Error::NoSuchWork { .. })));
    assert!(matches!(&outcomes[5], Err(Error::Panicked { message }) if message == "closure 5"));
    let (rev, just_after) = outcomes[4].as_ref().unwrap();
    assert_eq!((*rev, &*just_after.text("log").unwrap()), (4, "4210"));
    assert_eq!((&*text(&store, "log"), store.stats().syncs), ("8764210", syncs + 1));
    let after_a_power_cut = read_model(&SimDisk::new(disk.power_cut(), 0)).unwrap();
    assert_eq!(after_a_power_cut.works["log"].revisions.len(), 8);
}

#[test]
fn no_snapshot_shows_a_queued_commit_before_its_sync_and_a_failure_reaches_every_ticket() {
    let disk = new_disk();
    let store = Arc::new(with_threads(&disk));
    store.submit(|tx| tx.put("doc", "durable")).wait().unwrap();
    let held = hold_up(&store);
    let first = store.submit(|tx| tx.put("doc", "queued"));
    let (seen, saw) = mpsc::channel();
    let (reader, failing) = (store.clone(), disk.clone());
    let second = store.submit(move |_| {
        failing.plan(0, Fault::Io);
        Ok(seen.send(text(&reader, "doc")))
    });
    drop(held);
    assert_eq!(saw.recv().unwrap(), "durable");
    assert!(matches!(first.wait(), Err(Error::Poisoned { .. })));
    assert!(matches!(second.wait(), Err(Error::Poisoned { .. })));
    assert_eq!(text(&store, "doc"), "durable");
}

#[test]
fn a_ticket_is_a_future_that_needs_no_runtime() {
    struct Tell(mpsc::Sender<()>);
    impl Wake for Tell {
        fn wake(self: Arc<Self>) {
            self.0.send(()).unwrap();
        }
    }
    let store = with_threads(&new_disk());
    let held = hold_up(&store);
    let (tell, told) = mpsc::channel();
    let waker = Waker::from(Arc::new(Tell(tell)));
    let mut context = Context::from_waker(&waker);
    let mut ticket = pin!(store.submit(|tx| tx.put("doc", "text")));
    assert!(ticket.as_mut().poll(&mut context).is_pending());
    drop(held);
    told.recv().unwrap();
    assert!(matches!(ticket.poll(&mut context), Poll::Ready(Ok((0, _)))));
}

#[test]
fn many_threads_submit_beside_transactions_and_closing_works_off_the_queue() {
    let folder = tempfile::tempdir().unwrap();
    let store = Options::new().tail_bytes(20_000).open(&folder).unwrap();
    store.submit(|tx| tx.put("log", "")).wait().unwrap();
    std::thread::scope(|scope| {
        for thread in 0..8 {
            let store = &store;
            scope.spawn(move || {
                for _ in 0..50 {
                    let ticket = store.submit(|tx| tx.revise("log").splice(0, 0, "x"));
                    match thread % 3 {
                        0 => drop(ticket.wait().unwrap()),
                        1 => _ = crate::support::put(store, "other", "text"),
                        _ => {}
                    }
                }
            });
        }
    });
    store.close().unwrap();
    assert_eq!(text(&Store::open(&folder).unwrap(), "log").len(), 400);
}

#[test]
fn submitting_where_it_could_never_end_is_refused() {
    let disk = new_disk();
    let store = Arc::new(with_threads(&disk));
    let open = store.transaction().unwrap();
    assert!(matches!(store.submit(|_| Ok(())).wait(), Err(Error::TransactionOpen)));
    drop(open);
    let inner = store.clone();
    let nested = store.submit(move |_| inner.submit(|_| Ok(())).wait());
    assert!(matches!(nested.wait(), Err(Error::TransactionOpen)));
    let reader = options(&disk).read_only(true).open("store").unwrap();
    assert!(matches!(reader.submit(|_| Ok(())).wait(), Err(Error::ReadOnly)));
}

#[test]
fn a_closure_may_hold_the_last_reference_to_its_store() {
    let folder = tempfile::tempdir().unwrap();
    let store = Arc::new(Store::open(&folder).unwrap());
    let held = hold_up(&store);
    let last = store.clone();
    let ticket = store.submit(move |tx| -> Result<u32> {
        drop(last);
        tx.put("doc", "text")
    });
    drop((store, held));
    ticket.wait().unwrap();
    let reopen =
        |_| Store::open(&folder).map_err(|_| std::thread::sleep(Duration::from_millis(10))).ok();
    assert_eq!(text(&(0..3000).find_map(reopen).expect("it is closed"), "doc"), "text");
}
