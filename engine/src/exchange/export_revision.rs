//! The event of a revision, with the least content that another store needs.

use xudanu_format::{
    RevisionId, WorkId,
    catalog::WorkEntry,
    records::{Crum, EditionRecord, Form, State},
};

use super::{
    event::{RevisionContent, RevisionEvent},
    patch::Patch,
};
use crate::{
    Result,
    catalog::{
        lineage::{self, Lineage},
        lookup, made_up,
        revision::Availability,
    },
    edition::{hash, load, piece_reader::PieceReader},
    streams::view::View,
};

pub(super) fn ids(lineage: &Lineage<'_>, revs: &[u32]) -> Result<Vec<RevisionId>> {
    revs.iter().map(|&rev| Ok(lineage.crum(rev)?.id)).collect()
}

fn rebased_content(lineage: &Lineage<'_>, crum: &Crum) -> Result<RevisionContent> {
    let shape = load::shape(lineage.view, crum.edition)?;
    let source = &mut PieceReader::new(lineage.view);
    Ok(RevisionContent::Rebased {
        hash: hash::content_hash(&shape, source)?,
        patch: Patch::of(&shape.image(), source)?,
    })
}

/// The least that another store needs to make a revision's edition and check its id.
fn content(
    lineage: &Lineage<'_>,
    crum: &Crum,
    parents: &[Crum],
    sent: u64,
) -> Result<RevisionContent> {
    let view = lineage.view;
    let record = lineage.view.record::<EditionRecord>(crum.edition)?;
    let recorded = || Patch::of(&load::delta(view, record.delta())?, &mut PieceReader::new(view));
    if crum.rebased || parents.iter().any(|parent| parent.state == State::Lost) {
        return rebased_content(lineage, crum);
    }
    if crum.form == Form::Forked {
        let source = lookup::details(view, crum)?
            .sources
            .pop()
            .map(|source| lineage::readable_by_id(view, source.work, source.revision));
        let source = source.transpose()?.flatten();
        // A source that a repair brought back comes later than its fork.
        let number = source.map(|source| Lineage::at(view, source.work)?.crum_number(source.rev));
        return if number.transpose()?.is_some_and(|number| number < sent) {
            Ok(RevisionContent::Fork)
        } else {
            rebased_content(lineage, crum)
        };
    }
    match (record.base, parents.first()) {
        (None, _) => recorded().map(RevisionContent::Whole),
        (Some(base), Some(parent)) if base == parent.edition && lineage.is_readable(parent)? => {
            recorded().map(RevisionContent::Patch)
        }
        _ if crum.form == Form::Whole => {
            Patch::of(&load::shape(view, crum.edition)?.image(), &mut PieceReader::new(view))
                .map(RevisionContent::Whole)
        }
        _ => rebased_content(lineage, crum),
    }
}

/// `sent` is the number of crums that the reader has had.
pub(super) fn revision_event(
    lineage: &Lineage<'_>,
    work: &WorkEntry,
    rev: u32,
    sent: u64,
) -> Result<RevisionEvent> {
    let crum = lineage.crum(rev)?;
    let revision = lineage.describe(work, "", &crum)?;
    let parents =
        revision.parents.iter().map(|&parent| lineage.crum(parent)).collect::<Result<Vec<_>>>()?;
    Ok(RevisionEvent {
        work: work.id,
        number: rev,
        crum: lineage.crum_number(rev)?,
        id: crum.id,
        origin: revision.origin,
        parents: parents.iter().map(|parent| parent.id).collect(),
        time_ms: crum.time,
        clock: crum.clock,
        form: crum.form,
        author: revision.author,
        message: revision.message,
        properties: revision.properties,
        branch: revision.branch.unwrap_or_default(),
        read_clubs: revision.read_clubs,
        endorsements: revision.endorsements,
        sources: revision.sources,
        content: match revision.availability {
            Availability::Readable if made_up::is_made_up(lineage.view, work) => {
                rebased_content(lineage, &crum)?
            }
            Availability::Readable => content(lineage, &crum, &parents, sent)?,
            Availability::Purged => RevisionContent::Purged,
            Availability::Lost => RevisionContent::Lost,
        },
    })
}

/// A readable revision's content, in a form that builds on nothing.
pub(crate) fn content_by_id(
    view: &View,
    work: WorkId,
    id: RevisionId,
) -> Result<Option<RevisionContent>> {
    let crum = lineage::readable_by_id(view, work, id)?;
    crum.map(|crum| rebased_content(&Lineage::at(view, crum.work)?, &crum)).transpose()
}
