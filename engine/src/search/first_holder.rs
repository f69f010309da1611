//! The earliest revision, of any work, that holds a passage.

use std::{cmp::Reverse, collections::BinaryHeap, ops::Range, sync::Arc};

use foldhash::HashMap;
use parking_lot::Mutex;
use xudanu_format::records::Crum;

use super::{candidates, scan::WorkScan, sifting, target::Target};
use crate::{
    Result,
    catalog::{scope::ScopedView, viewer::ShownWork},
    text::folding::Folding,
};

pub(super) struct First {
    /// The name of the work.
    pub work: Arc<str>,
    pub crum: Crum,
    /// Where the revision first has the passage.
    pub chars: Range<u64>,
}

/// A work that may hold some of the passages.
struct Candidate<'a> {
    name: Arc<str>,
    work: ShownWork<'a>,
    /// For each revision, the earliest time of it and all later ones.
    earliest: Vec<i64>,
}

/// Answers for many passages, whose candidates are much the same.
pub(super) struct FirstFinder<'a> {
    scope: &'a ScopedView,
    /// By home; none for a work that does not show.
    known: Mutex<HashMap<u32, Option<Arc<Candidate<'a>>>>>,
}

impl<'a> FirstFinder<'a> {
    pub fn new(scope: &'a ScopedView) -> Self {
        Self { scope, known: Mutex::default() }
    }

    fn candidate(&self, home: u32) -> Result<Option<Arc<Candidate<'a>>>> {
        if let Some(known) = self.known.lock().get(&home) {
            return Ok(known.clone());
        }
        let viewer = self.scope.viewer();
        let mut candidate = None;
        if let Some((entry, work)) = viewer.work_at(home)? {
            let mut earliest = work.unfiltered().times()?;
            earliest.iter_mut().rfold(i64::MAX, |least, time| {
                *time = least.min(*time);
                *time
            });
            let name = viewer.name_of(&entry)?.into();
            candidate = Some(Arc::new(Candidate { name, work, earliest }));
        }
        Ok(self.known.lock().entry(home).or_insert(candidate).clone())
    }

    /// The works that neither the index nor a sieve rules out.
    fn candidates(&self, target: &Target) -> Result<Vec<Arc<Candidate<'a>>>> {
        let view = &self.scope.view;
        let stored = candidates::or_all(view, candidates::candidates(view, target)?)?;
        let mut left = Vec::new();
        for home in self.scope.lens.shown_homes(view, stored)? {
            if let Some(candidate) = self.candidate(home)?
                && !sifting::is_ruled_out(&candidate.work, target, true)?
            {
                left.push(candidate);
            }
        }
        Ok(left)
    }

    /// Goes through the revisions of all candidates together, from the oldest on, until none is left
    /// that could have had it sooner.
    pub fn first_holder(&self, passage: &str) -> Result<Option<First>> {
        let target = Target::passage(passage, Folding::Spelling)?;
        let candidates = self.candidates(&target)?;
        let began = |index: usize| Some(Reverse((*candidates[index].earliest.first()?, index)));
        let mut waiting = BinaryHeap::from_iter((0..candidates.len()).filter_map(began));
        let mut scans = HashMap::<usize, WorkScan>::default();
        let mut best = None::<First>;
        while let Some(Reverse((time, index))) = waiting.pop()
            && best.as_ref().is_none_or(|best| time <= best.crum.time)
        {
            let Candidate { name, work, earliest } = &*candidates[index];
            let mut scan = scans.remove(&index).map_or_else(|| WorkScan::new(work, true), Ok)?;
            if let Some((crum, found)) = scan.step_for_many(work, &target)?
                && best
                    .as_ref()
                    .is_none_or(|it| (crum.time, crum.lsn) < (it.crum.time, it.crum.lsn))
            {
                let chars = found.places[0].start.chars..found.places[0].end.chars;
                best = Some(First { work: name.clone(), crum, chars });
            }
            match scan.upcoming().and_then(|rev| earliest.get(rev as usize)) {
                Some(&time) => {
                    waiting.push(Reverse((time, index)));
                    scans.insert(index, scan);
                }
                None => scan.end(work, &target)?,
            }
        }
        for (index, mut scan) in scans {
            scan.end(&candidates[index].work, &target)?;
        }
        Ok(best)
    }
}
