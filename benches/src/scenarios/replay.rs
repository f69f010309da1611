//! The editing trace, with a revision and a commit for each edit.

use std::{fs, path::Path, process::Command, time::Duration};

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::json;
use xudanu_engine::{Options, Store};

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
    let store = Options::new().buffer_commits(Duration::from_millis(100)).open(folder)?;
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
    let [mut passes, mut pinned, mut latency] = <[Samples; 3]>::default();
    for turn in bench.turns(2) {
        let folder = bench.folder()?;
        if turn == 0 {
            let replayed = replay(folder.path(), &bench.trace.edits)?;
            passes.push(replayed.seconds);
            latency.append(replayed.latency);
        } else {
            let task = Task::Replay { store: folder.path().into(), edits: edits.clone() };
            pinned.push(task.run_pinned::<Replayed>()?.seconds);
        }
        xudanu::verify(folder.path(), &landmarks)?;
    }
    let rate = |passes: &Samples| Quantity::rate(bench.trace.edits.len(), passes.median());
    let goal = ("250,000 a second", PerSecond(2.5e5));
    out.row(
        Row::new("Trace replay: rate", rate(&passes), Target::AtLeast(1.0), goal)
            .with_spread(&latency),
    );
    out.detail("on one core", rate(&pinned));
    #[cfg(feature = "peers")]
    {
        let mut loro = Samples::default();
        for _ in 0..bench.rounds {
            loro.time(|| {
                crate::contenders::peers::loro::apply(&loro::LoroDoc::new(), &bench.trace.edits)
            })?;
        }
        out.detail("Loro, in memory", rate(&loro));
    }
    Ok(())
}

/// Loro in Python, which like `batch` reads a line of JSON for each edit and prints a reply. It saves
/// and syncs at the end.
const LORO_IN_PYTHON: &str = include_str!("replay_loro.py");

pub fn batch(bench: &Bench, out: &mut Findings) -> Result<()> {
    let input = bench.folder()?;
    let requests = input.path().join("requests.jsonl");
    let request = |Edit(at, delete, insert): &Edit| {
        format!(
            "{}\n",
            json!({"op": "splice", "work": Trace::WORK, "at": at, "delete": delete, "insert": insert})
        )
    };
    files::write_synced(
        &requests,
        String::from_iter(bench.trace.edits.iter().map(request)).as_bytes(),
    )?;
    let mut times = <[Samples; 2]>::default();
    for turn in bench.turns(2) {
        let folder = bench.folder()?;
        let mut program = if turn == 0 { xudanu::program()? } else { Command::new("python3") };
        program.args(if turn == 0 { ["batch", "--sync=end"] } else { ["-c", LORO_IN_PYTHON] });
        program.arg(folder.path()).stdin(fs::File::open(&requests)?);
        let replies = times[turn].time(|| xudanu::run(&mut program))?;
        ensure!(replies.lines().count() == bench.trace.edits.len(), "a reply is missing");
        if turn == 0 {
            xudanu::verify(folder.path(), &bench.trace.landmarks()?)?;
        }
    }
    let against = ("Loro from Python", &times[1]);
    out.row(Row::of_medians(
        "Trace replay through batch: time",
        &times[0],
        Target::AtMost(2.0),
        against,
    ));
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
