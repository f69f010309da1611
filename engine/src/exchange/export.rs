//! From commits to events.

use xudanu_format::{
    Extent,
    catalog::{BlobEntry, Change, StandaloneEntry, WorkEntry},
    records::{Crum, EditionRecord, Form, State},
};

use super::event::{Binary, Content, Event, Patch, RevisionEvent};
use crate::{
    Availability, BlobReader, Error, Result, RevisionId, WorkId,
    catalog::{Lineage, Numbers},
    edition::Source,
    index::keys,
    storage::View,
};

type Sink<'a> = &'a mut dyn FnMut(Event) -> Result<()>;

fn work_event(work: WorkEntry) -> Event {
    let WorkEntry { id, name, name_stamp, read_clubs, endorsements, access_stamp, .. } = work;
    Event::Work { id, name, name_stamp, read_clubs, endorsements, access_stamp }
}

impl Lineage<'_> {
    fn ids(&self, revs: &[u32]) -> Result<Vec<RevisionId>> {
        revs.iter().map(|&rev| Ok(self.crum(rev)?.id)).collect()
    }

    fn rebased_content(&self, crum: &Crum) -> Result<Content> {
        let (shape, source) = (self.view.shape(crum.edition)?, &mut Source::new(self.view));
        Ok(Content::Rebased {
            hash: shape.hash(source)?,
            patch: Patch::of(&shape.image(), source)?,
        })
    }

    /// The least that another store needs to make a revision's edition and check its id.
    fn content(&self, crum: &Crum, parents: &[Crum]) -> Result<Content> {
        let (view, record) = (self.view, self.view.record::<EditionRecord>(crum.edition)?);
        let recorded = || Patch::of(&view.delta(record.delta())?, &mut Source::new(view));
        if crum.rebased || parents.iter().any(|parent| parent.state == State::Lost) {
            return self.rebased_content(crum);
        }
        if crum.form == Form::Forked {
            let source = view
                .details(crum)?
                .sources
                .pop()
                .map(|source| view.readable_by_id(source.work, source.revision));
            return if source.transpose()?.flatten().is_some() {
                Ok(Content::Fork)
            } else {
                self.rebased_content(crum)
            };
        }
        match (record.base, parents.first()) {
            (None, _) => recorded().map(Content::Whole),
            (Some(base), Some(parent)) if base == parent.edition && self.is_readable(parent)? => {
                recorded().map(Content::Patch)
            }
            _ if crum.form == Form::Whole => {
                Patch::of(&view.shape(crum.edition)?.image(), &mut Source::new(view))
                    .map(Content::Whole)
            }
            _ => self.rebased_content(crum),
        }
    }

    fn revision_event(&self, work: &WorkEntry, rev: u32) -> Result<RevisionEvent> {
        let crum = self.crum(rev)?;
        let own = self.describe(work, "", &crum)?;
        let parents =
            own.parents.iter().map(|&parent| self.crum(parent)).collect::<Result<Vec<_>>>()?;
        Ok(RevisionEvent {
            work: work.id,
            number: rev,
            id: crum.id,
            origin: own.origin,
            parents: parents.iter().map(|parent| parent.id).collect(),
            time_ms: crum.time,
            clock: crum.clock,
            form: crum.form,
            author: own.author,
            message: own.message,
            properties: own.properties,
            branch: own.branch.unwrap_or_default(),
            read_clubs: own.read_clubs,
            endorsements: own.endorsements,
            sources: own.sources,
            content: match own.availability {
                Availability::Readable => self.content(&crum, &parents)?,
                Availability::Purged => Content::Purged,
                Availability::Lost => Content::Lost,
            },
        })
    }
}

impl View {
    /// The crum of a revision that is here and can be read.
    pub fn readable_by_id(&self, work: WorkId, id: RevisionId) -> Result<Option<Crum>> {
        let Some(work) = self.work_by_id(work)?.filter(|work| !work.purged) else {
            return Ok(None);
        };
        let lineage = self.lineage(work.work)?;
        let Some(rev) = self.revision_by_id(work.work, id)? else { return Ok(None) };
        let crum = lineage.crum(rev)?;
        Ok(lineage.is_readable(&crum)?.then_some(crum))
    }

    /// A readable revision's content, in a form that builds on nothing.
    #[cfg(feature = "replication")]
    pub fn content_by_id(&self, work: WorkId, id: RevisionId) -> Result<Option<Content>> {
        let crum = self.readable_by_id(work, id)?;
        crum.map(|crum| self.lineage(crum.work)?.rebased_content(&crum)).transpose()
    }

