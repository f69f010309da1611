//! The questions that a snapshot answers about history, and about where content appears.

use std::{cmp::Ordering, ops::Range};

use xudanu_format::{LinkId, content::Element};

use super::snapshot::Snapshot;
use crate::{
    Result,
    catalog::{at::At, revision::Revision},
    edition::reading::Edition,
    history::{
        ancestry,
        heads_tree::{self, HeadsTree},
        links::{self, Link},
        provenance::Attribution,
        updates::{self, Commit},
    },
    search::{
        backfollow::{self, Holder},
        filter::{self, Filter},
        find::{self, Hit, Search},
        reuse::{self, Reuse},
    },
};

impl Snapshot {
    /// Every occurrence of a passage, overlapping ones too, sorted by work, revision and start.
    /// They are found as the iterator goes.
    ///
    /// A passage of 64 bytes or more, with white space folded and without accents, is looked up in
    /// the index, and only the works that may hold it are read. A shorter one reads them all.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(folder.path())?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("poem", "the owl and\nthe pussycat")?;
    /// let search = xudanu_engine::Search::new().history(true);
    /// for hit in tx.commit()?.find("and the", &search)? {
    ///     assert_eq!(hit?.chars, 8..15);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn find(
        &self,
        passage: &str,
        search: &Search,
    ) -> Result<impl Iterator<Item = Result<Hit>> + Send + use<>> {
        find::find(&self.scope, passage, search)
    }

    /// Every stretch of a revision's text, of 64 folded bytes or more, that the head of another
    /// work holds too, sorted by start. Stretches overlap where works share different amounts.
    pub fn reuse<'a>(&self, at: impl Into<At<'a>>) -> Result<Vec<Reuse>> {
        reuse::reuse(&self.scope, at)
    }

    /// Every place that holds an element with this one's fingerprint, under a label or not,
    /// directly or through nested editions. A single code point is not indexed, and reads all works.
    pub fn backfollow(&self, element: &Element, search: &Search) -> Result<Vec<Holder>> {
        backfollow::backfollow(&self.scope, element, search)
    }

    /// Every place that holds a part of `range` of an edition. Each unbroken stretch of text is one
    /// part, matched exactly, and so is each other element.
    pub fn backfollow_range(
        &self,
        edition: &Edition,
        range: Range<i64>,
        search: &Search,
    ) -> Result<Vec<Holder>> {
        backfollow::backfollow_range(&self.scope, edition, range, search)
    }

    /// The readable revisions of all works that pass a filter, sorted by work and number. Whole
    /// runs of revisions are skipped by their flags;
    /// [`Stats::crums_visited`](crate::Stats::crums_visited) counts the rest.
    pub fn revisions_where(&self, filter: &Filter) -> Result<Vec<Revision>> {
        filter::revisions_where(&self.scope, filter)
    }

    /// A revision's whole text as spans, each with the revision that introduced it: exact to the
    /// character for splices, and to the word for texts that were put whole.
    pub fn blame<'a>(&self, at: impl Into<At<'a>>) -> Result<Vec<Attribution>> {
        ancestry::blame(&self.scope, at)
    }

    /// The links that have an end in a work, with every span followed to its work's current head.
    pub fn links(&self, name: &str) -> Result<Vec<Link>> {
        links::links(&self.scope, name)
    }

    /// One link. Clubs are shown it only if they may read the revision at each of its ends, and so
    /// not once the work at an end is purged.
    pub fn link(&self, id: LinkId) -> Result<Link> {
        links::link(&self.scope, id)
    }

    /// `Less` if `a` is an ancestor of `b`, `Greater` if it descends from it, and none if the two
    /// are concurrent.
    pub fn order(&self, name: &str, a: u32, b: u32) -> Result<Option<Ordering>> {
        ancestry::order(&self.scope, name, a, b)
    }

    /// The latest common ancestors of two revisions, latest first. There is more than one after a
    /// criss-cross merge, and none if the two have different roots.
    pub fn fork_points(&self, name: &str, a: u32, b: u32) -> Result<Vec<u32>> {
        ancestry::fork_points(&self.scope, name, a, b)
    }

    /// The number of first-parent steps from `from` back to `to`; none if they do not lead there.
    pub fn first_parent_distance(&self, name: &str, from: u32, to: u32) -> Result<Option<u32>> {
        ancestry::first_parent_distance(&self.scope, name, from, to)
    }

    /// A revision and all its ancestors, in order.
    pub fn ancestors(&self, name: &str, revision: u32) -> Result<Vec<u32>> {
        ancestry::ancestors(&self.scope, name, revision)
    }

    /// Follows a path of labels. Each but the last must label a nested edition, in which the next
    /// is looked up. Returns the position of each; none if the path leads nowhere.
    pub fn resolve_labels<'a>(
        &self,
        at: impl Into<At<'a>>,
        labels: &[u64],
    ) -> Result<Option<Vec<i64>>> {
        ancestry::resolve_labels(&self.scope, at, labels)
    }

    /// The heads of the live works whose names start with `prefix`, to compare with those of
    /// another snapshot or store. The first call after opening or a purge reads every work; calls
    /// on later snapshots read only what changed.
    pub fn heads_tree(&self, prefix: &str) -> Result<HeadsTree> {
        heads_tree::heads_tree(&self.scope, prefix)
    }

    /// The commits after `lsn`, in order. A snapshot for clubs leaves out those that show it
    /// nothing.
    pub fn commits_after(&self, lsn: u64) -> impl Iterator<Item = Result<Commit>> {
        updates::commits_after(&self.scope, lsn)
    }
}
