//! Giving a work a shadow, so that a workspace can change it. `catalog::overlay` shows the two as one.

use xudanu_format::{
    MarkId,
    catalog::{Details, WorkEntry, source},
    records::{Crum, EditionRecord, Form},
};

use super::{
    content::Stored,
    draft::Draft,
    revisions::{self, NewRevision},
    works,
};
use crate::{
    Error, Result,
    catalog::{lineage::Lineage, lookup, marks, overlay},
    graph::dagwood::Parents,
    indexing::heads::Heads,
};

/// In a workspace, sees to it that the work `name` has a shadow with a revision that stands for its
/// head. That changes nothing that can be seen, so it can stay if the change that follows fails.
pub(super) fn prepare(draft: &mut Draft, name: &str) -> Result<()> {
    let Some(workspace) = draft.lens.workspace() else { return Ok(()) };
    draft.settle();
    let viewer = draft.viewer();
    let found = viewer.resolve(name)?.map_or(Ok(None), |home| viewer.work_at(home))?;
    let Some((entry, work)) = found else { return Ok(()) };
    let lineage = work.unfiltered();
    if lineage.entry()?.is_shadow() {
        return Ok(());
    }
    let head = lineage.head()?.ok_or_else(|| Error::Purged {
        name: name.into(),
        number: lineage.heads.first().unwrap_or(0),
    })?;
    if lineage.overlay.is_some_and(|it| head == it.base_head || it.in_shadow(head).is_some()) {
        return Ok(());
    }
    let is_deleted = lineage.heads.is_deleted();
    let head = lineage.readable(head)?;
    let shadow = draft.step(|draft| add_stub(draft, workspace, &entry, &head, is_deleted))?;
    if is_deleted { draft.step(|draft| works::bury_all(draft, shadow)) } else { Ok(()) }
}

/// Adds a fork of `head` to the work's shadow, which is made if there is none. Returns its home.
fn add_stub(
    draft: &mut Draft,
    workspace: MarkId,
    work: &WorkEntry,
    head: &Crum,
    is_deleted: bool,
) -> Result<u32> {
    let (shadow, heads) = match marks::shadow_of(&draft.view, workspace, work.id)? {
        Some(shadow) => {
            let heads = Lineage::at(&draft.view, shadow.work)?.heads;
            (shadow, heads)
        }
        None => {
            let id = Some(workspace.counterpart(work.id));
            let shadow = works::create_work(draft, &work.name, id, work.read_clubs.clone())?;
            let heads = Heads::none(shadow.work);
            (shadow, heads)
        }
    };
    let mut of_head = lookup::details(&draft.view, head)?;
    if heads.count == 0 {
        of_head.properties.insert(overlay::FOUND_NAME.into(), work.name.clone());
        of_head
            .properties
            .extend(is_deleted.then(|| (overlay::FOUND_DELETED.into(), String::new())));
    }
    let chars = draft.view.record::<EditionRecord>(head.edition)?.chars;
    let details = Details {
        sources: vec![source(work.id, head.id, 0..chars, 0)],
        read_clubs: of_head.read_clubs,
        properties: of_head.properties,
        ..Details::default()
    };
    let content = Stored { edition: head.edition, form: Form::Forked, digest: head.id.0 };
    let stub = NewRevision::local(Parents::new(), draft.now, details, content);
    revisions::add_revision(draft, &shadow, heads, stub).map(|_| shadow.work)
}
