//! The one progress bar. It shows only on a terminal, and only for work that takes a while.

use std::{
    io::{self, IsTerminal},
    sync::{LazyLock, Mutex},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};

const DELAY: Duration = Duration::from_millis(300);

/// When the work began; none if there is no terminal to show it on.
static START: LazyLock<Option<Instant>> =
    LazyLock::new(|| io::stderr().is_terminal().then(Instant::now));
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

pub fn show(stage: &'static str, done: u64, total: u64) {
    if START.is_some_and(|start| start.elapsed() > DELAY)
        && let Ok(mut bar) = BAR.lock()
    {
        let bar = bar.get_or_insert_with(|| {
            let style = ProgressStyle::with_template("{msg} {wide_bar} {percent}%");
            ProgressBar::new(total).with_style(style.unwrap_or(ProgressStyle::default_bar()))
        });
        bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
        bar.set_message(stage);
    }
}

/// For [`xudanu_engine::Options::progress`].
pub fn of_engine(progress: xudanu_engine::Progress) {
    show(progress.stage, progress.done, progress.total);
}

/// Takes the bar off the screen until there is more progress.
pub fn clear() {
    if let Some(bar) = BAR.lock().ok().and_then(|mut bar| bar.take()) {
        bar.finish_and_clear();
    }
}
