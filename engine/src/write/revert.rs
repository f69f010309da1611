//! Taking back one commit, and keeping what later ones did.
//!
//! That is a merge: the store after the commit is the base, and the store before it is merged in.

use std::collections::{BTreeMap, BTreeSet};

use xudanu_format::{
    LinkId,
    catalog::{Change, DatedEntry, LinkEntry},
    records::Crum,
};

use super::{byline::Byline, draft::Draft, landing::Landing};
use crate::{
    Error, Result,
    catalog::{lens::Lens, lineage::Lineage, lookup, moment::Moment, past, viewer::Viewer},
    history::conflict::{Clash, Policy},
    streams::view::View,
};

/// What a commit did to one work.
#[derive(Default)]
struct Done {
    /// Its last revision on each branch. The main line's name is empty.
    revisions: BTreeMap<String, u32>,
    /// What it said of imported history.
    dated: Option<DatedEntry>,
}

struct Revert<'a> {
    landing: Landing<'a>,
    /// The store before any of this.
    view: &'a View,
    lsn: u64,
    before: Lens,
    after: Lens,
}

/// See [`crate::Store::revert`].
pub(crate) fn revert(
    draft: &mut Draft,
    lsn: u64,
    policy: Policy,
    byline: &Byline,
) -> Result<Vec<Clash>> {
    let view = &draft.view.clone();
    let invalid = |problem: String| Error::invalid("the commit to revert", problem);
    if !(1..=view.totals.lsn).contains(&lsn) {
        return Err(invalid(format!("there is no commit {lsn}; the last is {}", view.totals.lsn)));
    }
    let (works, links) = what_was_done(view, lsn)?;
    let [before, after] = [lsn - 1, lsn].map(|lsn| Moment::after_commit(view, lsn).map(Lens::Past));
    let landing = Landing::new(draft, policy, byline);
    let mut revert = Revert { landing, view, lsn, before: before?, after: after? };
    for (home, done) in &works {
        revert.work(*home, done)?;
    }
    for id in links {
        revert.link(id)?;
    }
    let clashes = revert.landing.finish("reverted")?;
    if draft.bytes() == 0 && clashes.is_empty() {
        return Err(invalid(format!("nothing is left of commit {lsn} that can be taken back")));
    }
    Ok(clashes)
}

/// The works that a commit touched, by home, and the links.
fn what_was_done(view: &View, lsn: u64) -> Result<(BTreeMap<u32, Done>, BTreeSet<LinkId>)> {
    let mut works = BTreeMap::<u32, Done>::new();
    let mut links = BTreeSet::new();
    let before = view.totals_at(lsn - 1)?;
    let after = view.totals_at(lsn)?;
    for number in before.crums..after.crums {
        let crum: Crum = view.record(number)?;
        // A repair writes crums for revisions of other commits.
        if crum.lsn == lsn {
            let branch = lookup::details(view, &crum)?.branch;
            works.entry(crum.work).or_default().revisions.insert(branch, crum.rev);
        }
    }
    for (_, change) in view.changes_between(before, after)? {
        match change {
            Change::Work(work) => _ = works.entry(work.work).or_default(),
            Change::Heads(heads) => _ = works.entry(heads.work).or_default(),
            Change::Dated(dated) => {
                works.entry(dated.work).or_default().dated = Some(dated.clone())
            }
            Change::Link(link) if link.workspace.is_none() => _ = links.insert(link.id),
            _ => {}
        }
    }
    Ok((works, links))
}

impl Revert<'_> {
    fn work(&mut self, home: u32, done: &Done) -> Result<()> {
        let view = self.view;
        let [before, after] = [self.before, self.after];
        let Some((entry, after)) = Viewer::new(view, None, &after).work_at(home)? else {
            return Ok(());
        };
        let before = Viewer::new(view, None, &before).work_at(home)?;
        let present = Lineage::at(view, home)?;
        let is_deleted = present.heads.is_deleted();
        let Some((old_entry, before)) = before else {
            // No reader saw a work that the commit created and deleted.
            return if after.is_deleted()? {
                Ok(())
            } else {
                self.delete_again(&present, after.unfiltered())
            };
        };
        let deletes = match &done.dated {
            Some(dated) => dated.name.is_empty(),
            None => after.is_deleted()? && !before.is_deleted()?,
        };
        let edits = !done.revisions.is_empty();
        if before.is_deleted()? && !after.is_deleted()? {
            self.delete_again(&present, after.unfiltered())?;
        } else if before.is_deleted()? {
            // It was deleted before and after, so no reader saw the edits.
        } else if is_deleted && edits && !deletes {
            if !self.landing.settle_edit_and_deletion(home, false)? {
                self.take_back_edits(&present, done)?;
            }
        } else if edits {
            self.take_back_edits(&present, done)?;
        } else if deletes
            && is_deleted
            && let Some(head) = present.head()?
        {
            self.landing.revise(home, |revise| revise.rollback(head))?;
        }
        if is_deleted {
            self.landing.arrives(home);
        }
        match done.dated.as_ref().filter(|dated| !dated.name.is_empty()) {
            Some(dated) => {
                let moment = Moment::Time(dated.time.saturating_sub(1));
                self.landing.rename(
                    home,
                    &dated.name,
                    &past::name_at(view, &present.entry()?, moment)?,
                )
            }
            None => self.landing.rename(home, &entry.name, &old_entry.name),
        }
    }

    /// Deletes a work that the commit created or brought back.
    fn delete_again(&mut self, present: &Lineage<'_>, after: &Lineage<'_>) -> Result<()> {
        let is_edited_since = present.heads.count > after.heads.count;
        if present.heads.is_deleted()
            || (is_edited_since && !self.landing.settle_edit_and_deletion(present.home, true)?)
        {
            return Ok(());
        }
        self.landing.delete(present.home)
    }

    fn take_back_edits(&mut self, present: &Lineage<'_>, done: &Done) -> Result<()> {
        for (branch, &last) in &done.revisions {
            let head = match &**branch {
                "" => present.head()?,
                name => present.open_heads(&present.branch_entry(name)?.tips)?.first().copied(),
            };
            let Some((head, since)) = head.zip(self.last_before(present, last)?) else { continue };
            if head == last {
                self.landing
                    .revise(present.home, |revise| revise.on_branch(branch).rollback(since))?;
            } else {
                self.landing.merge(present.home, [last, head, since], |revise, policy| {
                    revise.on_branch(branch).take_back(last, Some(since), policy)
                })?;
            }
        }
        Ok(())
    }

    /// The nearest first-parent ancestor of `rev` that an earlier commit added.
    fn last_before(&self, lineage: &Lineage<'_>, rev: u32) -> Result<Option<u32>> {
        let mut next = Some(rev);
        while let Some(crum) = next.map(|rev| lineage.crum(rev)).transpose()?
            && crum.lsn >= self.lsn
        {
            next = crum.first_parent;
        }
        Ok(next)
    }

    /// Removes a link that the commit made, or makes one again that it removed.
    fn link(&mut self, id: LinkId) -> Result<()> {
        let entry = |lens: Lens| Result::Ok(lens.link_entry(self.view, id)?.unwrap_or_default());
        let before = entry(self.before)?;
        let present = entry(Lens::Present)?;
        if before.ends.is_empty() == present.ends.is_empty()
            || before.ends.is_empty() == entry(self.after)?.ends.is_empty()
        {
            return Ok(());
        }
        self.landing.draft.step(|draft| {
            let stamp = draft.stamp_after(present.stamp);
            draft.log(Change::Link(LinkEntry { id, stamp, ..before }))
        })
    }
}
