//! A quick, seeded run of the fuzz targets.

use fastrand::Rng;
use xudanu_cxdb::fuzz;
use xudanu_tests::{
    cxdb::{Append, frame},
    fuzz::mutate,
};

use crate::{http::root_turn, support::*, types::*};

/// The share of mutated samples that `target` accepts.
fn accepted(samples: &[Vec<u8>], target: fn(&[u8]) -> bool) -> f64 {
    let factor = std::env::var("XUDANU_FUZZ_FACTOR").map_or(1, |factor| factor.parse().unwrap());
    let rng = &mut Rng::with_seed(1);
    let passes = |_: &usize| {
        let mut data = samples[rng.usize(..samples.len())].clone();
        mutate(&mut data, rng);
        target(&data)
    };
    (0..30_000 * factor).filter(passes).count() as f64 / (30_000 * factor) as f64
}

#[test]
fn the_frame_parser_never_panics() {
    let payload = rich_payload();
    let packed = zstd::encode_all(&payload[..], 1).unwrap();
    let mut samples = Vec::from_iter((1..12).map(|kind| frame(kind, 0, &[0; 48])));
    samples.push(Append { key: b"key", tree: Some([1; 32]), ..Append::new(1, &payload) }.frame());
    samples.push(Append { compression: 1, payload: &packed, ..Append::new(1, &payload) }.frame());
    let share = accepted(&samples, fuzz::frame);
    assert!((0.05..0.95).contains(&share), "{share}");
}

#[test]
fn any_payload_comes_back_whole_and_its_view_is_json() {
    let query = "NOT (tag ^~= 'é\\n' OR id IN (1, 2.0)) AND created > \"-7d\"";
    let bundle = first_bundle().to_string();
    let samples =
        [rich_payload(), root_turn("a", "b"), tree(&[("f", 0, b"")]), query.into(), bundle.into()];
    let share = accepted(&samples, fuzz::projection);
    assert!((0.02..0.95).contains(&share), "{share}");
}
