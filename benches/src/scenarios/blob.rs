//! A large blob, streamed in and out by a process that does nothing else.

use std::{
    io::{self, Read},
    path::Path,
};

use anyhow::{Result, ensure};
use fastrand::Rng;
use serde::{Deserialize, Serialize};
use xudanu_engine::Store;

use crate::{
    bench::Bench,
    child::Task,
    measure::{Memory, timed},
    report::{Findings, Quantity, Row, Target},
    workload::SEED,
};

/// Endless bytes that neither compress nor repeat, with the hash of those read so far.
struct Noise(Rng, blake3::Hasher);

impl Read for Noise {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.fill(into);
        self.1.update(into);
        Ok(into.len())
    }
}

/// The seconds that a direction took, and the memory after it.
#[derive(Serialize, Deserialize)]
pub struct Leg(f64, Memory);

pub fn pass_through(folder: &Path, bytes: u64) -> Result<[Leg; 2]> {
    let mut noise = Noise(Rng::with_seed(SEED), blake3::Hasher::new());
    let (blob, seconds) = timed(|| {
        let store = Store::open(folder)?;
        let blob = store.put_blob(noise.by_ref().take(bytes))?;
        store.close().map(|()| blob)
    })?;
    let inward = Leg(seconds, Memory::now()?);
    let store = Store::open(folder)?;
    let mut copy = blake3::Hasher::new();
    let (copied, seconds) =
        timed(|| anyhow::Ok(io::copy(&mut store.snapshot().blob(blob.hash)?, &mut copy)?))?;
    ensure!(copied == bytes && copy.finalize() == noise.1.finalize(), "the blob came back changed");
    Ok([inward, Leg(seconds, Memory::now()?)])
}

pub fn run(bench: &Bench, out: &mut Findings) -> Result<()> {
    let folder = bench.folder()?;
    let bytes = (bench.scaled(2048) as u64) << 20;
    let legs: [Leg; 2] = Task::Blob { store: folder.path().into(), bytes }.run()?;
    let measure = format!("A blob of {}, in and out: peak memory", Quantity::memory(bytes));
    let peak = Quantity::memory(legs[1].1.peak);
    let limit = Quantity::memory(128 << 20);
    out.row(Row::new(&measure, peak, Target::Under(1.0), ("128 MiB", limit)));
    for (direction, Leg(seconds, memory)) in ["in", "out"].into_iter().zip(legs) {
        out.detail(direction, format!("{}/s; {memory}", Quantity::Bytes(bytes as f64 / seconds)));
    }
    Ok(())
}
