//! The same commits into the same store, idle and during sealing and compaction.

use std::{
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
    thread,
};

use anyhow::{Result, anyhow};
use xudanu_engine::{Options, Store};

use crate::{
    bench::Bench,
    contenders::{Contender, xudanu},
    measure::Samples,
    report::{Findings, Quantity::Seconds, Row, Target},
    workload::Revision,
};

/// Without background threads nothing runs beside a commit. The few commits that then do the
/// sealing themselves are not idle ones, and are left out.
fn commit_idle(folder: &Path, revisions: &[Revision], latency: &mut Samples) -> Result<()> {
    let store = Options::new().background(false).open(folder)?;
    for revision in revisions {
        let packs = store.stats().packs;
        let mut one = Samples::default();
        one.time(|| store.commit(revision))?;
        if store.stats().packs == packs {
            latency.append(one);
        }
    }
    Ok(store.close()?)
}

/// Returns how many commits ended while a tail was being sealed.
fn commit_busy(folder: &Path, revisions: &[Revision], latency: &mut Samples) -> Result<usize> {
    let store = Store::open(folder)?;
    let done = AtomicBool::new(false);
    let mut while_sealing: usize = 0;
    thread::scope(|scope| {
        let compactor = scope.spawn(|| -> Result<()> {
            while !done.load(Ordering::Relaxed) {
                store.compact()?;
            }
            Ok(())
        });
        let committed = revisions.iter().try_for_each(|revision| {
            let outcome = latency.time(|| store.commit(revision));
            while_sealing += usize::from(store.stats().tails > 1);
            outcome
        });
        done.store(true, Ordering::Relaxed);
        compactor.join().map_err(|_| anyhow!("compaction panicked"))?.and(committed)
    })?;
    store.close()?;
    Ok(while_sealing)
}

pub fn run(bench: &Bench, out: &mut Findings) -> Result<()> {
    // New text, so that the commits fill tails as the history did.
    let revisions = bench.history.unrelated(1);
    let mut idle = Samples::default();
    let mut busy = Samples::default();
    let mut while_sealing = 0usize;
    for turn in bench.turns(2) {
        let folder = bench.imported()?;
        match turn {
            0 => commit_idle(folder.path(), &revisions, &mut idle)?,
            _ => while_sealing += commit_busy(folder.path(), &revisions, &mut busy)?,
        }
        xudanu::verify(folder.path(), &bench.history.revisions)?;
        xudanu::verify(folder.path(), &revisions)?;
    }
    let measure = "Commit during maintenance: p99";
    let against = ("p99 when idle", Seconds(idle.p99()));
    out.row(
        Row::new(measure, Seconds(busy.p99()), Target::AtMost(3.0), against).with_spread(&busy),
    );
    out.detail("idle", idle);
    out.detail("during compaction", format!("{busy}; {while_sealing} while a tail was sealed"));
    Ok(())
}
