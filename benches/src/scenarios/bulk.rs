//! Work on a whole store: import, check, rebuild and compaction.

use std::{fs, path::Path};

use anyhow::{Result, ensure};
use serde_json::json;
use xudanu_engine::Store;

use crate::{
    bench::Bench,
    contenders::{Repository, xudanu},
    files,
    measure::{Samples, timed},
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
    let revisions = &bench.history.revisions;
    let input = bench.folder()?;
    let lines = input.path().join("history.jsonl");
    let line = |it: &Revision| {
        format!(
            "{}\n",
            json!({"op": "put", "work": it.work, "text": it.text, "time_ms": it.time_ms})
        )
    };
    files::write_synced(&lines, String::from_iter(revisions.iter().map(line)).as_bytes())?;
    let [mut ours, mut program, mut git] = <[Samples; 3]>::default();
    for turn in bench.turns(3) {
        let folder = bench.folder()?;
        match turn {
            0 => ours.time(|| xudanu::import(folder.path(), revisions))?,
            1 => program.time(|| {
                xudanu::run(xudanu::program()?.arg("import").args([folder.path(), &lines]))
                    .map(drop)
            })?,
            _ => {
                let (repository, seconds) = Repository::import(folder, revisions)?;
                git.push(seconds);
                repository.verify(revisions)?;
                continue;
            }
        }
        xudanu::verify(folder.path(), revisions)?;
    }
    let against = ("git fast-import", &git);
    out.row(against_git(bench, "Bulk import: rate", &ours, 20.0, against));
    out.row(against_git(
        bench,
        "The program's import of JSON Lines: rate",
        &program,
        12.0,
        against,
    ));
    out.detail("git fast-import", git);
    Ok(())
}

/// Both sides are checked in their smallest form, where git has the least to read.
pub fn check(bench: &Bench, out: &mut Findings) -> Result<()> {
    let repository = bench.packed()?;
    let imported = bench.imported()?;
    let compacted = bench.imported()?;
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

type Stage = fn(&Path, &[Revision]) -> Result<()>;

/// The life of a store.
const STAGES: [(&str, Stage); 4] = [
    ("Import", xudanu::import),
    ("Check", |path, _| xudanu::check(path)),
    ("Rebuild", |path, _| rebuild(path)),
    ("Compaction", |path, _| xudanu::compact(path)),
];

fn rebuild(path: &Path) -> Result<()> {
    let store = Store::open(path)?;
    ensure!(store.opened().rebuilt_indexes > 0, "opening rebuilt no index");
    Ok(store.close()?)
}

/// Each stage takes the large store between five small ones and five more, and counts the mean of
/// those. Both sides then do the same work at the same time. A median of single short runs would
/// leave out the machine's slow spells, which a long run cannot escape.
pub fn growth(bench: &Bench, out: &mut Findings) -> Result<()> {
    const LARGE: usize = 5;
    let tenfold = bench.history.tenfold();
    let history = |index: usize| if index == LARGE { &tenfold } else { &bench.history };
    let mut times = <[[Samples; 2]; 4]>::default();
    for _ in 0..bench.rounds {
        let folders = (0..=10).map(|_| bench.folder()).collect::<Result<Vec<_>>>()?;
        let stores = || {
            folders
                .iter()
                .enumerate()
                .map(|(index, folder)| (folder.path(), &history(index).revisions))
        };
        for ((name, stage), [small, large]) in STAGES.iter().zip(&mut times) {
            if *name == "Rebuild" {
                stores().try_for_each(|(path, _)| fs::remove_dir_all(path.join(files::INDEX)))?;
            }
            let seconds = stores().map(|(path, revisions)| Ok(timed(|| stage(path, revisions))?.1));
            let mut seconds = seconds.collect::<Result<Vec<f64>>>()?;
            large.push(seconds.remove(LARGE));
            small.push(seconds.iter().sum::<f64>() / 10.0);
            if *name != "Check" {
                stores().try_for_each(|(path, revisions)| xudanu::verify(path, revisions))?;
            }
        }
    }
    for ((name, _), [small, large]) in STAGES.iter().zip(&times) {
        let measure = format!("{name} at ten times the size: time");
        let against = ("the history alone", small);
        out.row(Row::of_medians(&measure, large, Target::AtMost(12.0), against));
        let ratios =
            large.each().zip(small.each()).map(|(large, small)| format!("{:.1}×", large / small));
        out.detail(format!("{name}, each round"), Vec::from_iter(ratios).join(", "));
    }
    Ok(())
}
