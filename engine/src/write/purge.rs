//! Purging. It makes things unreadable at once; compaction then erases their bytes.

use std::collections::BTreeSet;

use xudanu_format::{
    BlobHash, EditionHash, WorkId,
    catalog::{BlobEntry, Change, GoneEntry, RecordEntry, StandaloneEntry, WorkEntry},
    content::ElementKind,
    records::EditionRecord,
};

use super::{Attachment, Draft, Transaction};
use crate::{
    Availability, Error, Result,
    edition::{REFERENCE_KINDS, Source, kind_bit},
    error::unless_damaged,
    search::Holding,
    storage::View,
};

/// Where an import of `server.json` keeps what the server said of each work and club.
const SERVER_NAMESPACES: [&str; 2] = ["xudanu-server/works", "xudanu-server/clubs"];

/// Which revisions [`Transaction::thin`] keeps. It keeps what any of the rules keeps, and the heads
/// of the main line and of every branch always.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Retention {
    last: u32,
    since_ms: Option<i64>,
}

impl Retention {
    /// Keeps only the heads.
    pub fn new() -> Self {
        Self::default()
    }

    /// Keeps the last `count` revisions too.
    pub fn last(self, count: u32) -> Self {
        Self { last: count, ..self }
    }

    /// Keeps the revisions from this time on too.
    pub fn since_ms(self, time_ms: i64) -> Self {
        Self { since_ms: Some(time_ms), ..self }
    }
}

/// Who purged a work or revision.
#[derive(Clone, Copy)]
pub(crate) enum Purger<'a> {
    ThisStore,
    /// Another store, which has since stored `renewed` again.
    Another {
        renewed: &'a BTreeSet<Attachment>,
    },
}

/// The stamp that the purge of an attachment gets.
#[derive(Clone, Copy)]
pub(crate) enum PurgeStamp {
    /// Above the attachment's, since it is purged here and now.
    Next,
    /// The attachment's own. When another store's purge takes it along, the present time would
    /// also beat each time that it was stored again between that purge and its arrival here.
    Same,
    /// That of another store's purge of it.
    Given(i64),
}

/// Adds what an edition names, and what that names in turn. With `base_done`, only its delta is read.
fn collect_attachments(
    view: &View,
    edition: u64,
    base_done: bool,
    found: &mut BTreeSet<Attachment>,
) -> Result<()> {
    const KINDS: u16 = REFERENCE_KINDS | kind_bit(ElementKind::Overlay);
    let mut pending = vec![(edition, base_done)];
    while let Some((edition, base_done)) = pending.pop() {
        let record: EditionRecord = view.record(edition)?;
        if record.kinds & KINDS == 0 {
            continue;
        }
        let delta =
            if base_done { view.delta(record.delta())? } else { view.shape(edition)?.image() };
        for attachment in Attachment::named_in(&delta, KINDS, &mut Source::new(view))? {
            if let (true, Attachment::Edition(hash)) = (found.insert(attachment), attachment) {
                pending.extend(view.standalone(hash).ok().map(|nested| (nested.edition, false)));
            }
        }
    }
    Ok(())
}

impl Draft {
    /// Purges those of `doomed` that nothing holds but other such, and the revisions `revs` of the
    /// work at `home`. Returns the rest.
    pub fn purge_attachments(
        &mut self,
        mut doomed: BTreeSet<Attachment>,
        home: u32,
        revs: &[u32],
        stamp: PurgeStamp,
    ) -> Result<Vec<Attachment>> {
        let (mut nesting, mut held) = (Vec::new(), Vec::new());
        for &attachment in &doomed {
            for holding in attachment.holders(&self.view)? {
                match holding {
                    Holding::Revision(crum)
                        if crum.work == home && revs.binary_search(&crum.rev).is_ok() => {}
                    Holding::Standalone(outer) if doomed.contains(&Attachment::Edition(outer)) => {
                        nesting.push((Attachment::Edition(outer), attachment));
                    }
                    _ => held.push(attachment),
                }
            }
        }
        let mut spared = Vec::new();
        while let Some(attachment) = held.pop() {
            if doomed.remove(&attachment) {
                spared.push(attachment);
                held.extend(
                    nesting
                        .iter()
                        .filter(|(outer, _)| *outer == attachment)
                        .map(|(_, inner)| *inner),
                );
            }
        }
        for attachment in doomed {
            let stamp = |old: i64| match stamp {
                PurgeStamp::Next => self.stamp_after(old),
                PurgeStamp::Same => old,
                PurgeStamp::Given(given) => given,
            };
            let change = match attachment {
                Attachment::Blob(hash) => (self.view.blob(hash)).map(|old| {
                    Change::Blob(BlobEntry {
                        hash,
                        stamp: stamp(old.stamp),
                        purged: true,
                        ..Default::default()
                    })
                }),
                Attachment::Edition(hash) => (self.view.standalone(hash)).map(|old| {
                    Change::Standalone(StandaloneEntry {
                        stamp: stamp(old.stamp),
                        purged: true,
                        ..old
                    })
                }),
            };
            match change {
                Err(Error::NoSuchBlob { .. } | Error::NoSuchEdition { .. }) => {}
                change => self.log_purge(change?)?,
            }
        }
        Ok(spared)
    }

