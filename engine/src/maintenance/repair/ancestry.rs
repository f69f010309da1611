//! Working out again what follows from a work's crums: its heads, its branches' tips and its trace
//! positions. A made-up crum only guesses at its parents, so the true one can change all of them.

use std::{cmp::Reverse, collections::BTreeSet};

use xudanu_format::{
    catalog::{BranchEntry, Change, GoneEntry, HeadsEntry},
    records::{Crum, Trace},
};

use crate::{
    Availability, Result, catalog::Lineage, error::unless_damaged, history::position, write::Draft,
};

impl Draft {
    /// Makes all that follows from a work's crums agree with them. Returns whether any did not.
    pub(super) fn straighten(&mut self, home: u32) -> Result<bool> {
        let before = self.bytes();
        self.reposition(home)?;
        self.step(|draft| {
            let lineage = draft.view.lineage(home)?;
            let mut changes = Vec::new();
            let heads = lineage.heads_by_crums(lineage.heads.count)?;
            changes.extend((heads != lineage.heads).then_some(Change::Heads(heads)));
            for branch in lineage.branches()? {
                let tips = lineage.tips_by_crums(&branch)?;
                if tips != branch.tips {
                    changes.push(Change::Branch(BranchEntry { tips, ..branch }));
                }
            }
            changes.into_iter().try_for_each(|change| draft.log(change))
        })?;
        Ok(self.bytes() > before)
    }

    /// Writes again each crum whose trace position is not the one that its parents give.
    fn reposition(&mut self, home: u32) -> Result<()> {
        self.settle();
        let view = self.view.clone();
        let lineage = view.lineage(home)?;
        // Each revision's position, and whether it is still the tip of its branch.
        let mut placed: Vec<(Trace, bool)> = Vec::new();
        for rev in 0..lineage.heads.count {
            let (crum, old) = (lineage.crum(rev)?, lineage.trace(rev)?);
            let parent = crum.first_parent.and_then(|parent| placed.get_mut(parent as usize));
            let parent = parent.map(|(trace, is_tip)| (*trace, std::mem::take(is_tip)));
            let is_merge = crum.second_parent.is_some();
            let trace = Trace { head: old.head, ..position(home, rev, parent, is_merge) };
            placed.push((trace, true));
            if trace == old {
                continue;
            }
            let availability = lineage.availability(&crum)?;
            self.step(|draft| {
                let crum = Crum { canopy: u128::MAX, sole_head: false, restores: true, ..crum };
                draft.add_crum(&crum, &trace)?;
                // A crum that restores undoes `gone`.
                if availability == Availability::Readable {
                    return Ok(());
                }
                let lost = availability == Availability::Lost;
                draft.log_purge(Change::Gone(GoneEntry { work: home, revs: vec![rev], lost }))
            })?;
        }
        Ok(())
    }
}

impl Lineage<'_> {
    /// The latest of a branch's start, its tips, and the saves on it since it was made.
    fn tips_by_crums(&self, branch: &BranchEntry) -> Result<Vec<u32>> {
        let mut members = BTreeSet::from_iter(branch.tips.iter().copied().chain(branch.start));
        for rev in 0..self.heads.count {
            let crum = self.crum(rev)?;
            if crum.clock > branch.stamp && self.view.details(&crum)?.branch == branch.name {
                members.insert(rev);
            }
        }
        let mut tips = Vec::new();
        for rev in members.into_iter().rev() {
            if !self.reaches(&tips, rev)? {
                let crum = self.crum(rev)?;
                self.rank_among(&mut tips, rev, (crum.clock, crum.id))?;
            }
        }
        Ok(tips)
    }

    /// The heads that the first `count` crums give.
    pub(super) fn heads_by_crums(&self, count: u32) -> Result<HeadsEntry> {
        let (mut has_child, mut below_main) =
            (vec![false; count as usize], vec![false; count as usize]);
        let (mut main, mut leaves) = (Vec::new(), Vec::new());
        for rev in (0..count).rev() {
            let (crum, index) = (self.crum(rev)?, rev as usize);
            let on_main = unless_damaged(self.view.details(&crum))?
                .is_none_or(|details| details.branch.is_empty());
            for parent in crum
                .first_parent
                .into_iter()
                .chain(crum.second_parent)
                .chain(unless_damaged(self.parents_of(&crum))?.unwrap_or_default())
            {
                has_child[parent as usize] = true;
                below_main[parent as usize] |= on_main || below_main[index];
            }
            // A lost revision may have been the latest, so it goes first.
            let lost = self.availability(&crum)? == Availability::Lost;
            main.extend(
                (on_main && !below_main[index])
                    .then_some(Reverse((lost, crum.clock, crum.id, rev))),
            );
            leaves.extend((!has_child[index]).then_some(rev));
        }
        main.sort_unstable();
        leaves.reverse();
        let buried = self.heads.buried.iter().copied().filter(|rev| leaves.contains(rev)).collect();
        Ok(HeadsEntry {
            work: self.home,
            count,
            main: main.into_iter().map(|Reverse((.., rev))| rev).collect(),
            leaves,
            buried,
        })
    }
}
