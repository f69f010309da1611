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

use crate::{
    Hit, LinkId, Result, Snapshot, Store, WorkId,
    search::{Target, hits},
    snapshot::narrowed,
    storage::{Core, View},
};

/// How many items wait in a feed's channel.
const BACKLOG: usize = 64;
/// How often a feed looks whether it is still wanted, and a read-only one for new commits.
const POLL: Duration = Duration::from_millis(50);

/// One commit.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Commit {
    /// Its number. They count from 1, without a gap.
    pub lsn: u64,
    /// When it was made, in milliseconds since 1970.
    pub time_ms: i64,
    /// What it did, without what has been purged since or may not be read.
    pub updates: Vec<Update>,
}

/// One thing that a commit did. Works go by the names that they have now.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are named for what they hold")]
pub enum Update {
    /// A work was created or renamed, or its clubs or endorsements were set.
    Described { work: String, work_id: WorkId },
    /// A work got a revision.
    Revised { work: String, work_id: WorkId, revision: u32 },
    /// A work was deleted.
    Deleted { work: String, work_id: WorkId },
    /// A named branch was created, moved or deleted.
    Branch { work: String, work_id: WorkId, branch: String },
    /// Revisions were purged, or declared lost by a repair.
    RevisionsGone { work: String, work_id: WorkId, revisions: Vec<u32> },
    /// A whole work was purged. Its clubs went with it, so no club is told.
    WorkPurged { work_id: WorkId },
    /// A server record was set or removed. No club is told.
    Record { namespace: String, key: Vec<u8> },
    /// A link was made or removed. Clubs are told only while it shows to them.
    Link { id: LinkId },
}

/// A commit has made a watched passage appear.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Appearance {
    /// The commit.
    pub lsn: u64,
    /// Every occurrence in a revision that holds the passage more often than any of its parents.
    pub hits: Vec<Hit>,
}

impl Snapshot {
    fn appearances(&self, target: &Target, commit: Commit) -> Result<Vec<Appearance>> {
        let mut appearances = Vec::new();
        for update in commit.updates {
            let Update::Revised { work, work_id, revision } = update else { continue };
            let history = self.viewer().work_named(&work)?;
            let matches = |rev: u32| {
                let crum = history.crum(rev)?;
                if history.unfiltered().is_readable(&crum)? {
                    target.in_edition(&self.view, crum.edition, usize::MAX)
                } else {
                    Ok(Default::default())
                }
            };
            let found = matches(revision)?;
            if found.is_empty() {
                continue;
            }
            let mut most = 0;
            for parent in history.parents(&history.crum(revision)?)? {
                most = most.max(matches(parent)?.places.len());
            }
            if found.places.len() > most {
                appearances.push(Appearance {
                    lsn: commit.lsn,
                    hits: hits(work.into(), work_id, revision, found.into()).collect(),
                });
            }
        }
        Ok(appearances)
    }
}

/// Where a feed starts, and whom it is for.
#[derive(Clone, Debug)]
#[must_use]
pub struct Follow {
    after: u64,
    clubs: Option<Arc<[u64]>>,
    exact: bool,
}

impl Follow {
    /// From the commit after `lsn` on. Pass the last one that was dealt with, and a restart misses
    /// nothing; pass [`Snapshot::lsn`] for what is new.
    pub fn after(lsn: u64) -> Self {
        Self { after: lsn, clubs: None, exact: false }
    }

    /// Shows only what a member of these clubs may read, as [`Snapshot::for_clubs`] does. Calling
    /// it again narrows the feed further.
    pub fn for_clubs(self, clubs: &[u64]) -> Self {
        Self { clubs: Some(narrowed(self.clubs.as_deref(), clubs)), ..self }
    }

    /// Whether a watched passage must match byte for byte.
    pub fn exact(self, exact: bool) -> Self {
        Self { exact, ..self }
    }
}

/// A crossbeam receiver that a thread fills. It disconnects after an error, and once the store is
/// closed and all is delivered. Dropping it ends the thread.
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
}

impl<T> Pump<T> {
    /// Waits for durable commits that are new. None if there will be no more.
    fn wait(&self) -> Result<Option<View>> {
        while self.wanted.load(Ordering::Relaxed) {
            if self.core.view().totals.lsn <= self.follow.after {
                self.core.refresh()?;
            }
            let mut state = self.core.state.lock();
            // Only durable ones: a crash would give the numbers of the others to different commits.
            if state.synced.lsn > self.follow.after {
                return Ok(Some(View::new(state.layers.clone(), state.synced)));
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

    fn run(&mut self, items: impl Fn(&Snapshot, Commit) -> Result<Vec<T>>) -> Result<()> {
        while let Some(view) = self.wait()? {
            let snapshot = Snapshot { view, clubs: self.follow.clubs.clone() };
            self.follow.after += 1;
            let Some(commit) = snapshot.commit(self.follow.after)? else { continue };
            let found = items(&snapshot, commit)?;
            // A subscriber that stalls must not keep files that compaction has removed.
            drop(snapshot);
            if !found.into_iter().all(|item| self.send(Ok(item))) {
                break;
            }
        }
        Ok(())
    }
}

impl Store {
    fn feed<T: Send + 'static>(
        &self,
        follow: Follow,
        items: impl Fn(&Snapshot, Commit) -> Result<Vec<T>> + Send + 'static,
    ) -> Result<Feed<T>> {
        let ((sender, receiver), wanted) = (bounded(BACKLOG), Arc::new(AtomicBool::new(true)));
        let mut pump = Pump { core: self.core.clone(), follow, sender, wanted: wanted.clone() };
        let run = move || pump.run(items).err().map(|error| pump.send(Err(error)));
        std::thread::Builder::new()
            .name("xudanu-feed".into())
            .spawn(run)
            .during("start", "a feed's thread")?;
        Ok(Feed { receiver, wanted })
    }

    /// Every commit, in order, once it is durable. A feed for clubs leaves out the commits that
    /// show them nothing.
    pub fn subscribe(&self, follow: Follow) -> Result<Feed<Commit>> {
        self.feed(follow, |_, commit| Ok(vec![commit]))
    }

    /// A standing query: fires whenever a durable commit makes `passage` appear.
    pub fn watch(&self, passage: &str, follow: Follow) -> Result<Feed<Appearance>> {
        let target = Target::passage(passage, follow.exact)?;
        self.feed(follow, move |snapshot, commit| snapshot.appearances(&target, commit))
    }
}
