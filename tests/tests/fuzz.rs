//! A quick, seeded run of the fuzz targets, under a cap on memory.

use fastrand::Rng;
use xudanu_engine::{Outcome, Repair};
use xudanu_format::file::Manifest;
use xudanu_tests::{
    damage::filled_store,
    fuzz,
    simulation::{Media, SimDisk, options},
};

/// An allocation beyond this aborts the run.
#[global_allocator]
static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, 256 << 20);

fn rounds(default: u64) -> u64 {
    std::env::var("XUDANU_FUZZ_FACTOR").map_or(1, |factor| factor.parse().unwrap()) * default
}

#[test]
fn decoders_never_panic() {
    let samples = fuzz::samples();
    let mut rng = Rng::with_seed(1);
    let mut accepted = 0;
    for _ in 0..rounds(100_000) {
        let sample = &samples[rng.usize(..samples.len())];
        let start = if rng.bool() { 0 } else { rng.usize(..sample.len()) };
        let mut data = sample[start..sample.len().min(start + rng.usize(..400))].to_vec();
        fuzz::mutate(&mut data, &mut rng);
        accepted += fuzz::decoders(&data) as u64;
    }
    assert!(accepted > rounds(200_000), "the checksums kept the mutations out");
}

#[test]
fn a_corrupt_length_is_not_allocated_and_nothing_panics() {
    let survives = |round: &u64| {
        std::panic::catch_unwind(|| fuzz::open_and_read(&round.to_le_bytes()))
            .unwrap_or_else(|_| panic!("round {round}"))
    };
    let opened = (0..rounds(600)).filter(survives).count() as u64;
    assert!(opened > rounds(300), "only {opened} stores got past their checksums");
}

#[test]
fn repair_makes_up_no_more_records_than_a_file_can_have_held() {
    let (mut files, _) = filled_store(&mut Rng::with_seed(1), 10, 200, true).unwrap();
    let mut manifest = Manifest::decode(&files["MANIFEST"]).unwrap();
    manifest.packs.last_mut().unwrap().totals.editions += 50_000_000;
    files.insert("MANIFEST".into(), manifest.encode());
    let disk = SimDisk::new(Media::of(files), 0);
    let report = options(&disk).repair("store", &Repair::new()).unwrap();
    assert_eq!(report.outcome, Outcome::Damaged);
    assert!(report.findings.iter().any(|own| own.problem.ends_with("too small for its totals")));
}
