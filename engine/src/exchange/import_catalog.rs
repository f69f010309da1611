//! Applying the events other than revisions. Where two stores set one thing, the higher stamp wins.

use xudanu_format::catalog::{
    BlobEntry, Change, LinkEntry, RecordEntry, StandaloneEntry, WorkEntry,
};

use super::{Origin, event::Event};
use crate::{
    BlobHash, Error, Result, RevisionId, WorkId,
    edition::{Shape, Source},
    index::keys,
    limits,
    write::{Attachment, Draft, check_record},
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

    pub(super) fn import_purge(&mut self, id: WorkId, home: u32, origin: Origin<'_>) -> Result<()> {
        match self.work_for(id, home, origin)? {
            Some(work) if work.purged => Ok(()),
            Some(work) => self.purge_work(&work),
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

    /// When a blob was last stored or purged here.
    pub(super) fn blob_stamp(&self, hash: BlobHash) -> Result<Option<i64>> {
        Ok(self.view.entry::<BlobEntry>(&keys::blob(hash))?.map(|known| known.stamp))
    }

    /// It is spared if a revision here holds it.
    fn purge_attachment(&mut self, attachment: Attachment, stamp: i64) -> Result<()> {
        self.purge_attachments([attachment].into(), 0, &[], Some(stamp)).map(drop)
    }

    /// Another store's loss counts only for what has never been here.
    fn note_loss(&mut self, attachment: Attachment) -> Result<()> {
        if self.view.get(&attachment.key())?.is_some() { Ok(()) } else { self.give_up(attachment) }
    }

    pub(super) fn import_other(&mut self, event: Event) -> Result<()> {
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
            Event::Edition { hash, depth, stamp, content } => {
                let (_, shape) = content.resolve(&Shape::default(), &mut Source::over(None))?;
                if shape.hash(&mut Source::over(None))? != hash {
                    return Err(Error::invalid(
                        "an edition",
                        format!("its content does not have the hash {hash}"),
                    ));
                }
                let old = self.view.entry::<StandaloneEntry>(&keys::standalone(hash))?;
                let entry = StandaloneEntry { hash, depth, stamp, ..Default::default() };
                if old.is_none_or(|old| old.stamp < stamp) {
                    self.add_standalone(&shape, entry)
                } else {
                    Ok(())
                }
            }
            Event::PurgeRevisions { work, revisions } => {
                let Some(work) = self.subject(work)? else { return Ok(()) };
                let revs = std::collections::BTreeSet::from_iter(self.numbers(&work, &revisions)?);
                self.purge_revisions(work.work, &Vec::from_iter(revs)).map(drop)
            }
            // Even what is not here gets an entry, since it may yet arrive from a store that has it.
            Event::PurgeBlob { hash, stamp } if self.blob_stamp(hash)? < Some(stamp) => {
                if self.view.blob(hash).is_ok() {
                    return self.purge_attachment(Attachment::Blob(hash), stamp);
                }
                self.log(Change::Blob(BlobEntry {
                    hash,
                    stamp,
                    purged: true,
                    ..Default::default()
                }))
            }
            Event::PurgeEdition { hash, stamp } => {
                let old = match self.view.entry::<StandaloneEntry>(&keys::standalone(hash))? {
                    Some(old) if old.stamp >= stamp => return Ok(()),
                    Some(old) if old.purged => old,
                    Some(_) => return self.purge_attachment(Attachment::Edition(hash), stamp),
                    None => {
                        let edition = self.new_home().and_then(|home| self.erased_edition(home))?;
                        StandaloneEntry { hash, edition, purged: true, ..Default::default() }
                    }
                };
                self.log(Change::Standalone(StandaloneEntry { stamp, lost: false, ..old }))
            }
            Event::LostBlob { hash } => self.note_loss(Attachment::Blob(hash)),
            Event::LostEdition { hash } => self.note_loss(Attachment::Edition(hash)),
            _ => Ok(()),
        }
    }
}
