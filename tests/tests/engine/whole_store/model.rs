use std::sync::Arc;

use fastrand::Rng;
use xudanu_engine::{Options, Outcome, Remote, Repair, Store};
use xudanu_tests::{
    damage::{self, Kind},
    simulation::{Media, SimDisk, options},
    site::{self, Overview, Site},
};

use crate::support::{disk_with, scratch};

fn options_on(disk: &SimDisk) -> Options {
    options(disk).simulated(Arc::new(disk.clone()), site::clock)
}

fn overview(store: &Store) -> Overview {
    Overview::read(&store.snapshot()).unwrap()
}

fn seeds(default: u64) -> std::ops::Range<u64> {
    0..std::env::var("XUDANU_SEEDS").map_or(default, |seeds| seeds.parse().unwrap())
}

/// A store after random steps, each of which was compared with the model.
fn filled(seed: u64, steps: usize, mut after_each: impl FnMut(&Store)) -> (SimDisk, Store, Site) {
    println!("seed {seed}");
    let mut rng = Rng::with_seed(seed);
    let mut disk = SimDisk::new(Media::default(), seed);
    let mut store = options_on(&disk).open("store").unwrap();
    let mut site = Site::default();
    for _ in 0..steps {
        site.step(&store, &mut rng).unwrap();
        match rng.u8(..30) {
            0 => drop(store.compact().unwrap()),
            kind @ 1..3 => {
                store.close().unwrap();
                let mut files = disk.media().files();
                files.retain(|name, _| kind == 1 || !name.starts_with("index/"));
                disk = SimDisk::new(Media::of(files), rng.u64(..));
                store = options_on(&disk).open("store").unwrap();
            }
            _ => {}
        }
        site.check(&store.snapshot(), &mut rng).unwrap();
        after_each(&store);
    }
    (disk, store, site)
}

#[test]
fn past_states_workspaces_merges_and_reverts_agree_with_the_model() {
    let mut clashes = 0;
    for seed in seeds(8) {
        let (_, store, site) = filled(seed, 120, |_| ());
        let report = store.check().unwrap();
        assert_eq!(report.outcome, Outcome::Sound, "{report:?}");
        clashes += site.clashes;
    }
    assert!(clashes > 40, "only {clashes} clashes were compared");
}

#[test]
fn a_backup_and_an_export_have_the_tags_and_workspaces() {
    for seed in seeds(8) {
        let (_, store, site) = filled(1000 + seed, 60, |_| ());
        let disk = SimDisk::new(Media::default(), 0);
        store.backup_with("backup".as_ref(), &options(&disk)).unwrap();
        let backup = options(&disk).open("backup").unwrap();
        site.check(&backup.snapshot(), &mut Rng::with_seed(seed)).unwrap();

        let mut export = Vec::new();
        store.snapshot().export(&mut export).unwrap();
        let copy = scratch();
        copy.import(&export[..]).unwrap();
        assert_eq!(overview(&copy), site.overview());
        assert_eq!(copy.import(&export[..]).unwrap(), Default::default());
        assert_eq!(copy.check().unwrap().outcome, Outcome::Sound);
    }
}

#[test]
fn a_replica_and_a_late_clone_have_the_tags_and_workspaces() {
    for seed in seeds(4) {
        let folder = tempfile::tempdir().unwrap();
        let remote = Remote::open(&format!("file://{}", folder.path().display())).unwrap();
        let clone = |seed| {
            let disk = SimDisk::new(Media::default(), seed);
            options_on(&disk).open_clone(&remote, "clone").unwrap()
        };
        let mut rng = Rng::with_seed(seed);
        let mut replica = None;
        let (_, store, site) = filled(2000 + seed, 60, |store| {
            if rng.u8(..6) == 0 {
                store.push(&remote).unwrap();
                let replica = replica.get_or_insert_with(|| clone(1));
                replica.pull(&remote).unwrap();
                assert_eq!(overview(replica), overview(store));
            }
        });
        store.push(&remote).unwrap();
        assert_eq!(overview(&clone(2)), site.overview());
    }
}

#[test]
fn a_repair_keeps_the_workspaces_apart_and_whole_unless_it_reports_a_loss() {
    let mut losses = 0;
    for seed in seeds(30) {
        let (disk, store, site) = filled(3000 + seed, 30, |_| ());
        store.close().unwrap();
        let mut rng = Rng::with_seed(seed);
        let mut files = disk.media().files();
        let kind = Kind::ALL[rng.usize(..Kind::ALL.len())];
        println!("{}", damage::inflict(&mut files, kind, &mut rng, true));
        let disk = disk_with(&files);
        let report = options(&disk).repair("store", &Repair::new()).unwrap();
        let store = options(&disk).open("store").unwrap();
        assert_eq!(store.check().unwrap().outcome, Outcome::Sound, "after {report:?}");
        if report.outcome != Outcome::RepairedWithLoss {
            site.check(&store.snapshot(), &mut rng).unwrap();
            continue;
        }
        losses += 1;
        let snapshot = store.snapshot();
        assert!(snapshot.works_with_deleted("", None).all(|it| !it.unwrap().name.contains('\0')));
        for workspace in snapshot.workspaces().unwrap() {
            snapshot.in_workspace(&workspace.name).unwrap().drafted().unwrap();
            let mut tx = store.transaction().unwrap();
            tx.drop_workspace(&workspace.name).unwrap();
            tx.commit().unwrap();
        }
        store.compact().unwrap();
        assert_eq!(store.check().unwrap().outcome, Outcome::Sound);
    }
    assert!(losses > 0);
}
