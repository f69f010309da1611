//! Letting a commit that wakes from its sync have a core at once.
//!
//! The system lets a running thread use up its turn, which is ten times as long as a commit. So
//! long work offers its core now and then, but only while a commit is under way.

use std::{
    cell::Cell,
    sync::atomic::{AtomicUsize, Ordering},
    time::{Duration, Instant},
};

/// The least work between two offers.
const STRETCH: Duration = Duration::from_micros(100);

/// The syncs that commits wait for. All stores of a process share the cores, and so this count.
static AWAITED_SYNCS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static NEXT_OFFER: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Has long work give way for as long as it lives.
#[derive(Debug)]
pub struct RightOfWay(());

impl RightOfWay {
    /// For a thread that is about to wait for the disk, and in a hurry afterwards.
    pub fn take() -> Self {
        AWAITED_SYNCS.fetch_add(1, Ordering::Relaxed);
        Self(())
    }
}

impl Drop for RightOfWay {
    fn drop(&mut self) {
        AWAITED_SYNCS.fetch_sub(1, Ordering::Relaxed);
    }
}

/// Offers this core, if a commit may be waiting for one. It is cheap enough for every few
/// microseconds of work.
#[inline]
pub fn give_way() {
    if AWAITED_SYNCS.load(Ordering::Relaxed) > 0 {
        offer();
    }
}

fn offer() {
    let now = Instant::now();
    if NEXT_OFFER.get().is_none_or(|next| next <= now) {
        std::thread::yield_now();
        // Any thread may take the core, and for a whole turn. Working as long as it was away keeps
        // this one from starving on a busy machine.
        let away = now.elapsed();
        NEXT_OFFER.set(Some(now + away + away.max(STRETCH)));
    }
}
