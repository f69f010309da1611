//! How merges, blame, links and comparing grow when their input is ten times as large.

use anyhow::{Result, ensure};
use fastrand::Rng;
use xudanu_engine::{LinkEnd, Policy, Span, Store};

use super::growth::{Task, WORK, commit, compare};
use crate::{bench::Bench, measure::timed, report::Findings, workload::Prose};

pub fn run(bench: &Bench, out: &mut Findings) -> Result<()> {
    let tasks: [(&str, Task, usize); 6] = [
        ("rounds of two splices and a merge", side_line, 500),
        ("edits by three clients, first blame", three_clients, 100),
        ("edits after 20 links, first look-up", first_links, 1000),
        ("edits after 20 links, look-up after one more", next_links, 1000),
        ("lines of flags with 1% flipped, put and blame", flags, 20_000),
        ("paragraphs all rewritten, put and blame", rewritten, 10_000),
    ];
    compare(bench, &tasks, 15.0, out)
}

/// Inserts a `#` somewhere in revision `parent`.
fn type_in(store: &Store, rng: &mut Rng, parent: u32) -> Result<u32> {
    let at = rng.u64(..=store.snapshot().revision((WORK, parent))?.text_chars);
    commit(store, |tx| tx.revise(WORK).parents(&[parent]).splice(at, 0, "#"))
}

fn merge(store: &Store, target: u32, source: u32) -> Result<u32> {
    Ok(commit(store, |tx| tx.revise(WORK).merge(target, source, Policy::KeepBoth))?.revision)
}

/// Saves revision 0, which has no `#`.
fn start(store: &Store) -> Result<u32> {
    commit(store, |tx| tx.put(WORK, &Prose::new(4).text(5000).replace('#', "")))
}

/// How many code points of the head are blamed on a later revision than the first.
fn blamed_on_edits(store: &Store) -> Result<u64> {
    let spans = store.snapshot().blame(WORK)?.into_iter().filter(|part| part.revision > 0);
    Ok(spans.map(|part| part.span.end - part.span.start).sum())
}

fn side_line(store: &Store, rng: &mut Rng, rounds: usize) -> Result<f64> {
    let [mut main, mut side] = [start(store)?; 2];
    let ((), seconds) = timed(|| {
        for _ in 0..rounds {
            main = type_in(store, rng, main)?;
            side = merge(store, type_in(store, rng, side)?, main)?;
        }
        anyhow::Ok(())
    })?;
    let typed = store.snapshot().text((WORK, side))?.matches('#').count();
    ensure!(typed == 2 * rounds, "the merges lost an edit");
    Ok(seconds)
}

/// Each client splices its own last revision, and merges that into the shared head.
fn three_clients(store: &Store, rng: &mut Rng, edits: usize) -> Result<f64> {
    let mut head = start(store)?;
    let mut own = [head; 3];
    for edit in 0..edits {
        own[edit % 3] = type_in(store, rng, own[edit % 3])?;
        head = merge(store, head, own[edit % 3])?;
    }
    store.clear_caches();
    let (blamed, seconds) = timed(|| blamed_on_edits(store))?;
    ensure!(blamed == edits as u64, "blame gave {blamed} letters to {edits} edits");
    Ok(seconds)
}

fn first_links(store: &Store, rng: &mut Rng, edits: usize) -> Result<f64> {
    let mut head = start(store)?;
    for at in (0..20).map(|link| link * 200) {
        commit(store, |tx| tx.link("note", &[LinkEnd::span("on", WORK, at..at + 50)]))?;
    }
    for _ in 0..edits {
        head = type_in(store, rng, head)?;
    }
    store.clear_caches();
    time_links(store)
}

fn next_links(store: &Store, rng: &mut Rng, edits: usize) -> Result<f64> {
    first_links(store, rng, edits)?;
    type_in(store, rng, edits as u32)?;
    time_links(store)
}

fn time_links(store: &Store) -> Result<f64> {
    let (links, seconds) = timed(|| store.snapshot().links(WORK))?;
    let placed = links.iter().filter(|link| matches!(link.ends[0].span, Span::At(_)));
    ensure!(placed.count() == 20, "a link was lost");
    Ok(seconds)
}

fn flags(store: &Store, rng: &mut Rng, lines: usize) -> Result<f64> {
    let table = |flags: &[bool]| String::from_iter(flags.iter().map(|flag| format!("{flag}\n")));
    let mut flags = Vec::from_iter((0..lines).map(|_| rng.bool()));
    let old = table(&flags);
    (0..lines.div_ceil(100)).for_each(|_| flags[rng.usize(..lines)] ^= true);
    let (blamed, seconds) = put_and_blame(store, &old, &table(&flags))?;
    ensure!(blamed <= 12 * lines.div_ceil(100) as u64, "blame took {blamed} letters for new");
    Ok(seconds)
}

fn rewritten(store: &Store, _: &mut Rng, paragraphs: usize) -> Result<f64> {
    let [old, new] = [5, 6].map(|seed| {
        let mut prose = Prose::new(seed);
        String::from_iter((0..paragraphs).map(|_| prose.sentence() + "\n\n"))
    });
    let (blamed, seconds) = put_and_blame(store, &old, &new)?;
    ensure!(blamed > new.len() as u64 / 2, "blame took new text for old");
    Ok(seconds)
}

fn put_and_blame(store: &Store, old: &str, new: &str) -> Result<(u64, f64)> {
    commit(store, |tx| tx.put(WORK, old))?;
    timed(|| {
        commit(store, |tx| tx.put(WORK, new))?;
        blamed_on_edits(store)
    })
}
