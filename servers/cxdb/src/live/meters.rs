//! Counts, rates and latencies of requests.

use std::{collections::VecDeque, time::Instant};

use parking_lot::Mutex;
use serde_json::{Value, json};

/// Rates are counted in steps of this many seconds, of which five minutes' worth are kept.
const STEP_SECONDS: u64 = 10;
const STEPS: u64 = 30;
const LATENCIES: usize = 2048;

#[derive(Default)]
pub struct Meters {
    pub append: Meter,
    pub get_last: Meter,
    pub get_blob: Meter,
    pub registry_ingest: Meter,
    pub http: Meter,
    pub http_errors: Meter,
    pub binary_errors: Meter,
}

pub struct Meter {
    origin: Instant,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    total: u64,
    /// The latest steps that had requests, each with their count.
    steps: VecDeque<(u64, u64)>,
    latencies_ms: VecDeque<f64>,
}

impl Default for Meter {
    fn default() -> Self {
        Self { origin: Instant::now(), state: Mutex::default() }
    }
}

impl Meter {
    /// Counts a request that began at `start`, and has just ended.
    pub fn record(&self, start: Instant) {
        let mut state = self.state.lock();
        let step = self.origin.elapsed().as_secs() / STEP_SECONDS;
        state.total += 1;
        match state.steps.back_mut() {
            Some((last, count)) if *last == step => *count += 1,
            _ => push_bounded(&mut state.steps, (step, 1), STEPS as usize),
        }
        push_bounded(&mut state.latencies_ms, start.elapsed().as_secs_f64() * 1e3, LATENCIES);
    }

    pub fn total(&self) -> u64 {
        self.state.lock().total
    }

    /// Requests a second in each step, oldest first. The last is the one under way.
    pub fn history(&self) -> Vec<f64> {
        let now = self.origin.elapsed().as_secs() / STEP_SECONDS;
        let state = self.state.lock();
        let count = |step: u64| state.steps.iter().find(|it| it.0 == step).map_or(0, |it| it.1);
        (now.saturating_sub(STEPS - 1)..=now)
            .map(|it| count(it) as f64 / STEP_SECONDS as f64)
            .collect()
    }

    /// Requests a second over the last so many minutes.
    pub fn rate(&self, minutes: u64) -> f64 {
        let steps = minutes * 60 / STEP_SECONDS;
        self.history().iter().rev().take(steps as usize).sum::<f64>() / steps as f64
    }

    pub fn latency(&self) -> Value {
        let mut sorted = Vec::from(self.state.lock().latencies_ms.clone());
        sorted.sort_by(f64::total_cmp);
        let at =
            |percent: usize| sorted.get((sorted.len() * percent).div_ceil(100).saturating_sub(1));
        json!({"p50": at(50), "p95": at(95), "p99": at(99), "max": at(100), "count": sorted.len()})
    }
}

fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, most: usize) {
    if queue.len() == most {
        queue.pop_front();
    }
    queue.push_back(item);
}