    /// Purges what revisions of a purged work named, with what that nests, unless something else
    /// holds it or it is among `spared`.
    pub fn purge_orphans(
        &mut self,
        named: BTreeSet<Attachment>,
        spared: &BTreeSet<Attachment>,
    ) -> Result<()> {
        let mut doomed = named.clone();
        for attachment in named {
            if let Attachment::Edition(hash) = attachment
                && let Ok(entry) = self.view.standalone(hash)
            {
                unless_damaged(collect_attachments(&self.view, entry.edition, false, &mut doomed))?;
            }
        }
        self.purge_attachments(&doomed - spared, 0, &[], PurgeStamp::Same).map(drop)
    }

    /// Lists a blob or edition as lost. The stamp is below its own, so that any copy of it
    /// elsewhere brings it back.
    pub fn give_up(&mut self, attachment: Attachment) -> Result<()> {
        let change = match attachment {
            Attachment::Blob(hash) => {
                let stamp =
                    self.view.blob(hash).map_or(i64::MIN, |old| old.stamp.saturating_sub(1));
                Change::Blob(BlobEntry {
                    hash,
                    stamp,
                    purged: true,
                    lost: true,
                    ..Default::default()
                })
            }
            Attachment::Edition(hash) => {
                let (edition, stamp) = match self.view.standalone(hash) {
                    Ok(old) => (old.edition, old.stamp.saturating_sub(1)),
                    Err(_) => {
                        (self.new_home().and_then(|home| self.erased_edition(home))?, i64::MIN)
                    }
                };
                Change::Standalone(StandaloneEntry {
                    hash,
                    edition,
                    depth: 0,
                    stamp,
                    purged: true,
                    lost: true,
                })
            }
        };
        self.log_purge(change)
    }

    pub fn log_purge(&mut self, change: Change) -> Result<()> {
        self.view.totals.purges = self.view.totals.purges.saturating_add(1);
        self.log(change)
    }

    /// Purges what only these revisions, which are in order, hold. Returns those not purged before.
    fn release(&mut self, home: u32, revs: &[u32], purger: Purger<'_>) -> Result<Vec<u32>> {
        let (lineage, mut fresh) = (self.view.lineage(home)?, Vec::new());
        let (mut attachments, mut done) = (BTreeSet::new(), foldhash::HashSet::default());
        for &rev in revs {
            let crum = lineage.crum(rev)?;
            let availability = lineage.availability(&crum)?;
            fresh.extend((availability != Availability::Purged).then_some(rev));
            if availability == Availability::Readable {
                let base = self.view.record::<EditionRecord>(crum.edition)?.base;
                let base_done = base.is_some_and(|base| done.contains(&base));
                // A damaged revision can be purged too.
                if unless_damaged(collect_attachments(
                    &self.view,
                    crum.edition,
                    base_done,
                    &mut attachments,
                ))?
                .is_some()
                {
                    done.insert(crum.edition);
                }
            }
        }
        let stamp = match purger {
            Purger::ThisStore => PurgeStamp::Next,
            Purger::Another { renewed } => {
                attachments.retain(|attachment| !renewed.contains(attachment));
                PurgeStamp::Same
            }
        };
        self.purge_attachments(attachments, home, revs, stamp).map(|_| fresh)
    }

    /// Returns how many of `revs`, which are in order, were not purged before.
    pub fn purge_revisions(&mut self, work: u32, revs: &[u32], purger: Purger<'_>) -> Result<u32> {
        let revs = self.release(work, revs, purger)?;
        let count = revs.len() as u32;
        if count > 0 {
            self.log_purge(Change::Gone(GoneEntry { work, revs, lost: false }))?;
        }
        Ok(count)
    }

