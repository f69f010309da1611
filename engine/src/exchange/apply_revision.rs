//! Applying the event of a revision, whose content must have its id.

use xudanu_format::{
    catalog::{Change, Details, GoneEntry},
    records::{Form, State},
};

use super::{
    apply_catalog,
    event::{RevisionContent, RevisionEvent},
    export_revision,
    origin::Origin,
};
use crate::{
    Error, Result,
    catalog::{
        lineage::{self, Lineage},
        lookup,
        revision::{Availability, remnant},
    },
    edition::{
        hash::{self, edits_digest},
        piece_reader::PieceReader,
    },
    graph::dagwood::Parents,
    indexing,
    settings::limits,
    write::{
        content::{self, Stored},
        draft::Draft,
        editions::{self, Base},
        purge,
        revisions::{self, NewRevision},
    },
};

/// Whether a made-up crum stands for this revision of the store's own past.
fn has_made_up(lineage: &Lineage<'_>, event: &RevisionEvent) -> Result<bool> {
    if event.number >= lineage.heads.count {
        return Ok(false);
    }
    let crum = lineage.crum(event.number)?;
    let number = lineage.crum_number(event.number)?;
    // After a loss that went unlisted, a revision's number is given out again, but never a
    // crum's. That is unknown only where the repair had to add a crum.
    Ok(crum.state == State::Lost
        && (number == event.crum || lineage.view.totals_at(crum.lsn)?.crums <= number))
}

/// The edition that an event's content applies to: `Some(None)` for the empty one, and none if
/// it is purged or lost here.
pub(super) fn base_for(draft: &Draft, event: &RevisionEvent) -> Result<Option<Option<u64>>> {
    if !matches!(event.content, RevisionContent::Patch(_) | RevisionContent::Fork) {
        return Ok(Some(None));
    }
    let baseless = || Error::invalid("a revision", "it builds on nothing");
    let (work, id) = event.base().ok_or_else(baseless)?;
    Ok(lineage::readable_by_id(&draft.view, work, id)?.map(|crum| Some(crum.edition)))
}

/// Stores an event's content; none if it has none that can be used.
fn import_content(draft: &mut Draft, home: u32, event: &RevisionEvent) -> Result<Option<Stored>> {
    let (Some(base), form) = (base_for(draft, event)?, event.form) else { return Ok(None) };
    let (patch, claimed) = match (&event.content, base.zip(event.sources.first())) {
        (RevisionContent::Fork, Some((edition, source))) if form == Form::Forked => {
            return Ok(Some(Stored { edition, form, digest: source.revision.0 }));
        }
        (RevisionContent::Patch(patch) | RevisionContent::Whole(patch), _)
            if form != Form::Forked =>
        {
            (patch, None)
        }
        (RevisionContent::Rebased { hash, patch }, _) => (patch, Some(*hash)),
        (RevisionContent::Purged | RevisionContent::Lost, _) => return Ok(None),
        _ => return Err(Error::invalid("a revision", "its content does not suit its form")),
    };
    let base = base.map_or(Ok(Base::default()), |edition| content::base(draft, edition))?;
    let mut source = PieceReader::new(&draft.view);
    let (delta, shape) = patch.resolve(&base.shape, &mut source)?;
    limits::check("the size of a text in bytes", shape.rope.size().bytes, limits::TEXT_BYTES)?;
    let hash = (form == Form::Whole || claimed.is_some())
        .then(|| hash::content_hash(&shape, &mut source))
        .transpose()?;
    if let Some((claimed, found)) = claimed.zip(hash) {
        event.check_hash(claimed, found)?;
    }
    let digest = hash.map_or_else(|| edits_digest(&delta, &mut source), |hash| Ok(hash.0))?;
    drop(source);
    Ok(Some(Stored {
        edition: editions::add_edition(draft, home, &base, delta, hash, None)?,
        form,
        digest,
    }))
}

