//! Whether a file was built on the commits that it is read on top of.
//!
//! Two copies of a store can have logs of the same lengths. A purge or a deletion names revisions by
//! number, so on top of the wrong copy it would hit other revisions than it meant.

use std::collections::BTreeSet;

use xudanu_format::{
    catalog::Change,
    checksum,
    records::{CommitRecord, Crum, State, Totals},
};

use crate::{
    Result,
    catalog::{lineage::Lineage, lookup, made_up},
    error::unless_damaged,
    streams::view::View,
};

/// The bits of a writer's number that stand for the commit which it went on from.
const LINK_BITS: u64 = 0xFF_FFFF << 40;

/// A commit is known by its writer and its LSN. One that a repair wrote has no writer.
fn link_to(commit: &CommitRecord) -> Option<u64> {
    let crc = checksum::placed(&commit.writer.to_le_bytes(), commit.totals.lsn, &[]);
    (commit.writer != 0).then_some((u64::from(crc) << 32) & LINK_BITS)
}

/// The number that a writer which goes on from `view` puts in its commits. It is never 0.
pub(crate) fn writer_after(view: &View, random: u64) -> Result<u64> {
    let last = view.totals.lsn.checked_sub(1).map(|number| view.record::<CommitRecord>(number));
    // Damage there is for a read to report. It must not keep the store from opening.
    let link = unless_damaged(last.transpose())?.flatten().as_ref().and_then(link_to);
    Ok(link.map_or(random, |link| link | (random & !LINK_BITS)) | 1)
}

/// Whether the records show that `next` was made right after `before`. If they do not, it may still
/// have been: the writers of version 0.1 have numbers that are wholly random.
pub(crate) fn is_linked(before: &CommitRecord, next: &CommitRecord) -> bool {
    link_to(before)
        .is_some_and(|link| next.writer == before.writer || next.writer & LINK_BITS == link)
}

/// Whether commit `lsn` of `copy` is known to belong after the one before it, by their records or
/// because `store` has both.
pub(super) fn is_proven(store: &View, copy: &View, lsn: u64) -> Result<bool> {
    let Some(number) = lsn.checked_sub(2) else { return Ok(true) };
    let before: CommitRecord = copy.record(number)?;
    let next: CommitRecord = copy.record(number + 1)?;
    if is_linked(&before, &next) {
        return Ok(true);
    }
    Ok(lsn <= store.totals.lsn
        && store.record::<CommitRecord>(number)? == before
        && store.record::<CommitRecord>(number + 1)? == next)
}

/// Whether the commits after `join` mean the same whichever copy made those up to it. `is_audited`
/// says that the ids in `copy` have been checked.
pub(super) fn is_unambiguous(copy: &View, join: Totals, is_audited: bool) -> Result<bool> {
    // Each is a home, and some of its revisions.
    let mut named = Vec::new();
    let mut checked = Vec::new();
    for number in join.crums..copy.totals.crums {
        let crum: Crum = copy.record(number)?;
        let Some(work) = lookup::work(copy, crum.work)? else { continue };
        let lineage = Lineage::at(copy, crum.work)?;
        if made_up::is_made_up(copy, &work) || !has_checkable_id(&lineage, &crum)? {
            named.push((crum.work, Vec::from_iter(lineage.parents_of(&crum)?)));
        } else if is_audited {
            checked.push((crum.work, crum.rev));
        }
    }
    for (_, change) in copy.changes_between(join, copy.totals)? {
        match change {
            Change::Gone(gone) => named.push((gone.work, gone.revs)),
            Change::Heads(heads) if !heads.buried.is_empty() => {
                named.push((heads.work, heads.buried))
            }
            Change::Dated(dated) => named.push((dated.work, Vec::new())),
            Change::Branch(branch) => named.push((branch.work, Vec::from_iter(branch.start))),
            _ => {}
        }
    }
    named.retain(|(home, _)| *home <= join.homes);
    if named.is_empty() {
        return Ok(true);
    }

    // An id covers those of its work and its parents, so one that is right vouches for them all.
    let vouched = with_ancestors(copy, checked)?;
    for (home, revs) in named {
        if vouched.range((home, 0)..=(home, u32::MAX)).next().is_none() {
            return Ok(false);
        }
        let lineage = Lineage::at(copy, home)?;
        for rev in revs {
            if lineage.crum_number(rev)? < join.crums && !vouched.contains(&(home, rev)) {
                return Ok(false);
            }
        }
    }
    Ok(true)
}

/// Whether the audit and an import can work out the revision's id again.
fn has_checkable_id(lineage: &Lineage<'_>, crum: &Crum) -> Result<bool> {
    for parent in lineage.parents_of(crum)? {
        if lineage.crum(parent)?.state == State::Lost {
            return Ok(false);
        }
    }
    Ok(!crum.rebased && lineage.is_readable(crum)?)
}

/// Revisions, by home and number, along with all their ancestors.
fn with_ancestors(view: &View, mut pending: Vec<(u32, u32)>) -> Result<BTreeSet<(u32, u32)>> {
    let mut found = BTreeSet::new();
    while let Some((home, rev)) = pending.pop() {
        if found.insert((home, rev)) {
            let parents = Lineage::at(view, home)?.parents(rev)?;
            pending.extend(parents.into_iter().map(|parent| (home, parent)));
        }
    }
    Ok(found)
}
