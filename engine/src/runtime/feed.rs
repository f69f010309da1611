//! Following commits as they happen. A feed reads the log at its own pace, so a slow subscriber
//! costs neither a commit's time nor memory, and misses nothing.

use std::{
    ops::Deref,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use crossbeam::channel::{Receiver, SendTimeoutError, Sender, bounded};
use xudanu_recovery::Context;

use super::{core::Core, open, open_store::OpenStore, sync};
use crate::{
    Result,
    catalog::scope::{ScopedView, narrowed},
    history::updates::{self, Commit},
    search::{
        options::Search,
        target::{Matching, Target},
        watch::{self, Appearance},
    },
    streams::view::View,
};

/// How many items wait in a feed's channel.
const BACKLOG: usize = 64;
/// How often a feed looks whether it is still wanted, and a read-only one for new commits.
const POLL: Duration = Duration::from_millis(50);

/// Where a [`Feed`] starts, and whom it is for. Give one to
/// [`Store::subscribe`](crate::Store::subscribe) or [`Store::watch`](crate::Store::watch).
#[derive(Clone, Debug)]
#[must_use]
pub struct Follow {
    after: u64,
    clubs: Option<Arc<[u64]>>,
    matching: Matching,
    prefix: String,
}

impl Follow {
    /// Starts with the commit after number `lsn`. Pass the last one that was dealt with, and a
    /// restart misses nothing. Pass [`Snapshot::lsn`](crate::Snapshot::lsn) for only what is new,
    /// or 0 for everything.
    pub fn after(lsn: u64) -> Self {
        Self { after: lsn, clubs: None, matching: Matching::default(), prefix: String::new() }
    }

    /// Shows only what a member of these clubs may read, as
    /// [`Snapshot::for_clubs`](crate::Snapshot::for_clubs) does. Calling it again narrows the feed
    /// further.
    pub fn for_clubs(self, clubs: &[u64]) -> Self {
        Self { clubs: Some(narrowed(self.clubs.as_deref(), clubs)), ..self }
    }

    /// Whether a watched passage must match byte for byte, as in
    /// [`Search::exact`](crate::Search::exact). Off by default.
    pub fn exact(self, exact: bool) -> Self {
        Self { matching: Matching { exact, ..self.matching }, ..self }
    }

    /// Has a watch match as `search` does, and only in the works with its prefix. Its other settings,
    /// such as a limit, do not apply.
    pub fn like(self, search: &Search) -> Self {
        Self { matching: search.matching, prefix: search.prefix.clone(), ..self }
    }
}

/// The items of [`Store::subscribe`](crate::Store::subscribe) or
/// [`Store::watch`](crate::Store::watch), as they come. It dereferences to a crossbeam receiver, so
/// read it with `recv`, `iter` or `select!`.
///
/// A thread of its own fills it from the log, so a slow reader misses nothing and holds up nobody.
/// It disconnects once the store is closed and all is delivered. Dropping it ends the thread.
///
/// # Errors
///
/// An item is an error if a commit cannot be read, or if the store is
/// [`Error::Poisoned`](crate::Error::Poisoned). The feed disconnects after that item.
#[derive(Debug)]
pub struct Feed<T> {
    receiver: Receiver<Result<T>>,
    wanted: Arc<AtomicBool>,
}

impl<T> Deref for Feed<T> {
    type Target = Receiver<Result<T>>;

    fn deref(&self) -> &Self::Target {
        &self.receiver
    }
}

impl<T> Drop for Feed<T> {
    fn drop(&mut self) {
        self.wanted.store(false, Ordering::Relaxed);
    }
}

struct Pump<T> {
    core: Arc<Core>,
    follow: Follow,
    sender: Sender<Result<T>>,
    wanted: Arc<AtomicBool>,
    /// The last commit that is known to be durable.
    durable: u64,
}

impl<T> Pump<T> {
    /// Waits for durable commits that are new. None if there will be no more.
    fn wait(&mut self) -> Result<Option<View>> {
        while self.wanted.load(Ordering::Relaxed) {
            if self.core.view().totals.lsn <= self.follow.after {
                open::refresh(&self.core)?;
            }
            let mut state = self.core.state.lock();
            // Only durable ones: a crash would give the numbers of the others to different commits.
            if state.synced.lsn > self.follow.after {
                let view = View::new(state.layers.clone(), state.synced);
                drop(state);
                // A read-only store counts all that it has read as synced, whatever its writer did.
                if self.durable <= self.follow.after {
                    sync::make_durable(&self.core, &view)?;
                    self.durable = view.totals.lsn;
                }
                return Ok(Some(view));
            }
            state.poison.clone().map_or(Ok(()), Err)?;
            if state.closed {
                break;
            }
            self.core.advanced.wait_for(&mut state, POLL);
        }
        Ok(None)
    }

    /// Returns whether the feed is still wanted.
    fn send(&self, mut item: Result<T>) -> bool {
        while self.wanted.load(Ordering::Relaxed) {
            match self.sender.send_timeout(item, POLL) {
                Err(SendTimeoutError::Timeout(unsent)) => item = unsent,
                sent => return sent.is_ok(),
            }
        }
        false
    }

    fn run(&mut self, items: impl Fn(&ScopedView, Commit) -> Result<Vec<T>>) -> Result<()> {
        while let Some(view) = self.wait()? {
            let scope = ScopedView { clubs: self.follow.clubs.clone(), ..ScopedView::new(view) };
            self.follow.after += 1;
            let Some(commit) = updates::commit(&scope, self.follow.after)? else { continue };
            let found = items(&scope, commit)?;
            // A subscriber that stalls must not keep files that compaction has removed.
            drop(scope);
            if !found.into_iter().all(|item| self.send(Ok(item))) {
                break;
            }
        }
        Ok(())
    }
}

fn feed<T: Send + 'static>(
    store: &OpenStore,
    follow: Follow,
    items: impl Fn(&ScopedView, Commit) -> Result<Vec<T>> + Send + 'static,
) -> Result<Feed<T>> {
    let (sender, receiver) = bounded(BACKLOG);
    let wanted = Arc::new(AtomicBool::new(true));
    let mut pump =
        Pump { durable: 0, core: store.core.clone(), follow, sender, wanted: wanted.clone() };
    let run = move || pump.run(items).err().map(|error| pump.send(Err(error)));
    std::thread::Builder::new()
        .name("xudanu-feed".into())
        .spawn(run)
        .during("start", "a feed's thread")?;
    Ok(Feed { receiver, wanted })
}

/// See [`crate::Store::subscribe`].
pub(crate) fn subscribe(store: &OpenStore, follow: Follow) -> Result<Feed<Commit>> {
    feed(store, follow, |_, commit| Ok(vec![commit]))
}

/// See [`crate::Store::watch`].
pub(crate) fn watch(store: &OpenStore, passage: &str, follow: Follow) -> Result<Feed<Appearance>> {
    let target = Target::text(passage, follow.matching)?;
    let prefix = follow.prefix.clone();
    feed(store, follow, move |scope, commit| watch::appearances(scope, (&target, &prefix), commit))
}
