//! The real engine on a simulated disk. Every run replays from its seed.

mod disk;
mod media;
mod repairs;
mod sites;
mod strays;
mod workload;

use std::{collections::BTreeSet, sync::Arc};

use xudanu_engine::Options;

pub use self::{
    disk::{Fault, SimDisk, SyncSite},
    media::Media,
};

/// What some runs covered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    /// The states after a power cut that were opened and compared with the model.
    pub crash_states: u64,
    /// Of those, the ones that came from cutting a recovery or a repair short.
    pub during_recovery: u64,
    /// The calls that were made to fail.
    pub faults: u64,
    /// The places in the source that synced.
    pub sync_sites: BTreeSet<SyncSite>,
    /// A digest of every call to the disk.
    pub trace: u64,
}

impl Coverage {
    /// Adds another run's.
    pub fn add(&mut self, other: Self) {
        self.crash_states += other.crash_states;
        self.during_recovery += other.during_recovery;
        self.faults += other.faults;
        self.sync_sites.extend(other.sync_sites);
        self.trace = self.trace.rotate_left(7) ^ other.trace;
    }

    fn note(&mut self, disk: &SimDisk) {
        self.add(disk.coverage());
    }
}

/// A promise that was broken, in words.
pub type Violation = String;

/// Options for a store on `disk`, with small tails and no threads.
pub fn options(disk: &SimDisk) -> Options {
    xudanu_recovery::parallel::work_alone();
    Options::new()
        .background(false)
        .tail_bytes(3000)
        .cache_bytes(4 << 20)
        .simulated(Arc::new(disk.clone()), || 1_700_000_000_000)
}

/// One run. The sync at `omitted`, if any, does nothing.
pub fn run(seed: u64, omitted: Option<SyncSite>) -> Result<Coverage, Violation> {
    let outcome = match seed % 8 {
        3 | 7 => repairs::run(seed, omitted),
        5 => sites::run(seed, omitted),
        _ => workload::run(seed, omitted),
    };
    outcome.map_err(|violation| format!("seed {seed}: {violation}"))
}

/// Runs seeds from `first` on, on every core, until they have covered `crash_states`.
pub fn run_until(
    first: u64,
    crash_states: u64,
    mut progress: impl FnMut(u64, &Coverage),
) -> Result<Coverage, Violation> {
    const BATCH: u64 = 16;
    let mut total = Coverage::default();
    let mut next = first;
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    while total.crash_states < crash_states {
        let outcomes = std::thread::scope(|scope| {
            let batch = |core: u64| {
                scope.spawn(move || {
                    Vec::from_iter((0..BATCH).map(|index| run(next + core * BATCH + index, None)))
                })
            };
            let threads = Vec::from_iter((0..cores as u64).map(batch));
            Vec::from_iter(
                threads.into_iter().flat_map(|thread| thread.join().expect("no run panics")),
            )
        });
        for outcome in outcomes {
            total.add(outcome?);
        }
        next += cores as u64 * BATCH;
        progress(next, &total);
    }
    Ok(total)
}

fn ensure(holds: bool, violation: impl FnOnce() -> String) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(violation()) }
}

/// Turns an error that nothing excuses into a violation.
fn must<T>(what: &str, result: xudanu_engine::Result<T>) -> Result<T, Violation> {
    result.map_err(|error| format!("{what}: {error}"))
}
