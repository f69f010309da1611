//! From commits to events.

use std::{
    collections::BTreeSet,
    io::{Seek, SeekFrom},
    ops::Range,
};

use foldhash::HashSet;
use xudanu_format::{
    BlobHash, Extent, RevisionId, WorkId,
    catalog::{BlobEntry, Change, StandaloneEntry, WorkEntry},
    records::{Crum, State},
};

use super::{
    event::{Binary, Event},
    export_revision,
    patch::Patch,
};
use crate::{
    Error, Result,
    catalog::{attachment::Attachment, blob_reader::BlobReader, lineage::Lineage, lookup, marks},
    edition::{load, piece_reader::PieceReader},
    indexing::{index, keys, numbers::Numbers, revisions},
    streams::view::View,
};
use xudanu_format::{catalog::DatedEntry, records::CommitRecord};

pub(crate) type Sink<'a> = &'a mut dyn FnMut(Event) -> Result<()>;

/// The attachment that a change purges.
fn purged_attachment(change: &Change) -> Option<Attachment> {
    match *change {
        Change::Blob(BlobEntry { hash, purged: true, lost: false, .. }) => {
            Some(Attachment::Blob(hash))
        }
        Change::Standalone(StandaloneEntry { hash, purged: true, lost: false, .. }) => {
            Some(Attachment::Edition(hash))
        }
        _ => None,
    }
}

/// Passes the events that store an attachment to `sink`; none if it is purged by now.
pub(crate) fn attachment(
    view: &View,
    attachment: Attachment,
    stamp: i64,
    sink: Sink<'_>,
) -> Result<()> {
    match attachment {
        _ if !attachment.is_in(view)? => Ok(()),
        Attachment::Blob(hash) => {
            let all = 0..lookup::blob(view, hash)?.len;
            blob_bytes(view, hash, all, &mut |bytes| {
                sink(Event::BlobBytes { hash, stamp, bytes })
            })?;
            sink(Event::Blob { hash, stamp })
        }
        Attachment::Edition(hash) => {
            let StandaloneEntry { edition, depth, .. } = lookup::standalone(view, hash)?;
            let content =
                Patch::of(&load::shape(view, edition)?.image(), &mut PieceReader::new(view))?;
            sink(Event::Edition { hash, depth, stamp, content })
        }
    }
}

/// Passes a range of a blob to `take`, in parts.
pub(crate) fn blob_bytes(
    view: &View,
    hash: BlobHash,
    range: Range<u64>,
    take: &mut dyn FnMut(Binary) -> Result<()>,
) -> Result<()> {
    let mut reader = BlobReader::open(view, hash)?;
    if range.end > reader.size() {
        return Err(Error::invalid("a copy", format!("it runs past the end of blob {hash}")));
    }
    let mut at = reader.seek(SeekFrom::Start(range.start)).map_err(Error::stream)?;
    while at < range.end {
        let chunk = reader.next_chunk()?;
        let len = (chunk.len() as u64).min(range.end - at);
        take(Binary(chunk[..len as usize].into()))?;
        at += len;
    }
    Ok(())
}

fn is_new_mark(change: &Change) -> bool {
    matches!(change, Change::Mark(mark) if !mark.removed)
}

/// Turns commits into events, each after those that it depends on. What the view has purged or
/// overwritten since is left out.
///
/// The order of the logs gives that, but for the *late* revisions of a repair: those whose crum it wrote
/// after their children's, or whose id or work it made up. They go before what refers to them.
pub(crate) struct Exporter<'a> {
    view: &'a View,
    /// The number of crums that have been passed.
    passed: u64,
    /// The time of the present commit.
    time: i64,
    /// The homes whose work has had an id made up since the commits that the reader has.
    new_ids: HashSet<u32>,
    /// The homes that the present commit describes.
    described: HashSet<u32>,
    /// By home and number.
    sent_late: HashSet<(u32, u32)>,
}

impl<'a> Exporter<'a> {
    /// For a reader that has nothing yet.
    pub fn new(view: &'a View) -> Self {
        let (new_ids, described, sent_late) = Default::default();
        Self { view, passed: 0, time: 0, new_ids, described, sent_late }
    }

    /// For a reader that has the commits up to `lsn`.
    #[cfg(feature = "replication")]
    pub fn after(view: &'a View, lsn: u64) -> Result<Self> {
        let mut exporter = Self::new(view);
        for lsn in (lsn..view.totals.lsn).take_while(|_| view.totals.purges > 0) {
            for (_, change) in
                view.changes_between(view.totals_at(lsn)?, view.totals_at(lsn + 1)?)?
            {
                if let Change::Work(WorkEntry {
                    work,
                    name_stamp: i64::MIN,
                    access_stamp: i64::MIN,
                    ..
                }) = change
                    && lookup::work(view, work)?
                        .is_some_and(|now| crate::catalog::made_up::is_made_up(view, &now))
                {
                    exporter.new_ids.insert(work);
                }
            }
        }
        Ok(exporter)
    }

