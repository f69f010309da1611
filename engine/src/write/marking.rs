//! Making and removing tags and workspaces.

use xudanu_format::{
    MarkId,
    catalog::{Change, MarkEntry},
};

use super::{
    draft::Draft,
    purge::{self, Purger},
};
use crate::{
    Error, Result,
    catalog::marks::{self, Kind},
    settings::limits,
};

/// Names the state that the draft's commit will leave.
pub(crate) fn create(draft: &mut Draft, kind: Kind, name: &str) -> Result<()> {
    limits::check_name("the name of a tag or a workspace", name)?;
    draft.step(|draft| match (marks::find(&draft.view, kind, name)?, kind) {
        (Some(_), Kind::Tag) => Err(Error::TagExists { name: name.into() }),
        (Some(_), Kind::Workspace) => Err(Error::WorkspaceExists { name: name.into() }),
        (None, _) => draft.log(Change::Mark(MarkEntry {
            id: MarkId(draft.new_id()),
            workspace: kind == Kind::Workspace,
            name: name.into(),
            lsn: draft.view.totals.lsn + 1,
            time: draft.now,
            removed: false,
        })),
    })
}

pub(crate) fn remove_named(draft: &mut Draft, kind: Kind, name: &str) -> Result<()> {
    draft.settle();
    remove(draft, marks::named(&draft.view, kind, name)?.id, Purger::ThisStore)
}

/// Removes a tag, or a workspace with all that it holds.
pub(crate) fn remove(draft: &mut Draft, id: MarkId, purger: Purger<'_>) -> Result<()> {
    draft.step(|draft| {
        draft.log(Change::Mark(MarkEntry { id, removed: true, ..Default::default() }))
    })?;
    // A step each, so that a blob that two shadows hold goes with the second.
    for shadow in marks::shadows_in(&draft.view, id)? {
        draft.step(|draft| purge::purge_work(draft, &shadow, purger))?;
    }
    Ok(())
}
