//! Durable commits.
//!
//! A turn is a whole pass into a new store, up to its closing. With shorter turns, one contender's
//! background work would run in the time of the next.

use anyhow::Result;

use crate::{
    bench::Bench,
    contenders::{Entrant, bare_writes, entrants, xudanu},
    files,
    measure::{Samples, together},
    report::{
        Findings,
        Quantity::{self, Seconds},
        Row, Target,
    },
    workload::{History, Prose, Revision},
};

const THREADS: usize = 16;

/// The edits of all threads together.
const EDITS: usize = 3200;

#[derive(Default)]
struct Tally {
    name: &'static str,
    latency: Samples,
    /// Of each pass, the time divided by the commits.
    cost: Samples,
    note: String,
}

impl Tally {
    /// One pass, with a thread for each list of revisions.
    fn pass(&mut self, bench: &Bench, entrant: &Entrant, lists: &[&[Revision]]) -> Result<()> {
        let folder = bench.folder()?;
        let store = entrant.open(folder.path())?;
        let (latencies, seconds) = together(lists.len(), |thread| {
            let mut latency = Samples::default();
            lists[thread].iter().try_for_each(|edit| latency.time(|| store.commit(edit)))?;
            Ok(latency)
        })?;
        let counts = store.counts();
        let seconds = seconds + store.close()?;
        self.cost.push(seconds / latencies.iter().map(Samples::count).sum::<usize>() as f64);
        latencies.into_iter().for_each(|latency| self.latency.append(latency));
        self.note =
            format!("; {} on disk{counts}", Quantity::bytes(files::occupied(folder.path())?));
        self.name = entrant.name;
        entrant.verify(folder.path(), &lists.concat())
    }

    fn rate(&self) -> Quantity {
        Quantity::rate(1, self.cost.median())
    }

    fn describe(&self, out: &mut Findings) {
        out.detail(self.name, format!("{}; {}{}", self.rate(), self.latency, self.note));
    }

    /// Adds a row against the fastest of `peers`, if there are any.
    fn compare<'a>(
        &self,
        measure: &str,
        target: Target,
        peers: impl IntoIterator<Item = &'a Self>,
        out: &mut Findings,
    ) {
        let fastest = peers.into_iter().min_by(|a, b| a.cost.median().total_cmp(&b.cost.median()));
        if let Some(peer) = fastest {
            let row = Row::new(measure, self.rate(), target, (peer.name, peer.rate()));
            out.row(row.with_spread(&self.latency));
        }
    }
}

pub fn single(bench: &Bench, out: &mut Findings) -> Result<()> {
    let entrants = entrants();
    let revisions = &bench.history.revisions[..];
    let mut tallies: Vec<Tally> = entrants.iter().map(|_| Tally::default()).collect();
    let mut bare = Tally { name: "a bare write and fdatasync", ..Tally::default() };
    for turn in bench.turns(entrants.len() + 1) {
        if let Some(entrant) = entrants.get(turn) {
            tallies[turn].pass(bench, entrant, &[revisions])?;
        } else {
            let latency = bare_writes(bench.folder()?.path(), revisions)?;
            bare.cost.push(latency.mean());
            bare.latency.append(latency);
        }
    }
    let ours = &tallies[0];
    ours.compare("Durable commit: rate", Target::AtLeast(1.5), &tallies[1..], out);
    let time = Seconds(ours.cost.median());
    let floor = (bare.name, Seconds(bare.cost.median()));
    let row = Row::new("Durable commit: mean time", time, Target::AtMost(1.3), floor);
    out.row(row.with_spread(&ours.latency));
    tallies.iter().chain([&bare]).for_each(|tally| tally.describe(out));
    Ok(())
}

/// A note of about 1 kB, in which each revision replaces a few characters by a word.
fn small_edits(thread: usize, count: usize) -> History {
    let mut prose = Prose::new(thread as u64);
    let mut text = prose.text(1000);
    let edit = |time_ms: i64| {
        let start = text.floor_char_boundary(prose.rng.usize(..text.len()));
        let word = prose.word();
        text.replace_range(start..text.ceil_char_boundary(start + word.len()), word);
        Revision::new(&format!("note-{thread}"), time_ms, text.clone())
    };
    History::new("notes", (0..count as i64).map(edit).collect())
}

/// The tallies of `entrants`, each of which has `count` threads make `edits` edits.
fn on_threads(
    bench: &Bench,
    entrants: &[Entrant],
    count: usize,
    edits: usize,
) -> Result<Vec<Tally>> {
    let notes: Vec<History> =
        (0..count).map(|thread| small_edits(thread, bench.scaled(edits))).collect();
    let lists: Vec<&[Revision]> = notes.iter().map(|note| &note.revisions[..]).collect();
    let mut tallies: Vec<Tally> = entrants.iter().map(|_| Tally::default()).collect();
    for turn in bench.turns(entrants.len()) {
        tallies[turn].pass(bench, &entrants[turn], &lists)?;
    }
    Ok(tallies)
}

pub fn threads(bench: &Bench, out: &mut Findings) -> Result<()> {
    let mut entrants = entrants();
    entrants.insert(0, xudanu::QUEUED);
    let tallies = on_threads(bench, &entrants, THREADS, EDITS / THREADS)?;
    let (sqlite, others): (Vec<&Tally>, Vec<&Tally>) =
        tallies[2..].iter().partition(|peer| peer.name.starts_with("SQLite"));
    let measure = format!("Small durable edits on {THREADS} threads: rate");
    tallies[0].compare(&measure, Target::AtLeast(8.0), sqlite, out);
    tallies[0].compare(&measure, Target::Above(1.0), others, out);
    tallies.iter().for_each(|tally| tally.describe(out));

    entrants.retain(|entrant| entrant.name.starts_with("Xudanu") || entrant.name == "SQLite");
    for count in [1, 4, 64] {
        let tallies = on_threads(bench, &entrants, count, EDITS / count)?;
        let rates = Vec::from_iter(tallies.iter().map(|it| format!("{}: {}", it.name, it.rate())));
        out.detail(format!("threads: {count}"), rates.join("; "));
    }
    Ok(())
}