/// Whether the work and the parents of a revision are here.
fn has_place_for(draft: &Draft, event: &RevisionEvent) -> Result<bool> {
    let Some(work) = lookup::work_by_id(&draft.view, event.work)? else { return Ok(false) };
    let mut parents =
        event.parents.iter().map(|&id| indexing::revisions::by_id(&draft.view, work.work, id));
    parents.try_fold(true, |all, parent| Ok(all && parent?.is_some()))
}

/// Returns whether the revision was added or brought back.
pub(super) fn import_revision(
    draft: &mut Draft,
    event: &RevisionEvent,
    origin: Origin<'_>,
) -> Result<bool> {
    if origin == Origin::Doubtful && !has_place_for(draft, event)? {
        return Ok(false);
    }
    let Some(work) = apply_catalog::subject(draft, event.work)? else { return Ok(false) };
    let lineage = Lineage::at(&draft.view, work.work)?;
    let by_id = indexing::revisions::by_id(&draft.view, work.work, event.id)?;
    let was = by_id.map(|rev| lineage.availability(&lineage.crum(rev)?)).transpose()?;
    if was.is_some_and(|was| was != Availability::Lost) {
        return Ok(false);
    }
    limits::check("the number of parents", event.parents.len(), limits::FAN_OUT)?;
    let mut parents = Parents::from(apply_catalog::numbers(draft, &work, &event.parents)?);
    // A parent that a repair could not place has come back under a higher number.
    let follows_parents = |rev: u32| parents.iter().all(|&parent| parent < rev);
    let replaces_made_up = by_id.is_none()
        && origin != Origin::Elsewhere
        && follows_parents(event.number)
        && has_made_up(&lineage, event)?;
    // It takes back its id all the same, by which its children name it.
    let stays_purged = replaces_made_up
        && lineage.availability(&lineage.crum(event.number)?)? == Availability::Purged;
    let known = by_id.or(replaces_made_up.then_some(event.number));
    if known.is_none() && origin == Origin::Doubtful {
        return Ok(false);
    }
    if let Some(rev) = by_id.filter(|&rev| !follows_parents(rev)) {
        parents = lineage.parents(rev)?;
    }
    let is_checked = matches!(
        event.content,
        RevisionContent::Patch(_) | RevisionContent::Whole(_) | RevisionContent::Fork
    );
    // Made-up crums have no clock, and what is saved on them goes unchecked.
    for &parent in parents.iter().filter(|_| is_checked) {
        if lineage.crum(parent)?.clock > event.clock {
            let problem = format!("{} is older than its parent", event.id);
            return Err(Error::invalid("a revision", problem));
        }
    }
    // An id that a repair made up and then replaced still leads to what it stood for.
    let has_other_ids = export_revision::ids(&lineage, &parents)? != event.parents;
    let heads = lineage.heads;
    let content = if stays_purged { None } else { import_content(draft, work.work, event)? };
    let rebased = matches!(event.content, RevisionContent::Rebased { .. });
    let purged = stays_purged || matches!(event.content, RevisionContent::Purged);
    let &RevisionEvent { id, origin, time_ms: time, clock, form, .. } = event;
    let foreign = (origin != draft.view.shared().id).then_some(origin);
    let details = Details { origin: foreign, ..event.details() };

    let (content, details, state) = match content {
        Some(content) => {
            if !rebased {
                event.check_id(content.digest)?;
            }
            (content, details, State::Live)
        }
        None if by_id.is_some() => return Ok(false),
        None => {
            let edition = editions::erased_edition(draft, work.work)?;
            (
                Stored { edition, form, digest: [0; 32] },
                remnant(details),
                if purged { State::Erased } else { State::Live },
            )
        }
    };
    let is_stub = content.digest == [0; 32];
    let new = NewRevision {
        parents,
        time,
        details,
        content,
        foreign: Some((id, clock)),
        state,
        rebased: rebased || has_other_ids,
        restores: known,
    };
    let rev = revisions::add_revision(draft, &work, heads, new)?;
    if is_stub {
        purge::log_purge(
            draft,
            Change::Gone(GoneEntry { work: work.work, revs: vec![rev], lost: !purged }),
        )?;
    }
    Ok(true)
}
