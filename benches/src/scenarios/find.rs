//! Finding a passage in the heads. Every contender matches exactly, so that all have one answer.

use anyhow::{Result, ensure};
use memchr::memmem::Finder;
use xudanu_engine::{Hit, Search, Store};

use crate::{
    bench::Bench,
    contenders::{Contender, xudanu},
    measure::Samples,
    report::{Findings, Row, Target},
    workload::Revision,
};

const PASSAGE_CHARS: usize = 200;

struct Query {
    passage: String,
    /// Which head holds it, and at what byte.
    places: Vec<(usize, usize)>,
}

/// Every start that `find` gives, overlapping matches included.
fn places(heads: &[&Revision], find: impl Fn(&str) -> Option<usize>) -> Vec<(usize, usize)> {
    let mut places = Vec::new();
    for (index, Revision { text, .. }) in heads.iter().enumerate() {
        let mut from: usize = 0;
        while let Some(at) = find(&text[from..]) {
            places.push((index, from + at));
            from = text.ceil_char_boundary(from + at + 1);
        }
    }
    places
}

fn scan(heads: &[&Revision], passage: &str) -> Vec<(usize, usize)> {
    let finder = Finder::new(passage);
    places(heads, |text| finder.find(text.as_bytes()))
}

/// Passages from random places in random heads. The standard library supplies the answers.
fn queries(bench: &Bench, heads: &[&Revision]) -> Result<Vec<Query>> {
    // FTS5 takes a NUL for the end of a query.
    let fits = |text: &&str| text.chars().count() >= PASSAGE_CHARS && !text.contains('\0');
    let texts: Vec<&str> = heads.iter().map(|head| &*head.text).filter(fits).collect();
    ensure!(!texts.is_empty(), "no head has {PASSAGE_CHARS} characters");
    let mut rng = bench.rng();
    let query = |_| {
        let text = texts[rng.usize(..texts.len())];
        let start = rng.usize(..=text.chars().count() - PASSAGE_CHARS);
        let passage: String = text.chars().skip(start).take(PASSAGE_CHARS).collect();
        Query { places: places(heads, |text| text.find(&passage)), passage }
    };
    Ok((0..bench.scaled(100).max(10)).map(query).collect())
}

/// Times a query and checks its answer.
type Ask<'a> = Box<dyn Fn(&Query, &mut Samples) -> Result<()> + 'a>;

fn ask_store<'a>(store: &'a Store, heads: &'a [&Revision]) -> Ask<'a> {
    let search = Search::new().exact(true);
    Box::new(move |query, latency| {
        let hits: Vec<Hit> =
            latency.time(|| store.snapshot().find(&query.passage, &search)?.collect())?;
        let found = hits.iter().map(|hit| (&*hit.work, hit.revision, hit.bytes.start as usize));
        let wanted =
            query.places.iter().map(|&(head, at)| (&*heads[head].work, heads[head].number, at));
        ensure!(found.eq(wanted), "Xudanu has the wrong hits for {:?}", query.passage);
        Ok(())
    })
}

#[cfg(feature = "peers")]
fn ask_fts<'a>(bench: &Bench, heads: &[&Revision]) -> Result<Ask<'a>> {
    let folder = bench.folder()?;
    let index = (crate::contenders::peers::Trigrams::build(folder.path(), heads, true)?, folder);
    Ok(Box::new(move |query, latency| {
        let (trigrams, _folder) = &index;
        let mut wanted: Vec<u32> = query.places.iter().map(|&(head, _)| head as u32).collect();
        wanted.dedup();
        let found = latency.time(|| trigrams.find(&query.passage))?;
        ensure!(found == wanted, "FTS5 has the wrong hits for {:?}", query.passage);
        Ok(())
    }))
}

/// One pass warms each contender, and the rest are timed.
fn race(bench: &Bench, queries: &[Query], contenders: &[Ask<'_>]) -> Result<Vec<Samples>> {
    let pass = |ask: &Ask<'_>, latency: &mut Samples| {
        queries.iter().try_for_each(|query| ask(query, latency))
    };
    contenders.iter().try_for_each(|ask| pass(ask, &mut Samples::default()))?;
    let mut latencies = vec![Samples::default(); contenders.len()];
    for turn in bench.turns(contenders.len()) {
        pass(&contenders[turn], &mut latencies[turn])?;
    }
    Ok(latencies)
}

pub fn passages(bench: &Bench, out: &mut Findings) -> Result<()> {
    let heads = bench.history.heads();
    let folder = bench.imported()?;
    let store = Store::open(folder.path())?;
    let queries = queries(bench, &heads)?;
    let contenders: Vec<Ask<'_>> = vec![
        ask_store(&store, &heads),
        Box::new(|query, latency| {
            let found = latency.time(|| anyhow::Ok(scan(&heads, &query.passage)))?;
            ensure!(found == query.places, "the scan has the wrong hits for {:?}", query.passage);
            Ok(())
        }),
        #[cfg(feature = "peers")]
        ask_fts(bench, &heads)?,
    ];
    let latencies = race(bench, &queries, &contenders)?;
    let ours = &latencies[0];
    let peers = [("a memchr scan of the heads", 10.0), ("FTS5 trigram", 200.0)];
    let hits: usize = queries.iter().map(|query| query.places.len()).sum();
    out.detail("passages", format!("{}, with {hits} hits", queries.len()));
    out.detail("Xudanu", format!("{ours}{}", store.counts()));
    for ((name, times), theirs) in peers.into_iter().zip(&latencies[1..]) {
        out.row(Row::of_medians(
            "Find a passage: rate",
            ours,
            Target::AtLeast(times),
            (name, theirs),
        ));
        out.detail(name, theirs);
    }
    Ok(())
}

pub fn tenfold(bench: &Bench, out: &mut Findings) -> Result<()> {
    let heads = bench.history.heads();
    let tenfold = bench.history.tenfold();
    let mut queries = queries(bench, &heads)?;
    let all_heads = tenfold.heads();
    // A passage without letters, such as a table's rule, is in the added text too.
    queries.retain(|query| scan(&all_heads, &query.passage).len() == query.places.len());
    ensure!(!queries.is_empty(), "every passage has more hits in the larger store");
    let folders = [bench.imported()?, bench.folder()?];
    xudanu::import(folders[1].path(), &tenfold.revisions)?;
    let stores = [Store::open(folders[0].path())?, Store::open(folders[1].path())?];
    let latencies =
        race(bench, &queries, &stores.each_ref().map(|store| ask_store(store, &heads)))?;
    let measure = "Find at ten times the size: time";
    let small = ("the history alone", &latencies[0]);
    out.row(Row::of_medians(measure, &latencies[1], Target::AtMost(1.5), small));
    for ((name, store), latency) in
        [small.0, "ten times the size"].iter().zip(&stores).zip(&latencies)
    {
        out.detail(name, format!("{latency}; packs: {}{}", store.stats().packs, store.counts()));
    }
    Ok(())
}
