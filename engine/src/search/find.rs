//! Finding a passage, work by work.

use std::{ops::Range, sync::Arc};

use xudanu_format::{WorkId, catalog::WorkEntry, records::Crum};

use super::{
    candidates,
    filter::{self, Filter},
    scan::{Matches, Target, WorkScan},
};
use crate::{
    Result,
    catalog::{scope::ScopedView, viewer::WorkBookmark},
};

/// Where and how [`Snapshot::find`](crate::Snapshot::find) and
/// [`Snapshot::backfollow`](crate::Snapshot::backfollow) search.
///
/// By default they search the heads of live works, without a limit, and `find` ignores how white
/// space and accents are written. Case always matters.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = xudanu_engine::Store::open(&folder)?;
/// # let mut tx = store.transaction()?;
/// use xudanu_engine::Search;
///
/// tx.put("notes", "an old\nidea")?;
/// tx.put("notes", "a new one")?;
/// let snapshot = tx.commit()?;
///
/// let everywhere = Search::new().history(true);
/// assert_eq!(snapshot.find("old idea", &Search::new())?.count(), 0);
/// assert_eq!(snapshot.find("old idea", &everywhere)?.count(), 1);
/// assert_eq!(snapshot.find("old idea", &everywhere.exact(true))?.count(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Search {
    pub(super) history: bool,
    pub(crate) exact: bool,
    pub(super) limit: Option<usize>,
    pub(super) filter: Filter,
}

impl Search {
    /// The default search.
    pub fn new() -> Self {
        Self::default()
    }

    /// Whether to search every revision, those of deleted works too, and not only the open heads
    /// of the main line and of the named branches.
    pub fn history(self, history: bool) -> Self {
        Self { history, ..self }
    }

    /// Whether to match byte for byte. Otherwise any run of white space matches any other, and
    /// composed and decomposed accents match.
    pub fn exact(self, exact: bool) -> Self {
        Self { exact, ..self }
    }

    /// Stops after this many results.
    pub fn limit(self, limit: usize) -> Self {
        Self { limit: Some(limit), ..self }
    }

    /// Searches only the revisions that pass `filter`.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter, ..self }
    }
}

/// One occurrence of a passage, from [`Snapshot::find`](crate::Snapshot::find).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hit {
    /// The name of the work.
    pub work: Arc<str>,
    /// The id of the work.
    pub work_id: WorkId,
    /// The number of the revision.
    pub revision: u32,
    /// Where it is in the revision's text, in code points.
    pub chars: Range<u64>,
    /// The same in bytes.
    pub bytes: Range<u64>,
}

/// A work that is being searched.
pub(super) struct Searched {
    pub name: Arc<str>,
    pub entry: WorkEntry,
}

/// A revision that holds the target, and where.
type Found = (Arc<Searched>, Crum, Arc<Matches>);

/// The revisions that hold a target, by name and number.
pub(super) struct Holders {
    scope: ScopedView,
    target: Arc<Target>,
    search: Search,
    works: std::vec::IntoIter<(Arc<Searched>, WorkBookmark)>,
    current: Option<(Arc<Searched>, WorkBookmark, WorkScan)>,
}

impl Holders {
    pub fn among(
        scope: &ScopedView,
        homes: &[u32],
        target: Arc<Target>,
        search: &Search,
    ) -> Result<Self> {
        let viewer = scope.viewer();
        let mut works = Vec::new();
        for &home in homes {
            if let Some((entry, work)) = viewer.work_at(home)?
                && (search.history || !work.is_deleted()?)
            {
                let name = viewer.name_of(&entry)?.into();
                works.push((Arc::new(Searched { name, entry }), work.bookmark()));
            }
        }
        works.sort_by(|(a, _), (b, _)| a.name.cmp(&b.name));
        Ok(Self {
            scope: scope.clone(),
            target,
            search: search.clone(),
            works: works.into_iter(),
            current: None,
        })
    }

    fn advance(&mut self) -> Result<Option<Found>> {
        let viewer = self.scope.viewer();
        loop {
            let (work, history, mut scan) = match self.current.take() {
                Some((work, bookmark, scan)) => (work, bookmark.open(viewer), scan),
                None => {
                    let Some((work, bookmark)) = self.works.next() else { return Ok(None) };
                    let history = bookmark.open(viewer);
                    let scan = WorkScan::new(&history, self.search.history)?;
                    (work, history, scan)
                }
            };
            while let Some((crum, found)) =
                scan.next(&history, &self.target, self.search.limit.unwrap_or(usize::MAX))?
            {
                if filter::passes(&self.scope, &self.search.filter, &work.entry, &crum)? {
                    self.current = Some((work.clone(), history.bookmark(), scan));
                    return Ok(Some((work, crum, found)));
                }
            }
        }
    }
}

impl Iterator for Holders {
    type Item = Result<Found>;

    fn next(&mut self) -> Option<Self::Item> {
        self.advance().transpose()
    }
}

pub(crate) fn hits(
    name: Arc<str>,
    work_id: WorkId,
    revision: u32,
    found: Arc<Matches>,
) -> impl Iterator<Item = Hit> {
    (0..found.places.len()).map(move |index| {
        let Range { start, end } = found.places[index];
        Hit {
            work: name.clone(),
            work_id,
            revision,
            chars: start.chars..end.chars,
            bytes: start.bytes..end.bytes,
        }
    })
}

/// See [`crate::Snapshot::find`].
pub(crate) fn find(
    scope: &ScopedView,
    passage: &str,
    search: &Search,
) -> Result<impl Iterator<Item = Result<Hit>> + Send + use<>> {
    let target = Arc::new(Target::passage(passage, search.exact)?);
    let holders =
        Holders::among(scope, &candidates::candidates(&scope.view, &target)?, target, search)?;
    let all = holders.flat_map(|holder| {
        let error = holder.as_ref().err().cloned();
        let found = holder.into_iter().flat_map(|(work, crum, found)| {
            hits(work.name.clone(), work.entry.id, crum.rev, found)
        });
        found.map(Ok).chain(error.map(Err))
    });
    Ok(all.take(search.limit.unwrap_or(usize::MAX)))
}
