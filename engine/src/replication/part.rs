//! A replica of some works only, and which events it takes.
//!
//! A work joins it when its name comes to have the prefix, and then stays, whatever it is called.

use std::collections::BTreeSet;

use xudanu_format::{
    WorkId,
    catalog::{Change, PartEntry, WorkEntry},
};

use super::{outline::Owner, segment_reader::Fetch};
use crate::{
    Result,
    catalog::{attachment::Attachment, lookup},
    exchange::event::Event,
    indexing::keys,
    streams::view::View,
    write::draft::Draft,
};

/// It is kept in the log of changes, so it commits with what a pull applies.
#[derive(Clone)]
pub(super) struct Part {
    pub prefix: String,
    /// Works that were renamed into the prefix, and whose history is yet to be fetched.
    pub arriving: BTreeSet<WorkId>,
}

impl Part {
    pub fn of(view: &View) -> Result<Option<Self>> {
        let entry = lookup::entry::<PartEntry>(view, keys::PART)?;
        Ok(entry.map(|it| Self { prefix: it.prefix, arriving: it.arriving.into_iter().collect() }))
    }

    pub fn save(&self, draft: &mut Draft) -> Result<()> {
        let arriving = self.arriving.iter().copied().collect();
        let entry = PartEntry { prefix: self.prefix.clone(), arriving };
        draft.step(|draft| draft.log(Change::Part(entry)))
    }

    fn follows(&self, draft: &mut Draft, work: WorkId) -> Result<bool> {
        Ok(!self.arriving.contains(&work) && is_known(draft, work)?)
    }

    fn admits_work(&mut self, draft: &mut Draft, work: &WorkEntry) -> Result<bool> {
        if self.arriving.contains(&work.id) || is_known(draft, work.id)? {
            return Ok(!self.arriving.contains(&work.id));
        }
        // The first event of a work has the stamp 0.
        let is_new = work.name_stamp == 0;
        let joins = match work.in_workspace() {
            Some((workspace, name)) => {
                self.follows(draft, workspace.counterpart(work.id))?
                    || (is_new && name.starts_with(&self.prefix))
            }
            None => work.name.starts_with(&self.prefix),
        };
        if joins && !is_new {
            self.arriving.insert(work.id);
            self.save(draft)?;
        }
        Ok(joins && is_new)
    }
}

fn is_known(draft: &mut Draft, work: WorkId) -> Result<bool> {
    draft.step(|draft| Ok(lookup::work_by_id(&draft.view, work)?.is_some()))
}

fn is_here(draft: &mut Draft, attachment: Attachment) -> Result<bool> {
    draft.step(|draft| attachment.is_in(&draft.view))
}

/// The events that a replay takes. In a part, an attachment that is not here is passed over, and is
/// fetched if a revision turns out to need it.
#[derive(Clone)]
pub(super) enum Selection {
    All,
    Part(Part),
    /// Only the history of these works, and of their shadows.
    Works(BTreeSet<WorkId>),
}

impl Selection {
    pub fn fetch(&self) -> Fetch {
        match self {
            Self::All => Fetch::All,
            Self::Part(part) => Fetch::Wanted { prefix: Some(part.prefix.clone()) },
            Self::Works(_) => Fetch::Wanted { prefix: None },
        }
    }

    /// Whether the events of an owner are worth fetching.
    pub fn wants(&self, draft: &mut Draft, owner: &Owner) -> Result<bool> {
        match (self, owner) {
            (Self::All, _) | (_, Owner::Store) => Ok(true),
            (Self::Part(part), Owner::Work(_, id)) => part.follows(draft, *id),
            (Self::Part(_), _) => owner.attachment().map_or(Ok(false), |it| is_here(draft, it)),
            (Self::Works(works), _) => {
                Ok(matches!(owner, Owner::Work(_, id) if works.contains(id)))
            }
        }
    }

    /// Whether an event is to be applied.
    pub fn admits(&mut self, draft: &mut Draft, event: &Event) -> Result<bool> {
        match (self, event) {
            (Self::All, _) => Ok(true),
            (Self::Part(part), Event::Work(work)) => {
                part.admits_work(draft, &work.clone().into_entry())
            }
            (Self::Part(part), _) => match (event.history_of(), event.stored_attachment()) {
                (Some(work), _) => part.follows(draft, work),
                (_, Some((attachment, _))) => is_here(draft, attachment),
                _ => Ok(true),
            },
            (Self::Works(works), Event::Work(work)) => {
                let work = work.clone().into_entry();
                if work
                    .in_workspace()
                    .is_some_and(|(it, _)| works.contains(&it.counterpart(work.id)))
                {
                    works.insert(work.id);
                }
                Ok(works.contains(&work.id))
            }
            (Self::Works(works), _) => Ok(event.history_of().is_some_and(|it| works.contains(&it))),
        }
    }
}
