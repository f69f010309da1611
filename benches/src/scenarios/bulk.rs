//! Work on a whole store: import, check, rebuild and compaction.

use std::fs;

use anyhow::{Result, ensure};
use xudanu_engine::Store;

use crate::{
    bench::Bench,
    contenders::{Repository, xudanu},
    files,
    measure::Samples,
    report::{Findings, Quantity, Row, Target},
    workload::Revision,
};

/// Compares revisions a second, in the median pass.
fn against_git(
    bench: &Bench,
    measure: &str,
    ours: &Samples,
    times: f64,
    git: (&str, &Samples),
) -> Row {
    let rate = |passes: &Samples| Quantity::rate(bench.history.revisions.len(), passes.median());
    Row::new(measure, rate(ours), Target::AtLeast(times), (git.0, rate(git.1))).with_spread(ours)
}

pub fn import(bench: &Bench, out: &mut Findings) -> Result<()> {
    let (revisions, [mut ours, mut git]) = (&bench.history.revisions, <[Samples; 2]>::default());
    for turn in bench.turns(2) {
        let folder = bench.folder()?;
        if turn == 0 {
            ours.time(|| xudanu::import(folder.path(), revisions))?;
            xudanu::verify(folder.path(), revisions)?;
        } else {
            let (repository, seconds) = Repository::import(folder, revisions)?;
            git.push(seconds);
            repository.verify(revisions)?;
        }
    }
    out.row(against_git(bench, "Bulk import: rate", &ours, 10.0, ("git fast-import", &git)));
    out.detail("git fast-import", git);
    Ok(())
}

/// Both sides are checked in their smallest form, where git has the least to read.
pub fn check(bench: &Bench, out: &mut Findings) -> Result<()> {
    let (repository, imported, compacted) = (bench.packed()?, bench.imported()?, bench.imported()?);
    xudanu::compact(compacted.path())?;
    xudanu::verify(compacted.path(), &bench.history.revisions)?;
    let [mut ours, mut uncompacted, mut git] = <[Samples; 3]>::default();
    for turn in bench.turns(3) {
        match turn {
            0 => ours.time(|| xudanu::check(compacted.path()))?,
            1 => uncompacted.time(|| xudanu::check(imported.path()))?,
            _ => git.time(|| repository.check())?,
        }
    }
    out.row(against_git(bench, "Full check: rate", &ours, 2.0, ("git fsck --full", &git)));
    out.detail("git fsck --full", git);
    out.detail("Xudanu, never compacted", uncompacted);
    Ok(())
}

const STAGES: [&str; 4] = ["Import", "Check", "Rebuild", "Compaction"];

/// Takes a new store through the [`STAGES`].
fn life(bench: &Bench, revisions: &[Revision], times: &mut [Samples; 4]) -> Result<()> {
    let (folder, [import, check, rebuild, compaction]) = (bench.folder()?, times);
    let path = folder.path();
    import.time(|| xudanu::import(path, revisions))?;
    check.time(|| xudanu::check(path))?;
    fs::remove_dir_all(path.join(files::INDEX))?;
    rebuild.time(|| {
        let store = Store::open(path)?;
        ensure!(store.opened().rebuilt_indexes > 0, "opening rebuilt no index");
        Ok(store.close()?)
    })?;
    xudanu::verify(path, revisions)?;
    compaction.time(|| xudanu::compact(path))?;
    xudanu::verify(path, revisions)
}

/// The large store takes so long that it gets only one round in three, amid those of the small.
pub fn growth(bench: &Bench, out: &mut Findings) -> Result<()> {
    let tenfold = bench.history.tenfold();
    let [mut small, mut large] = <[[Samples; 4]; 2]>::default();
    for round in 0..bench.rounds {
        life(bench, &bench.history.revisions, &mut small)?;
        if round % 3 == 0 {
            life(bench, &tenfold.revisions, &mut large)?;
        }
    }
    for ((stage, small), large) in STAGES.iter().zip(&small).zip(&large) {
        let measure = format!("{stage} at ten times the size: time");
        out.row(Row::of_medians(
            &measure,
            large,
            Target::AtMost(12.0),
            ("the history alone", small),
        ));
    }
    Ok(())
}
