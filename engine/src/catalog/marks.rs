//! Tags and workspaces. Each is a *mark*: a name for the store as it was after a commit.

use xudanu_format::{
    MarkId, WorkId,
    catalog::{MarkEntry, WorkEntry},
};

use super::lookup;
use crate::{
    Error, Result,
    indexing::{index, keys},
    streams::view::View,
    tables::entries::Bytes,
};
use xudanu_format::catalog::LinkEntry;

/// A tag or a workspace, from [`Snapshot::tags`](crate::Snapshot::tags) or
/// [`Snapshot::workspaces`](crate::Snapshot::workspaces).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mark {
    /// Its name.
    pub name: String,
    /// The commit that it names, or starts from. In a copy of the store, the one that brought it.
    pub lsn: u64,
    /// When it was made, in milliseconds since 1970.
    pub time_ms: i64,
}

/// The time of a workspace that a repair has made up for shadows that had lost theirs.
pub(crate) const MADE_UP: i64 = i64::MIN;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Tag,
    Workspace,
}

impl Kind {
    pub fn of(mark: &MarkEntry) -> Self {
        if mark.workspace { Self::Workspace } else { Self::Tag }
    }

    fn key(self, name: &str) -> Bytes {
        keys::mark_name(self == Self::Workspace, name)
    }
}

/// The mark with an id, even if it was removed.
pub(crate) fn by_id(view: &View, id: MarkId) -> Result<Option<MarkEntry>> {
    lookup::entry(view, &keys::mark(id))
}

pub(crate) fn is_removed(view: &View, id: MarkId) -> Result<bool> {
    Ok(by_id(view, id)?.is_some_and(|mark| mark.removed))
}

/// Whether a change of a link was made in a workspace that is gone.
pub(crate) fn is_dropped(view: &View, link: &LinkEntry) -> Result<bool> {
    link.workspace.map_or(Ok(false), |workspace| is_removed(view, workspace))
}

/// The mark that an index entry names, if it still has that entry's key.
fn bearer(view: &View, key: &[u8], id: &[u8]) -> Result<Option<MarkEntry>> {
    let mark = by_id(view, MarkId(id.first_chunk().copied().unwrap_or_default()))?;
    Ok(mark.filter(|mark| !mark.removed && *Kind::of(mark).key(&mark.name) == *key))
}

pub(crate) fn find(view: &View, kind: Kind, name: &str) -> Result<Option<MarkEntry>> {
    let key = kind.key(name);
    index::get(view, &key)?.map_or(Ok(None), |id| bearer(view, &key, &id))
}

pub(crate) fn named(view: &View, kind: Kind, name: &str) -> Result<MarkEntry> {
    find(view, kind, name)?.ok_or_else(|| match kind {
        Kind::Tag => Error::NoSuchTag { name: name.into() },
        Kind::Workspace => Error::NoSuchWorkspace { name: name.into() },
    })
}

/// The tags or the workspaces, by name.
pub(crate) fn all(view: &View, kind: Kind) -> Result<Vec<Mark>> {
    let mut marks = Vec::new();
    for entry in index::scan(view, &kind.key("")) {
        let (key, id) = entry?;
        if let Some(MarkEntry { name, lsn, time, .. }) = bearer(view, &key, &id)? {
            marks.push(Mark { name, lsn, time_ms: if time == MADE_UP { 0 } else { time } });
        }
    }
    Ok(marks)
}

/// The shadow that a workspace has of a work, unless it is purged.
pub(crate) fn shadow_of(view: &View, workspace: MarkId, work: WorkId) -> Result<Option<WorkEntry>> {
    Ok(lookup::work_by_id(view, workspace.counterpart(work))?.filter(|shadow| !shadow.purged))
}

/// The shadows that any workspace has of a work.
pub(crate) fn shadows_of(view: &View, work: WorkId) -> Result<Vec<WorkEntry>> {
    let mut shadows = Vec::new();
    for entry in index::scan(view, &keys::shadows(work)) {
        let workspace = MarkId(entry?.0.last_chunk().copied().unwrap_or_default());
        shadows.extend(shadow_of(view, workspace, work)?);
    }
    Ok(shadows)
}

/// A workspace's shadows, by the names that they are shown under.
pub(crate) fn shadows_in(view: &View, workspace: MarkId) -> Result<Vec<WorkEntry>> {
    let mut shadows = Vec::new();
    for entry in index::scan(view, &keys::name(&workspace.shadow_name(""))) {
        for home in lookup::homes_in(&entry?.1) {
            shadows.extend(lookup::work(view, home)?);
        }
    }
    Ok(shadows)
}
