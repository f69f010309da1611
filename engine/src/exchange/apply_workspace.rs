//! Applying what other stores have done with tags and workspaces.

use xudanu_format::catalog::{Change, MarkEntry, WorkEntry};

use super::{event::RevisionEvent, origin::Origin};
use crate::{
    Result,
    catalog::{
        lineage::Lineage,
        lookup,
        marks::{self, Kind, MADE_UP},
        overlay,
        revision::Availability,
    },
    settings::limits,
    write::{draft::Draft, marking, purge::Purger},
};

/// Returns whether the mark names the state that the draft has now, which must then be committed.
pub(super) fn import_mark(
    draft: &mut Draft,
    mut mark: MarkEntry,
    origin: Origin<'_>,
    purger: Purger<'_>,
) -> Result<bool> {
    draft.settle();
    let known = marks::by_id(&draft.view, mark.id)?;
    if known.as_ref().is_some_and(|known| known.removed) {
        return Ok(false);
    }
    if mark.removed {
        return marking::remove(draft, mark.id, purger).map(|()| false);
    }
    if known.as_ref().is_some_and(|known| known.time != MADE_UP || mark.time == MADE_UP) {
        return Ok(false);
    }
    limits::check_name("the name of a tag or a workspace", &mark.name)?;
    // Two stores can each make one of this name, and neither may be lost.
    if marks::find(&draft.view, Kind::of(&mark), &mark.name)?.is_some() {
        let suffix = format!("~{}", mark.id);
        let room = limits::NAME_BYTES as usize - suffix.len();
        mark.name.truncate(mark.name.floor_char_boundary(room));
        mark.name += &suffix;
    }
    let next = draft.view.totals.lsn + 1;
    mark.lsn = if matches!(origin, Origin::Own { .. }) { mark.lsn.min(next) } else { next };
    let names_draft = mark.lsn == next;
    draft.step(|draft| draft.log(Change::Mark(mark))).map(|()| names_draft)
}

/// Whether a work is the shadow of one that is purged here, or of a workspace that has ended.
pub(super) fn comes_too_late(draft: &Draft, work: &WorkEntry) -> Result<bool> {
    let Some((workspace, _)) = work.in_workspace() else { return Ok(false) };
    let original = lookup::work_by_id(&draft.view, workspace.counterpart(work.id))?;
    Ok(marks::is_removed(&draft.view, workspace)? || original.is_some_and(|work| work.purged))
}

/// Whether a revision is a shadow's stub, and so nothing but a copy, of one that is purged here.
pub(super) fn is_stub_of_purged(draft: &Draft, event: &RevisionEvent) -> Result<bool> {
    let view = &draft.view;
    let Some(source) = event.sources.first().filter(|_| view.totals.purges > 0) else {
        return Ok(false);
    };
    let shadow = lookup::work_by_id(view, event.work)?;
    if let Some((workspace, _)) = shadow.as_ref().and_then(WorkEntry::in_workspace)
        && overlay::is_stub(event.form, &event.details(), workspace.counterpart(event.work))
        && let Some(work) = lookup::work_by_id(view, source.work)?
        && let lineage = Lineage::at(view, work.work)?
        && let Some(rev) = lineage.number_of(source.revision)?
    {
        return Ok(lineage.availability(&lineage.crum(rev)?)? == Availability::Purged);
    }
    Ok(false)
}
