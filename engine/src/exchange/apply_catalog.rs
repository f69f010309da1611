//! Applying the events other than revisions. Where two stores set one thing, the higher stamp wins.

use xudanu_format::{
    RevisionId, WorkId,
    catalog::{Change, LinkEntry, RecordEntry, WorkEntry},
};

use super::{apply_attachment, apply_workspace, event::Event, origin::Origin};
use crate::{
    Error, Result,
    catalog::{attachment::Attachment, lineage::Lineage, lookup, made_up, marks},
    indexing,
    indexing::keys,
    settings::limits,
    write::{
        annotations::check_record,
        draft::Draft,
        naming,
        purge::{self, Purger},
        works,
    },
};
use xudanu_format::catalog::DatedEntry;

/// The work that an event is about; none if it is purged here, which nothing undoes.
pub(super) fn subject(draft: &Draft, id: WorkId) -> Result<Option<WorkEntry>> {
    let unknown = || Error::invalid("an event", format!("it is about the unknown work {id}"));
    Ok(Some(lookup::work_by_id(&draft.view, id)?.ok_or_else(unknown)?).filter(|work| !work.purged))
}

pub(super) fn numbers(draft: &Draft, work: &WorkEntry, ids: &[RevisionId]) -> Result<Vec<u32>> {
    let unknown = |id: RevisionId| {
        Error::invalid(
            "an event",
            format!("it refers to the unknown revision {id} of {:?}", work.name),
        )
    };
    ids.iter()
        .map(|&id| {
            indexing::revisions::by_id(&draft.view, work.work, id)?.ok_or_else(|| unknown(id))
        })
        .collect()
}

/// The work with an id, which its own store had at `home`.
fn work_for(draft: &Draft, id: WorkId, home: u32, origin: Origin<'_>) -> Result<Option<WorkEntry>> {
    let known = lookup::work_by_id(&draft.view, id)?;
    let (None, Origin::Own { unnamed }) = (&known, origin) else { return Ok(known) };
    let at_home = lookup::entry::<WorkEntry>(&draft.view, &keys::work(home))?;
    // A purge holds for the work under any id.
    let stands_for_it = |work: &WorkEntry| {
        made_up::is_made_up(&draft.view, work) && (work.purged || unnamed.contains(&home))
    };
    Ok(at_home.filter(stands_for_it).map(|work| WorkEntry { id, ..work }))
}

pub(super) fn import_purge(
    draft: &mut Draft,
    id: WorkId,
    home: u32,
    origin: Origin<'_>,
    purger: Purger<'_>,
) -> Result<()> {
    match work_for(draft, id, home, origin)? {
        Some(work) if work.purged => {}
        Some(work) => purge::purge_work(draft, &work, purger)?,
        None => bar_work(draft, id)?,
    }
    // The purger may not have had the record, or its removal may lose to a later value.
    purge::remove_server_records(draft, id)
}

/// Lists a work that is not here as purged, since it may yet arrive.
fn bar_work(draft: &mut Draft, id: WorkId) -> Result<()> {
    let work = draft.new_home()?;
    draft.log(Change::Work(WorkEntry { work, id, purged: true, ..Default::default() }))
}

