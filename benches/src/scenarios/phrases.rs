//! Searching the way people type: three words in lower case.

use std::{fs, process::Command};

use anyhow::{Context, Result, ensure};
use memchr::memmem::Finder;
use xudanu_engine::{Hit, Search, Store};

use crate::{
    bench::Bench,
    contenders::xudanu,
    files,
    measure::{Samples, timed},
    report::{
        Findings,
        Quantity::{self, Seconds},
        Row,
        Target::{Above, AtLeast, AtMost},
    },
    workload::Revision,
};

const MOST_HITS: usize = 20;

struct Phrase {
    text: String,
    /// The heads that have it as it is typed, but for case.
    holders: Vec<usize>,
}

/// Three words of ASCII that stand on one line in a random head, and have few hits.
fn phrases(bench: &Bench, heads: &[&Revision]) -> Result<Vec<Phrase>> {
    let lower = Vec::from_iter(heads.iter().map(|head| head.text.to_ascii_lowercase()));
    let mut rng = bench.rng();
    let mut found = Vec::new();
    let wanted = bench.scaled(100).max(10);
    for _ in 0..1000 * wanted {
        let words = Vec::from_iter(lower[rng.usize(..lower.len())].split(' '));
        let Some(three) = words.get(rng.usize(..words.len())..).and_then(|rest| rest.get(..3))
        else {
            continue;
        };
        if !three
            .iter()
            .all(|word| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_graphic()))
        {
            continue;
        }
        let text = three.join(" ");
        let finder = Finder::new(&text);
        let hits = lower
            .iter()
            .enumerate()
            .flat_map(|(head, text)| finder.find_iter(text.as_bytes()).map(move |_| head));
        let mut holders = Vec::from_iter(hits.take(MOST_HITS + 1));
        if holders.len() <= MOST_HITS {
            holders.dedup();
            found.push(Phrase { text, holders });
        }
        if found.len() == wanted {
            break;
        }
    }
    ensure!(!found.is_empty(), "no three words have few hits");
    Ok(found)
}

/// One pass warms, and the rest are timed.
fn passes(
    bench: &Bench,
    phrases: &[Phrase],
    ask: impl Fn(&Phrase, &mut Samples) -> Result<()>,
) -> Result<Samples> {
    let mut latency = Samples::default();
    phrases.iter().try_for_each(|phrase| ask(phrase, &mut Samples::default()))?;
    for _ in 0..bench.rounds {
        phrases.iter().try_for_each(|phrase| ask(phrase, &mut latency))?;
    }
    Ok(latency)
}

/// The engine also finds a phrase that is wrapped, so it may have more hits.
fn ask_store(
    store: &Store,
    heads: &[&Revision],
    phrase: &Phrase,
    latency: &mut Samples,
) -> Result<()> {
    let search = Search::new().ignore_case(true);
    let hits: Vec<Hit> =
        latency.time(|| store.snapshot().find(&phrase.text, &search)?.collect())?;
    let is_found = |&head: &usize| hits.iter().any(|hit| *hit.work == *heads[head].work);
    ensure!(phrase.holders.iter().all(is_found), "Xudanu misses {:?}", phrase.text);
    Ok(())
}

#[cfg(feature = "peers")]
fn in_peers(
    bench: &Bench,
    heads: &[&Revision],
    phrases: &[Phrase],
    (what, ours): (&str, &Samples),
    out: &mut Findings,
) -> Result<()> {
    use crate::contenders::peers::{Phrases, Trigrams};

    let folder = bench.folder()?;
    let trigrams = Trigrams::build(folder.path(), heads, false)?;
    let fts = passes(bench, phrases, |phrase, latency| {
        let found = latency.time(|| trigrams.find(&phrase.text))?;
        ensure!(
            phrase.holders.iter().all(|&head| found.contains(&(head as u32))),
            "FTS5 misses {:?}",
            phrase.text
        );
        Ok(())
    })?;
    out.row(Row::of_medians(
        &format!("Three words in {what}: rate"),
        ours,
        AtLeast(3.0),
        ("FTS5 trigram", &fts),
    ));
    out.detail(
        format!("FTS5, {what}"),
        format!("{fts}; {} with the text", Quantity::bytes(files::size(folder.path())?)),
    );

    let folder = bench.folder()?;
    let index = Phrases::build(folder.path(), heads)?;
    let tantivy = passes(bench, phrases, |phrase, latency| {
        latency.time(|| index.find(&phrase.text)).map(drop)
    })?;
    out.detail(
        format!("tantivy, {what}"),
        format!("{tantivy}; {}", Quantity::bytes(files::size(folder.path())?)),
    );
    Ok(())
}

