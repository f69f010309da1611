//! Appending a revision: its crum, its trace position, and what it does to the heads.

use smallvec::SmallVec;
use xudanu_format::{
    RevisionId, StreamKind,
    catalog::{Change, Details, HeadsEntry, WorkEntry},
    identity::Identity,
    records::{Crum, EditionRecord, State, Trace},
};

use super::{content::Stored, draft::Draft, stamps};
use crate::{
    Result,
    catalog::lineage::Lineage,
    graph::dagwood::{self, Parents, position},
    indexing::{
        canopy::{canopy_for, own_flags},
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

/// `tips` once `crum`, which has `parents`, is saved among them.
fn advance(lineage: &Lineage<'_>, tips: &[u32], crum: &Crum, parents: &[u32]) -> Result<Vec<u32>> {
    let mut open = Vec::with_capacity(tips.len());
    for &tip in tips.iter().filter(|tip| !parents.contains(tip)) {
        if lineage.heads.leaves.contains(&tip) || !dagwood::reaches(lineage, parents, tip)? {
            open.push(tip);
        }
    }
    lineage.rank_among(&mut open, crum.rev, (crum.clock, crum.id)).map(|()| open)
}

/// Appends a revision of `work`, whose heads are `heads`, and returns its number.
pub(crate) fn add_revision(
    draft: &mut Draft,
    work: &WorkEntry,
    heads: HeadsEntry,
    new: NewRevision,
) -> Result<u32> {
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
    let details_offset = if encoded.is_empty() {
        0
    } else {
        draft.append(StreamKind::Shape.of(work.work), &encoded)?
    };

    let lineage = Lineage { view: &draft.view, home: work.work, heads };
    let branch =
        (!details.branch.is_empty()).then(|| lineage.branch_entry(&details.branch)).transpose()?;
    let (id, clock) = match new.foreign {
        Some(foreign) => foreign,
        None => {
            // Later than all that it could be compared with, so the latest save is the head.
            let tips = branch.as_ref().map_or(&lineage.heads.main, |branch| &branch.tips);
            let rivals =
                tips.first().copied().into_iter().chain(lineage.heads.count.checked_sub(1));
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
        rebased |= lineage.crum(parent)?.state == State::Lost;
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
        return add_crum(draft, &crum, &trace).map(|()| crum.rev);
    }

    let mut changed_branch = None;
    let mut main = lineage.heads.main.clone();
    match branch {
        // A save that is older than the branch's creation or deletion is no part of it.
        Some(mut branch) if clock > branch.stamp => {
            branch.tips = advance(&lineage, &branch.tips, &crum, &parents)?;
            changed_branch = Some(branch);
        }
        Some(_) => {}
        None => main = advance(&lineage, &main, &crum, &parents)?,
    }
    let trace = Trace {
        head: main.first().copied().unwrap_or(crum.rev),
        ..next_trace(&lineage, crum.rev, &parents)?
    };
    let mut heads = HeadsEntry { count: crum.rev + 1, main, ..lineage.heads };
    heads.leaves.retain(|leaf| !parents.contains(leaf));
    heads.buried.retain(|leaf| !parents.contains(leaf));
    heads.leaves.push(crum.rev);
    crum.sole_head = heads.main == [crum.rev]
        && heads.leaves == [crum.rev]
        && !draft.logged_heads.contains(&work.work);
    add_crum(draft, &crum, &trace)?;
    if !crum.sole_head {
        draft.log(Change::Heads(heads))?;
    }
    changed_branch.map_or(Ok(()), |branch| draft.log(Change::Branch(branch)))?;
    Ok(crum.rev)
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
