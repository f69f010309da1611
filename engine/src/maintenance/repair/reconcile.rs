//! The commit that ends a salvage. It makes the catalog agree with what is left, and marks what is
//! not, so that nothing older ever passes for it.

use std::collections::{BTreeMap, BTreeSet};

use xudanu_format::{
    Extent, MAX_STREAM_LEN, Stream,
    catalog::{Change, GoneEntry, NameEntry, RecordEntry, WorkEntry},
    records::{Crum, DETAILS, EditionRecord, State, Trace},
};

use super::{ancestry, damaged_run::DamagedRun};
use crate::{
    Result,
    audit::content::audit,
    catalog::{
        attachment::Attachment,
        lineage::Lineage,
        lookup::{self},
        made_up::{self, lost_crum},
        marks,
    },
    edition::load,
    error::unless_damaged,
    graph::dagwood::position,
    indexing::{self, derive, heads::Heads, index, keys, numbers::Numbers},
    streams::view::{Layers, View},
    tables::entries::Entries,
    write::{draft::Draft, purge, revisions},
};
use xudanu_format::catalog::MarkEntry;

/// What a reconciliation gave up.
#[derive(Default)]
pub(super) struct Losses {
    /// By home and number.
    pub revisions: BTreeSet<(u32, u32)>,
    pub other: Vec<(LostItem, String)>,
}

impl Losses {
    /// The homes of the works whose entries are lost.
    pub fn unnamed(&self) -> BTreeSet<u32> {
        let homes = self.other.iter().filter_map(|(item, _)| match item {
            LostItem::Work(home) => Some(*home),
            _ => None,
        });
        homes.collect()
    }
}

/// Something that is lost and is no revision.
pub(super) enum LostItem {
    Attachment(Attachment),
    Record(String, Vec<u8>),
    /// The entry of the work at this home.
    Work(u32),
    /// Whatever some commits, up to this one, may have done.
    Unknown {
        last: u64,
    },
    /// When they were made, and which of them did what.
    Boundaries {
        last: u64,
    },
}

/// Puts a byte after the last address that anything refers to, where a stream has lost its end.
/// Otherwise new bytes would take those addresses, and be read as the old.
fn fence_lost_addresses(draft: &mut Draft) -> Result<()> {
    let view = draft.view.clone();
    let mut ends = BTreeMap::<Stream, u64>::new();
    let mut note = |extent: Extent| {
        let is_known =
            (1..=view.totals.homes).contains(&extent.stream.home) || extent.stream == DETAILS;
        if extent.len > 0 && is_known {
            let end = ends.entry(extent.stream).or_default();
            *end = extent.end().max(*end);
        }
    };
    for number in 0..view.totals.crums {
        note(view.record::<Crum>(number)?.details());
    }
    for number in 0..view.totals.editions {
        let record: EditionRecord = view.record(number)?;
        for extent in [record.delta(), record.longest_step().0] {
            note(extent);
            for piece in
                unless_damaged(load::delta(&view, extent))?.iter().flat_map(|delta| delta.pieces())
            {
                piece.at.address().into_iter().for_each(|at| note(at.extent(piece.len.into())));
            }
        }
    }
    draft.step(|draft| {
        for (stream, end) in ends {
            if (view.stream_end(stream)? + 1..MAX_STREAM_LEN).contains(&end) {
                draft.append_at(stream, end, &[0])?;
            }
        }
        Ok(())
    })
}