    pub fn purge_work(&mut self, old: &WorkEntry, purger: Purger<'_>) -> Result<()> {
        self.release(old.work, &Vec::from_iter(0..self.view.heads(old.work)?.count), purger)?;
        self.view.totals.purges = self.view.totals.purges.saturating_add(1);
        self.update_work(
            Some(&old.name),
            WorkEntry { work: old.work, id: old.id, purged: true, ..Default::default() },
        )
    }

    /// Removes what `server.json` said of a work or club, such as its name.
    fn remove_server_records(&mut self, work: WorkId) -> Result<()> {
        // A server's id is the last eight bytes of the work's, big-endian, after zeros.
        let Ok(id) = u64::try_from(u128::from_be_bytes(work.0)) else { return Ok(()) };
        let key = id.to_string().into_bytes();
        for space in SERVER_NAMESPACES {
            let previous = match unless_damaged(self.view.server_record(space, &key))? {
                Some(Some(RecordEntry { stamp, value: Some(_), .. })) => stamp,
                Some(_) => continue,
                // A damaged record may still hold the name.
                None => 0,
            };
            self.log(Change::Record(RecordEntry {
                space: space.into(),
                key: key.clone().into(),
                stamp: self.stamp_after(previous),
                value: None,
            }))?;
        }
        Ok(())
    }

    fn purge_unheld(&mut self, attachment: Attachment, what: &'static str) -> Result<()> {
        let spared = self.purge_attachments([attachment].into(), 0, &[], PurgeStamp::Next)?;
        if spared.is_empty() {
            Ok(())
        } else {
            Err(Error::invalid(what, "a revision or stored edition holds it; purge that"))
        }
    }
}

impl Transaction<'_> {
    /// Erases a work with its name and all its history, and the blobs and nested editions that
    /// nothing else holds. It cannot be read once this commits, and its bytes are in no file after
    /// [`Store::compact`](crate::Store::compact), but for those that a live revision holds too.
    ///
    /// If the work came from a `server.json`, its record in `xudanu-server/works` or
    /// `xudanu-server/clubs` goes with it.
    pub fn purge_work(&mut self, name: &str) -> Result<()> {
        self.draft.step(|draft| {
            let work = draft.view.lineage_of(name)?.entry()?;
            draft.purge_work(&work, Purger::ThisStore)?;
            draft.remove_server_records(work.id)
        })
    }

    /// Erases one revision, as [`Self::purge_work`] does all. Its number and ancestry remain. If it
    /// is a head, its nearest ancestor that is not purged takes its place.
    pub fn purge_revision(&mut self, name: &str, revision: u32) -> Result<()> {
        self.draft.step(|draft| {
            let home = draft.view.lineage_of(name)?.home;
            draft.purge_revisions(home, &[revision], Purger::ThisStore).map(drop)
        })
    }

    /// Purges the revisions of a work that `keep` does not keep, and returns how many those were.
    pub fn thin(&mut self, name: &str, keep: Retention) -> Result<u32> {
        self.draft.step(|draft| {
            let lineage = draft.view.lineage_of(name)?;
            let (heads, mut doomed) = (lineage.all_heads()?, Vec::new());
            for entry in lineage.times() {
                let (rev, time) = entry?;
                let kept = rev >= lineage.heads.count.saturating_sub(keep.last)
                    || keep.since_ms.is_some_and(|since| time >= since)
                    || heads.contains(&rev);
                doomed.extend((!kept).then_some(rev));
            }
            draft.purge_revisions(lineage.home, &doomed, Purger::ThisStore)
        })
    }

    /// Erases a blob that no revision or stored edition holds.
    pub fn purge_blob(&mut self, hash: BlobHash) -> Result<()> {
        self.draft.step(|draft| {
            draft
                .view
                .blob(hash)
                .and_then(|_| draft.purge_unheld(Attachment::Blob(hash), "the blob to purge"))
        })
    }

    /// Erases an edition that was stored without a work, and that nothing nests.
    pub fn purge_edition(&mut self, hash: EditionHash) -> Result<()> {
        self.draft.step(|draft| {
            draft.view.standalone(hash)?;
            draft.purge_unheld(Attachment::Edition(hash), "the edition to purge")
        })
    }
}
