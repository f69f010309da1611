//! What a store lists as lost, though its files are intact.
//!
//! A loss that a repair has reported is only noted from then on. One that came with an import or a
//! pull has been reported to nobody, so it counts as damage until a repair reports it.

use xudanu_format::catalog::{Change, GoneEntry};

use super::reconcile::{Losses, LostItem};
use crate::{
    Result,
    audit::losses::{Gaps, Listed},
    catalog::lineage::Lineage,
    error::WHOLE_STORE,
    loading::report::{Finding, FindingKind, Loss},
    runtime::open_store::OpenStore,
    streams::view::View,
    write::purge,
};

/// The damage that losses amount to which no repair has reported.
pub(super) fn damage(unreported: &Listed) -> Option<Finding> {
    let count = unreported.revisions.len() + unreported.attachments.len();
    let problem = format!(
        "an import or a pull left {count} of its revisions, blobs and stored editions without \
         content; importing an export that has them brings them back"
    );
    (count > 0).then(|| Finding::new(FindingKind::Inconsistent, WHOLE_STORE, 0..0, problem))
}

/// Adds the unreported losses to `losses`, and lists them again, which marks them as reported.
pub(super) fn report(store: &OpenStore, losses: &mut Losses) -> Result<()> {
    let mut tx = store.transaction()?;
    let unreported = Listed::unreported(&tx.draft.view)?;
    for (work, rev) in unreported.revisions {
        let gone = Change::Gone(GoneEntry { work, revs: vec![rev], lost: true });
        tx.draft.step(|draft| purge::log_purge(draft, gone))?;
        losses.revisions.insert((work, rev));
    }
    for attachment in unreported.attachments {
        tx.draft.step(|draft| purge::give_up(draft, attachment))?;
        losses.other.push((LostItem::Attachment(attachment), format!("The {attachment} is lost.")));
    }
    tx.commit().map(drop)
}

/// Notes on all that `view` has lost, but for `fresh`, which the report names as lost just now.
pub(super) fn notes(view: &View, fresh: &Losses) -> Result<Vec<Finding>> {
    let note = |problem: String| Finding::new(FindingKind::Lost, WHOLE_STORE, 0..0, problem);
    let listed = Listed::all(view)?;
    let mut notes = Vec::new();
    let revisions = Vec::from_iter(listed.revisions.difference(&fresh.revisions));
    for of_work in revisions.chunk_by(|a, b| a.0 == b.0) {
        let name = Lineage::at(view, of_work[0].0)?.name();
        let affects = of_work.iter().map(|&&(_, revision)| Loss { work: name.clone(), revision });
        notes.push(Finding { affects: affects.collect(), ..note(format!("lost from {name}")) });
    }
    let mut attachments = listed.attachments;
    for (item, _) in &fresh.other {
        if let LostItem::Attachment(attachment) = item {
            attachments.remove(attachment);
        }
    }
    notes.extend(attachments.iter().map(|attachment| note(format!("lost: the {attachment}"))));
    if fresh.other.is_empty() && Gaps::of(view)?.nameless {
        let problem = "a repair found records destroyed, so what nothing here lists may be lost";
        notes.push(note(problem.into()));
    }
    Ok(notes)
}
