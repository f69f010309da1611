//! Past states, workspaces and checkouts.

use std::{fs, path::Path};

use anyhow::Result;
use xudanu_engine::{Options, Store};

use crate::{
    bench::Bench,
    contenders::xudanu,
    measure::{Samples, timed},
    report::{Findings, Row, Target::AtMost},
    workload::{Prose, Revision},
};

const WORKS: usize = 100_000;
const READS: usize = 50;

/// A revision of each of `count` small works, in folders of a thousand.
fn small_works(prose: &mut Prose, count: usize, time_ms: i64) -> Vec<Revision> {
    let revision = |number: usize| {
        let text = format!("{}\n\n{}\n", prose.sentence(), prose.sentence());
        Revision::new(&format!("{:03}/{number:06}", number / 1000), time_ms, text)
    };
    (0..count).map(revision).collect()
}

fn save(store: &Store, revisions: &[Revision]) -> Result<()> {
    for some in revisions.chunks(100) {
        let mut tx = store.transaction()?;
        for Revision { work, time_ms, text, .. } in some {
            tx.revise(work).time_ms(*time_ms).put(text)?;
        }
        tx.commit_deferred()?;
    }
    Ok(store.flush()?)
}

/// Makes a closed store in which each work was edited after the tag `old`. Returns that state.
fn store_with_a_past(folder: &Path, count: usize) -> Result<Vec<Revision>> {
    let mut prose = Prose::new(1);
    let old = small_works(&mut prose, count, 1000);
    let store = Store::open(folder)?;
    save(&store, &old)?;
    let mut tx = store.transaction()?;
    tx.tag("old")?;
    tx.commit()?;
    save(&store, &small_works(&mut prose, count, 2000))?;
    store.close()?;
    Ok(old)
}

pub fn old_state(bench: &Bench, out: &mut Findings) -> Result<()> {
    let mut stores = Vec::new();
    for count in [WORKS / 10, WORKS] {
        let folder = bench.folder()?;
        stores.push((store_with_a_past(folder.path(), bench.scaled(count))?, folder));
    }
    let mut rng = bench.rng();
    for (by_tag, how) in [(true, "a tag"), (false, "a time")] {
        let mut times = <[Samples; 2]>::default();
        for turn in bench.turns(2).flat_map(|turn| [turn; READS]) {
            let (old, folder) = &stores[turn];
            let wanted = &old[rng.usize(..old.len())];
            let (_store, text) = times[turn].time(|| {
                let store = Options::new().read_only(true).open(folder.path())?;
                let now = store.snapshot();
                let then = if by_tag { now.at_tag("old")? } else { now.at_time(1500) };
                then.text(&wanted.work).map(|text| (store, text))
            })?;
            wanted.check(text.as_bytes())?;
        }
        let measure = format!("Opening {} works at {how}, and a read", bench.scaled(WORKS));
        out.row(Row::of_medians(&measure, &times[1], AtMost(2.0), ("a tenth of them", &times[0])));
    }
    Ok(())
}

/// The seconds to make a workspace, commit `drafts` in it and merge it. `meanwhile` does not count.
#[cfg(feature = "peers")]
fn land(store: &Store, name: &str, drafts: &[Revision], meanwhile: &[Revision]) -> Result<f64> {
    use xudanu_engine::{Byline, Policy};

    let (_, drafting) = timed(|| {
        let mut tx = store.transaction()?;
        tx.create_workspace(name)?;
        tx.commit()?;
        let mut tx = store.transaction_in(name)?;
        drafts.iter().try_for_each(|draft| tx.put(&draft.work, &draft.text).map(drop))?;
        tx.commit()
    })?;
    save(store, meanwhile)?;
    let (_, merging) = timed(|| store.merge_workspace(name, Policy::Refuse, &Byline::new()))?;
    for revision in drafts.iter().chain(meanwhile) {
        revision.check(store.snapshot().text(&revision.work)?.as_bytes())?;
    }
    Ok(drafting + merging)
}

#[cfg(feature = "peers")]
pub fn workspace(bench: &Bench, out: &mut Findings) -> Result<()> {
    use crate::{
        contenders::{Repository, peers::vsdb::Branches},
        report::Target::Under,
    };
    const LANDINGS: usize = 5;

    let mut prose = Prose::new(1);
    let mut works = small_works(&mut prose, bench.scaled(WORKS), 1000);
    let [ours, theirs] = [bench.folder()?, bench.folder()?];
    let store = Store::open(ours.path())?;
    save(&store, &works)?;
    store.close()?;
    let store = Store::open(ours.path())?;
    let git = Repository::with_bylines(bench.folder()?, &works)?;
    let mut vsdb = Branches::create(theirs.path(), &works)?;

    let mut rng = bench.rng();
    let mut times = <[Samples; 3]>::default();
    for landing in 0..bench.rounds * LANDINGS {
        rng.shuffle(&mut works);
        let count = works.len().min(101);
        works[..count].iter_mut().for_each(|work| work.text += &prose.sentence());
        let (meanwhile, drafts) = works[..count].split_at(1);
        let name = format!("draft-{landing}");
        for turn in (0..3).map(|turn| (landing + turn) % 3) {
            times[turn].push(match turn {
                0 => land(&store, &name, drafts, meanwhile)?,
                1 => git.land(&name, drafts, meanwhile)?,
                _ => vsdb.land(&name, drafts, meanwhile)?,
            });
        }
    }
    for (peer, theirs) in [("git", &times[1]), ("vsdb's VerMap", &times[2])] {
        let measure = "Branching, changing 100 works and merging";
        out.row(Row::of_medians(measure, &times[0], Under(1.0), (peer, theirs)));
    }
    Ok(())
}

#[cfg(not(feature = "peers"))]
pub fn workspace(_: &Bench, _: &mut Findings) -> Result<()> {
    anyhow::bail!("this scenario needs --features peers")
}

pub fn checkout(bench: &Bench, out: &mut Findings) -> Result<()> {
    let store = bench.imported()?;
    xudanu::compact(store.path())?;
    let git = bench.packed()?;
    let mut times = <[Samples; 2]>::default();
    for turn in (0..3).flat_map(|_| bench.turns(2)) {
        let folder = bench.folder()?;
        let write = || {
            xudanu::run(xudanu::program()?.arg("checkout").args([store.path(), folder.path()]))
                .map(drop)
        };
        let ((), seconds) =
            timed(|| if turn == 0 { write() } else { git.checkout(folder.path()) })?;
        times[turn].push(seconds);
        for head in bench.history.heads() {
            head.check(&fs::read(folder.path().join(&head.work))?)?;
        }
    }
    out.row(Row::of_medians("Checkout of the heads", &times[0], AtMost(1.0), ("git", &times[1])));
    Ok(())
}
