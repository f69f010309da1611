//! From events to commits. Events come from outside, so each is checked as a caller's input is.

use parking_lot::RwLockReadGuard;
use xudanu_format::{
    catalog::{
        BlobEntry, Change, Details, GoneEntry, LinkEntry, RecordEntry, StandaloneEntry, WorkEntry,
    },
    identity::Identity,
    records::{EditionRecord, Form, State},
};

use super::event::{Content, Event, RevisionEvent};
use crate::{
    Availability, Error, Result, RevisionId, Store, Transaction, WorkId,
    catalog::Parents,
    edition::{Shape, Source, edits_digest},
    index::keys,
    limits,
    write::{Attachment, Base, BlobWriter, Draft, NewRevision, Stored, check_record},
};

/// What an import or a pull added.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// Works that the store did not have.
    pub works: u64,
    /// Revisions that it did not have, or had lost.
    pub revisions: u64,
}

/// Applies events to a store, in as many transactions as its user likes.
pub(crate) struct Importer<'s> {
    store: &'s Store,
    tx: Option<Transaction<'s>>,
    blob: BlobWriter,
    /// A blob can span transactions.
    _blobs_in_flight: RwLockReadGuard<'s, ()>,
    /// Whether the events are this store's own, so that their numbers name its lost revisions.
    pub own_numbers: bool,
    pub imported: Imported,
}

impl<'s> Importer<'s> {
    pub fn new(store: &'s Store) -> Result<Self> {
        store.core.refuse_reentry()?;
        let (blob, _blobs_in_flight) = (BlobWriter::default(), store.core.blob_gate.read());
        Ok(Self {
            store,
            tx: None,
            blob,
            _blobs_in_flight,
            own_numbers: false,
            imported: Imported::default(),
        })
    }

    /// The open transaction's draft.
    pub fn draft(&mut self) -> Result<&mut Draft> {
        let tx = self.tx.take().map_or_else(|| self.store.transaction(), Ok)?;
        Ok(&mut self.tx.insert(tx).draft)
    }

    /// Commits what was applied, without a sync, if that is at least `bytes`.
    pub fn commit_from(&mut self, bytes: u64) -> Result<()> {
        self.tx
            .take_if(|tx| tx.draft.bytes() >= bytes)
            .map_or(Ok(()), |tx| tx.commit_deferred().map(drop))
    }

    /// Commits the rest, and makes all durable.
    pub fn finish(mut self) -> Result<Imported> {
        self.commit_from(0)?;
        self.store.flush().map(|()| self.imported)
    }

    /// Whether a revision is wanted here, and builds on content that is purged or lost here.
    #[cfg(feature = "replication")]
    pub fn lacks_base(&mut self, event: &RevisionEvent) -> Result<bool> {
        self.draft()?.step(|draft| {
            if draft.base_for(event)?.is_some() {
                return Ok(false);
            }
            let Some(work) = draft.subject(event.work)? else { return Ok(false) };
            let Some(rev) = draft.view.revision_by_id(work.work, event.id)? else {
                return Ok(true);
            };
            let lineage = draft.view.lineage(work.work)?;
            Ok(lineage.availability(&lineage.crum(rev)?)? == Availability::Lost)
        })
    }

    /// Applies an event. A revision that builds on content that is purged or lost here is added as
    /// lost.
    pub fn apply(&mut self, event: Event) -> Result<()> {
        let (mut blob, mut imported, own_numbers) =
            (std::mem::take(&mut self.blob), self.imported, self.own_numbers);
        self.draft()?.step(|draft| match event {
            Event::Revision(revision) => draft
                .import_revision(*revision, own_numbers)
                .map(|added| imported.revisions += u64::from(added)),
            Event::BlobBytes(bytes) => blob.append(draft, &bytes.0),
            Event::Blob { hash, stamp } => {
                let blob = std::mem::take(&mut blob);
                if blob.blob().hash != hash {
                    return Err(Error::invalid(
                        "a blob",
                        format!("its bytes do not have the hash {hash}"),
                    ));
                }
                let known = draft.view.entry::<BlobEntry>(&keys::blob(hash))?;
                if known.is_none_or(|known| known.stamp < stamp) {
                    blob.finish(draft, Some(stamp)).map(drop)
                } else {
                    Ok(())
                }
            }
            Event::Work {
                id,
                name,
                name_stamp,
                mut read_clubs,
                mut endorsements,
                access_stamp,
            } => {
                read_clubs.sort_unstable();
                endorsements.sort_unstable();
                let work = WorkEntry {
                    work: 0,
                    id,
                    name,
                    name_stamp,
                    read_clubs,
                    endorsements,
                    access_stamp,
                    purged: false,
                };
                draft.import_work(work).map(|added| imported.works += u64::from(added))
            }
            other => draft.import_other(other),
        })?;
        (self.blob, self.imported) = (blob, imported);
        Ok(())
    }
}

