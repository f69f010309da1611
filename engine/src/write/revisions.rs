//! Appending a revision: its crum, its trace position, and what it does to the heads.

use smallvec::SmallVec;
use xudanu_format::{
    RevisionId,
    catalog::{Change, Details, WorkEntry},
    identity::Identity,
    records::{Crum, DETAILS, EditionRecord, State, Trace},
};

use super::{content::Stored, draft::Draft, stamps};
use crate::{
    Result,
    catalog::{lineage::Lineage, made_up},
    graph::dagwood::{self, Parents, position},
    indexing::{
        canopy::{canopy_for, own_flags},
        heads::Heads,
        index, keys,
    },
    settings::limits,
};

pub(crate) struct NewRevision {
    pub parents: Parents,
    pub time: i64,
    pub details: Details,
    pub content: Stored,
    /// The id and clock of a revision that another store made.
    pub foreign: Option<(RevisionId, i64)>,
    pub state: State,
    /// Whether the id cannot be worked out from what is stored.
    pub rebased: bool,
    /// The number of the lost revision that this brings back.
    pub restores: Option<u32>,
}

impl NewRevision {
    pub fn local(parents: Parents, time: i64, details: Details, content: Stored) -> Self {
        Self {
            parents,
            time,
            details,
            content,
            foreign: None,
            state: State::Live,
            rebased: false,
            restores: None,
        }
    }
}

/// `tips` once `crum`, which has `parents`, is saved among them. `leaves` are sorted, and are known to
/// be ancestors of nothing.
fn advance(
    lineage: &Lineage<'_>,
    [tips, leaves]: [&[u32]; 2],
    crum: &Crum,
    parents: &[u32],
) -> Result<Vec<u32>> {
    let mut open = Vec::with_capacity(tips.len());
    for &tip in tips.iter().filter(|tip| !parents.contains(tip)) {
        if leaves.binary_search(&tip).is_ok() || !dagwood::reaches(lineage, parents, tip)? {
            open.push(tip);
        }
    }
    lineage.rank_among(&mut open, crum.rev, (crum.clock, crum.id)).map(|()| open)
}

/// The change of the heads that `crum` makes, and the current head after it.
fn change_heads(
    lineage: &Lineage<'_>,
    crum: &Crum,
    parents: &[u32],
    is_on_main_line: bool,
) -> Result<(Change, Option<u32>)> {
    if let Some(mut step) = lineage.heads.next_step() {
        let old = step.head.map(|head| lineage.crum(head)).transpose()?;
        if is_on_main_line && old.is_none_or(|old| (old.clock, old.id) < (crum.clock, crum.id)) {
            step.head = Some(crum.rev);
        }
        // Only the lists can tell what follows a head whose descendant ranks below it.
        let is_head_known = match old {
            Some(old) if is_on_main_line && step.head == Some(old.rev) => {
                !dagwood::reaches(lineage, parents, old.rev)?
            }
            _ => true,
        };
        if is_head_known {
            let head = step.head;
            return Ok((Change::HeadsStep(step), head));
        }
    }
    let mut heads = lineage.head_lists()?;
    if is_on_main_line {
        heads.main = advance(lineage, [&heads.main, &heads.leaves], crum, parents)?;
    }
    heads.count = crum.rev + 1;
    heads.leaves.retain(|leaf| !parents.contains(leaf));
    heads.buried.retain(|leaf| !parents.contains(leaf));
    heads.leaves.push(crum.rev);
    let head = heads.main.first().copied();
    Ok((Change::Heads(heads), head))
}

/// Appends a revision of `work`, whose heads are `heads`, and returns its number.
pub(crate) fn add_revision(
    draft: &mut Draft,
    work: &WorkEntry,
    heads: Heads,
    new: NewRevision,
) -> Result<u32> {
    append_revision(draft, work, heads, new).map(|crum| crum.rev)
}

