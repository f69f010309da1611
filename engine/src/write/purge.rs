//! Purging. It makes things unreadable at once; compaction then erases their bytes.

use std::collections::{BTreeMap, BTreeSet};

use xudanu_format::{
    BlobHash, EditionHash, WorkId,
    catalog::{BlobEntry, Change, GoneEntry, RecordEntry, StandaloneEntry, WorkEntry},
    content::ElementKind,
    records::EditionRecord,
};

use super::{
    draft::Draft,
    editions,
    stored_later::{LastUse, stored_later},
    works,
};
use crate::{
    Error, Result,
    audit::losses::UNREPORTED,
    catalog::{
        attachment::Attachment, lineage::Lineage, lookup, marks, moment::Moment, overlay, past,
        revision::Availability,
    },
    edition::{load, piece_reader::PieceReader},
    error::unless_damaged,
    rope::piece::{REFERENCE_KINDS, kind_bit},
    search::{attachments, backfollow::Holding},
    streams::view::View,
};

/// Where an import of `server.json` keeps what the server said of each work and club.
const SERVER_NAMESPACES: [&str; 2] = ["xudanu-server/works", "xudanu-server/clubs"];

/// Which revisions [`Transaction::thin`](crate::Transaction::thin) keeps. It keeps what any of the rules keeps, and the heads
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
        let delta = if base_done {
            load::delta(view, record.delta())?
        } else {
            load::shape(view, edition)?.image()
        };
        for attachment in Attachment::named_in(&delta, KINDS, &mut PieceReader::new(view))? {
            if let (true, Attachment::Edition(hash)) = (found.insert(attachment), attachment) {
                pending.extend(
                    lookup::standalone(view, hash).ok().map(|nested| (nested.edition, false)),
                );
            }
        }
    }
    Ok(())
}

/// Purges those of `doomed` that nothing holds but other such, and the revisions `revs` of the
/// work at `home`. Returns the rest.
pub(crate) fn purge_attachments(
    draft: &mut Draft,
    mut doomed: BTreeSet<Attachment>,
    home: u32,
    revs: &[u32],
    stamp: PurgeStamp,
) -> Result<Vec<Attachment>> {
    let mut nesting = Vec::new();
    let mut held = Vec::new();
    for &attachment in &doomed {
        for holding in attachments::holders(attachment, &draft.view)? {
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
                nesting.iter().filter(|(outer, _)| *outer == attachment).map(|(_, inner)| *inner),
            );
        }
    }
    for attachment in doomed {
        let stamp = |old: i64| match stamp {
            PurgeStamp::Next => draft.stamp_after(old),
            PurgeStamp::Same => old,
            PurgeStamp::Given(given) => given,
        };
        let change = match attachment {
            Attachment::Blob(hash) => (lookup::blob(&draft.view, hash)).map(|old| {
                Change::Blob(BlobEntry {
                    hash,
                    stamp: stamp(old.stamp),
                    purged: true,
                    ..Default::default()
                })
            }),
            Attachment::Edition(hash) => (lookup::standalone(&draft.view, hash)).map(|old| {
                Change::Standalone(StandaloneEntry { stamp: stamp(old.stamp), purged: true, ..old })
            }),
        };
        match change {
            Err(Error::NoSuchBlob { .. } | Error::NoSuchEdition { .. }) => {}
            change => log_purge(draft, change?)?,
        }
    }
    Ok(spared)
}

/// Those of `named`, and all that the stored editions among them nest.
pub(crate) fn with_nested(
    view: &View,
    named: &BTreeSet<Attachment>,
) -> Result<BTreeSet<Attachment>> {
    let mut all = named.clone();
    for attachment in named {
        if let Attachment::Edition(hash) = *attachment
            && let Ok(entry) = lookup::standalone(view, hash)
        {
            unless_damaged(collect_attachments(view, entry.edition, false, &mut all))?;
        }
    }
    Ok(all)
}

/// Purges those of `loosened` that nothing holds, and that were here only for what is purged by
/// now. What held them last was no revision of this store, so no clock tells.
pub(crate) fn purge_left_behind(
    draft: &mut Draft,
    mut loosened: BTreeSet<Attachment>,
) -> Result<()> {
    let uses = loosened.iter().map(|&attachment| (attachment, LastUse::NONE)).collect();
    let Some(later) = unless_damaged(stored_later(&draft.view, &uses))? else { return Ok(()) };
    loosened.retain(|attachment| !later.contains(attachment));
    purge_attachments(draft, loosened, 0, &[], PurgeStamp::Same).map(drop)
}

/// Lists a blob or edition as lost, as a repair reports it. The stamp is below its own, so that any
/// copy of it elsewhere brings it back.
pub(crate) fn give_up(draft: &mut Draft, attachment: Attachment) -> Result<()> {
    let stamp = match unless_damaged(attachment.status(&draft.view))?.flatten() {
        Some(known) if known.is_here => known.stamp.saturating_sub(1),
        _ => UNREPORTED,
    };
    list_as_lost(draft, attachment, stamp.max(UNREPORTED + 1))
}