pub fn words(bench: &Bench, out: &mut Findings) -> Result<()> {
    for (what, history) in
        [("long documents", &bench.history), ("short documents", bench.small_files()?)]
    {
        let heads = history.heads();
        let phrases = phrases(bench, &heads)?;
        let folder = bench.folder()?;
        xudanu::import(folder.path(), &history.revisions)?;
        let store = Store::open(folder.path())?;
        let ours =
            passes(bench, &phrases, |phrase, latency| ask_store(&store, &heads, phrase, latency))?;
        let index = Quantity::bytes(files::index_size(folder.path())?);
        out.detail(
            format!("Xudanu, {what}"),
            format!("{ours}; {index} for all history of {} works", heads.len()),
        );
        #[cfg(feature = "peers")]
        in_peers(bench, &heads, &phrases, (what, &ours), out)?;
    }
    Ok(())
}

pub fn tenfold(bench: &Bench, out: &mut Findings) -> Result<()> {
    let heads = bench.history.heads();
    let phrases = phrases(bench, &heads)?;
    let folders = [bench.imported()?, bench.folder()?];
    xudanu::import(folders[1].path(), &bench.history.tenfold().revisions)?;
    let stores = [Store::open(folders[0].path())?, Store::open(folders[1].path())?];
    let pass = |store: &Store, latency: &mut Samples| {
        phrases.iter().try_for_each(|phrase| ask_store(store, &heads, phrase, latency))
    };
    stores.iter().try_for_each(|store| pass(store, &mut Samples::default()))?;
    let mut latencies = <[Samples; 2]>::default();
    bench.turns(2).try_for_each(|turn| pass(&stores[turn], &mut latencies[turn]))?;
    let [small, large] = latencies;
    out.row(Row::of_medians(
        "Three words at ten times the size: time",
        &large,
        AtMost(2.0),
        ("the history alone", &small),
    ));
    Ok(())
}

pub fn lifetimes(bench: &Bench, out: &mut Findings) -> Result<()> {
    let mut phrases = phrases(bench, &bench.history.heads())?;
    let folder = bench.imported()?;
    let store = Store::open(folder.path())?;
    let ours = passes(bench, &phrases, |phrase, latency| {
        let lives = latency
            .time(|| store.snapshot().lifetimes(&phrase.text, &Search::new().ignore_case(true)))?;
        ensure!(lives.len() >= phrase.holders.len(), "{:?} has too few lives", phrase.text);
        Ok(())
    })?;
    let repository = bench.packed()?;
    let mut git = Samples::default();
    phrases.truncate(bench.rounds);
    phrases.iter().try_for_each(|phrase| git.time(|| repository.pickaxe(&phrase.text)))?;
    out.row(Row::of_medians(
        "Lifetimes of a phrase: rate",
        &ours,
        AtLeast(100.0),
        ("git log -S", &git),
    ));
    Ok(())
}

/// Whole processes, with a warm page cache.
pub fn process(bench: &Bench, out: &mut Findings) -> Result<()> {
    let history = bench.small_files()?;
    let heads = history.heads();
    let [store, checkout] = [bench.folder()?, bench.folder()?];
    xudanu::import(store.path(), &history.revisions)?;
    for head in &heads {
        let path = checkout.path().join(&head.work);
        fs::create_dir_all(path.parent().context("a work has no name")?)?;
        fs::write(path, &head.text)?;
    }
    let mut phrases = phrases(bench, &heads)?;
    phrases.truncate(10);
    let run = |mut command: Command, latency: &mut Samples| {
        let output =
            latency.time(|| command.output()).with_context(|| format!("cannot run {command:?}"))?;
        ensure!(output.status.success(), "{command:?} found nothing");
        Ok(())
    };
    let ours = passes(bench, &phrases, |phrase, latency| {
        let mut find = xudanu::program()?;
        find.args(["find", "-i"]).arg(store.path()).args(["--", &phrase.text]);
        run(find, latency)
    })?;
    let ripgrep = passes(bench, &phrases, |phrase, latency| {
        let mut rg = Command::new("rg");
        rg.args(["-iF", "--no-config", "--no-ignore", "--hidden", "--", &phrase.text])
            .arg(checkout.path());
        run(rg, latency)
    })?;
    let measure = format!("A whole find in {} works: rate", heads.len());
    out.row(Row::of_medians(&measure, &ours, Above(1.0), ("ripgrep", &ripgrep)));
    Ok(())
}

/// Every tenth head, and the longest. Each is asked once before, and the median of its rounds counts.
pub fn reuse(bench: &Bench, out: &mut Findings) -> Result<()> {
    let heads = bench.history.heads();
    let longest = heads.iter().max_by_key(|head| head.text.len());
    let folder = bench.imported()?;
    let store = Store::open(folder.path())?;
    let mut latency = Samples::default();
    for head in heads.iter().step_by(10).chain(longest) {
        let ask = || timed(|| store.snapshot().reuse(&*head.work));
        let (expected, _) = ask()?;
        let mut own = Samples::default();
        for _ in 0..bench.rounds {
            let (found, seconds) = ask()?;
            ensure!(found == expected, "the passages of {} changed", head.work);
            own.push(seconds);
        }
        latency.push(own.median());
    }
    let slowest = Seconds(latency.each().fold(0.0, f64::max));
    out.row(
        Row::new("Reuse of a head: the slowest", slowest, AtMost(1.0), ("50 ms", Seconds(0.05)))
            .with_spread(&latency),
    );
    Ok(())
}
