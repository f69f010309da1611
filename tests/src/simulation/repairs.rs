//! Damage, then a repair that is cut short at any point and run again.

use fastrand::Rng;
use xudanu_engine::{Outcome, Repair};

use super::{Coverage, Media, SimDisk, SyncSite, Violation, ensure, must, options};
use crate::{
    damage::{self, Kind},
    model::Model,
};

pub(super) fn run(seed: u64, omitted: Option<SyncSite>) -> Result<Coverage, Violation> {
    let mut rng = Rng::with_seed(seed);
    let mut coverage = Coverage::default();
    let closed = rng.bool();
    let (mut files, truth) =
        must("filling a store", damage::filled_store(&mut rng, 14, 160, closed))?;
    let kind = Kind::ALL[rng.usize(..Kind::ALL.len())];
    let what = damage::inflict(&mut files, kind, &mut rng, closed);

    let disk = SimDisk::new(Media::of(files), rng.u64(..)).sampled(70, omitted);
    let report = must(&what, options(&disk).repair("store", &Repair::new()))?;
    ensure(report.outcome != Outcome::Damaged, || format!("{what}: not repaired: {report:?}"))?;
    let read = |disk: &SimDisk| {
        must(
            &what,
            options(disk)
                .read_only(true)
                .open("store")
                .and_then(|store| Model::read(&store.snapshot())),
        )
    };
    let repaired = read(&disk)?;
    damage::judge(&truth, &repaired, &report)
        .map_err(|violation| format!("{what}: {violation}"))?;

    let cut_short = disk.take_crash_states();
    let done = Vec::from_iter((0..3).map(|_| disk.power_cut()));
    for (state, is_done) in cut_short
        .into_iter()
        .map(|state| (state, false))
        .chain(done.into_iter().map(|state| (state, true)))
    {
        let files = state.files();
        let again = SimDisk::new(state, rng.u64(..));
        let second = must(&what, options(&again).repair("store", &Repair::new()))?;
        if is_done {
            let kept = disk.media().files();
            ensure(
                report.quarantined.iter().all(|name| files.get(name) == kept.get(name)),
                || format!("{what}: the quarantine was lost"),
            )?;
            ensure(second.outcome == Outcome::Sound && again.media().files() == files, || {
                format!("{what}: a second repair found {second:?}")
            })?;
        }
        ensure(read(&again)? == repaired, || {
            format!("{what}: a repair that was cut short ended otherwise: {second:?}")
        })?;
        let strays = must(&what, options(&again).open("store"))?.opened().strays.clone();
        ensure(strays.is_empty(), || format!("{what}: a repair left {strays:?}"))?;
        coverage.crash_states += 1;
        coverage.during_recovery += u64::from(!is_done);
    }
    coverage.note(&disk);
    Ok(coverage)
}
