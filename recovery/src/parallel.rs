//! Spreading independent pieces of work over the cores.

use std::{
    cell::Cell,
    sync::{
        LazyLock,
        atomic::{AtomicUsize, Ordering},
    },
};

/// More threads than this would take a large server's cores from its requests.
const MAX_THREADS: usize = 8;

static THREADS: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS));

thread_local! {
    static ALONE: Cell<bool> = const { Cell::new(false) };
}

/// Has this thread do all its work itself from now on, so that a simulation replays exactly.
pub fn work_alone() {
    ALONE.set(true);
}

/// Does two things, at the same time if there is a core for each.
pub fn join<A, B: Send>(first: impl FnOnce() -> A, second: impl Fn() -> B + Sync) -> (A, B) {
    std::thread::scope(|scope| {
        let spawn = || std::thread::Builder::new().spawn_scoped(scope, &second).ok();
        let helper = (*THREADS > 1 && !ALONE.get()).then(spawn).flatten();
        let first_result = first();
        (
            first_result,
            helper.map_or_else(&second, |helper| {
                helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            }),
        )
    })
}

/// Applies `work` to every item, on several threads, and returns the results in order.
pub fn map<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    spread(items, work, false)
}

/// The same, on threads that Linux runs only while nothing else wants the core. So a thread that
/// wakes from a sync goes on at once. On a machine that is never idle, this can take very long.
pub fn map_when_idle<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync) -> Vec<R> {
    spread(items, work, true)
}

/// Only a new thread may do this, since it takes privileges to undo.
fn run_only_when_idle() {
    #[cfg(target_os = "linux")]
    {
        use thread_priority::{NormalThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy};
        let policy = ThreadSchedulePolicy::Normal(NormalThreadSchedulePolicy::Idle);
        let thread = thread_priority::thread_native_id();
        // If it is refused, the work is only less polite.
        thread_priority::set_thread_priority_and_policy(thread, ThreadPriority::Min, policy).ok();
    }
}

fn spread<T: Sync, R: Send>(items: &[T], work: impl Fn(&T) -> R + Sync, when_idle: bool) -> Vec<R> {
    if items.len() < 2 || ALONE.get() {
        return items.iter().map(work).collect();
    }
    let next = AtomicUsize::new(0);
    let (done, results) = crossbeam::channel::unbounded();
    let drain = || {
        loop {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let Some(item) = items.get(index) else { return };
            // The receiver outlives every sender.
            done.send((index, work(item))).ok();
        }
    };
    if when_idle {
        std::thread::scope(|scope| {
            let help = || {
                run_only_when_idle();
                drain()
            };
            for _ in 0..THREADS.min(items.len()) {
                std::thread::Builder::new().spawn_scoped(scope, help).ok();
            }
        });
    }
    let left = items.len().saturating_sub(next.load(Ordering::Relaxed));
    std::thread::scope(|scope| {
        for _ in 1..THREADS.min(left) {
            // If no thread can be had, this one does all the work.
            std::thread::Builder::new().spawn_scoped(scope, drain).ok();
        }
        drain();
    });
    let mut results: Vec<(usize, R)> = results.try_iter().collect();
    results.sort_unstable_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}
