//! The editing trace, with a revision and a commit for each edit.

use std::{fs, path::Path};

use anyhow::Result;
use serde::{Deserialize, Serialize};
use xudanu_engine::Store;

use crate::{
    bench::Bench,
    child::Task,
    contenders::xudanu,
    files,
    measure::{Samples, timed},
    report::{
        Findings,
        Quantity::{self, Bytes, PerSecond},
        Row, Target,
    },
    workload::{Edit, Trace},
};

#[derive(Serialize, Deserialize)]
pub struct Replayed {
    /// From the first edit to the end of closing, which syncs.
    pub seconds: f64,
    pub latency: Samples,
}

pub fn replay(folder: &Path, edits: &[Edit]) -> Result<Replayed> {
    let store = Store::open(folder)?;
    let mut latency = Samples::default();
    let ((), seconds) = timed(|| {
        for Edit(at, delete, insert) in edits {
            latency.time(|| {
                let mut tx = store.transaction()?;
                tx.revise(Trace::WORK).splice(*at as u64, *delete as u64, insert)?;
                tx.commit_deferred().map(drop)
            })?;
        }
        store.close()
    })?;
    Ok(Replayed { seconds, latency })
}

pub fn replay_file(folder: &Path, edits: &Path) -> Result<Replayed> {
    replay(folder, &serde_json::from_slice::<Vec<Edit>>(&fs::read(edits)?)?)
}

pub fn speed(bench: &Bench, out: &mut Findings) -> Result<()> {
    let input = bench.folder()?;
    let landmarks = bench.trace.landmarks()?;
    let edits = input.path().join("edits.json");
    fs::write(&edits, serde_json::to_vec(&bench.trace.edits)?)?;
    let [mut passes, mut latency] = <[Samples; 2]>::default();
    for _ in 0..bench.rounds {
        let folder = bench.folder()?;
        let task = Task::Replay { store: folder.path().into(), edits: edits.clone() };
        let replayed: Replayed = task.run_pinned()?;
        xudanu::verify(folder.path(), &landmarks)?;
        passes.push(replayed.seconds);
        latency.append(replayed.latency);
    }
    let rate = Quantity::rate(bench.trace.edits.len(), passes.median());
    let goal = PerSecond(1e5);
    let row = Row::new(
        "Trace replay on one core: rate",
        rate,
        Target::AtLeast(1.0),
        ("100,000 a second", goal),
    );
    out.row(row.with_spread(&latency));
    out.detail("whole replays", passes);
    Ok(())
}

pub fn size(bench: &Bench, out: &mut Findings) -> Result<()> {
    let folder = bench.folder()?;
    let landmarks = bench.trace.landmarks()?;
    let mut weigh = |state: &str, limit: f64| {
        let size = files::size(folder.path())?;
        let index = files::index_size(folder.path())?;
        xudanu::verify(folder.path(), &landmarks)?;
        let each = Bytes(size as f64 / bench.trace.edits.len() as f64);
        let measure = format!("Trace, {state}: size of a revision");
        out.row(Row::new(
            &measure,
            each,
            Target::AtMost(1.0),
            (&format!("{limit} bytes"), Bytes(limit)),
        ));
        let [size, index] = [size, index].map(Quantity::bytes);
        out.detail(state, format!("{size}, of which the index has {index}"));
        anyhow::Ok(())
    };
    let store = Store::open(folder.path())?;
    for (Edit(at, delete, insert), &time_ms) in bench.trace.edits.iter().zip(&bench.trace.times_ms)
    {
        let mut tx = store.transaction()?;
        tx.revise(Trace::WORK).time_ms(time_ms).splice(*at as u64, *delete as u64, insert)?;
        tx.commit_deferred()?;
    }
    store.close()?;
    weigh("never compacted", 20.0)?;
    xudanu::compact(folder.path())?;
    weigh("compacted", 8.0)
}