    /// Passes the events of commit `lsn` to `sink`.
    pub fn commit(&mut self, lsn: u64, sink: Sink<'_>) -> Result<()> {
        let view = self.view;
        let before = view.totals_at(lsn - 1)?;
        let after = view.totals_at(lsn)?;
        let comes_first = |(_, change): &(Extent, Change)| match change {
            Change::Work(WorkEntry { purged, .. }) | Change::Blob(BlobEntry { purged, .. }) => {
                !purged
            }
            Change::Standalone(edition) => !edition.purged,
            _ => false,
        };
        let (first, mut last): (Vec<_>, Vec<_>) =
            view.changes_between(before, after)?.into_iter().partition(comes_first);
        // A reader spares an attachment while a revision holds it, so those are purged first. A
        // new tag or workspace names all that the commit did.
        last.sort_by_key(|(_, change)| (is_new_mark(change), purged_attachment(change).is_some()));
        self.time = view.record::<CommitRecord>(lsn - 1)?.time;
        self.passed = before.crums;
        self.described.clear();
        first.into_iter().try_for_each(|(extent, change)| self.change(extent, change, sink))?;
        for number in before.crums..after.crums {
            let Crum { work: home, rev, .. } = view.record(number)?;
            self.passed = number + 1;
            let Some(work) = lookup::work(view, home)? else { continue };
            self.send_late(&work, &[rev], sink)?;
            if !self.sent_late.contains(&(home, rev)) {
                self.revision(&work, rev, sink)?;
            }
        }
        last.into_iter().try_for_each(|(extent, change)| self.change(extent, change, sink))
    }

    /// Passes only the purges of attachments in commit `lsn` to `sink`.
    #[cfg(feature = "replication")]
    pub fn attachment_purges(&mut self, lsn: u64, sink: Sink<'_>) -> Result<()> {
        let before = self.view.totals_at(lsn - 1)?;
        let after = self.view.totals_at(lsn)?;
        // Purges are counted only where they take something that the store had.
        if before.purges == after.purges {
            return Ok(());
        }
        let mut changes = self.view.changes_between(before, after)?;
        changes.retain(|(_, change)| purged_attachment(change).is_some());
        changes.into_iter().try_for_each(|(extent, change)| self.change(extent, change, sink))
    }

    fn revision(&self, work: &WorkEntry, rev: u32, sink: Sink<'_>) -> Result<()> {
        // A repair may have had to describe the work in a later commit.
        if rev == 0 && !self.described.contains(&work.work) {
            sink(Event::from(work.clone()))?;
        }
        let event = export_revision::revision_event(
            &Lineage::at(self.view, work.work)?,
            work,
            rev,
            self.passed,
        )?;
        sink(Event::Revision(event.into()))
    }

    /// Sends the late revisions among `revs` and among what those depend on, each once.
    fn send_late(&mut self, work: &WorkEntry, revs: &[u32], sink: Sink<'_>) -> Result<()> {
        if self.view.totals.purges == 0 {
            return Ok(());
        }
        let lineage = Lineage::at(self.view, work.work)?;
        // The one before it too, so that revisions keep their numbers.
        let needs = |rev: u32| {
            lineage.parents(rev).map(|parents| parents.into_iter().chain(rev.checked_sub(1)))
        };
        let mut pending = revs.to_vec();
        let mut due = BTreeSet::new();
        for &rev in revs {
            pending.extend(needs(rev)?);
        }
        while let Some(rev) = pending.pop() {
            let is_late = self.new_ids.contains(&work.work)
                || lineage.crum_number(rev)? >= self.passed
                || lineage.crum(rev)?.state == State::Lost;
            if is_late && self.sent_late.insert((work.work, rev)) {
                due.insert(rev);
                pending.extend(needs(rev)?);
            }
        }
        due.into_iter().try_for_each(|rev| self.revision(work, rev, sink))
    }

    /// Whether a repair may have kept the reader from hearing of a work so far. Telling it of any
    /// other would give the work its last name too early.
    fn may_be_unknown(&self, home: u32) -> Result<bool> {
        if self.view.totals.purges == 0 {
            return Ok(false);
        }
        let first = revisions::crum_number(self.view, home, 0)?;
        Ok(self.new_ids.contains(&home) || first.is_none_or(|number| number >= self.passed))
    }

