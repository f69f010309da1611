//! Choosing revisions by their kinds of element, clubs and endorsements.

use std::collections::BTreeSet;

use xudanu_format::{
    catalog::WorkEntry,
    content::ElementKind,
    records::{Crum, EditionRecord},
};

use crate::{
    Result,
    catalog::{lookup, marks, revision::Revision, scope::ScopedView},
    indexing::{
        canopy::{self, INDEXED_RUN, PUBLIC, USUAL, read_summary},
        index, keys,
    },
    rope::piece::kind_bit,
    streams::shared::bump,
};

/// Conditions on a revision, all of which must hold. Give one to
/// [`Snapshot::revisions_where`](crate::Snapshot::revisions_where) or
/// [`Search::filter`](crate::Search::filter).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[must_use]
pub struct Filter {
    kinds: u16,
    read_clubs: Vec<u64>,
    endorsements: Vec<u64>,
}

impl Filter {
    /// A filter without conditions, which passes every revision.
    pub fn new() -> Self {
        Self::default()
    }

    /// Requires that the revision holds an element of this kind.
    pub fn kind(mut self, kind: ElementKind) -> Self {
        self.kinds |= kind_bit(kind);
        self
    }

    /// Requires that the revision or its work names this read club. This only selects; to hide what
    /// a reader may not see, use [`Snapshot::for_clubs`](crate::Snapshot::for_clubs).
    pub fn read_club(mut self, club: u64) -> Self {
        self.read_clubs.push(club);
        self
    }

    /// Requires that the revision or its work has this endorsement.
    pub fn endorsement(mut self, endorsement: u64) -> Self {
        self.endorsements.push(endorsement);
        self
    }
}

/// Whether a revision passes a filter.
pub(super) fn passes(
    scope: &ScopedView,
    filter: &Filter,
    work: &WorkEntry,
    crum: &Crum,
) -> Result<bool> {
    // Field by field, since some processors are slow to compare empty lists.
    if filter.kinds == 0 && filter.read_clubs.is_empty() && filter.endorsements.is_empty() {
        return Ok(true);
    }
    let details = lookup::details(&scope.view, crum)?;
    let has_all = |wanted: &[u64], a: &[u64], b: &[u64]| {
        wanted.iter().all(|id| a.contains(id) || b.contains(id))
    };
    Ok(has_all(&filter.read_clubs, &work.read_clubs, &details.read_clubs)
        && has_all(&filter.endorsements, &work.endorsements, &details.endorsements)
        && scope.view.record::<EditionRecord>(crum.edition)?.kinds & filter.kinds == filter.kinds)
}

/// See [`crate::Snapshot::revisions_where`].
pub(crate) fn revisions_where(scope: &ScopedView, filter: &Filter) -> Result<Vec<Revision>> {
    let view = &scope.view;
    let needed = canopy::flags(filter.kinds, &filter.read_clubs, &filter.endorsements);
    let readable =
        scope.clubs.as_ref().map_or(u128::MAX, |clubs| PUBLIC | canopy::flags(0, clubs, &[]));
    let mut candidates = BTreeSet::new();
    let mut end = view.totals.crums;
    let mut visited = 0;
    let admits = |canopy: u128| canopy & needed == needed && canopy & readable != 0;
    while end > 0 {
        let indexed =
            end.is_multiple_of(INDEXED_RUN).then(|| index::get(view, &keys::canopy(end - 1)));
        let [whole, near] = match indexed.transpose()? {
            Some(Some(value)) => read_summary(&value),
            Some(None) => [USUAL; 2],
            None => [u128::MAX; 2],
        };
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
        for home in lookup::numbers_under(view, &keys::marked(id))? {
            let shadow = match scope.lens.workspace().zip(lookup::work(view, home)?) {
                Some((workspace, work)) => marks::shadow_of(view, workspace, work.id)?,
                None => None,
            };
            for home in [home].into_iter().chain(shadow.map(|shadow| shadow.work)) {
                let count = lookup::heads(view, home)?.count;
                visited += u64::from(count);
                candidates.extend((0..count).map(|rev| (home, rev)));
            }
        }
    }
    bump(&view.shared().counters.crums_visited, visited);

    let mut found = Vec::new();
    for revs in Vec::from_iter(candidates).chunk_by(|a, b| a.0 == b.0) {
        let stored_at = revs[0].0;
        let Some((entry, work)) = scope.viewer().work_showing(stored_at)? else { continue };
        let name = scope.viewer().name_of(&entry)?;
        for rev in revs.iter().filter_map(|&(_, rev)| work.unfiltered().shown(stored_at, rev)) {
            if let Some(crum) = work.find_crum(rev)?
                && work.unfiltered().is_readable(&crum)?
                && passes(scope, filter, &entry, &crum)?
            {
                found.push(work.describe_revision(&entry, &name, &crum)?);
            }
        }
    }
    found.sort_by(|a, b| (&a.work, a.number).cmp(&(&b.work, b.number)));
    Ok(found)
}