/// Logs again the destroyed changes that a checkpoint still knows.
fn recall(draft: &mut Draft, damaged: &DamagedRun, losses: &mut Losses) -> Result<()> {
    let layers = &draft.view.layers;
    let sealed =
        layers.sealed.iter().filter(|layer| layer.start.lsn >= damaged.end.lsn).cloned().collect();
    let later = View::new(Layers { sealed, ..Layers::clone(layers) }.into(), draft.view.totals);
    let mut last_written = foldhash::HashMap::default();
    for lsn in damaged.start.lsn + 1..=damaged.end.lsn {
        let mut entries = Entries::default();
        derive::add_records(
            &mut entries,
            &draft.view,
            draft.view.totals_at(lsn - 1)?,
            draft.view.totals_at(lsn)?,
        )?;
        last_written.extend(entries.keys.into_iter().map(|(key, _)| (key, lsn)));
    }
    for (key, (value, lsn)) in &damaged.checkpoint_entries {
        draft.settle();
        let current = index::get(&draft.view, key)?;
        if current.as_ref() == Some(value)
            || last_written.get(key) > Some(lsn)
            || index::get(&later, key)?.is_some()
        {
            continue;
        }
        let mut numbers = Numbers::of(value);
        let rest = key.get(1..).unwrap_or_default();
        let change = match key.get(..1).unwrap_or_default() {
            keys::HEADS => Some(Heads::decode(keys::home_in(key), value).into_change()),
            keys::GONE => numbers.next().map(|lost| {
                Change::Gone(GoneEntry {
                    work: keys::home_in(key),
                    revs: vec![keys::last_number(key)],
                    lost: lost == 1,
                })
            }),
            keys::RECORDS => {
                let (space, name) = rest
                    .split_first()
                    .and_then(|(len, rest)| rest.split_at_checked((*len).into()))
                    .unwrap_or_default();
                let space = String::from_utf8_lossy(space).into_owned();
                let older = current
                    .map(|place| lookup::change_at::<RecordEntry>(&draft.view, &place))
                    .transpose()?;
                if numbers.nth(2) == Some(1) {
                    let words = format!(
                        "The server record {:?} in {space:?} is lost, and reads as absent.",
                        String::from_utf8_lossy(name)
                    );
                    losses.other.push((LostItem::Record(space.clone(), name.into()), words));
                }
                // Just above the older value, so that the lost one still wins wherever it survives.
                let stamp = older.map_or(i64::MIN, |older| older.stamp.saturating_add(1));
                Some(Change::Record(RecordEntry {
                    space,
                    key: name.to_vec().into(),
                    stamp,
                    value: None,
                }))
            }
            keys::DATED => keys::dated_in(key).map(Change::Dated),
            tag if keys::WHOLE_CHANGES.contains(&tag) => derive::whole_change(key, value),
            _ => None,
        };
        change.map_or(Ok(()), |change| draft.step(|draft| purge::log_purge(draft, change)))?;
    }
    Ok(())
}

/// Gives every work an entry, and every name the works that bear it.
fn reconcile_names(draft: &mut Draft, homes: &BTreeSet<u32>, losses: &mut Losses) -> Result<()> {
    for &home in homes {
        if lookup::entry::<WorkEntry>(&draft.view, &keys::work(home))?.is_none() {
            let name = format!("lost+found/{home}");
            losses.other.push((LostItem::Work(home), format!("The name, id and clubs of a work are lost. It is called {name:?} now, and no club may read it.")));
            let work = WorkEntry {
                work: home,
                id: made_up::made_up_id(&draft.view, home),
                name,
                read_clubs: vec![u64::MAX],
                // These mark it as new, and lose to the true entry's.
                name_stamp: i64::MIN,
                access_stamp: i64::MIN,
                ..Default::default()
            };
            draft.step(|draft| purge::log_purge(draft, Change::Work(work)))?;
        }
    }
    draft.settle();
    let mut names = BTreeMap::<String, Vec<u32>>::new();
    for entry in index::scan(&draft.view, &keys::name("")) {
        names.insert(String::from_utf8_lossy(&entry?.0[1..]).into_owned(), Vec::new());
    }
    for work in lookup::entries::<WorkEntry>(&draft.view, keys::WORKS) {
        Some(work?)
            .filter(|work| !work.purged)
            .into_iter()
            .for_each(|work| names.entry(work.name).or_default().push(work.work));
    }
    for (name, works) in names {
        if BTreeSet::from_iter(lookup::bearers(&draft.view, &name)?)
            != BTreeSet::from_iter(works.iter().copied())
        {
            draft.step(|draft| draft.log(Change::Name(NameEntry { name, works })))?;
        }
    }
    Ok(())
}

