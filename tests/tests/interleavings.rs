//! The queue's own source, under a model checker that tries the threads in many orders.

#[path = "../../engine/src/runtime/handover.rs"]
mod handover;

mod primitives {
    pub use shuttle::{
        sync::{Condvar, Mutex, MutexGuard},
        thread::yield_now,
    };
}

use std::sync::Arc;

use shuttle::{
    sync::{Mutex, mpsc},
    thread,
};

use self::handover::Handover;

/// The submitter, its job's number, and where the answer goes. Job 1 fails, and needs no sync.
type Job = (usize, usize, mpsc::Sender<()>);

/// A lost wake-up shows as a deadlock.
fn every_job_runs_once_in_order_and_is_answered_after_its_sync() {
    const SUBMITTERS: usize = 3;
    let handover = Arc::new(Handover::<Job>::new());
    let synced = Arc::new(Mutex::new(Vec::new()));
    let server = thread::spawn({
        let (handover, synced) = (handover.clone(), synced.clone());
        move || {
            let run = |job: Job| (job.1 != 1).then_some(job);
            handover.serve(run, |written| {
                synced.lock().unwrap().extend(written.iter().map(|job| (job.0, job.1)));
                written.into_iter().for_each(|job| _ = job.2.send(()));
            });
        }
    });
    let submit = |submitter| {
        let (handover, synced) = (handover.clone(), synced.clone());
        thread::spawn(move || {
            for number in 0..4 {
                let (answer, ticket) = mpsc::channel();
                handover.submit((submitter, number, answer));
                // Nobody waits for the last, which closing must see to.
                if number < 3 && ticket.recv().is_ok() {
                    assert!(synced.lock().unwrap().contains(&(submitter, number)));
                }
            }
        })
    };
    Vec::from_iter((0..SUBMITTERS).map(submit)).into_iter().for_each(|it| it.join().unwrap());
    handover.close();
    server.join().unwrap();
    for submitter in 0..SUBMITTERS {
        let synced = synced.lock().unwrap();
        let own = synced.iter().filter(|job| job.0 == submitter).map(|job| job.1);
        assert_eq!(Vec::from_iter(own), [0, 2, 3]);
    }
}

#[test]
fn no_order_of_the_threads_loses_a_job_or_a_wake_up() {
    let scenario = every_job_runs_once_in_order_and_is_answered_after_its_sync;
    let random = shuttle::scheduler::RandomScheduler::new_from_seed(1, 500);
    shuttle::Runner::new(random, Default::default()).run(scenario);
    let preempting = shuttle::scheduler::PctScheduler::new_from_seed(1, 3, 200);
    shuttle::Runner::new(preempting, Default::default()).run(scenario);
}
