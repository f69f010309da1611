//! A quick, seeded run of the fuzz targets, under a cap on memory.

use fastrand::Rng;
use xudanu_tests::fuzz;

/// An allocation beyond this aborts the run.
#[global_allocator]
static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, 256 << 20);

fn rounds(default: u64) -> u64 {
    std::env::var("XUDANU_FUZZ_FACTOR").map_or(1, |factor| factor.parse().unwrap()) * default
}

#[test]
fn decoders_never_panic() {
    let (samples, mut rng, mut accepted) = (fuzz::samples(), Rng::with_seed(1), 0);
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
