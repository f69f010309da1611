//! Two copies of a store diverge, and the import of one's files into the other is cut short at any
//! point and run again. And a writer is killed just before it removes the files that it has replaced.

use fastrand::Rng;
use xudanu_engine::{Result, Store};

use super::{Coverage, Fault, Media, SimDisk, SyncSite, Violation, ensure, must, options};
use crate::{damage::Files, model::Model};

/// The files after each of these works was saved by a writer of its own.
fn after_saving(files: &Files, names: &[&str], rng: &mut Rng) -> Result<Files> {
    let disk = SimDisk::new(Media::of(files.clone()), rng.u64(..));
    for name in names {
        let store = options(&disk).open("store")?;
        let mut tx = store.transaction()?;
        tx.put(name, name)?;
        tx.commit()?;
        store.close()?;
    }
    Ok(disk.media().files())
}

/// Kills a writer in one of the last calls of closing, and cuts the power once the next has removed
/// its leftovers. Random kills seldom fall between renaming a manifest and syncing the folder.
fn kill_while_closing(
    rng: &mut Rng,
    omitted: Option<SyncSite>,
) -> std::result::Result<Coverage, Violation> {
    let seed = rng.u64(..);
    let save = |disk: &SimDisk| {
        let store = options(disk).open("store")?;
        let mut tx = store.transaction()?;
        tx.put("saved", "text")?;
        tx.commit()?;
        Ok(store)
    };
    // The same seed gives the same calls, so a rehearsal can count them.
    let rehearsal = SimDisk::new(Media::default(), seed).sampled(0, omitted);
    must("saving", save(&rehearsal).and_then(Store::close))?;
    let calls = rehearsal.activity().0;

    let disk = SimDisk::new(Media::default(), seed).sampled(0, omitted);
    let store = must("saving", save(&disk))?;
    disk.plan((calls - disk.activity().0).saturating_sub(rng.u64(1..=4)), Fault::Kill);
    store.close().ok();
    let disk = disk.restart();
    disk.heal();
    let _next_writer = must("opening after a kill", options(&disk).open("store"))?;
    let mut coverage = Coverage::default();
    for _ in 0..4 {
        let reader = options(&SimDisk::new(disk.power_cut(), 0)).read_only(true).open("store");
        must("reading after a crash", reader.and_then(|store| store.snapshot().text("saved")))?;
        coverage.crash_states += 1;
    }
    coverage.note(&disk);
    Ok(coverage)
}

pub(super) fn run(
    files: Files,
    rng: &mut Rng,
    omitted: Option<SyncSite>,
) -> std::result::Result<Coverage, Violation> {
    let shared = must("saving", after_saving(&files, &["shared"], rng))?;
    let theirs = must("saving", after_saving(&shared, &["theirs", "theirs too"], rng))?;
    let mut ours = must("saving", after_saving(&shared, &["ours"], rng))?;
    let is_new = |name: &String| name.ends_with(".pack") && !shared.contains_key(name);
    ours.extend(theirs.into_iter().filter(|(name, _)| is_new(name)));

    let import = |disk: &SimDisk| {
        let store = options(disk).open("store")?;
        store.import_strays()?;
        Ok((Model::read(&store.snapshot())?, store.stats().stray_files))
    };
    let disk = SimDisk::new(Media::of(ours), rng.u64(..)).sampled(40, omitted);
    let whole = must("importing strays", import(&disk))?;
    let has_all =
        ["ours", "theirs", "theirs too"].iter().all(|&name| whole.0.works.contains_key(name));
    ensure(has_all, || "a diverged copy's work was not imported".into())?;
    let mut coverage = kill_while_closing(rng, omitted)?;
    for state in disk.take_crash_states() {
        let again = must("importing strays again", import(&SimDisk::new(state, rng.u64(..))))?;
        ensure(again == whole, || "an import of strays that was cut short ended otherwise".into())?;
        coverage.crash_states += 1;
    }
    coverage.note(&disk);
    Ok(coverage)
}