/// Returns whether the work is new.
pub(super) fn import_work(
    draft: &mut Draft,
    theirs: WorkEntry,
    home: u32,
    origin: Origin<'_>,
) -> Result<bool> {
    let shown_name = theirs.in_workspace().map_or(&*theirs.name, |(_, name)| name);
    limits::check_name("the name of a work", shown_name)?;
    let Some(mut new) = work_for(draft, theirs.id, home, origin)? else {
        let work = WorkEntry { work: draft.new_home()?, ..theirs };
        if apply_workspace::comes_too_late(draft, &work)? {
            return draft.log(Change::Work(work.remnant())).map(|()| false);
        }
        let is_new = !work.is_shadow();
        return works::update_work(draft, None, work).map(|()| is_new);
    };
    let old = Lineage::at(&draft.view, new.work)?.entry()?;
    if old.purged {
        if lookup::work_by_id(&draft.view, theirs.id)?.is_none() {
            bar_work(draft, theirs.id)?;
        }
        return Ok(false);
    }
    if (theirs.name_stamp, &theirs.name) > (old.name_stamp, &old.name) {
        new.name_stamp = theirs.name_stamp;
        new.name = theirs.name;
    }
    if (theirs.access_stamp, &theirs.read_clubs, &theirs.endorsements)
        > (old.access_stamp, &old.read_clubs, &old.endorsements)
    {
        new.access_stamp = theirs.access_stamp;
        new.read_clubs = theirs.read_clubs;
        new.endorsements = theirs.endorsements;
    }
    if new != old {
        works::update_work(draft, Some(&old.name), new)?;
    }
    Ok(false)
}

pub(super) fn import_other(draft: &mut Draft, event: Event, purger: Purger<'_>) -> Result<()> {
    match event {
        Event::Delete { work, seen, time_ms } => {
            let Some(work) = subject(draft, work)? else { return Ok(()) };
            works::bury(draft, work.work, &numbers(draft, &work, &seen)?, time_ms)
        }
        Event::Dated { work, time_ms: time, name, author, message } => {
            let Some(WorkEntry { work, .. }) = subject(draft, work)? else { return Ok(()) };
            naming::add_dated(draft, DatedEntry { work, time, name, author, message })
        }
        Event::Branch { work, name, stamp, start } => {
            limits::check_name("the name of a branch", &name)?;
            let Some(work) = subject(draft, work)? else { return Ok(()) };
            let lineage = Lineage::at(&draft.view, work.work)?;
            let old = lineage.branch_entry(&name)?;
            let old_start = old.start.map(|rev| lineage.crum(rev)).transpose()?.map(|crum| crum.id);
            if (stamp, start) <= (old.stamp, old_start) {
                return Ok(());
            }
            // After a repair, two ids can name one revision.
            let start = numbers(draft, &work, start.as_slice())?.pop();
            if (stamp, start) == (old.stamp, old.start) {
                Ok(())
            } else {
                works::reset_branch(draft, old, stamp, start)
            }
        }
        Event::Record { namespace: space, key, stamp, value } => {
            check_record(&space, &key.0, value.as_ref().map(|value| &value.0[..]))?;
            if value.is_some() && purge::is_record_of_purged_work(&draft.view, &space, &key.0)? {
                return Ok(());
            }
            let new = RecordEntry {
                space,
                key: key.0.into(),
                stamp,
                value: value.map(|value| value.0.into()),
            };
            let old = lookup::server_record(&draft.view, &new.space, &new.key)?;
            if old.is_none_or(|old| old < new) { draft.log(Change::Record(new)) } else { Ok(()) }
        }
        Event::Link(link) => {
            limits::check("the number of a link's ends", link.ends.len(), limits::FAN_OUT)?;
            if marks::is_dropped(&draft.view, &link)? {
                return Ok(());
            }
            let old = lookup::entry::<LinkEntry>(&draft.view, &keys::of_link(&link))?;
            if old.is_none_or(|old| old < link) { draft.log(Change::Link(link)) } else { Ok(()) }
        }
        Event::PurgeRevisions { work, revisions } => {
            let Some(work) = subject(draft, work)? else { return Ok(()) };
            let revs = std::collections::BTreeSet::from_iter(numbers(draft, &work, &revisions)?);
            purge::purge_revisions(draft, work.work, &Vec::from_iter(revs), purger).map(drop)
        }
        Event::LostBlob { hash } => apply_attachment::note_loss(draft, Attachment::Blob(hash)),
        Event::LostEdition { hash } => {
            apply_attachment::note_loss(draft, Attachment::Edition(hash))
        }
        _ => Ok(()),
    }
}