/// Gives a workspace to the shadows whose own is lost, so that they can be read and merged.
fn reconcile_workspaces(draft: &mut Draft, losses: &mut Losses, last: u64) -> Result<()> {
    draft.settle();
    let mut workspaces = BTreeSet::new();
    for work in lookup::entries::<WorkEntry>(&draft.view, keys::WORKS) {
        workspaces.extend(work?.in_workspace().map(|(id, _)| id));
    }
    for id in workspaces {
        if marks::by_id(&draft.view, id)?.is_none() {
            let name = format!("lost+found/{id}");
            let words =
                format!("The name and start of a workspace are lost. It is called {name:?} now.");
            losses.other.push((LostItem::Unknown { last }, words));
            let lsn = draft.view.totals.lsn + 1;
            let mark =
                MarkEntry { id, workspace: true, name, lsn, time: marks::MADE_UP, removed: false };
            draft.step(|draft| purge::log_purge(draft, Change::Mark(mark)))?;
        }
    }
    Ok(())
}

/// Gives every number of a work a crum, and sets its heads by its crums. Returns how many
/// numbers had none.
fn reconcile_history(draft: &mut Draft, home: u32) -> Result<u64> {
    let lineage = Lineage::at(&draft.view, home)?;
    let present = BTreeSet::from_iter(indexing::revisions::all(&draft.view, home)?.into_keys());
    let mut highest = present.last().copied();
    for entry in index::scan(&draft.view, &keys::gone(home)) {
        highest = highest.max(Some(keys::last_number(&entry?.0)));
    }
    for branch in lineage.branches()? {
        highest = highest.max(branch.tips.into_iter().chain(branch.start).max());
    }
    // A work cannot have more revisions than the store has had crums, whatever a crum says.
    let count = highest
        .map_or(1, |last| last.saturating_add(1))
        .max(lineage.heads.count)
        .min(draft.view.totals.crums.try_into().unwrap_or(u32::MAX));
    for rev in (0..count).filter(|rev| !present.contains(rev)) {
        draft.step(|draft| {
            let lsn = rev
                .checked_sub(1)
                .map(|before| Lineage::at(&draft.view, home)?.crum(before))
                .transpose()?
                .map_or(0, |crum| crum.lsn);
            let trace = Trace { head: u32::MAX, ..position(home, rev, None, false) };
            revisions::add_crum(draft, &lost_crum(draft.view.shared().id, home, rev, lsn), &trace)
        })?;
    }
    draft.step(|draft| {
        let lineage = Lineage::at(&draft.view, home)?;
        // Where the logged heads cover all revisions, they know more than a made-up crum does.
        // A step is of no use, since it needs the true crums and an entry that may be destroyed.
        if lineage.heads.count == count && lineage.heads.lists().is_ok() {
            return Ok(());
        }
        draft.log(Change::Heads(ancestry::heads_by_crums(&lineage, count)?))
    })?;
    Ok(u64::from(count).saturating_sub(present.len() as u64))
}

/// Marks every revision, blob and edition that does not read back.
fn mark_losses(draft: &mut Draft, losses: &mut Losses) -> Result<()> {
    draft.settle();
    let view = draft.view.clone();
    let found = audit(&draft.view)?;
    found.catalog.into_iter().next().map_or(Ok(()), Err)?;
    losses.revisions.extend(found.revisions.iter().map(|(home, rev, _)| (*home, *rev)));
    for (attachment, (_, holders)) in found.attachments {
        draft.step(|draft| purge::give_up(draft, attachment))?;
        let what = match attachment {
            Attachment::Blob(hash) => format!("The blob {hash}"),
            Attachment::Edition(hash) => format!("The standalone edition {hash}"),
        };
        let holders = holders.iter().map(|&(home, rev)| {
            Ok(format!(" {}@{rev} refers to it.", Lineage::at(&view, home)?.name()))
        });
        let words = format!("{what} is lost.{}", holders.collect::<Result<String>>()?);
        losses.other.push((LostItem::Attachment(attachment), words));
    }
    for number in 0..view.totals.crums {
        let crum: Crum = view.record(number)?;
        let marked = || index::get(&view, &keys::with_number(keys::gone(crum.work), crum.rev));
        if crum.state == State::Lost
            && lookup::work(&view, crum.work)?.is_some()
            && marked()?.is_none()
        {
            losses.revisions.insert((crum.work, crum.rev));
        }
    }
    mark_lost(draft, &losses.revisions)
}

