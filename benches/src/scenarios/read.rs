//! Reads of whole texts, by name and number.

use std::hint::black_box;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use tempfile::TempDir;
use xudanu_engine::Store;

use crate::{
    bench::Bench,
    contenders::{Codec, Contender, Entrant, entrants, xudanu},
    measure::{Samples, together},
    report::{
        Findings,
        Quantity::{self, Seconds},
        Row, Target,
    },
    workload::{History, Revision},
};

/// The revision that is wanted, and its number unless it is asked for as the head.
type Request<'a> = (&'a Revision, Option<u32>);

fn numbered(revisions: Vec<&Revision>) -> Vec<Request<'_>> {
    revisions.into_iter().map(|revision| (revision, Some(revision.number))).collect()
}

fn draw<'a>(rng: &mut Rng, from: &[Request<'a>], count: usize) -> Vec<Request<'a>> {
    (0..count).map(|_| from[rng.usize(..from.len())]).collect()
}

/// Times and checks each read. `before` is not timed.
fn read_all(store: &dyn Contender, requests: &[Request<'_>], before: impl Fn()) -> Result<Samples> {
    let mut latency = Samples::default();
    let mut text = Vec::new();
    for (revision, number) in requests {
        text.clear();
        before();
        latency.time(|| store.read(&revision.work, *number, &mut text))?;
        revision.check(&text)?;
    }
    Ok(latency)
}

/// A contender that was given the history, opened again and warmed.
struct Reader {
    entrant: Entrant,
    store: Box<dyn Contender>,
    latency: Samples,
    _folder: TempDir,
}

impl Reader {
    fn new(
        bench: &Bench,
        history: &History,
        entrant: Entrant,
        warm: &[Request<'_>],
    ) -> Result<Self> {
        let folder = bench.folder()?;
        let store = entrant.open(folder.path())?;
        store.load(&history.revisions)?;
        store.close()?;
        let store = entrant.open(folder.path())?;
        read_all(&*store, warm, || ()).context(entrant.name)?;
        Ok(Self { entrant, store, latency: Samples::default(), _folder: folder })
    }

    fn take_turn(&mut self, requests: &[Request<'_>]) -> Result<()> {
        self.latency.append(read_all(&*self.store, requests, || ()).context(self.entrant.name)?);
        Ok(())
    }

    fn describe(&self, out: &mut Findings) {
        out.detail(self.entrant.name, format!("{}{}", self.latency, self.store.counts()));
    }
}

fn fastest(peers: &[Reader], codec: Codec) -> Result<(&str, &Samples)> {
    let alike = peers.iter().filter(|peer| peer.entrant.codec == codec);
    let best = alike.min_by(|a, b| a.latency.median().total_cmp(&b.latency.median()));
    best.map(|peer| (peer.entrant.name, &peer.latency)).context("no peer is built in")
}

/// Random reads from `pool`, the same for every contender. The engine comes first.
fn race(bench: &Bench, pool: &[Request<'_>], out: &mut Findings) -> Result<Vec<Reader>> {
    let readers =
        entrants().into_iter().map(|entrant| Reader::new(bench, &bench.history, entrant, pool));
    let mut readers: Vec<Reader> = readers.collect::<Result<_>>()?;
    let requests = draw(&mut bench.rng(), pool, bench.scaled(10_000));
    for turn in bench.turns(readers.len()) {
        readers[turn].take_turn(&requests)?;
    }
    readers.iter().for_each(|reader| reader.describe(out));
    Ok(readers)
}

pub fn head(bench: &Bench, out: &mut Findings) -> Result<()> {
    let pool: Vec<Request<'_>> =
        bench.history.heads().into_iter().map(|head| (head, None)).collect();
    let readers = race(bench, &pool, out)?;
    let ours = &readers[0].latency;
    let peer = fastest(&readers[1..], Codec::Raw)?;
    out.row(Row::of_medians("Read a head, warm: time", ours, Target::AtMost(1.5), peer));
    Ok(())
}

pub fn old(bench: &Bench, out: &mut Findings) -> Result<()> {
    let readers = race(bench, &numbered(bench.history.old()), out)?;
    let ours = &readers[0].latency;
    let peer = fastest(&readers[1..], Codec::Zstd)?;
    out.row(Row::of_medians("Read an old revision, warm: rate", ours, Target::AtLeast(2.0), peer));
    Ok(())
}

/// The engine with its caches emptied before each read, against the peers that compress. Those stay
/// warm, and so does the system's page cache. Returns the store and the peers.
fn race_cold(
    bench: &Bench,
    history: &History,
    what: &str,
    out: &mut Findings,
) -> Result<(Store, TempDir, Vec<Reader>)> {
    let pool = numbered(history.old());
    let folder = bench.folder()?;
    xudanu::import(folder.path(), &history.revisions)?;
    let zstd = entrants().into_iter().filter(|entrant| entrant.codec == Codec::Zstd);
    let mut peers: Vec<Reader> =
        zstd.map(|entrant| Reader::new(bench, history, entrant, &pool)).collect::<Result<_>>()?;
    let store = Store::open(folder.path())?;
    let mut ours = Samples::default();
    let requests = draw(&mut bench.rng(), &pool, bench.scaled(2000));
    for turn in bench.turns(peers.len() + 1) {
        match peers.get_mut(turn) {
            Some(peer) => peer.take_turn(&requests)?,
            None => ours.append(read_all(&store, &requests, || store.clear_caches())?),
        }
    }
    let (name, theirs) = fastest(&peers, Codec::Zstd)?;
    let against = (&*format!("the median of {name}"), Seconds(theirs.median()));
    let measure = format!("Read {what}, caches empty: p99");
    out.row(
        Row::new(&measure, Seconds(ours.p99()), Target::Under(20.0), against).with_spread(&ours),
    );
    let blocks = store.stats().blocks_read as f64 / ours.count() as f64;
    out.detail("Xudanu, caches empty", format!("{ours}; {blocks:.1} blocks a read"));
    peers.iter().for_each(|peer| peer.describe(out));
    Ok((store, folder, peers))
}

pub fn cold(bench: &Bench, out: &mut Findings) -> Result<()> {
    race_cold(bench, &bench.history, "an old revision", out).map(drop)
}

/// Long histories, whose texts are too many for any contender's cache.
pub fn long(bench: &Bench, out: &mut Findings) -> Result<()> {
    let history = History::generate_long(bench.scale);
    let (store, _folder, mut peers) = race_cold(bench, &history, "in long histories", out)?;
    let pool = numbered(history.old());
    let mut rng = bench.rng();
    read_all(&store, &pool, || ())?;
    let mut ours = Samples::default();
    peers.iter_mut().for_each(|peer| peer.latency = Samples::default());
    for _ in 0..bench.rounds {
        let requests = draw(&mut rng, &pool, bench.scaled(5000));
        ours.append(read_all(&store, &requests, || ())?);
        peers.iter_mut().try_for_each(|peer| peer.take_turn(&requests))?;
    }
    let (name, theirs) = fastest(&peers, Codec::Zstd)?;
    let [rate, their_rate] = [&ours, theirs].map(|latency| Quantity::rate(1, latency.mean()));
    out.row(
        Row::new(
            "Read in long histories: mean rate",
            rate,
            Target::AtLeast(2.0),
            (name, their_rate),
        )
        .with_spread(&ours),
    );
    let bytes: usize = history.revisions.iter().map(|revision| revision.text.len()).sum();
    out.detail("texts", format!("{}, {}", history.revisions.len(), Quantity::bytes(bytes as u64)));
    Ok(())
}

/// Comparing texts between timed reads would keep the threads out of each other's way. So timed
/// passes check only lengths, and one pass goes before them all with every text compared.
pub fn threads(bench: &Bench, out: &mut Findings) -> Result<()> {
    let pool = numbered(bench.history.revisions.iter().collect());
    let folder = bench.imported()?;
    let store = Store::open(folder.path())?;
    let mut rng = bench.rng();
    let count = bench.scaled(200_000);
    let lists = [(); 2].map(|()| draw(&mut rng, &pool, count));
    let mut passes = <[Samples; 2]>::default();
    let mut latency = Samples::default();
    read_all(&store, &pool, || ())?;
    let (checked, _) = together(2, |thread| read_all(&store, &lists[thread], || ()))?;
    checked.into_iter().for_each(|samples| latency.append(samples));
    for turn in bench.turns(2) {
        let (_, seconds) = together(turn + 1, |thread| {
            let mut text: Vec<u8> = Vec::new();
            for (revision, number) in &lists[thread] {
                store.read(&revision.work, *number, &mut text)?;
                ensure!(
                    black_box(&text).len() == revision.text.len(),
                    "a text has the wrong length"
                );
            }
            Ok(())
        })?;
        passes[turn].push(seconds);
    }
    let one = ("one thread", Quantity::rate(count, passes[0].median()));
    let two = Quantity::rate(2 * count, passes[1].median());
    out.row(
        Row::new("Reads on two threads: rate", two, Target::AtLeast(1.8), one)
            .with_spread(&latency),
    );
    Ok(())
}
