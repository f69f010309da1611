//! Doing a task at two sizes, one ten times the other.

use anyhow::Result;
use fastrand::Rng;
use xudanu_engine::{Store, Transaction};

use crate::{
    bench::Bench,
    measure::Samples,
    report::{Findings, Row, Target::AtMost},
};

pub const WORK: &str = "doc";

/// Does a task of some size in an empty store, and returns the seconds of the part that counts.
pub type Task = fn(&Store, &mut Rng, usize) -> Result<f64>;

/// Each task has words for what its size counts, and its smaller size.
pub fn compare(
    bench: &Bench,
    tasks: &[(&str, Task, usize)],
    most: f64,
    out: &mut Findings,
) -> Result<()> {
    for &(what, task, size) in tasks {
        let sizes = [bench.scaled(size), 10 * bench.scaled(size)];
        let mut times = <[Samples; 2]>::default();
        for turn in bench.turns(2) {
            let folder = bench.folder()?;
            times[turn].push(task(&Store::open(folder.path())?, &mut bench.rng(), sizes[turn])?);
        }
        let measure = format!("{} {what}: time", sizes[1]);
        out.row(Row::of_medians(&measure, &times[1], AtMost(most), ("a tenth of them", &times[0])));
    }
    Ok(())
}

pub fn commit<T>(
    store: &Store,
    write: impl FnOnce(&mut Transaction<'_>) -> xudanu_engine::Result<T>,
) -> Result<T> {
    let mut tx = store.transaction()?;
    let value = write(&mut tx)?;
    tx.commit_deferred()?;
    Ok(value)
}
