//! The list of what is erased from a remote, and keeping that out of a stream of events.
//!
//! The list has only ids. Every push goes by it, so a store that has not heard of a purge yet does
//! not bring the content back.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use xudanu_format::{
    BlobHash, EditionHash, RevisionId, WorkId,
    catalog::{BlobEntry, RecordEntry, StandaloneEntry, WorkEntry},
};

use crate::{
    Error, Result,
    catalog::{
        attachment::Attachment,
        lineage::{self, Lineage},
        lookup, overlay,
        revision::Availability,
    },
    exchange::{
        event::{Event, RevisionContent, RevisionEvent},
        export::{self, Sink},
        export_revision,
    },
    indexing::{index, keys, numbers::Numbers},
    streams::view::View,
    write::purge,
};

/// Each has all that the one before it had.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Erased {
    /// Its place among the remote's erasures, from 1; 0 if there has been none.
    pub number: u64,
    works: BTreeSet<WorkId>,
    revisions: BTreeSet<RevisionId>,
    /// With the stamp of their purge or removal. What is stored again after that stays.
    blobs: BTreeMap<BlobHash, i64>,
    editions: BTreeMap<EditionHash, i64>,
    /// By [`record_id`].
    records: BTreeMap<BlobHash, i64>,
}

fn record_id(namespace: &str, key: &[u8]) -> BlobHash {
    BlobHash(blake3::hash(&keys::record(namespace, key)).into())
}

fn raise<K: Ord>(stamps: &mut BTreeMap<K, i64>, key: K, stamp: i64) {
    let highest = stamps.entry(key).or_insert(stamp);
    *highest = stamp.max(*highest);
}

impl Erased {
    /// The same with all that a store has purged, and the server records that it has removed.
    pub fn with_purges_of(mut self, view: &View) -> Result<Self> {
        for work in lookup::entries::<WorkEntry>(view, keys::WORKS) {
            self.works.extend(Some(work?).filter(|work| work.purged).map(|work| work.id));
        }
        for gone in index::scan(view, keys::GONE) {
            let (key, _) = gone?;
            let Some(work) = lookup::work(view, keys::home_in(&key))? else { continue };
            let lineage = Lineage::at(view, work.work)?;
            let crum = lineage.crum(keys::last_number(&key))?;
            self.revisions
                .extend((lineage.availability(&crum)? == Availability::Purged).then_some(crum.id));
        }
        for blob in lookup::entries::<BlobEntry>(view, keys::BLOBS) {
            if let BlobEntry { hash, stamp, purged: true, lost: false, .. } = blob? {
                raise(&mut self.blobs, hash, stamp);
            }
        }
        for edition in lookup::entries::<StandaloneEntry>(view, keys::STANDALONES) {
            if let StandaloneEntry { hash, stamp, purged: true, lost: false, .. } = edition? {
                raise(&mut self.editions, hash, stamp);
            }
        }
        for record in index::scan(view, keys::RECORDS) {
            let (_, place) = record?;
            if Numbers::of(&place).nth(2) == Some(0) {
                let removed: RecordEntry = lookup::change_at(view, &place)?;
                raise(&mut self.records, record_id(&removed.space, &removed.key), removed.stamp);
            }
        }
        Ok(self)
    }

    fn stamp(&self, attachment: Attachment) -> Option<i64> {
        match attachment {
            Attachment::Blob(hash) => self.blobs.get(&hash).copied(),
            Attachment::Edition(hash) => self.editions.get(&hash).copied(),
        }
    }

    pub fn names(&self, attachment: Attachment) -> bool {
        self.stamp(attachment).is_some()
    }
}

/// Takes what is erased out of events. What stays, and had built on that, is written out in full
/// from a store that has it.
pub(super) struct Redactor<'a> {
    view: &'a View,
    erased: &'a Erased,
    /// Erased attachments that the stream stores anew.
    renewed: BTreeSet<Attachment>,
    pub has_changed: bool,
}

impl<'a> Redactor<'a> {
    pub fn new(view: &'a View, erased: &'a Erased) -> Self {
        Self { view, erased, renewed: BTreeSet::new(), has_changed: false }
    }

