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
use xudanu_format::{
    catalog::Change,
    records::{CommitRecord, Crum},
};
use xudanu_recovery::Context;

use crate::{
    Error, Hit, LinkId, Result, Snapshot, Store, WorkId,
    search::{Target, hits},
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
    /// The commits after `lsn` that this snapshot shows, in order.
    pub fn commits_after(&self, lsn: u64) -> impl Iterator<Item = Result<Commit>> {
        (lsn.saturating_add(1)..=self.lsn()).map(|lsn| self.commit(lsn))
    }

    fn commit(&self, lsn: u64) -> Result<Commit> {
        let view = &self.view;
        let (before, record) = (view.totals_at(lsn - 1)?, view.record::<CommitRecord>(lsn - 1)?);
        let of_work = |home: u32, update: &dyn Fn(String, WorkId) -> Update| {
            let work = view.work(home)?.filter(|work| self.may_read(&work.read_clubs));
            work.map(|work| Ok::<_, Error>(update(view.shown_name(&work)?, work.id))).transpose()
        };
        let (mut updates, mut later) = (Vec::new(), Vec::new());
        for (_, change) in view.changes_between(before, record.totals)? {
            let list = if matches!(&change, Change::Work(work) if !work.purged) {
                &mut updates
            } else {
                &mut later
            };
            list.extend(match change {
                Change::Work(work) if work.purged => {
                    self.clubs.is_none().then_some(Update::WorkPurged { work_id: work.id })
                }
                Change::Work(work) => {
                    of_work(work.work, &|work, work_id| Update::Described { work, work_id })?
                }
                Change::Heads(heads) if heads.is_deleted() => {
                    of_work(heads.work, &|work, work_id| Update::Deleted { work, work_id })?
                }
                Change::Branch(own) => of_work(own.work, &|work, work_id| Update::Branch {
                    work,
                    work_id,
                    branch: own.name.clone(),
                })?,
                Change::Gone(gone) => {
                    let revisions = self.visible(&view.lineage(gone.work)?, gone.revs)?;
                    of_work(gone.work, &|work, work_id| Update::RevisionsGone {
                        work,
                        work_id,
                        revisions: revisions.clone(),
                    })?
                    .filter(|_| !revisions.is_empty())
                }
                Change::Record(own) => self
                    .clubs
                    .is_none()
                    .then(|| Update::Record { namespace: own.space, key: own.key.into_vec() }),
                Change::Link(link) => (self.clubs.is_none() || self.link(link.id).is_ok())
                    .then_some(Update::Link { id: link.id }),
                _ => None,
            });
        }
        for number in before.crums..record.totals.crums {
            let crum: Crum = view.record(number)?;
            if self.shows(&crum)? {
                updates.extend(of_work(crum.work, &|work, work_id| Update::Revised {
                    work,
                    work_id,
                    revision: crum.rev,
                })?);
            }
        }
        updates.extend(later);
        Ok(Commit { lsn, time_ms: record.time, updates })
    }

    fn appearances(&self, target: &Target, commit: Commit) -> Result<Vec<Appearance>> {
        let mut appearances = Vec::new();
        for update in commit.updates {
            let Update::Revised { work, work_id, revision } = update else { continue };
            let lineage = self.lineage(&work)?;
            let matches = |rev: u32| {
                let crum = lineage.crum(rev)?;
                let shows = lineage.is_readable(&crum)? && self.shows(&crum)?;
                if shows {
                    target.in_edition(&self.view, crum.edition, usize::MAX)
                } else {
                    Ok(Default::default())
                }
            };
            let (found, mut most) = (matches(revision)?, 0);
            for parent in lineage.parents(revision)?.into_iter().filter(|_| !found.is_empty()) {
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
    clubs: Option<Vec<u64>>,
    exact: bool,
}

impl Follow {
    /// From the commit after `lsn` on. Pass the last one that was dealt with, and a restart misses
    /// nothing; pass [`Snapshot::lsn`] for what is new.
    pub fn after(lsn: u64) -> Self {
        Self { after: lsn, clubs: None, exact: false }
    }

    /// Shows only what a member of these clubs may read.
    pub fn for_clubs(self, clubs: &[u64]) -> Self {
        Self { clubs: Some(clubs.into()), ..self }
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
            let all = Snapshot::new(view);
            let snapshot =
                self.follow.clubs.as_ref().map_or(all.clone(), |clubs| all.for_clubs(clubs));
            self.follow.after += 1;
            let found = items(&snapshot, snapshot.commit(self.follow.after)?)?;
            // A subscriber that stalls must not keep files that compaction has removed.
            drop((all, snapshot));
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
        self.feed(follow, |snapshot, commit| {
            Ok(Vec::from_iter(
                (snapshot.clubs.is_none() || !commit.updates.is_empty()).then_some(commit),
            ))
        })
    }

    /// A standing query: fires whenever a durable commit makes `passage` appear.
    pub fn watch(&self, passage: &str, follow: Follow) -> Result<Feed<Appearance>> {
        let target = Target::passage(passage, follow.exact)?;
        self.feed(follow, move |snapshot, commit| snapshot.appearances(&target, commit))
    }
}
