//! The questions that a snapshot answers about history, and about where content appears.

use std::{cmp::Ordering, ops::Range};

use xudanu_format::{LinkId, content::Element};

use super::snapshot::Snapshot;
#[cfg(doc)]
use crate::Error;
use crate::{
    Result,
    catalog::{at::At, revision::Revision},
    edition::reading::Edition,
    history::{
        ancestry,
        changes::{self, Changes, Changeset},
        drafted::{self, Drafted},
        heads_tree::{self, HeadsTree},
        links::{self, Link},
        provenance::Attribution,
        steps::{self, Step},
        updates::{self, Commit},
    },
    search::{
        across::{self, Credit, Provenance},
        backfollow::{self, Holder},
        filter::{self, Filter},
        find::{self, Hit},
        lifetimes::{self, Lifetime},
        options::Search,
        reuse::{self, Reuse},
    },
};

impl Snapshot {
    /// Finds every occurrence of a passage, overlapping ones too. They come sorted by work,
    /// revision and start, and are found as the iterator goes. [`Search`] says where to look and
    /// how to match.
    ///
    /// A passage of eight bytes or two Chinese characters, not counting white space and accents, is
    /// looked up in the index, and only the works that may hold it are read. So are the literal parts
    /// of a regular expression. A shorter one reads all works, up to the limit.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// use xudanu_engine::Search;
    ///
    /// tx.put("poem", "the owl and\nthe pussycat")?;
    /// let hit = tx.commit()?.find("and the", &Search::new())?.next().unwrap()?;
    /// assert_eq!(&*hit.work, "poem");
    /// assert_eq!(hit.chars, 8..15);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::Invalid`] if the passage is empty, a pattern is wrong or too complex, or the settings
    ///   of the search do not go together.
    /// - [`Error::TooLarge`] beyond [`limits::PASSAGE_BYTES`](crate::limits::PASSAGE_BYTES), or for a
    ///   pattern [`limits::PATTERN_BYTES`](crate::limits::PATTERN_BYTES).
    pub fn find(
        &self,
        passage: &str,
        search: &Search,
    ) -> Result<impl Iterator<Item = Result<Hit>> + Send + use<>> {
        find::find(&self.scope, passage, search)
    }

    /// Searches all of history, and gives one result for each unbroken life of an occurrence, by work
    /// and then by its first revision. An occurrence lives on when it moves or is wrapped anew. One
    /// that is removed and put back has two lives. A filter applies to the first revision of each.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// for text in ["A draft.", "A secret draft.", "My secret draft.", "My draft."] {
    ///     tx.put("notes", text)?;
    /// }
    /// let lives = tx.commit()?.lifetimes("secret", &xudanu_engine::Search::new())?;
    /// assert_eq!((lives[0].first, lives[0].last, lives[0].removed_in), (1, 2, Some(3)));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Self::find`].
    pub fn lifetimes(&self, passage: &str, search: &Search) -> Result<Vec<Lifetime>> {
        lifetimes::lifetimes(&self.scope, passage, search)
    }

