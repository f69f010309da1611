//! Clocks, percentiles and the process's memory.

use std::{fmt, fs, sync::Barrier, thread, time::Instant};

use anyhow::{Context, Result, anyhow};
use serde::{Deserialize, Serialize};

use crate::report::Quantity;

/// What `work` returns, and the seconds that it took.
pub fn timed<T, E>(work: impl FnOnce() -> Result<T, E>) -> Result<(T, f64), E> {
    let start = Instant::now();
    let value = work()?;
    Ok((value, start.elapsed().as_secs_f64()))
}

/// Runs `work` on threads that start together. The seconds are from the first start to the last end.
pub fn together<T: Send>(
    threads: usize,
    work: impl Fn(usize) -> Result<T> + Sync,
) -> Result<(Vec<T>, f64)> {
    let gate = Barrier::new(threads);
    let origin = Instant::now();
    let run = &|thread: usize| {
        gate.wait();
        let start = origin.elapsed().as_secs_f64();
        work(thread).map(|value| (value, start, origin.elapsed().as_secs_f64()))
    };
    thread::scope(|scope| {
        let running: Vec<_> = (0..threads).map(|thread| scope.spawn(move || run(thread))).collect();
        let mut values = Vec::new();
        let mut first = f64::MAX;
        let mut last = 0f64;
        for thread in running {
            let (value, start, end) = thread.join().map_err(|_| anyhow!("a thread panicked"))??;
            first = first.min(start);
            last = last.max(end);
            values.push(value);
        }
        Ok((values, last - first))
    })
}

/// Times, in seconds.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Samples(Vec<f64>);

impl Samples {
    pub fn push(&mut self, seconds: f64) {
        self.0.push(seconds);
    }

    pub fn append(&mut self, other: Self) {
        self.0.extend(other.0);
    }

    /// Runs `work` and keeps its time.
    pub fn time<T, E>(&mut self, work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let (value, seconds) = timed(work)?;
        self.push(seconds);
        Ok(value)
    }

    pub fn each(&self) -> impl Iterator<Item = f64> {
        self.0.iter().copied()
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn mean(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.count() as f64
    }

    fn sorted(&self) -> Vec<f64> {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        sorted
    }

    pub fn median(&self) -> f64 {
        match self.sorted() {
            sorted if sorted.is_empty() => f64::NAN,
            sorted => f64::midpoint(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2]),
        }
    }

    /// By nearest rank, so of fewer than 100 samples it is the slowest.
    pub fn p99(&self) -> f64 {
        let rank = (self.count() * 99).div_ceil(100);
        self.sorted().get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
    }
}

impl fmt::Display for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [median, mean, p99] = [self.median(), self.mean(), self.p99()].map(Quantity::Seconds);
        write!(f, "median {median}, mean {mean}, p99 {p99}, n = {}", self.count())
    }
}

/// A field of a `Name: value` file under `/proc`.
pub fn proc_field(file: &str, name: &str) -> Result<String> {
    let text = fs::read_to_string(file).with_context(|| format!("cannot read {file}"))?;
    let mut fields = text.lines().filter_map(|line| line.split_once(':'));
    let (_, value) = fields
        .find(|(key, _)| key.trim() == name)
        .with_context(|| format!("{file} has no {name}"))?;
    Ok(value.trim().into())
}

/// A process's resident memory, in bytes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Memory {
    /// The most that it ever had, mapped files included.
    pub peak: u64,
    pub heap: u64,
    pub mapped: u64,
}

impl Memory {
    pub fn now() -> Result<Self> {
        Self::of("self")
    }

    /// That of the process with this name under `/proc`.
    pub fn of(process: &str) -> Result<Self> {
        let file = format!("/proc/{process}/status");
        let bytes = |name: &str| -> Result<u64> {
            Ok(proc_field(&file, name)?.trim_end_matches(" kB").parse::<u64>()? << 10)
        };
        Ok(Self { peak: bytes("VmHWM")?, heap: bytes("RssAnon")?, mapped: bytes("RssFile")? })
    }
}

impl fmt::Display for Memory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [peak, heap, mapped] = [self.peak, self.heap, self.mapped].map(Quantity::memory);
        write!(f, "peak {peak}; now {heap} of heap and {mapped} of mapped files")
    }
}

#[cfg(test)]
mod tests {
    use super::Samples;

    #[test]
    fn percentiles_go_by_rank() {
        let samples = Samples((1..=200).rev().map(f64::from).collect());
        assert_eq!((samples.median(), samples.p99()), (100.5, 198.0));
        let few = Samples(vec![9.0, 1.0, 2.0]);
        assert_eq!((few.median(), few.p99()), (2.0, 9.0));
    }
}
