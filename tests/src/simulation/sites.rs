//! Tags, workspaces, merges and reverts, with power cuts at any point of them and of compaction.

use std::sync::Arc;

use fastrand::Rng;
use xudanu_engine::{Result, Store};

use super::{Coverage, Media, SimDisk, SyncSite, Violation, ensure, must, options};
use crate::site::{self, Overview, Site};

const STEPS: usize = 40;

fn open(disk: &SimDisk) -> Result<Store> {
    options(disk).simulated(Arc::new(disk.clone()), site::clock).open("store")
}

fn read(state: Media) -> std::result::Result<Overview, Violation> {
    let store = must("opening after a crash", open(&SimDisk::new(state, 0)))?;
    must("reading after a crash", Overview::read(&store.snapshot()))
}

pub(super) fn run(
    seed: u64,
    omitted: Option<SyncSite>,
) -> std::result::Result<Coverage, Violation> {
    let mut rng = Rng::with_seed(seed);
    let mut coverage = Coverage::default();
    let mut site = Site::default();
    let disk = SimDisk::new(Media::default(), rng.u64(..)).sampled(25, omitted);
    let mut store = must("opening", open(&disk))?;
    for _ in 0..STEPS {
        let before = site.overview();
        match rng.u8(..16) {
            0 => _ = must("compacting", store.compact())?,
            1 => store = must("opening again", store.close().and_then(|()| open(&disk)))?,
            _ => must("changing", site.step(&store, &mut rng))?,
        }
        let after = site.overview();
        for state in disk.take_crash_states() {
            let held = read(state)?;
            ensure(held == before || held == after, || "a crash left half of a commit".into())?;
            coverage.crash_states += 1;
        }
        ensure(read(disk.power_cut())? == after, || "a crash lost a durable commit".into())?;
        coverage.crash_states += 1;
    }
    coverage.note(&disk);
    Ok(coverage)
}
