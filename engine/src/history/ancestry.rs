//! What a snapshot tells of a work's ancestry.

use std::cmp::Ordering;

use xudanu_format::content::Element;

use super::provenance::{self, Attribution};
use crate::{
    Result,
    catalog::{at::At, listing, scope::ScopedView, viewer::ShownWork},
    graph::dagwood,
};

/// A work's history, once the revisions `revs` are known to show.
fn work_with<'a>(scope: &'a ScopedView, name: &str, revs: &[u32]) -> Result<ShownWork<'a>> {
    let work = scope.viewer().work_named(name)?;
    for &rev in revs {
        work.crum(rev)?;
    }
    Ok(work)
}

/// See [`crate::Snapshot::order`].
pub(crate) fn order(scope: &ScopedView, name: &str, a: u32, b: u32) -> Result<Option<Ordering>> {
    let work = work_with(scope, name, &[a, b])?;
    Ok(dagwood::reaches(work.unfiltered(), &[a.max(b)], a.min(b))?.then(|| a.cmp(&b)))
}

/// See [`crate::Snapshot::fork_points`].
pub(crate) fn fork_points(scope: &ScopedView, name: &str, a: u32, b: u32) -> Result<Vec<u32>> {
    let work = work_with(scope, name, &[a, b])?;
    let mut points =
        work.stand_ins(&dagwood::fork_points(work.unfiltered(), &[a], &[b])?, |_| Ok(true))?;
    points.sort_unstable_by(|a, b| b.cmp(a));
    Ok(points)
}

/// See [`crate::Snapshot::first_parent_distance`].
pub(crate) fn first_parent_distance(
    scope: &ScopedView,
    name: &str,
    from: u32,
    to: u32,
) -> Result<Option<u32>> {
    let work = work_with(scope, name, &[from, to])?;
    if !work.is_limited() {
        return dagwood::first_parent_distance(work.unfiltered(), from, to);
    }
    // The depths that the traces keep count hidden revisions too.
    let mut at = from;
    let mut steps = 0;
    while at > to {
        let Some(&parent) = work.parents(&work.crum(at)?)?.first() else { break };
        at = parent;
        steps += 1;
    }
    Ok((at == to).then_some(steps))
}

/// See [`crate::Snapshot::ancestors`].
pub(crate) fn ancestors(scope: &ScopedView, name: &str, revision: u32) -> Result<Vec<u32>> {
    let work = work_with(scope, name, &[revision])?;
    work.only_shown(dagwood::visible_from(work.unfiltered(), revision)?)
}

/// See [`crate::Snapshot::blame`].
pub(crate) fn blame<'a>(scope: &ScopedView, at: impl Into<At<'a>>) -> Result<Vec<Attribution>> {
    let (work, crum) = scope.readable(at.into())?;
    provenance::blame(&work, crum.rev)
}

/// See [`crate::Snapshot::resolve_labels`].
pub(crate) fn resolve_labels<'a>(
    scope: &ScopedView,
    at: impl Into<At<'a>>,
    labels: &[u64],
) -> Result<Option<Vec<i64>>> {
    let mut next = Some(listing::edition(scope, at)?);
    let mut positions = Vec::new();
    for &label in labels {
        let Some(edition) = next.take() else { return Ok(None) };
        let Some(position) = edition.position_of_label(label)? else { return Ok(None) };
        positions.push(position);
        if let Some(Element::Edition(hash)) =
            edition.get(position)?.as_ref().map(Element::unlabelled)
        {
            next = Some(listing::stored_edition(scope, *hash)?);
        }
    }
    Ok(Some(positions))
}
