//! Merging two lines of scattered splices.

use anyhow::{Result, ensure};
use fastrand::Rng;
use xudanu_engine::{Policy, Store};

use crate::{
    bench::Bench,
    measure::{Samples, timed},
    report::{Findings, Row, Target::AtMost},
    workload::{Edit, Prose},
};

const WORK: &str = "doc";

/// A text, two lines of edits to it, and their merge.
struct Case {
    base: String,
    sides: [Vec<Edit>; 2],
    merged: String,
}

impl Case {
    /// Each edit inserts or deletes a letter. No two lie side by side, so there is one right merge.
    fn new(rng: &mut Rng, edits: usize) -> Self {
        const APART: usize = 3;
        let mut base = Prose::new(3).text(edits * 12);
        base.retain(|letter| letter.is_ascii());
        let mut places = Vec::from_iter((0..base.len() - 1).step_by(APART));
        rng.shuffle(&mut places);
        places.truncate(2 * edits);

        let mut merged = Vec::from_iter(base.chars().map(String::from));
        let mut side = |places: &[usize]| {
            // The places of this side's earlier edits, sorted: they move what comes after them.
            let [mut inserted, mut deleted] = [Vec::<usize>::new(), Vec::new()];
            let edit = |&place: &usize| {
                let [grown, shrunk] =
                    [&inserted, &deleted].map(|places| places.partition_point(|&at| at < place));
                let at = place + grown - shrunk;
                if rng.u8(..4) == 0 {
                    deleted.insert(shrunk, place);
                    merged[place].clear();
                    return Edit(at, 1, String::new());
                }
                let letter = rng.uppercase();
                inserted.insert(grown, place);
                merged[place].insert(0, letter);
                Edit(at, 0, letter.into())
            };
            Vec::from_iter(places.iter().map(edit))
        };
        let (ours, theirs) = places.split_at(places.len() / 2);
        let sides = [side(ours), side(theirs)];
        Self { base, sides, merged: merged.concat() }
    }

    /// The seconds from the start of the merge to having its text, in a store that was just opened.
    fn merge(&self, bench: &Bench) -> Result<f64> {
        let folder = bench.folder()?;
        let store = Store::open(folder.path())?;
        let mut tx = store.transaction()?;
        let mut tips = [tx.put(WORK, &self.base)?; 2];
        for (tip, edits) in tips.iter_mut().zip(&self.sides) {
            for Edit(at, delete, insert) in edits {
                *tip =
                    tx.revise(WORK).parents(&[*tip]).splice(*at as u64, *delete as u64, insert)?;
            }
        }
        tx.commit()?;
        store.close()?;

        let store = Store::open(folder.path())?;
        let (text, seconds) = timed(|| {
            let mut tx = store.transaction()?;
            tx.revise(WORK).merge(tips[0], tips[1], Policy::Refuse)?;
            tx.commit_deferred()?;
            store.snapshot().text(WORK)
        })?;
        ensure!(*text == *self.merged, "the merge gave the wrong text");
        Ok(seconds)
    }
}

pub fn run(bench: &Bench, out: &mut Findings) -> Result<()> {
    let few = bench.scaled(3000);
    let [small, large] = [few, 10 * few].map(|edits| Case::new(&mut bench.rng(), edits));
    let [mut at_small, mut at_large] = <[Samples; 2]>::default();
    #[cfg(feature = "peers")]
    let mut loro = Samples::default();
    for _ in 0..bench.rounds {
        at_small.push(small.merge(bench)?);
        at_large.push(large.merge(bench)?);
        #[cfg(feature = "peers")]
        {
            let (text, seconds) = crate::contenders::peers::loro::merge(&large.base, &large.sides)?;
            ensure!(text == large.merged, "Loro gave the wrong text");
            loro.push(seconds);
        }
    }
    let measure = format!("Merge of two lines of {} splices: time", 10 * few);
    out.row(Row::of_medians(&measure, &at_large, AtMost(15.0), ("a tenth of them", &at_small)));
    #[cfg(feature = "peers")]
    out.row(Row::of_medians(&measure, &at_large, AtMost(3.0), ("Loro", &loro)));
    Ok(())
}