/// The same, and returns its crum.
pub(super) fn append_revision(
    draft: &mut Draft,
    work: &WorkEntry,
    heads: Heads,
    new: NewRevision,
) -> Result<Crum> {
    let NewRevision { parents, time, mut details, content, .. } = new;
    limits::check("the number of revisions", u64::from(heads.count) + 1, limits::COUNT)?;
    limits::check("the number of parents", parents.len(), limits::FAN_OUT)?;
    limits::check("the distance of a time from 1970", time.unsigned_abs(), limits::TIME_MS)?;
    details.more_parents = parents.iter().skip(2).copied().collect();
    let encoded = details.encode();
    limits::check(
        "the size of a revision's details in bytes",
        encoded.len(),
        limits::DETAILS_BYTES,
    )?;
    let details_offset =
        if encoded.is_empty() { 0 } else { Crum::IN_DETAILS + draft.append(DETAILS, &encoded)? };

    let lineage = Lineage::with_heads(&draft.view, work.work, heads);
    let branch =
        (!details.branch.is_empty()).then(|| lineage.branch_entry(&details.branch)).transpose()?;
    let (id, clock) = match new.foreign {
        Some(foreign) => foreign,
        None => {
            // Later than all that it could be compared with, so the latest save is the head.
            let head = branch
                .as_ref()
                .map_or(lineage.heads.first(), |branch| branch.tips.first().copied());
            let rivals = head.into_iter().chain(lineage.heads.count.checked_sub(1));
            let mut latest = branch.as_ref().map_or(i64::MIN, |branch| branch.stamp);
            let mut ids = SmallVec::<[RevisionId; 2]>::new();
            for rev in parents.iter().copied().chain(rivals.filter(|rev| !parents.contains(rev))) {
                let crum = lineage.crum(rev)?;
                latest = latest.max(crum.clock);
                ids.push(crum.id);
            }
            let origin = draft.view.shared().id;
            let clock = stamps::next(latest, time, draft.now);
            let parents = &ids[..parents.len()];
            let details = &details;
            let form = content.form;
            (
                Identity {
                    work: work.id,
                    origin,
                    parents,
                    time,
                    clock,
                    form,
                    content: content.digest,
                    details,
                }
                .id(),
                clock,
            )
        }
    };
    // Should a repair bring back a parent's true id, this one would no longer follow from it.
    let mut rebased = new.rebased;
    for &parent in parents.iter().filter(|_| draft.view.totals.purges > 0) {
        rebased |= made_up::has_made_up_id(&draft.view, &lineage.crum(parent)?);
    }
    let kinds = draft.view.record::<EditionRecord>(content.edition)?.kinds;
    let number = draft.view.totals.crums;
    let mut crum = Crum {
        id,
        work: work.work,
        rev: new.restores.unwrap_or(lineage.heads.count),
        edition: content.edition,
        first_parent: parents.first().copied(),
        second_parent: parents.get(1).copied(),
        time,
        clock,
        lsn: draft.view.totals.lsn + 1,
        canopy: canopy_for(&draft.view, number, own_flags(kinds, &details)),
        details_offset,
        details_len: encoded.len() as u32,
        form: content.form,
        state: new.state,
        sole_head: false,
        rebased,
        restores: new.restores.is_some(),
    };
    if crum.restores {
        // It keeps its place in history, and in the order of commits.
        let trace = lineage.trace(crum.rev)?;
        crum.lsn = lineage.crum(crum.rev)?.lsn;
        return add_crum(draft, &crum, &trace).map(|()| crum);
    }

    let (change, head) = change_heads(&lineage, &crum, &parents, branch.is_none())?;
    // A save that is older than the branch's creation or deletion is no part of it.
    let mut changed_branch = branch.filter(|branch| clock > branch.stamp);
    if let Some(branch) = &mut changed_branch {
        branch.tips = advance(&lineage, [&branch.tips, &[]], &crum, &parents)?;
    }
    let trace =
        Trace { head: head.unwrap_or(crum.rev), ..next_trace(&lineage, crum.rev, &parents)? };
    crum.sole_head = matches!(&change, Change::Heads(heads) if heads.main == [crum.rev] && heads.leaves == [crum.rev])
        && !draft.logged_heads.contains(&work.work);
    add_crum(draft, &crum, &trace)?;
    if !crum.sole_head {
        draft.log(change)?;
    }
    changed_branch.map_or(Ok(()), |branch| draft.log(Change::Branch(branch)))?;
    Ok(crum)
}

pub(crate) fn add_crum(draft: &mut Draft, crum: &Crum, trace: &Trace) -> Result<()> {
    let number = draft.view.totals.crums;
    draft.put_record(number, crum)?;
    draft.put_record(number, trace)?;
    draft.view.totals.crums += 1;
    Ok(())
}

/// The position of the next revision.
pub(crate) fn next_trace(lineage: &Lineage<'_>, rev: u32, parents: &[u32]) -> Result<Trace> {
    let first = parents.first().map(|&parent| -> Result<(Trace, bool)> {
        let trace = lineage.trace(parent)?;
        let is_tip = parent + 1 == rev
            || (lineage.trace(parent + 1)?.branch != trace.branch
                && index::get(
                    lineage.view,
                    &keys::with_number(keys::extended(lineage.home), parent),
                )?
                .is_none());
        Ok((trace, is_tip))
    });
    Ok(position(lineage.home, rev, first.transpose()?, parents.len() > 1))
}
