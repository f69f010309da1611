//! How heads, branches, times, elements and forks cost when there are ten times as many.

use anyhow::{Result, ensure};
use fastrand::Rng;
use xudanu_engine::{At, Edition, Element, Search, Store};

use super::growth::{Task, WORK, commit, compare};
use crate::{
    bench::Bench,
    files,
    measure::timed,
    report::{Findings, Quantity, Row, Target::AtMost},
};

const READS: usize = 1000;

pub fn run(bench: &Bench, out: &mut Findings) -> Result<()> {
    let lines: [(&str, Task, usize); 2] =
        [("open heads", heads, 500), ("named branches", branches, 500)];
    compare(bench, &lines, 12.0, out)?;
    for (what, task, size) in lines {
        let [small, large] = [size, 10 * size].map(|size| {
            let folder = bench.folder()?;
            task(&Store::open(folder.path())?, &mut bench.rng(), bench.scaled(size))?;
            files::size(folder.path()).map(Quantity::bytes)
        });
        let measure = format!("{} {what}: size", bench.scaled(10 * size));
        out.row(Row::new(&measure, large?, AtMost(12.0), ("a tenth of them", small?)));
    }
    let reads: [(&str, Task, usize); 2] = [
        ("revisions, one as of a time", by_time, 2000),
        ("appended elements, one of a revision", elements, 2000),
    ];
    compare(bench, &reads, 3.0, out)?;
    compare(bench, &[("forks in a chain, the first holder", forks, 200)], 15.0, out)
}

fn heads(store: &Store, _: &mut Rng, count: usize) -> Result<f64> {
    commit(store, |tx| tx.put(WORK, "base"))?;
    let save = |_| commit(store, |tx| tx.revise(WORK).parents(&[0]).splice(0, 0, "x")).map(drop);
    let ((), seconds) = timed(|| (0..count).try_for_each(save))?;
    ensure!(
        store.snapshot().work(WORK)?.is_some_and(|work| work.heads.len() == count),
        "a head is missing"
    );
    Ok(seconds)
}

fn branches(store: &Store, _: &mut Rng, count: usize) -> Result<f64> {
    commit(store, |tx| tx.put(WORK, "base"))?;
    let save = |number: usize| {
        let name = format!("branch-{number}");
        commit(store, |tx| {
            tx.create_branch(WORK, &name, 0)?;
            tx.revise(WORK).on_branch(&name).splice(0, 0, "x").map(drop)
        })
    };
    let ((), seconds) = timed(|| (0..count).try_for_each(save))?;
    ensure!(store.snapshot().branches(WORK)?.len() == count, "a branch is missing");
    Ok(seconds)
}

/// The mean time of a read of a random one of `count` revisions. One pass goes before.
fn mean_read(rng: &mut Rng, count: usize, read: impl Fn(u32) -> Result<()>) -> Result<f64> {
    let mut pass = || (0..READS).try_for_each(|_| read(rng.u32(..count as u32)));
    pass()?;
    Ok(timed(pass)?.1 / READS as f64)
}

fn by_time(store: &Store, rng: &mut Rng, count: usize) -> Result<f64> {
    for rev in 0..count as i64 {
        commit(store, |tx| tx.revise(WORK).time_ms(10 * rev).splice(0, 0, "x"))?;
    }
    mean_read(rng, count, |rev| {
        let found = store.snapshot().revision(At::time(WORK, 10 * i64::from(rev) + 5))?;
        ensure!(found.number == rev, "a time gave the wrong revision");
        Ok(())
    })
}

fn elements(store: &Store, rng: &mut Rng, count: usize) -> Result<f64> {
    let element = |number: u32| Element::Data(number.to_le_bytes().into());
    for number in 0..count as u32 {
        commit(store, |tx| {
            let list = if number == 0 { Edition::new() } else { tx.snapshot().edition(WORK)? };
            tx.revise(WORK).edition(&list.with(number.into(), element(number))?)
        })?;
    }
    mean_read(rng, count, |rev| {
        let found = store.snapshot().edition((WORK, rev))?.get((rev / 2).into())?;
        ensure!(found == Some(element(rev / 2)), "a revision has the wrong element");
        Ok(())
    })
}

fn forks(store: &Store, _: &mut Rng, count: usize) -> Result<f64> {
    let element = Element::PlaceHolder(1);
    commit(store, |tx| tx.revise("0").edition(&Edition::from_elements([element.clone()])?))?;
    for number in 1..count {
        let name = number.to_string();
        commit(store, |tx| {
            tx.revise(&name).fork(&(number - 1).to_string())?;
            tx.revise(&name).splice(0, 0, "x")
        })?;
    }
    let ask = || timed(|| store.snapshot().backfollow(&element, &Search::new().limit(1)));
    ask()?;
    let (holders, seconds) = ask()?;
    ensure!(holders.len() == 1 && &*holders[0].work == "0", "the first holder is wrong");
    Ok(seconds)
}
