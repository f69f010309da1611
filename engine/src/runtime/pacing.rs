//! Slowing a writer that outruns sealing or merging by many short pauses, before a hard limit has
//! to stop it for long.

use std::time::Duration;

use super::{core::Core, merge::MAX_PACKS};

/// A writer is paced each time its tail has grown by this much.
pub(super) const STEP: u64 = 32 << 10;

/// The longest pause for one step.
const MAX_PAUSE: Duration = Duration::from_millis(5);

/// Pacing for merges starts with this many packs.
const MANY_PACKS: usize = MAX_PACKS * 3 / 4;

/// The pause for one step. `sealing` is how long it last took to seal as many bytes.
///
/// With a tail waiting behind the one that is being sealed, that holds the writer to the sealer's speed.
fn pause(closed_tails: usize, packs: usize, sealing: Duration) -> Duration {
    let for_tails = closed_tails.saturating_sub(1) as f64;
    let for_packs = packs.saturating_sub(MANY_PACKS) as f64 / 8.0;
    sealing.mul_f64(for_tails + for_packs).min(MAX_PAUSE)
}

/// Pauses if background work lags. The caller holds the right to write, so all writers wait.
pub(super) fn hold_back(core: &Core) {
    let state = core.state.lock();
    let closed_tails = state.layers.tails.len().saturating_sub(1);
    let pause = pause(closed_tails, state.layers.sealed.len(), state.sealing_a_step);
    drop(state);
    if core.shared.options.background && !pause.is_zero() {
        std::thread::sleep(pause);
    }
}

/// Notes how long it took to seal some bytes.
pub(super) fn note_sealing(core: &Core, bytes: u64, took: Duration) {
    core.state.lock().sealing_a_step = took.mul_f64(STEP as f64 / bytes.max(STEP) as f64);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_starts_with_a_backlog_and_grows_with_it_up_to_a_bound() {
        let sealing = Duration::from_micros(400);
        assert_eq!(pause(1, MANY_PACKS, sealing), Duration::ZERO);
        assert_eq!(pause(2, 10, sealing), sealing);
        let by_packs = (MANY_PACKS..=MAX_PACKS).map(|packs| pause(0, packs, sealing));
        assert!(by_packs.is_sorted_by(|a, b| a < b));
        assert_eq!(pause(2, MAX_PACKS, Duration::from_secs(9)), MAX_PAUSE);
    }
}
