//! Applying the events other than revisions. Where two stores set one thing, the higher stamp wins.

use xudanu_format::catalog::{Change, LinkEntry, RecordEntry, WorkEntry};

use super::{Origin, event::Event};
use crate::{
    Error, Result, RevisionId, WorkId,
    index::keys,
    limits,
    write::{Attachment, Draft, Purger, check_record},
};

impl Draft {
    /// The work that an event is about; none if it is purged here, which nothing undoes.
    pub(super) fn subject(&self, id: WorkId) -> Result<Option<WorkEntry>> {
        let unknown = || Error::invalid("an event", format!("it is about the unknown work {id}"));
        Ok(Some(self.view.work_by_id(id)?.ok_or_else(unknown)?).filter(|work| !work.purged))
    }

    pub(super) fn numbers(&self, work: &WorkEntry, ids: &[RevisionId]) -> Result<Vec<u32>> {
        let unknown = |id: RevisionId| {
            Error::invalid(
                "an event",
                format!("it refers to the unknown revision {id} of {:?}", work.name),
            )
        };
        ids.iter()
            .map(|&id| self.view.revision_by_id(work.work, id)?.ok_or_else(|| unknown(id)))
            .collect()
    }

    /// The work with an id, which its own store had at `home`.
    fn work_for(&self, id: WorkId, home: u32, origin: Origin<'_>) -> Result<Option<WorkEntry>> {
        let known = self.view.work_by_id(id)?;
        let (None, Origin::Own { unnamed }) = (&known, origin) else { return Ok(known) };
        let at_home = self.view.entry::<WorkEntry>(&keys::work(home))?;
        // A purge holds for the work under any id.
        let stands_for_it = |work: &WorkEntry| {
            self.view.is_made_up(work) && (work.purged || unnamed.contains(&home))
        };
        Ok(at_home.filter(stands_for_it).map(|work| WorkEntry { id, ..work }))
    }

    pub(super) fn import_purge(
        &mut self,
        id: WorkId,
        home: u32,
        origin: Origin<'_>,
        purger: Purger<'_>,
    ) -> Result<()> {
        match self.work_for(id, home, origin)? {
            Some(work) if work.purged => Ok(()),
            Some(work) => self.purge_work(&work, purger),
            None => self.bar_work(id),
        }
    }

    /// Lists a work that is not here as purged, since it may yet arrive.
    fn bar_work(&mut self, id: WorkId) -> Result<()> {
        let work = self.new_home()?;
        self.log(Change::Work(WorkEntry { work, id, purged: true, ..Default::default() }))
    }

    /// Returns whether the work is new.
    pub(super) fn import_work(
        &mut self,
        theirs: WorkEntry,
        home: u32,
        origin: Origin<'_>,
    ) -> Result<bool> {
        limits::check_name("the name of a work", &theirs.name)?;
        let Some(mut new) = self.work_for(theirs.id, home, origin)? else {
            let work = self.new_home()?;
            return self.update_work(None, WorkEntry { work, ..theirs }).map(|()| true);
        };
        let old = self.view.lineage(new.work)?.entry()?;
        if old.purged {
            if self.view.work_by_id(theirs.id)?.is_none() {
                self.bar_work(theirs.id)?;
            }
            return Ok(false);
        }
        if (theirs.name_stamp, &theirs.name) > (old.name_stamp, &old.name) {
            (new.name_stamp, new.name) = (theirs.name_stamp, theirs.name);
        }
        if (theirs.access_stamp, &theirs.read_clubs, &theirs.endorsements)
            > (old.access_stamp, &old.read_clubs, &old.endorsements)
        {
            (new.access_stamp, new.read_clubs, new.endorsements) =
                (theirs.access_stamp, theirs.read_clubs, theirs.endorsements);
        }
        if new != old {
            self.update_work(Some(&old.name), new)?;
        }
        Ok(false)
    }

    pub(super) fn import_other(&mut self, event: Event, purger: Purger<'_>) -> Result<()> {
        match event {
            Event::Delete { work, seen } => self
                .subject(work)?
                .map_or(Ok(()), |work| self.bury(work.work, &self.numbers(&work, &seen)?)),
            Event::Branch { work, name, stamp, start } => {
                limits::check_name("the name of a branch", &name)?;
                let Some(work) = self.subject(work)? else { return Ok(()) };
                let lineage = self.view.lineage(work.work)?;
                let old = lineage.branch_entry(&name)?;
                let old_start =
                    old.start.map(|rev| lineage.crum(rev)).transpose()?.map(|crum| crum.id);
                if (stamp, start) <= (old.stamp, old_start) {
                    return Ok(());
                }
                // After a repair, two ids can name one revision.
                let start = self.numbers(&work, start.as_slice())?.pop();
                if (stamp, start) == (old.stamp, old.start) {
                    Ok(())
                } else {
                    self.reset_branch(old, stamp, start)
                }
            }
            Event::Record { namespace: space, key, stamp, value } => {
                check_record(&space, &key.0, value.as_ref().map(|value| &value.0[..]))?;
                let new = RecordEntry {
                    space,
                    key: key.0.into(),
                    stamp,
                    value: value.map(|value| value.0.into()),
                };
                let old = self.view.server_record(&new.space, &new.key)?;
                if old.is_none_or(|old| old < new) { self.log(Change::Record(new)) } else { Ok(()) }
            }
            Event::Link(link) => {
                limits::check("the number of a link's ends", link.ends.len(), limits::FAN_OUT)?;
                let old = self.view.entry::<LinkEntry>(&keys::link(link.id))?;
                if old.is_none_or(|old| old < link) { self.log(Change::Link(link)) } else { Ok(()) }
            }
            Event::PurgeRevisions { work, revisions } => {
                let Some(work) = self.subject(work)? else { return Ok(()) };
                let revs = std::collections::BTreeSet::from_iter(self.numbers(&work, &revisions)?);
                self.purge_revisions(work.work, &Vec::from_iter(revs), purger).map(drop)
            }
            Event::PurgeBlob { hash, stamp } => {
                self.import_attachment_purge(Attachment::Blob(hash), stamp)
            }
            Event::PurgeEdition { hash, stamp } => {
                self.import_attachment_purge(Attachment::Edition(hash), stamp)
            }
            Event::LostBlob { hash } => self.note_loss(Attachment::Blob(hash)),
            Event::LostEdition { hash } => self.note_loss(Attachment::Edition(hash)),
            _ => Ok(()),
        }
    }
}
