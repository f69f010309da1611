//! Saving a workspace's revisions again, in the works that its shadows stand for.
//!
//! An id covers its work, so each gets a new one. Its edits and its text are shared, not copied.

use std::collections::HashMap;

use xudanu_format::{
    RevisionId, WorkId,
    catalog::{Details, WorkEntry},
    records::{Crum, EditionRecord, Form},
};

use super::{
    content::{self, Stored},
    draft::Draft,
    editions::{self, Base},
    revisions::{self, NewRevision},
};
use crate::{
    Result,
    catalog::{
        lineage::{self, Lineage},
        lookup,
    },
    edition::{hash, load, piece_reader::PieceReader},
};

/// The revisions that were saved again: the new ids by the old.
#[derive(Default)]
pub(super) struct Replay(HashMap<RevisionId, RevisionId>);

impl Replay {
    /// The id by which the store knows a revision from now on.
    pub fn new_id(&self, id: RevisionId) -> RevisionId {
        self.0.get(&id).copied().unwrap_or(id)
    }

    /// Notes that a stub stands for another revision.
    pub fn alias(&mut self, stub: RevisionId, source: RevisionId) {
        self.0.insert(stub, source);
    }

    /// Saves a readable revision of a shadow in `work`, after `parent`. Returns its number.
    pub fn save(
        &mut self,
        draft: &mut Draft,
        drafted: &Crum,
        (work, parent): (&WorkEntry, Option<u32>),
        time: i64,
    ) -> Result<u32> {
        let rev = draft.step(|draft| {
            let mut details = Details { origin: None, ..lookup::details(&draft.view, drafted)? };
            for source in &mut details.sources {
                source.revision = self.new_id(source.revision);
            }
            let lineage = Lineage::at(&draft.view, work.work)?;
            let on = parent.map(|parent| lineage.crum(parent)).transpose()?;
            let on = match on {
                Some(on) if lineage.is_readable(&on)? => Some(on.edition),
                _ => None,
            };
            let heads = lineage.heads;
            let forked = details.sources.first().filter(|_| drafted.form == Form::Forked);
            let content = match fork(draft, forked.map(|source| (source.work, source.revision)))? {
                Some(fork) => fork,
                None => same_edits(draft, work.work, drafted, on)?,
            };
            let new = NewRevision::local(parent.into_iter().collect(), time, details, content);
            revisions::add_revision(draft, work, heads, new)
        })?;
        draft.settle();
        self.0.insert(drafted.id, Lineage::at(&draft.view, work.work)?.crum(rev)?.id);
        Ok(rev)
    }
}

/// The content of a fork, if its source is in the store proper.
fn fork(draft: &Draft, source: Option<(WorkId, RevisionId)>) -> Result<Option<Stored>> {
    let Some((work, id)) = source else { return Ok(None) };
    let source = lineage::readable_by_id(&draft.view, work, id)?;
    Ok(source.map(|source| Stored { edition: source.edition, form: Form::Forked, digest: id.0 }))
}

/// The content of `drafted` as an edition of `home`. `parent` has the content of its parent.
fn same_edits(draft: &mut Draft, home: u32, drafted: &Crum, parent: Option<u64>) -> Result<Stored> {
    let view = draft.view.clone();
    let record: EditionRecord = view.record(drafted.edition)?;
    let shape = load::shape(&view, drafted.edition)?;
    let shadow = Lineage::at(&view, drafted.work)?;
    let old_parent = drafted.first_parent.map(|rev| shadow.crum(rev)).transpose()?;
    let builds_on_parent = match old_parent {
        Some(old) => record.base == Some(old.edition) && shadow.is_readable(&old)?,
        None => false,
    };
    let (base, delta) = match parent.filter(|_| builds_on_parent) {
        Some(parent) => (content::base(draft, parent)?, load::delta(&view, record.delta())?),
        None => (Base::default(), shape.image()),
    };
    if base.number.is_some() && drafted.form != Form::Whole {
        return content::save_edits(draft, home, &base, delta, drafted.form);
    }
    let hash = hash::content_hash(&shape, &mut PieceReader::new(&view))?;
    let edition = editions::add_edition(draft, home, &base, delta, Some(hash), None)?;
    Ok(Stored { edition, form: Form::Whole, digest: hash.0 })
}