    pub fn pass(&mut self, event: Event, sink: Sink<'_>) -> Result<()> {
        let erased = self.erased;
        if self.is_erased(&event)? {
            self.has_changed = true;
            return Ok(());
        }
        self.renewed
            .extend(event.stored_attachment().map(|it| it.0).filter(|&it| erased.names(it)));
        match event {
            // A reader that meets the work's id in another log must know that it is purged.
            Event::Work(work) if self.is_erased_work(work.id)? => {
                self.has_changed = true;
                sink(Event::PurgeWork { number: work.number, work: work.id })
            }
            Event::Revision(revision) => self.pass_revision(*revision, sink),
            Event::BlobCopy(copy) if erased.names(Attachment::Blob(copy.from)) => {
                self.has_changed = true;
                let range = copy.at..copy.at.saturating_add(copy.len);
                export::blob_bytes(self.view, copy.hash, range, &mut |bytes| {
                    sink(Event::BlobBytes { hash: copy.hash, stamp: copy.stamp, bytes })
                })
            }
            Event::Edition { ref content, .. } => {
                self.renew(content.needs(), sink)?;
                sink(event)
            }
            _ => sink(event),
        }
    }

    fn is_erased(&self, event: &Event) -> Result<bool> {
        let erased = self.erased;
        match (event, event.stored_attachment()) {
            _ if erased.number == 0 => Ok(false),
            (_, Some((attachment, stamp))) => Ok(erased.stamp(attachment) >= Some(stamp)),
            (Event::Record { namespace, key, stamp, value: Some(_) }, _) => {
                let work = purge::work_of_server_record(namespace, &key.0);
                Ok(work.is_some_and(|work| erased.works.contains(&work))
                    || erased.records.get(&record_id(namespace, &key.0)) > Some(stamp))
            }
            _ => event.history_of().map_or(Ok(false), |work| self.is_erased_work(work)),
        }
    }

    /// If this is a workspace's shadow of a work: that work.
    fn shadowed(&self, id: WorkId) -> Result<Option<WorkId>> {
        let work = lookup::work_by_id(self.view, id)?;
        Ok(work.and_then(|work| Some(work.in_workspace()?.0.counterpart(id))))
    }

    /// A store that has not heard of a purge can make shadows and stubs that the list lacks. They
    /// are copies, and go with their originals.
    fn is_erased_work(&self, id: WorkId) -> Result<bool> {
        let works = &self.erased.works;
        Ok(!works.is_empty()
            && (works.contains(&id) || self.shadowed(id)?.is_some_and(|it| works.contains(&it))))
    }

    fn is_erased_revision(&self, work: WorkId, id: RevisionId) -> Result<bool> {
        let revisions = &self.erased.revisions;
        if revisions.contains(&id) || self.is_erased_work(work)? {
            return Ok(true);
        }
        if !revisions.is_empty()
            && let Some(original) = self.shadowed(work)?
            && let Some(crum) = lineage::readable_by_id(self.view, work, id)?
            && let details = lookup::details(self.view, &crum)?
            && overlay::is_stub(crum.form, &details, original)
        {
            return Ok(details.sources.iter().any(|source| revisions.contains(&source.revision)));
        }
        Ok(false)
    }

    fn pass_revision(&mut self, mut revision: RevisionEvent, sink: Sink<'_>) -> Result<()> {
        if self.is_erased_revision(revision.work, revision.id)? {
            self.has_changed |= !matches!(revision.content, RevisionContent::Purged);
            return sink(Event::Revision(revision.purged().into()));
        }
        if let Some((work, id)) = revision.base()
            && self.is_erased_revision(work, id)?
        {
            self.has_changed = true;
            let lost = || {
                let problem = format!(
                    "revision {} builds on what is purged, and does not read here; repair the store first",
                    revision.id
                );
                Error::invalid("the store to erase from", problem)
            };
            revision.content =
                export_revision::content_by_id(self.view, revision.work, revision.id)?
                    .ok_or_else(lost)?;
        }
        self.renew(revision.content.patch().map(|patch| patch.needs()).unwrap_or_default(), sink)?;
        sink(Event::Revision(revision.into()))
    }

    /// Stores anew the erased attachments that live content has come to hold meanwhile.
    fn renew(&mut self, needs: Vec<Attachment>, sink: Sink<'_>) -> Result<()> {
        for attachment in needs {
            if let Some(purged) = self.erased.stamp(attachment)
                && attachment
                    .status(self.view)?
                    .is_some_and(|now| now.is_here && now.stamp <= purged)
                && let Some(stamp) = purged.checked_add(1)
                && self.renewed.insert(attachment)
            {
                self.has_changed = true;
                export::attachment(self.view, attachment, stamp, &mut |event| {
                    self.pass(event, sink)
                })?;
            }
        }
        Ok(())
    }
}
