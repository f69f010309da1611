//! Sizes on disk: all files of a closed store, with the index counted apart.

use anyhow::Result;
use xudanu_engine::{Edition, Element, Store};

use super::PEERS;
use crate::{
    bench::Bench,
    contenders::{Contender, xudanu},
    files,
    report::{Findings, Quantity, Row, Target::AtMost},
    workload::Revision,
};

pub fn history(bench: &Bench, out: &mut Findings) -> Result<()> {
    let folder = bench.folder()?;
    let revisions = &bench.history.revisions;
    let path = folder.path();
    let mut largest_index = 0u64;
    let git = PEERS.then(|| bench.packed()?.size()).transpose()?;
    let mut weigh = |state: &str, times_git: f64| {
        let size = Quantity::bytes(files::store_size(path)?);
        let index = files::index_size(path)?;
        xudanu::verify(path, revisions)?;
        if let Some(git) = git {
            let git = ("git after gc --aggressive", Quantity::bytes(git));
            out.row(Row::new(&format!("History, {state}: size"), size, AtMost(times_git), git));
        }
        out.detail(state, format!("{size}, and an index of {}", Quantity::bytes(index)));
        largest_index = largest_index.max(index);
        anyhow::Ok(())
    };
    let store = Store::open(path)?;
    revisions.iter().try_for_each(|revision| store.commit(revision))?;
    store.close()?;
    weigh("never compacted", 2.0)?;
    xudanu::compact(path)?;
    weigh("compacted", 1.0)?;

    let measure = "Index of all history: size";
    let index = Quantity::bytes(largest_index);
    out.row(Row::new(measure, index, AtMost(1.0), ("5 MB", Quantity::bytes(5_000_000))));
    #[cfg(feature = "peers")]
    {
        let folder = bench.folder()?;
        drop(crate::contenders::peers::Trigrams::build(folder.path(), &bench.history.heads())?);
        let fts =
            ("FTS5 of the heads, with their text", Quantity::bytes(files::size(folder.path())?));
        out.row(Row::new(measure, index, AtMost(0.1), fts));
    }
    Ok(())
}

/// Over all heads, so that what an empty store takes does not hide the difference.
pub fn elements(bench: &Bench, out: &mut Findings) -> Result<()> {
    let first = |head: &Revision| Revision { number: 0, ..head.clone() };
    let texts: Vec<Revision> = bench.history.heads().into_iter().map(first).collect();
    let whole = bench.folder()?;
    let split = bench.folder()?;
    xudanu::import(whole.path(), &texts)?;
    let store = Store::open(split.path())?;
    for Revision { work, time_ms, text, .. } in &texts {
        let edition =
            Edition::from_elements(text.chars().map(|letter| Element::Text(letter.into())))?;
        let mut tx = store.transaction()?;
        tx.revise(work).time_ms(*time_ms).edition(&edition)?;
        tx.commit_deferred()?;
    }
    store.close()?;
    let [whole, split] = [whole, split].map(|folder| {
        let size = Quantity::bytes(files::store_size(folder.path())?);
        xudanu::verify(folder.path(), &texts).map(|()| size)
    });
    let against = ("the same texts put whole", whole?);
    out.row(Row::new("An element for each character: size", split?, AtMost(1.5), against));
    Ok(())
}
