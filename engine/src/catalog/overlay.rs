//! A work's history in a workspace: its revisions up to the workspace's start, and then its shadow's.
//!
//! A shadow starts with a *stub*, a fork of the head that the workspace found. The stub stands for
//! that head and has no number of its own. So the shadow's revision 1 is shown right after the work's
//! last.

use xudanu_format::{
    WorkId,
    catalog::{Details, HeadsEntry},
    records::{Crum, Form},
};

use super::lookup;
use crate::{Result, indexing::revisions, streams::view::View};

/// How a shadow's revisions follow those of its work.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Overlay {
    /// The shadow's home.
    pub shadow: u32,
    /// How many of the work's own revisions show. It is at least 1.
    pub base_count: u32,
    /// The revision that the stub stands for.
    pub base_head: u32,
}

impl Overlay {
    /// The number under which a revision of the shadow is shown.
    pub fn shown(self, in_shadow: u32) -> u32 {
        match in_shadow {
            0 => self.base_head,
            _ => in_shadow.saturating_add(self.base_count - 1),
        }
    }

    /// How many revisions show while the shadow has `count`.
    pub fn count_with(self, count: u32) -> u32 {
        count.saturating_add(self.base_count - 1)
    }

    /// The number in the shadow of a revision that is not one of the work's own.
    pub fn in_shadow(self, shown: u32) -> Option<u32> {
        shown.checked_sub(self.base_count).map(|later| later + 1)
    }

    /// The crum of a revision of the shadow, as one of the work at `home`.
    pub fn show_crum(self, view: &View, home: u32, crum: Crum) -> Result<Crum> {
        let mut first_parent = crum.first_parent.map(|parent| self.shown(parent));
        // A further stub: the first one's head was purged, or two replicas each made one.
        if first_parent.is_none() {
            let source = source_of_stub(view, home, &crum)?.filter(|&rev| rev < self.base_count);
            first_parent = Some(source.unwrap_or(self.base_head));
        }
        Ok(Crum { work: home, rev: self.shown(crum.rev), first_parent, ..crum })
    }

    /// The heads of the work, which had `base`, once its shadow has `own`.
    pub fn heads(self, base: HeadsEntry, own: &HeadsEntry) -> HeadsEntry {
        let mut main = Vec::from_iter(own.main.iter().map(|&tip| self.shown(tip)));
        if base.main.contains(&self.base_head) {
            main.extend(base.main.iter().filter(|&&tip| tip != self.base_head));
        }
        HeadsEntry {
            count: self.count_with(own.count),
            buried: if own.is_deleted() { main.clone() } else { Vec::new() },
            leaves: main.clone(),
            main,
            ..base
        }
    }
}

/// Whether a revision of a shadow of the work `id` is a stub.
pub(crate) fn is_stub(form: Form, details: &Details, id: WorkId) -> bool {
    form == Form::Forked && details.sources.first().is_some_and(|source| source.work == id)
}

/// The revision of the work at `home` that a stub forks. None if that is not known any more.
pub(crate) fn source_of_stub(view: &View, home: u32, stub: &Crum) -> Result<Option<u32>> {
    match lookup::details(view, stub)?.sources.first() {
        Some(source) if stub.form == Form::Forked => revisions::by_id(view, home, source.revision),
        _ => Ok(None),
    }
}

/// The properties in which a first stub notes how the workspace found its work. A replica cannot tell
/// from its own past, since the workspace may have reached it after other changes.
pub(crate) const FOUND_NAME: &str = "workspace.found_name";
pub(crate) const FOUND_DELETED: &str = "workspace.found_deleted";

/// A shadow's heads without the stubs that nothing was built on. Each replica makes its own stub, and
/// that must neither hide another's edit nor undo its deletion.
pub(crate) fn without_bare_stubs(
    mut heads: HeadsEntry,
    crum: impl Fn(u32) -> Result<Crum>,
) -> Result<HeadsEntry> {
    if heads.leaves.len() < 2 {
        return Ok(heads);
    }
    let mut stubs = Vec::new();
    for &rev in &heads.leaves {
        stubs.extend(crum(rev)?.first_parent.is_none().then_some(rev));
    }
    if heads.main.iter().any(|rev| !stubs.contains(rev)) {
        heads.main.retain(|rev| !stubs.contains(rev));
    }
    stubs.retain(|rev| !heads.buried.contains(rev));
    if stubs.len() < heads.leaves.len() {
        heads.leaves.retain(|rev| !stubs.contains(rev));
    }
    Ok(heads)
}