impl Draft {
    /// The work that an event is about; none if it is purged here, which nothing undoes.
    fn subject(&self, id: WorkId) -> Result<Option<WorkEntry>> {
        let unknown = || Error::invalid("an event", format!("it is about the unknown work {id}"));
        Ok(Some(self.view.work_by_id(id)?.ok_or_else(unknown)?).filter(|work| !work.purged))
    }

    fn numbers(&self, work: &WorkEntry, ids: &[RevisionId]) -> Result<Vec<u32>> {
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

    /// Returns whether the work is new.
    fn import_work(&mut self, theirs: WorkEntry) -> Result<bool> {
        limits::check_name("the name of a work", &theirs.name)?;
        let Some(old) = self.view.work_by_id(theirs.id)? else {
            let work = self.new_home()?;
            return self.update_work(None, WorkEntry { work, ..theirs }).map(|()| true);
        };
        let mut new = old.clone();
        if (theirs.name_stamp, &theirs.name) > (old.name_stamp, &old.name) {
            (new.name_stamp, new.name) = (theirs.name_stamp, theirs.name);
        }
        if (theirs.access_stamp, &theirs.read_clubs, &theirs.endorsements)
            > (old.access_stamp, &old.read_clubs, &old.endorsements)
        {
            (new.access_stamp, new.read_clubs, new.endorsements) =
                (theirs.access_stamp, theirs.read_clubs, theirs.endorsements);
        }
        if !old.purged && new != old {
            self.update_work(Some(&old.name), new)?;
        }
        Ok(false)
    }

    /// The edition that an event's content applies to: `Some(None)` for the empty one, and none if
    /// it is purged or lost here.
    fn base_for(&self, event: &RevisionEvent) -> Result<Option<Option<u64>>> {
        let (work, id) = match (&event.content, event.parents.first(), event.sources.first()) {
            (Content::Patch(_), Some(&parent), _) => (event.work, parent),
            (Content::Fork, _, Some(source)) => (source.work, source.revision),
            (Content::Patch(_) | Content::Fork, ..) => {
                return Err(Error::invalid("a revision", "it builds on nothing"));
            }
            _ => return Ok(Some(None)),
        };
        Ok(self.view.readable_by_id(work, id)?.map(|crum| Some(crum.edition)))
    }

    /// Stores an event's content; none if it has none that can be used.
    fn import_content(&mut self, home: u32, event: &RevisionEvent) -> Result<Option<Stored>> {
        let (Some(base), form) = (self.base_for(event)?, event.form) else { return Ok(None) };
        let (patch, claimed) = match (&event.content, base.zip(event.sources.first())) {
            (Content::Fork, Some((edition, source))) if form == Form::Forked => {
                return Ok(Some(Stored { edition, form, digest: source.revision.0 }));
            }
            (Content::Patch(patch) | Content::Whole(patch), _) if form != Form::Forked => {
                (patch, None)
            }
            (Content::Rebased { hash, patch }, _) => (patch, Some(*hash)),
            (Content::Purged | Content::Lost, _) => return Ok(None),
            _ => return Err(Error::invalid("a revision", "its content does not suit its form")),
        };
        let base = base.map_or(Ok(Base::default()), |edition| self.base(edition))?;
        let mut source = Source::new(&self.view);
        let (delta, shape) = patch.resolve(&base.shape, &mut source)?;
        limits::check("the size of a text in bytes", shape.rope.size().bytes, limits::TEXT_BYTES)?;
        let hash = (form == Form::Whole || claimed.is_some())
            .then(|| shape.hash(&mut source))
            .transpose()?;
        if claimed.is_some() && claimed != hash {
            return Err(Error::invalid(
                "a revision",
                format!("the content of {} does not have its hash", event.id),
            ));
        }
        let digest = hash.map_or_else(|| edits_digest(&delta, &mut source), |hash| Ok(hash.0))?;
        drop(source);
        Ok(Some(Stored {
            edition: self.add_edition(home, &base, delta, hash, None)?,
            form,
            digest,
        }))
    }

    /// Returns whether the revision was added or brought back.
    fn import_revision(&mut self, event: RevisionEvent, own_numbers: bool) -> Result<bool> {
        let Some(work) = self.subject(event.work)? else { return Ok(false) };
        let lineage = self.view.lineage(work.work)?;
        let mut known = self.view.revision_by_id(work.work, event.id)?;
        if known.is_none()
            && own_numbers
            && event.number < lineage.heads.count
            && lineage.crum(event.number)?.state == State::Lost
        {
            known = Some(event.number);
        }
        let was = known.map(|rev| lineage.availability(&lineage.crum(rev)?)).transpose()?;
        if was.is_some_and(|was| was != Availability::Lost) {
            return Ok(false);
        }
        limits::check("the number of parents", event.parents.len(), limits::FAN_OUT)?;
        let parents = Parents::from(self.numbers(&work, &event.parents)?);
        for &parent in &parents {
            if known.is_some_and(|rev| parent >= rev) || lineage.crum(parent)?.clock > event.clock {
                return Err(Error::invalid(
                    "a revision",
                    format!("{} is older than its parent", event.id),
                ));
            }
        }
        let heads = lineage.heads;
        let content = self.import_content(work.work, &event)?;
        let (rebased, purged) = (
            matches!(event.content, Content::Rebased { .. }),
            matches!(event.content, Content::Purged),
        );
        let RevisionEvent {
            id,
            origin,
            time_ms: time,
            clock,
            form,
            author,
            message,
            properties,
            branch,
            read_clubs,
            endorsements,
            sources,
            ..
        } = event;
        let foreign = (origin != self.view.shared().id).then_some(origin);
        let details = Details {
            author,
            message,
            properties,
            branch,
            read_clubs,
            endorsements,
            sources,
            origin: foreign,
            more_parents: Vec::new(),
        };

        let (content, details, state) = match content {
            Some(content) => {
                let identity = Identity {
                    work: work.id,
                    origin,
                    parents: &event.parents,
                    time,
                    clock,
                    form,
                    content: content.digest,
                    details: &details,
                };
                if !rebased && identity.id() != id {
                    return Err(Error::invalid(
                        "a revision",
                        format!("its content does not have the id {id}"),
                    ));
                }
                (content, details, State::Live)
            }
            None if known.is_some() => return Ok(false),
            None => {
                let edition = self.add_edition_record(&EditionRecord {
                    home: work.work,
                    state: State::Erased,
                    ..Default::default()
                })?;
                (
                    Stored { edition, form, digest: [0; 32] },
                    crate::maintenance::remnant(details),
                    if purged { State::Erased } else { State::Live },
                )
            }
        };
        let is_stub = content.digest == [0; 32];
        let new = NewRevision {
            parents,
            time,
            details,
            content,
            foreign: Some((id, clock)),
            state,
            rebased,
            restores: known,
        };
        let rev = self.add_revision(&work, heads, new)?;
        if is_stub {
            self.log_purge(Change::Gone(GoneEntry {
                work: work.work,
                revs: vec![rev],
                lost: !purged,
            }))?;
        }
        Ok(true)
    }

    fn import_other(&mut self, event: Event) -> Result<()> {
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
                self.reset_branch(old, stamp, self.numbers(&work, start.as_slice())?.pop())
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
            Event::PurgeWork { work: id } => match self.view.work_by_id(id)? {
                Some(work) if work.purged => Ok(()),
                Some(work) => self.purge_work(&work),
                None => self.new_home().and_then(|work| {
                    self.log(Change::Work(WorkEntry {
                        work,
                        id,
                        purged: true,
                        ..Default::default()
                    }))
                }),
            },
            Event::PurgeBlob { hash, stamp }
                if self.view.blob(hash).is_ok_and(|old| old.stamp < stamp) =>
            {
                self.purge_attachments([Attachment::Blob(hash)].into(), 0, &[], Some(stamp))
                    .map(drop)
            }
            Event::PurgeEdition { hash, stamp }
                if self.view.standalone(hash).is_ok_and(|old| old.stamp < stamp) =>
            {
                self.purge_attachments([Attachment::Edition(hash)].into(), 0, &[], Some(stamp))
                    .map(drop)
            }
            _ => Ok(()),
        }
    }
}
