//! What a workspace has changed.

use xudanu_format::{
    LinkId, MarkId, WorkId,
    catalog::{LinkEntry, WorkEntry},
};

use crate::{
    Error, Result,
    catalog::{
        lens::Lens,
        lookup, marks,
        scope::ScopedView,
        viewer::{ShownWork, Viewer},
    },
    indexing::keys,
};

/// One difference between a workspace and the state that it started from, from
/// [`Snapshot::drafted`](crate::Snapshot::drafted). Works go by their names in the workspace.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[expect(missing_docs, reason = "the fields are named for what they hold")]
pub enum Drafted {
    /// A work was created, or brought back. `revision` is its head.
    Added { work: String, work_id: WorkId, revision: u32 },
    /// A work's head was `base`, and is `revision`.
    Edited { work: String, work_id: WorkId, base: u32, revision: u32 },
    /// A work was called `old_name`.
    Renamed { work: String, work_id: WorkId, old_name: String },
    /// A work whose head was `base` was deleted.
    Deleted { work: String, work_id: WorkId, base: u32 },
    /// A link was made.
    Linked { id: LinkId },
    /// A link was removed.
    Unlinked { id: LinkId },
}

/// See [`crate::Snapshot::drafted`].
pub(crate) fn drafted(scope: &ScopedView) -> Result<Vec<Drafted>> {
    let Lens::Workspace(workspace, moment) = scope.lens else {
        return Err(Error::invalid("the snapshot", "it is not that of a workspace"));
    };
    let start = ScopedView { lens: Lens::Past(moment), ..scope.clone() };
    let mut all = Vec::new();
    for shadow in marks::shadows_in(&scope.view, workspace)? {
        if let Some((entry, work)) = scope.viewer().work_showing(shadow.work)? {
            add_differences(&mut all, start.viewer(), &entry, &work)?;
        }
    }
    for LinkEntry { id, ends, .. } in links_in(scope.viewer(), workspace)? {
        match (super::links::shows(&start, id)?, super::links::shows(scope, id)?) {
            (false, true) => all.push(Drafted::Linked { id }),
            (true, _) if ends.is_empty() => all.push(Drafted::Unlinked { id }),
            _ => {}
        }
    }
    Ok(all)
}

/// A workspace's last change to each link that it has made or removed.
pub(crate) fn links_in(viewer: Viewer<'_>, workspace: MarkId) -> Result<Vec<LinkEntry>> {
    lookup::entries(viewer.view, &keys::link_in(workspace)).collect()
}

fn live_head(work: &ShownWork<'_>) -> Result<Option<u32>> {
    Ok(if work.is_deleted()? { None } else { work.heads()?.first().copied() })
}

fn add_differences(
    all: &mut Vec<Drafted>,
    start: Viewer<'_>,
    entry: &WorkEntry,
    shown: &ShownWork<'_>,
) -> Result<()> {
    let work = shown.name();
    let work_id = entry.id;
    let mut base = None;
    if let Some((old, history)) = start.work_by_id(work_id)? {
        base = live_head(&history)?;
        if old.name != entry.name {
            all.push(Drafted::Renamed { work: work.clone(), work_id, old_name: old.name });
        }
    }
    match (base, live_head(shown)?) {
        (None, Some(revision)) => all.push(Drafted::Added { work, work_id, revision }),
        (Some(base), None) => all.push(Drafted::Deleted { work, work_id, base }),
        (Some(base), Some(revision)) if base != revision => {
            all.push(Drafted::Edited { work, work_id, base, revision })
        }
        _ => {}
    }
    Ok(())
}
