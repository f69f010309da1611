//! Sizes on disk: all files of a closed store.

use std::path::Path;

use anyhow::Result;
use xudanu_engine::{Edition, Element, Store};

use super::PEERS;
use crate::{
    bench::Bench,
    contenders::{Repository, xudanu},
    files,
    measure::timed,
    report::{
        Findings,
        Quantity::{self, Seconds},
        Row,
        Target::AtMost,
    },
    workload::Revision,
};

/// Compacts a store, and holds its sizes and the time against git's. `targets` are for the whole
/// folder, and for that without its index.
fn compact_beside_git(
    what: &str,
    store: &Path,
    git: Option<(&Repository, f64)>,
    targets: [f64; 2],
    out: &mut Findings,
) -> Result<()> {
    let weigh =
        || anyhow::Ok([files::size(store)?, files::store_size(store)?].map(Quantity::bytes));
    let [whole, alone] = weigh()?;
    out.detail("never compacted", format!("{whole}; {alone} without the index"));
    let ((), seconds) = timed(|| xudanu::compact(store))?;
    let [whole, alone] = weigh()?;
    out.detail("compacted", format!("{whole}; {alone} without the index"));
    if let Some((git, git_seconds)) = git {
        let size = ("git after gc --aggressive", Quantity::bytes(git.size()?));
        out.row(Row::new(&format!("{what}, compacted: size"), whole, AtMost(targets[0]), size));
        out.row(Row::new(
            &format!("{what}, compacted: size without the index"),
            alone,
            AtMost(targets[1]),
            size,
        ));
        let gc = ("git gc --aggressive", Seconds(git_seconds));
        out.row(Row::new(&format!("{what}: time to compact"), Seconds(seconds), AtMost(1.0), gc));
    }
    Ok(())
}

pub fn history(bench: &Bench, out: &mut Findings) -> Result<()> {
    let folder = bench.imported()?;
    let git = PEERS.then(|| bench.packed_in()).transpose()?.map(|(git, seconds)| (git, *seconds));
    compact_beside_git("History", folder.path(), git, [1.0, 0.65], out)?;
    xudanu::verify(folder.path(), &bench.history.revisions)
}

/// As `xudanu import` stores it: with authors, messages, renames and what a later import needs.
pub fn small_files(bench: &Bench, out: &mut Findings) -> Result<()> {
    let git = match &bench.repository {
        Some(path) => Repository::clone_of(bench.folder()?, path)?,
        None => Repository::with_bylines(bench.folder()?, &bench.small_files()?.revisions)?,
    };
    let ((), seconds) = timed(|| git.pack())?;
    let folder = bench.folder()?;
    let printed = xudanu::run(xudanu::program()?.arg("import").args([folder.path(), git.path()]))?;
    out.detail("xudanu import", printed);
    compact_beside_git("Small files", folder.path(), Some((&git, seconds)), [0.85, 0.55], out)?;
    xudanu::check(folder.path())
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
        let size = Quantity::bytes(files::size(folder.path())?);
        xudanu::verify(folder.path(), &texts).map(|()| size)
    });
    let against = ("the same texts put whole", whole?);
    out.row(Row::new("An element for each character: size", split?, AtMost(1.5), against));
    Ok(())
}
