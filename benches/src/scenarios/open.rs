//! Opening and serving a store of many small works, each time in a new process.

use std::path::Path;

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};
use xudanu_engine::Store;

use crate::{
    bench::Bench,
    child::Task,
    contenders::Contender,
    files,
    measure::{Memory, Samples, timed},
    report::{
        Findings,
        Quantity::{self, Bytes},
        Row, Target,
    },
    workload::{Prose, Revision},
};

const REVISIONS_A_WORK: u32 = 10;
const WORKS_A_COMMIT: usize = 100;
const UNSEALED_COMMITS: usize = 500;
const CLEAN_OPENS_A_TURN: usize = 5;

/// A note that grows by a sentence a revision. It is made again wherever it is needed, so that a
/// process whose memory is measured holds no workload.
fn note(work: usize, number: u32) -> Revision {
    let mut prose = Prose::new(work as u64);
    let text: String = (0..=number).map(|_| prose.sentence() + "\n").collect();
    Revision { work: format!("notes/{work}"), number, time_ms: number.into(), text }
}

/// All works grow side by side, so a work's revisions lie far apart, as they do after years.
fn build(folder: &Path, works: usize) -> Result<()> {
    let store = Store::open(folder)?;
    for number in 0..REVISIONS_A_WORK {
        for first in (0..works).step_by(WORKS_A_COMMIT) {
            let mut tx = store.transaction()?;
            for revision in (first..works).take(WORKS_A_COMMIT).map(|work| note(work, number)) {
                tx.put(&revision.work, &revision.text)?;
            }
            tx.commit_deferred()?;
        }
    }
    Ok(store.close()?)
}

#[derive(Serialize, Deserialize)]
pub struct Opened {
    seconds: f64,
    text: String,
    replayed_commits: u64,
}

pub fn first_read(folder: &Path, work: &str) -> Result<Opened> {
    let ((store, text), seconds) = timed(|| {
        let store = Store::open(folder)?;
        store.snapshot().text(work).map(|text| (store, text))
    })?;
    let replayed_commits = store.opened().replayed_commits;
    store.close()?;
    Ok(Opened { seconds, text: text.to_string(), replayed_commits })
}

pub fn leave_unsealed(folder: &Path, commits: usize) -> Result<Store> {
    let store = Store::open(folder)?;
    // Seeded apart from the notes and from earlier rounds, so that the text is new.
    let mut prose = Prose::new(!store.snapshot().lsn());
    for draft in 0..commits {
        store.commit(&Revision::new(&format!("drafts/{draft}"), 0, prose.paragraph()))?;
    }
    Ok(store)
}

#[derive(Serialize, Deserialize)]
pub struct Served {
    before: Memory,
    after: Memory,
    cache_bytes: u64,
    cache_limit: u64,
}

/// Reads the head and one older revision of every work.
pub fn read_every_work(folder: &Path, works: usize) -> Result<Served> {
    let before = Memory::now()?;
    let store = Store::open(folder)?;
    let mut text = Vec::new();
    for work in 0..works {
        for number in [None, Some(work as u32 % (REVISIONS_A_WORK - 1))] {
            let revision = note(work, number.unwrap_or(REVISIONS_A_WORK - 1));
            store.read(&revision.work, number, &mut text)?;
            revision.check(&text)?;
        }
    }
    let after = Memory::now()?;
    let stats = store.stats();
    Ok(Served { before, after, cache_bytes: stats.cache_bytes, cache_limit: stats.cache_limit })
}

/// The peak counts, with mapped files. Only what the caches do hold is taken off, not their bound.
fn weigh(folder: &Path, works: usize, out: &mut Findings) -> Result<()> {
    let served: Served = Task::Serve { store: folder.into(), works }.run()?;
    let grown = served.after.peak.saturating_sub(served.before.peak + served.cache_bytes);
    let each = Bytes(grown as f64 / works as f64 / f64::from(REVISIONS_A_WORK));
    let measure = "Serving: memory a revision, beyond the caches";
    out.row(Row::new(measure, each, Target::AtMost(1.0), ("200 bytes", Bytes(200.0))));
    out.detail("memory before opening", served.before);
    out.detail("memory after reading every work", served.after);
    let [held, bound] = [served.cache_bytes, served.cache_limit].map(Quantity::memory);
    out.detail("caches", format!("{held}, bounded at {bound}"));
    Ok(())
}

pub fn run(bench: &Bench, out: &mut Findings) -> Result<()> {
    let tenth = bench.scaled(10_000);
    let stores = [(bench.folder()?, tenth), (bench.folder()?, 10 * tenth)];
    for (folder, works) in &stores {
        let ((), seconds) = timed(|| build(folder.path(), *works))?;
        let size = Quantity::bytes(files::size(folder.path())?);
        let time = Quantity::Seconds(seconds);
        let name = format!("{works} works of {REVISIONS_A_WORK} revisions");
        out.detail(name, format!("{size} with the index, made in {time}"));
    }
    let mut rng = bench.rng();
    for (after, unsealed, opens) in
        [("a close", 0, CLEAN_OPENS_A_TURN), ("a kill", UNSEALED_COMMITS, 1)]
    {
        let mut times = <[Samples; 2]>::default();
        for turn in bench.turns(2).flat_map(|turn| std::iter::repeat_n(turn, opens)) {
            let store = stores[turn].0.path();
            let works = stores[turn].1;
            if unsealed > 0 {
                Task::CommitUntilKilled { store: store.into(), commits: unsealed }
                    .run_and_kill()?;
            }
            let head = note(rng.usize(..works), REVISIONS_A_WORK - 1);
            let opened: Opened =
                Task::Open { store: store.into(), work: head.work.clone() }.run()?;
            head.check(opened.text.as_bytes())?;
            let replayed = opened.replayed_commits;
            ensure!(
                replayed == unsealed as u64,
                "{replayed} commits were replayed, not {unsealed}"
            );
            times[turn].push(opened.seconds);
        }
        let measure = format!("Open and read after {after}: time");
        let small = "a tenth of the store";
        out.row(Row::of_medians(&measure, &times[1], Target::AtMost(2.0), (small, &times[0])));
    }
    out.detail("commits replayed after each kill", UNSEALED_COMMITS);
    weigh(stores[1].0.path(), stores[1].1, out)
}