fn mark_lost(draft: &mut Draft, revisions: &BTreeSet<(u32, u32)>) -> Result<()> {
    for of_work in Vec::from_iter(revisions).chunk_by(|a, b| a.0 == b.0) {
        let work = of_work[0].0;
        let mut revs = Vec::new();
        draft.step(|draft| {
            for &&(_, rev) in of_work {
                revs.extend(
                    (lookup::first_number(&draft.view, &keys::with_number(keys::gone(work), rev))?
                        != Some(1))
                    .then_some(rev),
                );
            }
            if revs.is_empty() {
                Ok(())
            } else {
                purge::log_purge(draft, Change::Gone(GoneEntry { work, revs, lost: true }))
            }
        })?;
    }
    draft.settle();
    Ok(())
}

pub(super) fn reconcile(draft: &mut Draft, damaged_runs: &[DamagedRun]) -> Result<Losses> {
    let mut losses = Losses::default();
    let mut touched = BTreeSet::new();
    if !damaged_runs.is_empty() {
        fence_lost_addresses(draft)?;
    }
    for damaged in damaged_runs {
        let last = damaged.last();
        let unknown =
            damaged.unknown.iter().map(|words| (LostItem::Unknown { last }, words.clone()));
        losses.other.extend(unknown);
        if damaged.lost_commits > 0 {
            let count = damaged.lost_commits;
            let first = damaged.start.lsn + 1;
            let last = damaged.end.lsn;
            let words = format!(
                "The times and boundaries of {count} commits between {first} and {last} are lost."
            );
            losses.other.push((LostItem::Boundaries { last }, words));
        }
        // Where a checkpoint is missing too, the graver loss is told above.
        if !damaged.lost_changes.is_empty() && damaged.has_all_checkpoints {
            let words = format!(
                "The order of the renames, deletions and links in the commits {} to {} is lost. Their outcome holds from this repair on; past states, tags and workspaces can lack them.",
                damaged.start.lsn + 1,
                damaged.end.lsn
            );
            losses.other.push((LostItem::Boundaries { last }, words));
        }
        if damaged.open_ended || !damaged.lost_changes.is_empty() {
            recall(draft, damaged, &mut losses)?;
        }
    }
    draft.settle();
    if !damaged_runs.is_empty() {
        for number in 0..draft.view.totals.crums {
            touched.extend(Some(draft.view.record::<Crum>(number)?.work).filter(|&home| home != 0));
        }
        let of_works = [keys::HEADS, keys::GONE, keys::BRANCHES];
        for entry in of_works.into_iter().flat_map(|tag| index::scan(&draft.view, tag)) {
            touched.insert(keys::home_in(&entry?.0));
        }
    }
    reconcile_names(draft, &touched, &mut losses)?;
    let last = damaged_runs.iter().map(DamagedRun::last).max().unwrap_or(u64::MAX);
    reconcile_workspaces(draft, &mut losses, last)?;
    let mut nameless: u64 = damaged_runs.iter().map(|damaged| damaged.nameless).sum();
    for home in touched {
        draft.settle();
        if lookup::work(&draft.view, home)?.is_some() {
            nameless = nameless.saturating_sub(reconcile_history(draft, home)?);
        }
    }
    if nameless > 0 {
        let words = format!(
            "The records of {nameless} revisions are destroyed, and nothing tells whose they were. A work may be missing, or its head may be older than its last revision was."
        );
        losses.other.push((LostItem::Unknown { last }, words));
    }
    mark_losses(draft, &mut losses).map(|()| losses)
}
