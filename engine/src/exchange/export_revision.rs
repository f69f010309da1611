//! The event of a revision, with the least content that another store needs.

use xudanu_format::{
    catalog::WorkEntry,
    records::{Crum, EditionRecord, Form, State},
};

use super::event::{Content, Patch, RevisionEvent};
use crate::{
    Availability, Result, RevisionId, WorkId, catalog::Lineage, edition::Source, storage::View,
};

impl Lineage<'_> {
    pub(super) fn ids(&self, revs: &[u32]) -> Result<Vec<RevisionId>> {
        revs.iter().map(|&rev| Ok(self.crum(rev)?.id)).collect()
    }

    fn rebased_content(&self, crum: &Crum) -> Result<Content> {
        let (shape, source) = (self.view.shape(crum.edition)?, &mut Source::new(self.view));
        Ok(Content::Rebased {
            hash: shape.hash(source)?,
            patch: Patch::of(&shape.image(), source)?,
        })
    }

    /// The least that another store needs to make a revision's edition and check its id.
    fn content(&self, crum: &Crum, parents: &[Crum], sent: u64) -> Result<Content> {
        let (view, record) = (self.view, self.view.record::<EditionRecord>(crum.edition)?);
        let recorded = || Patch::of(&view.delta(record.delta())?, &mut Source::new(view));
        if crum.rebased || parents.iter().any(|parent| parent.state == State::Lost) {
            return self.rebased_content(crum);
        }
        if crum.form == Form::Forked {
            let source = view
                .details(crum)?
                .sources
                .pop()
                .map(|source| view.readable_by_id(source.work, source.revision));
            let source = source.transpose()?.flatten();
            // A source that a repair brought back comes later than its fork.
            let number = source.map(|source| view.lineage(source.work)?.crum_number(source.rev));
            return if number.transpose()?.is_some_and(|number| number < sent) {
                Ok(Content::Fork)
            } else {
                self.rebased_content(crum)
            };
        }
        match (record.base, parents.first()) {
            (None, _) => recorded().map(Content::Whole),
            (Some(base), Some(parent)) if base == parent.edition && self.is_readable(parent)? => {
                recorded().map(Content::Patch)
            }
            _ if crum.form == Form::Whole => {
                Patch::of(&view.shape(crum.edition)?.image(), &mut Source::new(view))
                    .map(Content::Whole)
            }
            _ => self.rebased_content(crum),
        }
    }

    /// `sent` is the number of crums that the reader has had.
    pub(super) fn revision_event(
        &self,
        work: &WorkEntry,
        rev: u32,
        sent: u64,
    ) -> Result<RevisionEvent> {
        let crum = self.crum(rev)?;
        let own = self.describe(work, "", &crum)?;
        let parents =
            own.parents.iter().map(|&parent| self.crum(parent)).collect::<Result<Vec<_>>>()?;
        Ok(RevisionEvent {
            work: work.id,
            number: rev,
            crum: self.crum_number(rev)?,
            id: crum.id,
            origin: own.origin,
            parents: parents.iter().map(|parent| parent.id).collect(),
            time_ms: crum.time,
            clock: crum.clock,
            form: crum.form,
            author: own.author,
            message: own.message,
            properties: own.properties,
            branch: own.branch.unwrap_or_default(),
            read_clubs: own.read_clubs,
            endorsements: own.endorsements,
            sources: own.sources,
            content: match own.availability {
                Availability::Readable if self.view.is_made_up(work) => {
                    self.rebased_content(&crum)?
                }
                Availability::Readable => self.content(&crum, &parents, sent)?,
                Availability::Purged => Content::Purged,
                Availability::Lost => Content::Lost,
            },
        })
    }
}

impl View {
    /// The crum of a revision that is here and can be read.
    pub fn readable_by_id(&self, work: WorkId, id: RevisionId) -> Result<Option<Crum>> {
        let Some(work) = self.work_by_id(work)?.filter(|work| !work.purged) else {
            return Ok(None);
        };
        let lineage = self.lineage(work.work)?;
        let Some(rev) = self.revision_by_id(work.work, id)? else { return Ok(None) };
        let crum = lineage.crum(rev)?;
        Ok(lineage.is_readable(&crum)?.then_some(crum))
    }

    /// A readable revision's content, in a form that builds on nothing.
    pub fn content_by_id(&self, work: WorkId, id: RevisionId) -> Result<Option<Content>> {
        let crum = self.readable_by_id(work, id)?;
        crum.map(|crum| self.lineage(crum.work)?.rebased_content(&crum)).transpose()
    }
}