    /// The ids by which an event names a work and some of its revisions; none if it is purged.
    fn ids(
        &mut self,
        home: u32,
        revs: &[u32],
        sink: Sink<'_>,
    ) -> Result<Option<(WorkId, Vec<RevisionId>)>> {
        let Some(work) = lookup::work(self.view, home)? else { return Ok(None) };
        // With no revision to bring it along, the work itself may be late.
        if revs.is_empty() && self.may_be_unknown(home)? {
            sink(Event::from(work.clone()))?;
        }
        self.send_late(&work, revs, sink)?;
        Ok(Some((work.id, export_revision::ids(&Lineage::at(self.view, home)?, revs)?)))
    }

    fn work(&mut self, entry: WorkEntry, sink: Sink<'_>) -> Result<()> {
        let Some(work) = lookup::work(self.view, entry.work)? else { return Ok(()) };
        self.described.insert(work.work);
        sink(Event::from(WorkEntry { id: work.id, ..entry }))?;
        if !self.new_ids.contains(&work.work) {
            return Ok(());
        }
        let last = lookup::heads(self.view, work.work)?.count.checked_sub(1);
        self.send_late(&work, last.as_slice(), sink)
    }

    fn change(&mut self, extent: Extent, change: Change, sink: Sink<'_>) -> Result<()> {
        let view = self.view;
        if let Some(attachment) = purged_attachment(&change)
            && attachment.is_in(view)?
        {
            return Ok(());
        }
        let event = match change {
            // The end of its workspace, or the purge of its work, tells other stores of this.
            Change::Work(work) if work.purged && work.is_shadow() => None,
            Change::Work(work) if work.purged => {
                Some(Event::PurgeWork { number: work.work, work: work.id })
            }
            Change::Work(work) => return self.work(work, sink),
            Change::Heads(heads) if !heads.buried.is_empty() => {
                let time_ms = heads.buried_ms.or(Some(self.time));
                let ids = self.ids(heads.work, &heads.buried, sink)?;
                ids.map(|(work, seen)| Event::Delete { work, seen, time_ms })
            }
            Change::Dated(DatedEntry { work, time, name, author, message }) => self
                .ids(work, &[], sink)?
                .map(|(work, _)| Event::Dated { work, time_ms: time, name, author, message }),
            Change::Mark(mark) => {
                (mark.removed || !marks::is_removed(view, mark.id)?).then_some(Event::Mark(mark))
            }
            Change::Branch(branch) => {
                self.ids(branch.work, branch.start.as_slice(), sink)?.map(|(work, mut start)| {
                    Event::Branch {
                        work,
                        name: branch.name,
                        stamp: branch.stamp,
                        start: start.pop(),
                    }
                })
            }
            Change::Gone(gone) if !gone.lost => self
                .ids(gone.work, &gone.revs, sink)?
                .map(|(work, revisions)| Event::PurgeRevisions { work, revisions }),
            Change::Record(record) => {
                let latest = index::get(view, &keys::record(&record.space, &record.key))?;
                latest.filter(|place| Numbers::of(place).next() == Some(extent.offset)).map(|_| {
                    Event::Record {
                        namespace: record.space,
                        key: Binary(record.key.into_vec()),
                        stamp: record.stamp,
                        value: record.value.map(|value| Binary(value.into_vec())),
                    }
                })
            }
            Change::Link(link) => (!marks::is_dropped(view, &link)?).then_some(Event::Link(link)),
            Change::Blob(BlobEntry { hash, lost: true, .. }) => Some(Event::LostBlob { hash }),
            Change::Standalone(StandaloneEntry { hash, lost: true, .. }) => {
                Some(Event::LostEdition { hash })
            }
            Change::Blob(BlobEntry { hash, stamp, purged: true, .. }) => {
                Some(Event::PurgeBlob { hash, stamp })
            }
            Change::Blob(BlobEntry { hash, stamp, .. }) => {
                return attachment(view, Attachment::Blob(hash), stamp, sink);
            }
            Change::Standalone(entry) if entry.purged => {
                Some(Event::PurgeEdition { hash: entry.hash, stamp: entry.stamp })
            }
            Change::Standalone(StandaloneEntry { hash, stamp, .. }) => {
                return attachment(view, Attachment::Edition(hash), stamp, sink);
            }
            Change::Name(_)
            | Change::Heads(_)
            | Change::HeadsStep(_)
            | Change::Gone(_)
            | Change::Cursor(_)
            | Change::Part(_) => None,
        };
        event.map_or(Ok(()), sink)
    }
}