pub(crate) fn list_as_lost(draft: &mut Draft, attachment: Attachment, stamp: i64) -> Result<()> {
    let change = match attachment {
        Attachment::Blob(hash) => {
            Change::Blob(BlobEntry { hash, stamp, purged: true, lost: true, ..Default::default() })
        }
        Attachment::Edition(hash) => {
            let edition = match lookup::standalone(&draft.view, hash) {
                Ok(old) => old.edition,
                Err(_) => {
                    draft.new_home().and_then(|home| editions::erased_edition(draft, home))?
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
    log_purge(draft, change)
}

pub(crate) fn log_purge(draft: &mut Draft, change: Change) -> Result<()> {
    draft.view.totals.purges = draft.view.totals.purges.saturating_add(1);
    draft.log(change)
}

/// Purges what only these revisions, which are in order, hold. Returns those not purged before.
fn release(draft: &mut Draft, home: u32, revs: &[u32], purger: Purger<'_>) -> Result<Vec<u32>> {
    let lineage = Lineage::at(&draft.view, home)?;
    let mut fresh = Vec::new();
    let mut attachments = BTreeSet::new();
    let mut uses = BTreeMap::<Attachment, LastUse>::new();
    let mut done = foldhash::HashSet::default();
    for &rev in revs {
        let crum = lineage.crum(rev)?;
        let availability = lineage.availability(&crum)?;
        fresh.extend((availability != Availability::Purged).then_some(rev));
        if availability == Availability::Readable {
            let base = draft.view.record::<EditionRecord>(crum.edition)?.base;
            let base_done = base.is_some_and(|base| done.contains(&base));
            let mut named = BTreeSet::new();
            // A damaged revision can be purged too.
            let collected = collect_attachments(&draft.view, crum.edition, base_done, &mut named);
            if unless_damaged(collected)?.is_some() {
                done.insert(crum.edition);
            }
            if !named.is_empty()
                && let Some(last_use) = unless_damaged(LastUse::by(&draft.view, &crum))?
            {
                for &attachment in &named {
                    let known = uses.entry(attachment).or_insert(last_use);
                    *known = known.or_later(last_use);
                }
            }
            attachments.extend(named);
        }
    }
    let stamp = match purger {
        Purger::ThisStore => PurgeStamp::Next,
        Purger::Another { renewed } => {
            // Where damage hides why something was stored, it stays.
            let later = unless_damaged(stored_later(&draft.view, &uses))?
                .unwrap_or_else(|| uses.into_keys().collect());
            attachments
                .retain(|attachment| !renewed.contains(attachment) && !later.contains(attachment));
            PurgeStamp::Same
        }
    };
    purge_attachments(draft, attachments, home, revs, stamp).map(|_| fresh)
}

/// Returns how many of `revs`, which are in order, were not purged before.
pub(crate) fn purge_revisions(
    draft: &mut Draft,
    work: u32,
    revs: &[u32],
    purger: Purger<'_>,
) -> Result<u32> {
    let revs = release(draft, work, revs, purger)?;
    let count = revs.len() as u32;
    if count > 0 {
        log_purge(draft, Change::Gone(GoneEntry { work, revs, lost: false }))?;
    }
    Ok(count)
}

pub(crate) fn purge_work(draft: &mut Draft, old: &WorkEntry, purger: Purger<'_>) -> Result<()> {
    release(
        draft,
        old.work,
        &Vec::from_iter(0..lookup::heads(&draft.view, old.work)?.count),
        purger,
    )?;
    draft.view.totals.purges = draft.view.totals.purges.saturating_add(1);
    works::update_work(draft, Some(&old.name), old.remnant())
}

/// Has the purges of a work reach its shadows, in steps of their own. A shadow goes with its work,
/// and a stub with the revision whose content it shares.
pub(crate) fn reach_workspaces(draft: &mut Draft, id: WorkId, purger: Purger<'_>) -> Result<()> {
    draft.settle();
    let Some(work) = lookup::work_by_id(&draft.view, id)? else { return Ok(()) };
    for shadow in marks::shadows_of(&draft.view, id)? {
        draft.step(|draft| {
            if work.purged {
                return purge_work(draft, &shadow, purger);
            }
            let of_work = Lineage::at(&draft.view, work.work)?;
            let of_shadow = Lineage::at(&draft.view, shadow.work)?;
            let mut stubs = Vec::new();
            for rev in 0..of_shadow.heads.count {
                let source =
                    overlay::source_of_stub(&draft.view, work.work, &of_shadow.crum(rev)?)?;
                if let Some(source) = source
                    && of_work.availability(&of_work.crum(source)?)? == Availability::Purged
                {
                    stubs.push(rev);
                }
            }
            purge_revisions(draft, shadow.work, &stubs, purger).map(drop)
        })?;
    }
    Ok(())
}

/// The work or club of which `server.json` said what this server record has.
pub(crate) fn work_of_server_record(space: &str, key: &[u8]) -> Option<WorkId> {
    let id: u64 = str::from_utf8(key).ok()?.parse().ok()?;
    // Parsing also takes "+7" and "07", which are other keys.
    (SERVER_NAMESPACES.contains(&space) && id.to_string().as_bytes() == key)
        .then(|| WorkId(u128::from(id).to_be_bytes()))
}

/// Whether that work or club is purged here.
pub(crate) fn is_record_of_purged_work(view: &View, space: &str, key: &[u8]) -> Result<bool> {
    let Some(id) = work_of_server_record(space, key) else { return Ok(false) };
    Ok(lookup::work_by_id(view, id)?.is_some_and(|work| work.purged))
}

/// Removes what `server.json` said of a work or club, such as its name.
pub(crate) fn remove_server_records(draft: &mut Draft, work: WorkId) -> Result<()> {
    // A server's id is the last eight bytes of the work's, big-endian, after zeros.
    let Ok(id) = u64::try_from(u128::from_be_bytes(work.0)) else { return Ok(()) };
    let key = id.to_string().into_bytes();
    for space in SERVER_NAMESPACES {
        let previous = match unless_damaged(lookup::server_record(&draft.view, space, &key))? {
            Some(Some(RecordEntry { stamp, value: Some(_), .. })) => stamp,
            Some(_) => continue,
            // A damaged record may still hold the name.
            None => 0,
        };
        draft.log(Change::Record(RecordEntry {
            space: space.into(),
            key: key.clone().into(),
            stamp: draft.stamp_after(previous),
            value: None,
        }))?;
    }
    Ok(())
}

fn purge_unheld(draft: &mut Draft, attachment: Attachment, what: &'static str) -> Result<()> {
    let spared = purge_attachments(draft, [attachment].into(), 0, &[], PurgeStamp::Next)?;
    if spared.is_empty() {
        Ok(())
    } else {
        Err(Error::invalid(what, "a revision or stored edition holds it; purge that"))
    }
}

/// See [`crate::Transaction::purge_work`].
pub(crate) fn purge_named_work(draft: &mut Draft, name: &str) -> Result<()> {
    let id = draft.step(|draft| {
        let work = Lineage::named(&draft.view, name)?.entry()?;
        purge_work(draft, &work, Purger::ThisStore)?;
        remove_server_records(draft, work.id).map(|()| work.id)
    })?;
    reach_workspaces(draft, id, Purger::ThisStore)
}

/// See [`crate::Transaction::purge_revision`].
pub(crate) fn purge_revision(draft: &mut Draft, name: &str, revision: u32) -> Result<()> {
    let id = draft.step(|draft| {
        let work = Lineage::named(&draft.view, name)?.entry()?;
        purge_revisions(draft, work.work, &[revision], Purger::ThisStore).map(|_| work.id)
    })?;
    reach_workspaces(draft, id, Purger::ThisStore)
}

/// See [`crate::Transaction::thin`].
pub(crate) fn thin(draft: &mut Draft, name: &str, keep: Retention) -> Result<u32> {
    let (id, count) = draft.step(|draft| {
        let lineage = Lineage::named(&draft.view, name)?;
        let mut heads = lineage.all_heads()?;
        // A workspace reads the head that it started from, and its merge needs that as the base.
        for workspace in marks::all(&draft.view, marks::Kind::Workspace)? {
            let start = Moment::after_commit(&draft.view, workspace.lsn)?;
            if let Some(then) = past::lineage_at(&draft.view, lineage.home, start, &|_| Ok(true))? {
                heads.extend(then.head()?);
            }
        }
        let mut doomed = Vec::new();
        for (rev, time) in (0..).zip(lineage.times()?) {
            let kept = rev >= lineage.heads.count.saturating_sub(keep.last)
                || keep.since_ms.is_some_and(|since| time >= since)
                || heads.contains(&rev);
            doomed.extend((!kept).then_some(rev));
        }
        let work = lineage.entry()?;
        Ok((work.id, purge_revisions(draft, work.work, &doomed, Purger::ThisStore)?))
    })?;
    reach_workspaces(draft, id, Purger::ThisStore).map(|()| count)
}

/// See [`crate::Transaction::purge_blob`].
pub(crate) fn purge_blob(draft: &mut Draft, hash: BlobHash) -> Result<()> {
    draft.step(|draft| {
        lookup::blob(&draft.view, hash)
            .and_then(|_| purge_unheld(draft, Attachment::Blob(hash), "the blob to purge"))
    })
}

/// See [`crate::Transaction::purge_edition`].
pub(crate) fn purge_edition(draft: &mut Draft, hash: EditionHash) -> Result<()> {
    draft.step(|draft| {
        lookup::standalone(&draft.view, hash)?;
        purge_unheld(draft, Attachment::Edition(hash), "the edition to purge")
    })
}
