//! The revisions that hold a target, by name and number.

use std::{collections::VecDeque, sync::Arc};

use xudanu_format::{catalog::WorkEntry, records::Crum};
use xudanu_recovery::parallel;

use super::{
    candidates::Homes,
    filter,
    options::Search,
    scan::{Matches, WorkScan},
    sifting,
    target::Target,
};
use crate::{
    Result,
    catalog::{
        scope::ScopedView,
        viewer::{ShownWork, WorkBookmark},
    },
};

/// Works are taken in batches, from this many to [`LARGEST_BATCH`]. So a search that stops at a limit
/// does little in vain, and one that goes on keeps all cores busy.
const FIRST_BATCH: usize = 8;
const LARGEST_BATCH: usize = 2048;
/// For fewer works than this, starting threads takes longer than it saves.
const PARALLEL_BATCH: usize = 128;

/// A work that is being searched.
pub(super) struct Searched {
    pub name: Arc<str>,
    pub entry: WorkEntry,
}

/// A revision that holds the target, and where.
type Found = (Arc<Searched>, Crum, Arc<Matches>);

type Named = (Arc<Searched>, WorkBookmark);

/// The work at a home, if it shows, the search takes it in, and no sieve rules it out.
fn named(scope: &ScopedView, target: &Target, search: &Search, home: u32) -> Result<Option<Named>> {
    let viewer = scope.viewer();
    let Some((entry, work)) = viewer.work_at(home)? else { return Ok(None) };
    // Some processors are slow to compare an empty string, and this runs for every candidate.
    let has_prefix = search.prefix.is_empty() || entry.name.starts_with(&search.prefix);
    if !has_prefix || (!search.history && work.is_deleted()?) {
        return Ok(None);
    }
    if sifting::is_ruled_out(&work, target, search.history)? {
        return Ok(None);
    }
    let name = viewer.name_of(&entry)?.into();
    Ok(Some((Arc::new(Searched { name, entry }), work.bookmark())))
}

/// The works that a search takes in, by the names that they are shown under.
pub(super) fn works(
    scope: &ScopedView,
    homes: Homes,
    target: &Arc<Target>,
    search: &Search,
) -> Result<Box<dyn Iterator<Item = Result<Named>> + Send>> {
    if let Some(homes) = homes {
        let homes = scope.lens.shown_homes(&scope.view, homes)?;
        let found =
            homes.into_iter().filter_map(|home| named(scope, target, search, home).transpose());
        let mut works = found.collect::<Result<Vec<_>>>()?;
        works.sort_by(|(a, _), (b, _)| a.name.cmp(&b.name));
        return Ok(Box::new(works.into_iter().map(Ok)));
    }
    let mut names = scope.lens.names(&scope.view, &search.prefix, "").peekable();
    let scope = scope.clone();
    let target = target.clone();
    let search = search.clone();
    // One that is shown as `name~id` may have to wait for some later names. The last is the next.
    let mut waiting = Vec::<Named>::new();
    let mut next = move || loop {
        let is_due = |(work, _): &mut Named| match names.peek() {
            Some(Ok((name, _))) => *work.name <= **name,
            _ => true,
        };
        if let Some(work) = waiting.pop_if(is_due) {
            return Ok(Some(work));
        }
        let Some((name, homes)) = names.next().transpose()? else { return Ok(None) };
        for home in scope.viewer().bearers_among(&name, homes)? {
            waiting.extend(named(&scope, &target, &search, home)?);
        }
        waiting.sort_by(|(a, _), (b, _)| b.name.cmp(&a.name));
    };
    Ok(Box::new(std::iter::from_fn(move || next().transpose())))
}

pub(super) struct Holders {
    query: Query,
    works: Box<dyn Iterator<Item = Result<Named>> + Send>,
    /// Works that are searched up to their first holder, each with that.
    begun: VecDeque<Result<Begun>>,
    batch: usize,
}

struct Query {
    scope: ScopedView,
    target: Arc<Target>,
    search: Search,
}

struct Begun {
    work: Named,
    scan: WorkScan,
    next: Option<(Crum, Arc<Matches>)>,
}

impl Query {
    fn next_in(
        &self,
        work: &Searched,
        history: &ShownWork<'_>,
        scan: &mut WorkScan,
    ) -> Result<Option<(Crum, Arc<Matches>)>> {
        while let Some((crum, found)) =
            scan.next(history, &self.target, self.search.limit.unwrap_or(usize::MAX))?
        {
            if filter::passes(&self.scope, &self.search.filter, &work.entry, &crum)? {
                return Ok(Some((crum, found)));
            }
        }
        Ok(None)
    }

    /// None if the work has no holder.
    fn begin(&self, work: &Named) -> Result<Option<Begun>> {
        let history = work.1.clone().open(self.scope.viewer());
        let mut scan = WorkScan::new(&history, self.search.history)?;
        let next = self.next_in(&work.0, &history, &mut scan)?;
        Ok(next.is_some().then(|| Begun { work: work.clone(), scan, next }))
    }
}

impl Holders {
    pub fn among(
        scope: &ScopedView,
        homes: Homes,
        target: Arc<Target>,
        search: &Search,
    ) -> Result<Self> {
        let works = works(scope, homes, &target, search)?;
        let query = Query { scope: scope.clone(), target, search: search.clone() };
        // One work with many revisions may be all that a search of history needs.
        let batch = if search.history { 1 } else { FIRST_BATCH };
        Ok(Self { query, works, begun: VecDeque::new(), batch })
    }

    /// False if there are no more works.
    fn begin_batch(&mut self) -> bool {
        let batch = Vec::from_iter(self.works.by_ref().take(self.batch));
        self.batch = LARGEST_BATCH.min(2 * self.batch);

        let begin = |work: &Result<Named>| match work {
            Ok(work) => self.query.begin(work).transpose(),
            Err(error) => Some(Err(error.clone())),
        };
        // Searching a work's history takes some ten times as long as searching its head.
        let weight = if self.query.search.history { 10 } else { 1 };
        if batch.len() * weight >= PARALLEL_BATCH {
            self.begun.extend(parallel::map(&batch, begin).into_iter().flatten());
        } else {
            self.begun.extend(batch.iter().filter_map(begin));
        }
        !batch.is_empty()
    }

    fn advance(&mut self) -> Result<Option<Found>> {
        loop {
            let Some(begun) = self.begun.pop_front() else {
                if self.begin_batch() {
                    continue;
                }
                return Ok(None);
            };
            let Begun { work, mut scan, mut next } = begun?;
            if next.is_none() {
                let history = work.1.clone().open(self.query.scope.viewer());
                next = self.query.next_in(&work.0, &history, &mut scan)?;
            }
            if let Some((crum, found)) = next {
                let searched = work.0.clone();
                self.begun.push_front(Ok(Begun { work, scan, next: None }));
                return Ok(Some((searched, crum, found)));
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
