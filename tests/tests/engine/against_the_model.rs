use fastrand::Rng;
use xudanu_engine::{Options, Outcome, Store};
use xudanu_tests::model::Model;

fn run(seed: u64) -> usize {
    let mut rng = Rng::with_seed(seed);
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store");
    let options = Options::new()
        .tail_bytes(1 << rng.u32(11..17))
        .cache_bytes(1 << rng.u32(12..24))
        .background(rng.bool());
    let mut store = options.open(&path).unwrap();
    let mut model = Model::default();
    let mut hits = 0;
    let mut old = (store.snapshot(), model.clone());
    for step in 0..150 {
        let mut tx = store.transaction().unwrap();
        let mut next = model.clone();
        (0..rng.u8(1..5)).for_each(|_| next.change(&mut tx, &mut rng, 1200).unwrap());
        if step % 16 == 0 {
            assert_eq!(Model::read(&tx.snapshot()).unwrap(), next, "seed {seed}");
            next.check_search(&tx.snapshot(), &mut rng).unwrap();
        }
        if rng.u8(..8) == 0 {
            drop(tx);
        } else {
            tx.commit_deferred().unwrap();
            model = next;
        }
        match rng.u8(..40) {
            0 => drop(store.compact().unwrap()),
            kind @ 1..4 => {
                store.close().unwrap();
                if kind == 1 {
                    std::fs::remove_dir_all(path.join("index")).ok();
                }
                store = options.open(&path).unwrap();
            }
            4 => {
                assert_eq!(
                    Model::read(&old.0).unwrap(),
                    old.1,
                    "seed {seed}: an old snapshot changed"
                );
                old = (store.snapshot(), model.clone());
            }
            5..8 => assert_eq!(Model::read(&store.snapshot()).unwrap(), model, "seed {seed}"),
            _ => hits += model.check_search(&store.snapshot(), &mut rng).unwrap(),
        }
    }
    let report = store.check().unwrap();
    assert_eq!(report.outcome, Outcome::Sound, "seed {seed}: {report:?}");

    store.backup(folder.path().join("backup")).unwrap();
    let backup = Store::open(folder.path().join("backup")).unwrap();
    assert_eq!(Model::read(&backup.snapshot()).unwrap(), model, "seed {seed}: the backup");

    let mut export = Vec::new();
    let copy = Store::open(folder.path().join("copy")).unwrap();
    store.snapshot().export(&mut export).unwrap();
    copy.import(&export[..]).unwrap();
    assert_eq!(Model::read(&copy.snapshot()).unwrap(), model, "seed {seed}: the export");
    assert_eq!(copy.import(&export[..]).unwrap(), Default::default());
    let root = |store: &Store| store.snapshot().heads_tree("").unwrap().root();
    assert_eq!(root(&copy), root(&store));
    assert_eq!(copy.check().unwrap().outcome, Outcome::Sound);
    hits
}

#[test]
fn random_operations_reopens_and_compactions_agree_with_the_model() {
    let seeds = std::env::var("XUDANU_SEEDS").map_or(24, |seeds| seeds.parse().unwrap());
    let hits: usize = (0..seeds).map(run).sum();
    assert!(hits > 1000, "only {hits} hits were compared");
}