    /// Lists the passages of a revision that the head of another work holds too, and where each
    /// appeared first.
    ///
    /// A passage counts from 64 bytes on, however it is wrapped, and without regard to invisible
    /// characters or the coding of accents. They are sorted by start, and overlap
    /// where works share different amounts.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// let quote = "A document is never finished: it is only the latest of its revisions.";
    /// tx.revise("essay").time_ms(1_000).put(quote)?;
    /// tx.revise("review").time_ms(2_000).put(&format!("It says: {quote}"))?;
    ///
    /// let shared = tx.commit()?.reuse("review")?;
    /// assert_eq!(&*shared[0].first.work, "essay");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// The [revision errors](Self#errors).
    pub fn reuse<'a>(&self, at: impl Into<At<'a>>) -> Result<Vec<Reuse>> {
        reuse::reuse(&self.scope, at)
    }

    /// Like [`Self::reuse`], for a text that is not in the store. Nothing is saved.
    ///
    /// # Errors
    ///
    /// [`Error::TooLarge`] beyond [`limits::PASSAGE_BYTES`](crate::limits::PASSAGE_BYTES).
    pub fn reuse_of_text(&self, text: &str) -> Result<Vec<Reuse>> {
        reuse::reuse_of_text(&self.scope, text)
    }

    /// Finds every place that holds an element, such as all the documents that show one image.
    ///
    /// Elements match by their fingerprints. An element is found under a label too, and inside
    /// nested editions. A single code point is not indexed, so looking for one reads all works.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// use xudanu_engine::{Edition, Search};
    ///
    /// let logo = tx.put_blob(&b"<svg/>"[..])?.element("image/svg+xml");
    /// tx.revise("home").edition(&Edition::from_elements([logo.clone()])?)?;
    ///
    /// let holders = tx.commit()?.backfollow(&logo, &Search::new())?;
    /// assert_eq!(&*holders[0].work, "home");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn backfollow(&self, element: &Element, search: &Search) -> Result<Vec<Holder>> {
        backfollow::backfollow(&self.scope, element, search)
    }

    /// Finds every place that holds a part of `range` of an edition. Each unbroken stretch of text
    /// is one part, matched exactly, and so is each other element. [`Holder::part`] says which was
    /// found.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] if the range is reversed, and [`Error::TooLarge`] if a stretch of text is
    /// beyond [`limits::PASSAGE_BYTES`](crate::limits::PASSAGE_BYTES).
    pub fn backfollow_range(
        &self,
        edition: &Edition,
        range: Range<i64>,
        search: &Search,
    ) -> Result<Vec<Holder>> {
        backfollow::backfollow_range(&self.scope, edition, range, search)
    }

    /// The readable revisions of all works that pass a [`Filter`], sorted by work and number.
    ///
    /// Whole runs of revisions are skipped unread if none of them can pass.
    /// [`Stats::crums_visited`](crate::Stats::crums_visited) counts the rest.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// const REVIEWED: u64 = 1;
    /// tx.revise("notes").endorsements(&[REVIEWED]).put("checked")?;
    /// tx.put("notes", "not checked yet")?;
    ///
    /// let filter = xudanu_engine::Filter::new().endorsement(REVIEWED);
    /// let found = tx.commit()?.revisions_where(&filter)?;
    /// assert_eq!(found.len(), 1);
    /// assert_eq!(found[0].number, 0);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn revisions_where(&self, filter: &Filter) -> Result<Vec<Revision>> {
        filter::revisions_where(&self.scope, filter)
    }

    /// A revision's whole text as spans, each with the revision that introduced it.
    ///
    /// It is exact to the character for splices, and to the word for texts that were put whole. Words
    /// keep their revision when they are re-wrapped or moved, or deleted and brought back.
    ///
    /// The first call for a work reads its history. Later ones read only the revisions since.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(folder.path())?;
    /// let mut tx = store.transaction()?;
    /// tx.put("doc", "The cat sat down.")?;
    /// tx.put("doc", "The cow sat down.")?;
    /// let spans = tx.commit()?.blame("doc")?.into_iter().map(|part| (part.span, part.revision));
    /// assert!(spans.eq([(0..4, 0), (4..7, 1), (7..17, 0)]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Self::text`].
    pub fn blame<'a>(&self, at: impl Into<At<'a>>) -> Result<Vec<Attribution>> {
        ancestry::blame(&self.scope, at)
    }

    /// Like [`Self::blame`], but it follows text to the work where it first appeared.
    ///
    /// A fork or a transclusion is always followed. A copy is followed if it has 64 bytes or more in
    /// a row, however they are wrapped. The revision with the earliest time is the origin.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(folder.path())?;
    /// let mut tx = store.transaction()?;
    /// tx.put("essay", "Everything is deeply intertwingled.")?;
    /// tx.put("talk", "I say: ")?;
    /// tx.revise("talk").transclude(7, "essay", 0..20)?;
    /// let parts = tx.commit()?.blame_across("talk")?;
    /// assert_eq!((&*parts[1].work, parts[1].span.clone()), ("essay", 7..27));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// Those of [`Self::text`].
    pub fn blame_across<'a>(&self, at: impl Into<At<'a>>) -> Result<Vec<Provenance>> {
        across::blame_across(&self.scope, at.into())
    }

    /// The totals of [`Self::blame_across`] by author, work and store, the largest first.
    ///
    /// # Errors
    ///
    /// Those of [`Self::text`].
    pub fn credits<'a>(&self, at: impl Into<At<'a>>) -> Result<Vec<Credit>> {
        across::credits(&self.scope, at.into())
    }

    /// The links that have an end in a work, with every span followed to its work's current head.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`].
    pub fn links(&self, name: &str) -> Result<Vec<Link>> {
        links::links(&self.scope, name)
    }

    /// One link, by its id.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchLink`] if there is none. Clubs are shown a link only if they may read the
    /// revision at each of its ends, and so not once the work at an end is purged.
    pub fn link(&self, id: LinkId) -> Result<Link> {
        links::link(&self.scope, id)
    }

    /// Says how two revisions of a work are related: `Less` if `a` is an ancestor of `b`, `Greater`
    /// if it descends from `b`, `Equal` if they are the same, and `None` if they are concurrent.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// let base = tx.put("notes", "base")?;
    /// let left = tx.put("notes", "left")?;
    /// let right = tx.revise("notes").parents(&[base]).put("right")?;
    /// let snapshot = tx.commit()?;
    ///
    /// assert_eq!(snapshot.order("notes", base, left)?, Some(std::cmp::Ordering::Less));
    /// assert_eq!(snapshot.order("notes", left, right)?, None);
    /// assert_eq!(snapshot.fork_points("notes", left, right)?, [base]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`] or [`Error::NoSuchRevision`].
    pub fn order(&self, name: &str, a: u32, b: u32) -> Result<Option<Ordering>> {
        ancestry::order(&self.scope, name, a, b)
    }

    /// The latest common ancestors of two revisions, latest first. There is more than one after a
    /// criss-cross merge, and none if the two have different roots.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`] or [`Error::NoSuchRevision`].
    pub fn fork_points(&self, name: &str, a: u32, b: u32) -> Result<Vec<u32>> {
        ancestry::fork_points(&self.scope, name, a, b)
    }

    /// How many steps lead from revision `from` back to revision `to`, going to the first parent
    /// each time. `None` if those steps do not lead there.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`] or [`Error::NoSuchRevision`].
    pub fn first_parent_distance(&self, name: &str, from: u32, to: u32) -> Result<Option<u32>> {
        ancestry::first_parent_distance(&self.scope, name, from, to)
    }

    /// The numbers of a revision and of all its ancestors, in order.
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`] or [`Error::NoSuchRevision`].
    pub fn ancestors(&self, name: &str, revision: u32) -> Result<Vec<u32>> {
        ancestry::ancestors(&self.scope, name, revision)
    }

    /// Follows a path of labels down through nested editions, and returns the position of each
    /// label. `None` if the path leads nowhere.
    ///
    /// The first label is looked up in the revision. Each but the last must label a nested edition,
    /// in which the next is looked up.
    ///
    /// # Errors
    ///
    /// The [revision errors](Self#errors), and [`Error::NoSuchEdition`] if a nested edition is
    /// gone.
    pub fn resolve_labels<'a>(
        &self,
        at: impl Into<At<'a>>,
        labels: &[u64],
    ) -> Result<Option<Vec<i64>>> {
        ancestry::resolve_labels(&self.scope, at, labels)
    }

    /// Sums up the heads of the live works whose names start with `prefix`, to find quickly where
    /// two snapshots or two stores differ.
    ///
    /// The first call after opening or a purge reads every work. Calls on later snapshots read only
    /// what changed.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// tx.put("home", "welcome")?;
    /// let before = tx.commit()?.heads_tree("")?;
    ///
    /// let mut tx = store.transaction()?;
    /// tx.put("news", "something happened")?;
    /// let after = tx.commit()?.heads_tree("")?;
    /// assert_eq!(before.differences(&after), ["news"]);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn heads_tree(&self, prefix: &str) -> Result<HeadsTree> {
        heads_tree::heads_tree(&self.scope, prefix)
    }

    /// What each commit after number `lsn` did, in order, up to this snapshot. A snapshot for clubs
    /// leaves out the commits that show it nothing. To wait for new ones, use
    /// [`Store::subscribe`](crate::Store::subscribe).
    pub fn commits_after(&self, lsn: u64) -> impl Iterator<Item = Result<Commit>> {
        updates::commits_after(&self.scope, lsn)
    }

    /// The commits that changed works or links, the latest first, read as the iterator goes.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// use xudanu_engine::Changes;
    ///
    /// for author in ["ada", "ted", "ada"] {
    ///     let mut tx = store.transaction()?;
    ///     tx.revise("notes").author(author).put(author)?;
    ///     tx.commit()?;
    /// }
    /// let mut by_ada = store.snapshot().changes(&Changes::new().author("ada").before(3));
    /// assert_eq!(by_ada.next().transpose()?.map(|commit| commit.lsn), Some(1));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn changes(
        &self,
        wanted: &Changes,
    ) -> impl Iterator<Item = Result<Changeset>> + Send + use<> {
        changes::changes(&self.scope, wanted)
    }

    /// All that has happened to the names and main lines of the works, oldest commit first. It is for
    /// rebuilding the history in another system, and holds one commit in memory at a time.
    pub fn steps(&self) -> impl Iterator<Item = Result<Step>> + Send + use<> {
        steps::steps(&self.scope)
    }

    /// How the workspace of this snapshot differs from the state that it started from: the works by
    /// name, and then the links. It reads only what the workspace has touched.
    ///
    /// # Errors
    ///
    /// [`Error::Invalid`] unless the snapshot is [that of a workspace](Self::in_workspace).
    pub fn drafted(&self) -> Result<Vec<Drafted>> {
        drafted::drafted(&self.scope)
    }
}
