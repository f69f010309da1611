//! Working out again what follows from a work's crums: its heads, its branches' tips and its trace
//! positions. A made-up crum only guesses at its parents, so the true one can change all of them.

use std::{cmp::Reverse, collections::BTreeSet};

use xudanu_format::{
    catalog::{BranchEntry, Change, GoneEntry, HeadsEntry},
    records::Crum,
};

use crate::{
    Result,
    catalog::{lineage::Lineage, lookup, revision::Availability},
    error::unless_damaged,
    graph::dagwood::{self, Placer},
    write::{draft::Draft, purge, revisions},
};

/// Makes all that follows from a work's crums agree with them. Returns whether any did not.
pub(super) fn straighten(draft: &mut Draft, home: u32) -> Result<bool> {
    let before = draft.bytes();
    reposition(draft, home)?;
    draft.step(|draft| {
        let lineage = Lineage::at(&draft.view, home)?;
        let mut changes = Vec::new();
        let heads = heads_by_crums(&lineage, lineage.heads.count)?;
        changes
            .extend((lineage.heads.lists().as_ref() != Ok(&heads)).then_some(Change::Heads(heads)));
        let branches = lineage.branches()?;
        let saves = if branches.is_empty() { Vec::new() } else { saves_on_branches(&lineage)? };
        for branch in branches {
            let tips = tips_by_crums(&lineage, &branch, &saves)?;
            if tips != branch.tips {
                changes.push(Change::Branch(BranchEntry { tips, ..branch }));
            }
        }
        changes.into_iter().try_for_each(|change| draft.log(change))
    })?;
    Ok(draft.bytes() > before)
}

/// Writes again each crum whose trace position is not the one that its parents give.
fn reposition(draft: &mut Draft, home: u32) -> Result<()> {
    draft.settle();
    let view = draft.view.clone();
    let lineage = Lineage::at(&view, home)?;
    let mut placer = Placer::default();
    for rev in 0..lineage.heads.count {
        let crum = lineage.crum(rev)?;
        let old = lineage.trace(rev)?;
        let trace = placer.place(&crum, None, old.head);
        if trace == old {
            continue;
        }
        let availability = lineage.availability(&crum)?;
        draft.step(|draft| {
            let crum = Crum { canopy: u128::MAX, sole_head: false, restores: true, ..crum };
            revisions::add_crum(draft, &crum, &trace)?;
            // A crum that restores undoes `gone`.
            if availability == Availability::Readable {
                return Ok(());
            }
            let lost = availability == Availability::Lost;
            purge::log_purge(draft, Change::Gone(GoneEntry { work: home, revs: vec![rev], lost }))
        })?;
    }
    Ok(())
}

/// The revisions that were saved on a named branch, each with the name of that.
fn saves_on_branches(lineage: &Lineage<'_>) -> Result<Vec<(String, Crum)>> {
    let mut saves = Vec::new();
    for rev in 0..lineage.heads.count {
        let crum = lineage.crum(rev)?;
        let branch = lookup::details(lineage.view, &crum)?.branch;
        if !branch.is_empty() {
            saves.push((branch, crum));
        }
    }
    Ok(saves)
}

/// The latest of a branch's start, its tips, and the saves on it since it was made.
fn tips_by_crums(
    lineage: &Lineage<'_>,
    branch: &BranchEntry,
    saves: &[(String, Crum)],
) -> Result<Vec<u32>> {
    let mut members = BTreeSet::from_iter(branch.tips.iter().copied().chain(branch.start));
    for (name, crum) in saves {
        if *name == branch.name && crum.clock > branch.stamp {
            members.insert(crum.rev);
        }
    }
    let mut tips = Vec::new();
    for rev in members.into_iter().rev() {
        if !dagwood::reaches(lineage, &tips, rev)? {
            let crum = lineage.crum(rev)?;
            lineage.rank_among(&mut tips, rev, (crum.clock, crum.id))?;
        }
    }
    Ok(tips)
}

/// The heads that the first `count` crums give.
pub(super) fn heads_by_crums(lineage: &Lineage<'_>, count: u32) -> Result<HeadsEntry> {
    let mut has_child = vec![false; count as usize];
    let mut below_main = vec![false; count as usize];
    let mut main = Vec::new();
    let mut leaves = Vec::new();
    for rev in (0..count).rev() {
        let crum = lineage.crum(rev)?;
        let index = rev as usize;
        let on_main = unless_damaged(lookup::details(lineage.view, &crum))?
            .is_none_or(|details| details.branch.is_empty());
        for parent in crum
            .first_parent
            .into_iter()
            .chain(crum.second_parent)
            .chain(unless_damaged(lineage.parents_of(&crum))?.unwrap_or_default())
        {
            has_child[parent as usize] = true;
            below_main[parent as usize] |= on_main || below_main[index];
        }
        // A lost revision may have been the latest, so it goes first.
        let lost = lineage.availability(&crum)? == Availability::Lost;
        main.extend(
            (on_main && !below_main[index]).then_some(Reverse((lost, crum.clock, crum.id, rev))),
        );
        leaves.extend((!has_child[index]).then_some(rev));
    }
    main.sort_unstable();
    leaves.reverse();
    let mut buried = unless_damaged(lineage.last_listed_heads())?.unwrap_or_default().buried;
    buried.retain(|rev| leaves.contains(rev));
    Ok(HeadsEntry {
        work: lineage.home,
        count,
        main: main.into_iter().map(|Reverse((.., rev))| rev).collect(),
        leaves,
        buried,
        buried_ms: None,
    })
}
