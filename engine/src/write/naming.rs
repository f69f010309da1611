//! Renaming and deleting works: now, in a workspace, or in the past of an imported history.

use xudanu_format::catalog::{Change, DatedEntry, WorkEntry};

use super::{byline::Byline, draft::Draft, shadows, works};
use crate::{
    Error, Result,
    catalog::lineage::Lineage,
    indexing::{index, keys},
    settings::limits,
};

/// The stored work that a change to the work `name` goes to.
fn stored_work(draft: &Draft, name: &str) -> Result<WorkEntry> {
    let work = draft.viewer().work_named(name)?;
    let lineage = work.unfiltered();
    Lineage::at(&draft.view, lineage.overlay.map_or(lineage.home, |it| it.shadow))?.entry()
}

/// See [`crate::Transaction::rename`].
pub(crate) fn rename(draft: &mut Draft, name: &str, new_name: &str) -> Result<()> {
    limits::check_name("the name of a work", new_name)?;
    draft.settle();
    let viewer = draft.viewer();
    let home = viewer.work_named(name)?.unfiltered().home;
    if viewer.resolve(new_name)?.is_some_and(|other| other != home)
        && !viewer.work_named(new_name)?.is_deleted()?
    {
        return Err(Error::NameTaken { name: new_name.into() });
    }
    shadows::prepare(draft, name)?;
    draft.step(|draft| {
        let workspace = draft.lens.workspace();
        let new_name = workspace.map_or(new_name.into(), |id| id.shadow_name(new_name));
        works::set_name(draft, &stored_work(draft, name)?, new_name)
    })
}

/// See [`crate::Transaction::delete`].
pub(crate) fn delete(draft: &mut Draft, name: &str) -> Result<()> {
    draft.settle();
    if draft.viewer().work_named(name)?.is_deleted()? {
        return Err(Error::Deleted { name: name.into() });
    }
    shadows::prepare(draft, name)?;
    draft.step(|draft| works::bury_all(draft, stored_work(draft, name)?.work))
}

/// See [`crate::Transaction::backdate`].
pub(crate) fn backdate(
    draft: &mut Draft,
    name: &str,
    then: Option<&str>,
    byline: &Byline,
) -> Result<()> {
    then.map_or(Ok(()), |name| limits::check_name("the name of a work", name))?;
    draft.step(|draft| {
        let entry = DatedEntry {
            work: Lineage::named(&draft.view, name)?.home,
            time: byline.time.unwrap_or(draft.now),
            name: then.unwrap_or_default().into(),
            author: byline.author.clone(),
            message: byline.message.clone(),
        };
        add_dated(draft, entry)
    })
}

/// Logs what an imported history says, unless that is known.
pub(crate) fn add_dated(draft: &mut Draft, entry: DatedEntry) -> Result<()> {
    if !entry.name.is_empty() {
        limits::check_name("the name of a work", &entry.name)?;
    }
    limits::check("the distance of a time from 1970", entry.time.unsigned_abs(), limits::TIME_MS)?;
    let len = entry.author.len() + entry.message.len();
    limits::check("the size of an author and a message in bytes", len, limits::DETAILS_BYTES)?;
    match index::get(&draft.view, &keys::dated(&entry))? {
        Some(_) => Ok(()),
        None => draft.log(Change::Dated(entry)),
    }
}
