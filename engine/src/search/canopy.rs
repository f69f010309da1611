//! The canopy: flags ORed over runs of crums, so that a filtered query skips most of them.
//!
//! The runs are those of a Fenwick tree over the log: crum `n` covers the last `2^k` crums up to
//! itself, where `2^k` is the largest power of two that divides `n + 1`. So appending one changes
//! no other. Many ids share a flag; flags only prune, and the details decide.

use std::collections::BTreeSet;

use xudanu_format::{
    catalog::{Details, WorkEntry},
    records::{Crum, EditionRecord},
};

use crate::{
    ElementKind, Result, Revision, Snapshot,
    catalog::Numbers,
    edition::kind_bit,
    index::keys,
    storage::{View, bump},
};

/// The canopies of runs this long or longer are in the index too, which spares a query from
/// unpacking a block of the log for each run that it skips.
pub(crate) const INDEXED_RUN: u64 = 16;
const PUBLIC: u128 = 1 << 9;
/// The flags for clubs, and as many again for endorsements.
const ID_FLAGS: u64 = 59;

fn id_flags(first: u64, ids: &[u64]) -> u128 {
    ids.iter().fold(0, |flags, id| flags | 1 << (first + id % ID_FLAGS))
}

fn flags(kinds: u16, clubs: &[u64], endorsements: &[u64]) -> u128 {
    u128::from(kinds) | id_flags(10, clubs) | id_flags(10 + ID_FLAGS, endorsements)
}

pub(crate) fn own_flags(kinds: u16, details: &Details) -> u128 {
    flags(kinds, &details.read_clubs, &details.endorsements)
        | if details.read_clubs.is_empty() { PUBLIC } else { 0 }
}

/// The flags of the `run - 1` crums before crum `number`. One that cannot be read might have any.
fn flags_before(view: &View, number: u64, run: u64) -> u128 {
    let runs = (0..run.trailing_zeros()).map(|level| view.record::<Crum>(number - (1 << level)));
    runs.fold(0, |flags, crum| flags | crum.map_or(u128::MAX, |crum| crum.canopy))
}

/// The canopy of crum `number`.
pub(crate) fn canopy_for(view: &View, number: u64, own: u128) -> u128 {
    own | flags_before(view, number, number + 1)
}

/// What the index keeps of a crum that ends an indexed run: its canopy, and the flags of the rest
/// of that run.
pub(crate) fn summary(view: &View, number: u64, canopy: u128) -> [u64; 4] {
    let near = flags_before(view, number, INDEXED_RUN);
    [canopy, canopy >> 64, near, near >> 64].map(|half| half as u64)
}

fn read_summary(value: &[u8]) -> [u128; 2] {
    let mut halves = Numbers::of(value).chain(std::iter::repeat(u64::MAX)).map(u128::from);
    [(); 2].map(|()| halves.by_ref().take(2).zip([0, 64]).map(|(half, shift)| half << shift).sum())
}

/// Conditions on a revision, all of which must hold.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Filter {
    kinds: u16,
    read_clubs: Vec<u64>,
    endorsements: Vec<u64>,
}

impl Filter {
    /// Passes every revision.
    pub fn new() -> Self {
        Self::default()
    }

    /// It holds an element of this kind.
    pub fn kind(mut self, kind: ElementKind) -> Self {
        self.kinds |= kind_bit(kind);
        self
    }

    /// It or its work names this read club.
    pub fn read_club(mut self, club: u64) -> Self {
        self.read_clubs.push(club);
        self
    }

    /// It or its work has this endorsement.
    pub fn endorsement(mut self, endorsement: u64) -> Self {
        self.endorsements.push(endorsement);
        self
    }
}

impl Snapshot {
    /// Whether a revision passes a filter.
    pub(super) fn passes(&self, filter: &Filter, work: &WorkEntry, crum: &Crum) -> Result<bool> {
        if *filter == Filter::default() {
            return Ok(true);
        }
        let details = self.view.details(crum)?;
        let has_all = |wanted: &[u64], a: &[u64], b: &[u64]| {
            wanted.iter().all(|id| a.contains(id) || b.contains(id))
        };
        Ok(has_all(&filter.read_clubs, &work.read_clubs, &details.read_clubs)
            && has_all(&filter.endorsements, &work.endorsements, &details.endorsements)
            && self.view.record::<EditionRecord>(crum.edition)?.kinds & filter.kinds
                == filter.kinds)
    }

    /// The readable revisions of all works that pass a filter, sorted by work and number. Whole
    /// runs of revisions are skipped by their flags;
    /// [`Stats::crums_visited`](crate::Stats::crums_visited) counts the rest.
    pub fn revisions_where(&self, filter: &Filter) -> Result<Vec<Revision>> {
        let view = &self.view;
        let needed = flags(filter.kinds, &filter.read_clubs, &filter.endorsements);
        let readable = self.clubs.as_ref().map_or(u128::MAX, |clubs| PUBLIC | flags(0, clubs, &[]));
        let (mut candidates, mut end, mut visited) = (BTreeSet::new(), view.totals.crums, 0);
        let admits = |canopy: u128| canopy & needed == needed && canopy & readable != 0;
        while end > 0 {
            let indexed = end.is_multiple_of(INDEXED_RUN).then(|| view.get(&keys::canopy(end - 1)));
            let [whole, near] =
                indexed.transpose()?.flatten().map_or([u128::MAX; 2], |own| read_summary(&own));
            let crum = admits(whole).then(|| view.record::<Crum>(end - 1)).transpose()?;
            visited += u64::from(crum.is_some());
            match crum.filter(|crum| admits(crum.canopy)) {
                Some(crum) => {
                    candidates.insert((crum.work, crum.rev));
                    end -= if admits(near) { 1 } else { INDEXED_RUN };
                }
                None => end &= end - 1,
            }
        }
        // A work's own marks can change, so they are in the index and not in its crums.
        for &id in filter.read_clubs.iter().chain(&filter.endorsements) {
            for home in view.numbers_under(&keys::marked(id))? {
                let count = view.heads(home)?.count;
                visited += u64::from(count);
                candidates.extend((0..count).map(|rev| (home, rev)));
            }
        }
        bump(&view.shared().counters.crums_visited, visited);

        let mut found = Vec::new();
        for revs in Vec::from_iter(candidates).chunk_by(|a, b| a.0 == b.0) {
            let Some((entry, work)) = self.viewer().work_at(revs[0].0)? else { continue };
            let name = self.viewer().name_of(&entry)?;
            for &(_, rev) in revs {
                if let Some(crum) = work.find_crum(rev)?
                    && work.unfiltered().is_readable(&crum)?
                    && self.passes(filter, &entry, &crum)?
                {
                    found.push(work.describe_revision(&entry, &name, &crum)?);
                }
            }
        }
        found.sort_by(|a, b| a.work.cmp(&b.work));
        Ok(found)
    }
}