    /// Passes the events of commit `lsn` to `sink`, each after those that it depends on. What this
    /// view has purged or overwritten since is left out.
    pub fn export_commit(&self, lsn: u64, sink: Sink<'_>) -> Result<()> {
        let (before, after) = (self.totals_at(lsn - 1)?, self.totals_at(lsn)?);
        let comes_first = |(_, change): &(Extent, Change)| match change {
            Change::Work(WorkEntry { purged, .. }) | Change::Blob(BlobEntry { purged, .. }) => {
                !purged
            }
            Change::Standalone(edition) => !edition.purged,
            _ => false,
        };
        let (first, last): (Vec<_>, Vec<_>) =
            self.changes_between(before, after)?.into_iter().partition(comes_first);
        let described: foldhash::HashSet<u32> = first
            .iter()
            .filter_map(
                |(_, change)| if let Change::Work(work) = change { Some(work.work) } else { None },
            )
            .collect();
        first
            .into_iter()
            .try_for_each(|(extent, change)| self.export_change(extent, change, sink))?;
        for number in before.crums..after.crums {
            let crum: Crum = self.record(number)?;
            if let Some(work) = self.work(crum.work)? {
                // A repair may have had to describe the work in a later commit.
                if crum.rev == 0 && !described.contains(&crum.work) {
                    sink(work_event(work.clone()))?;
                }
                sink(Event::Revision(
                    self.lineage(crum.work)?.revision_event(&work, crum.rev)?.into(),
                ))?;
            }
        }
        last.into_iter().try_for_each(|(extent, change)| self.export_change(extent, change, sink))
    }

    fn export_change(&self, extent: Extent, change: Change, sink: Sink<'_>) -> Result<()> {
        let of_work = |home: u32, event: &dyn Fn(WorkId, &Lineage<'_>) -> Result<Event>| {
            self.work(home)?.map(|work| event(work.id, &self.lineage(home)?)).transpose()
        };
        let event = match change {
            Change::Work(work) if work.purged => Some(Event::PurgeWork { work: work.id }),
            Change::Work(work) => self.work(work.work)?.map(|_| work_event(work)),
            Change::Heads(heads) if !heads.buried.is_empty() => {
                of_work(heads.work, &|work, lineage| {
                    Ok(Event::Delete { work, seen: lineage.ids(&heads.buried)? })
                })?
            }
            Change::Branch(branch) => of_work(branch.work, &|work, lineage| {
                let start = lineage.ids(branch.start.as_slice())?.pop();
                Ok(Event::Branch { work, name: branch.name.clone(), stamp: branch.stamp, start })
            })?,
            Change::Gone(gone) if !gone.lost => of_work(gone.work, &|work, lineage| {
                Ok(Event::PurgeRevisions { work, revisions: lineage.ids(&gone.revs)? })
            })?,
            Change::Record(record) => {
                let latest = self.get(&keys::record(&record.space, &record.key))?;
                latest.filter(|place| Numbers::of(place).next() == Some(extent.offset)).map(|_| {
                    Event::Record {
                        namespace: record.space,
                        key: Binary(record.key.into_vec()),
                        stamp: record.stamp,
                        value: record.value.map(|value| Binary(value.into_vec())),
                    }
                })
            }
            Change::Link(link) => Some(Event::Link(link)),
            Change::Blob(BlobEntry { lost: true, .. })
            | Change::Standalone(StandaloneEntry { lost: true, .. }) => None,
            Change::Blob(BlobEntry { hash, stamp, purged: true, .. }) => {
                Some(Event::PurgeBlob { hash, stamp })
            }
            Change::Blob(BlobEntry { hash, stamp, .. }) => match BlobReader::open(self, hash) {
                Err(Error::NoSuchBlob { .. }) => None,
                reader => {
                    let mut reader = reader?;
                    while let chunk @ [_, ..] = reader.next_chunk()? {
                        sink(Event::BlobBytes { hash, stamp, bytes: Binary(chunk.into()) })?;
                    }
                    Some(Event::Blob { hash, stamp })
                }
            },
            Change::Standalone(own) if own.purged => {
                Some(Event::PurgeEdition { hash: own.hash, stamp: own.stamp })
            }
            Change::Standalone(own) => match self.standalone(own.hash) {
                Err(Error::NoSuchEdition { .. }) => None,
                current => {
                    let content =
                        Patch::of(&self.shape(current?.edition)?.image(), &mut Source::new(self))?;
                    Some(Event::Edition {
                        hash: own.hash,
                        depth: own.depth,
                        stamp: own.stamp,
                        content,
                    })
                }
            },
            Change::Name(_) | Change::Heads(_) | Change::Gone(_) | Change::Cursor(_) => None,
        };
        event.map_or(Ok(()), sink)
    }
}
