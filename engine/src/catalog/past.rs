//! A work as it was at a moment: its name, its heads, and whether it was deleted.
//!
//! Little of this is stored for the purpose. Heads follow from the crums, and the index only says
//! where the log has a work's renames and deletions.

use std::collections::BinaryHeap;

use xudanu_format::{
    catalog::{DatedEntry, HeadsEntry, WorkEntry},
    records::Crum,
};

use super::{
    lineage::Lineage,
    lookup,
    moment::{self, Moment},
};
use crate::{
    Error, Result,
    indexing::{heads::Heads, index, keys, numbers::Numbers, revisions},
    streams::view::View,
    tables::entries::CHUNK,
};

/// Says which revisions a reader may see.
pub(crate) type Shows<'a> = &'a dyn Fn(&Crum) -> Result<bool>;

/// One change of a work's name.
struct Rename {
    offset: u64,
    stamp: i64,
    old_name: String,
}

/// A work's renames, in the order of the log.
fn renames(view: &View, work: &WorkEntry) -> Result<Vec<Rename>> {
    if work.name_stamp == 0 {
        return Ok(Vec::new());
    }
    let decode = |key: &[u8], value: &[u8]| {
        let (stamp, name) = value.split_first_chunk()?;
        let old_name = str::from_utf8(name).ok()?.into();
        Some(Rename { offset: keys::last_offset(key), stamp: i64::from_le_bytes(*stamp), old_name })
    };
    let malformed = || Error::inconsistent("the index has a malformed rename");
    index::scan(view, &keys::renames(work.work))
        .map(|entry| entry.and_then(|(key, value)| decode(&key, &value).ok_or_else(malformed)))
        .collect()
}

/// What imported history says of a work up to `time`, in order, each with its offset.
fn dated_up_to(view: &View, home: u32, time: i64) -> Result<Vec<(u64, DatedEntry)>> {
    let mut all = Vec::new();
    for (key, offset) in index::scan_below(view, &keys::dates(home))? {
        let entry = keys::dated_in(&key).filter(|entry| entry.time <= time);
        all.extend(Numbers::of(&offset).next().zip(entry));
    }
    all.sort_by_key(|(offset, entry)| (entry.time, *offset));
    Ok(all)
}

/// The name that a work had. Before it existed, that is its first.
pub(crate) fn name_at(view: &View, work: &WorkEntry, moment: Moment) -> Result<String> {
    let mut name = work.name.clone();
    let mut last_rename = None;
    for rename in renames(view, work)?.into_iter().rev() {
        if moment.includes(view, rename.offset, rename.stamp)? {
            last_rename = Some(rename);
            break;
        }
        name = rename.old_name;
    }
    let Moment::Time(time) = moment else { return Ok(name) };
    let dated = dated_up_to(view, work.work, time)?;
    let Some((offset, dated)) = dated.into_iter().rfind(|(_, dated)| !dated.name.is_empty()) else {
        return Ok(name);
    };
    let is_renamed_since = match last_rename {
        Some(it) => (moment::time_of(view, it.offset, it.stamp)?, it.offset) > (dated.time, offset),
        None => false,
    };
    Ok(if is_renamed_since { name } else { dated.name })
}

/// A work's history as it was; none if it had no revision yet.
pub(crate) fn lineage_at<'a>(
    view: &'a View,
    home: u32,
    moment: Moment,
    shows: Shows<'_>,
) -> Result<Option<Lineage<'a>>> {
    let lineage = Lineage { moment: Some(moment), ..Lineage::at(view, home)? };
    let heads = match moment {
        Moment::Commit { lsn, changes } => heads_after_commit(&lineage, lsn, changes)?,
        Moment::Time(time) => heads_at_time(&lineage, time, shows)?,
    };
    Ok(heads.map(|heads| Lineage { heads, ..lineage }))
}

fn heads_after_commit(present: &Lineage<'_>, lsn: u64, changes: u64) -> Result<Option<Heads>> {
    let Lineage { view, home, ref heads, .. } = *present;
    let count = present.count_after_commit(lsn)?;
    let Some(last) = count.checked_sub(1) else { return Ok(None) };
    if count == heads.count && !heads.is_deleted() {
        return Ok(Some(heads.clone()));
    }
    if let Some(place) = index::get(view, &keys::with_number(keys::deletions(home), count))?
        && Numbers::of(&place).next() < Some(changes)
    {
        return Ok(Some(Heads::listed(lookup::change_at(view, &place)?)));
    }
    let head = Some(present.trace(last)?.head).filter(|&head| head < count);
    let heads = Heads::unlisted(home, count, head);
    // A repair could not tell which it was.
    if head.is_none() {
        return Ok(Some(Heads::listed(Lineage { heads, ..present.clone() }.head_lists()?)));
    }
    Ok(Some(heads))
}

/// Times order all revisions, so at a time a work has one head: the latest.
fn heads_at_time(lineage: &Lineage<'_>, time: i64, shows: Shows<'_>) -> Result<Option<Heads>> {
    let Some(head) = latest_by(lineage, time, shows)? else { return Ok(None) };
    let count = count_by(lineage, time)?.max(head + 1);
    let mut is_deleted = lineage.deletions()?.last() >= Some(&count);
    if let Some((_, dated)) = dated_up_to(lineage.view, lineage.home, time)?.last() {
        is_deleted |= dated.name.is_empty() && dated.time >= lineage.crum(head)?.time;
    }
    let buried = Vec::from_iter(is_deleted.then_some(head));
    Ok(Some(Heads::listed(HeadsEntry { count, buried, ..HeadsEntry::sole(lineage.home, head) })))
}

/// One more than the highest number of a revision up to `time`.
fn count_by(lineage: &Lineage<'_>, time: i64) -> Result<u32> {
    let Lineage { view, home, .. } = *lineage;
    for (first, [earliest, _]) in revisions::time_spans(view, home)?.into_iter().rev() {
        if earliest <= time {
            let times = revisions::times_in_chunk(view, home, first)?;
            if let Some((rev, _)) = times.into_iter().rfind(|&(_, own)| own <= time) {
                return Ok(rev + 1);
            }
        }
    }
    Ok(0)
}

/// The revision of the main line that shows and has the latest time up to `time`.
pub(crate) fn latest_by(lineage: &Lineage<'_>, time: i64, shows: Shows<'_>) -> Result<Option<u32>> {
    let Lineage { view, home, .. } = *lineage;
    // Revisions, and chunks of them that are not read yet, by the best that each could be.
    let mut candidates = BinaryHeap::new();
    for (first, [earliest, latest]) in revisions::time_spans(view, home)? {
        let last = first.saturating_add(CHUNK - 1);
        candidates.extend((earliest <= time).then_some((latest.min(time), last, Some(first))));
    }
    for rev in lineage.own_count()..lineage.heads.count {
        let own_time = lineage.crum(rev)?.time;
        candidates.extend((own_time <= time).then_some((own_time, rev, None)));
    }
    while let Some((_, rev, start_of_chunk)) = candidates.pop() {
        let Some(first) = start_of_chunk else {
            let crum = lineage.crum(rev)?;
            if shows(&crum)? && lookup::details(view, &crum)?.branch.is_empty() {
                return Ok(Some(rev));
            }
            continue;
        };
        for (rev, own_time) in revisions::times_in_chunk(view, home, first)? {
            if own_time <= time && rev < lineage.own_count() {
                candidates.push((own_time, rev, None));
            }
        }
    }
    Ok(None)
}
