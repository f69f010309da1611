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
    catalog::{
        lens::Lens,
        lineage::Lineage,
        lookup,
        moment::Moment,
        past,
        viewer::{ShownWork, Viewer},
    },
    history::conflict::{Clash, Policy},
    streams::view::View,
};

/// What a commit did to one work.
#[derive(Default)]
struct Done {
    /// The branches that it saved revisions on. The main line's name is empty.
    lines: BTreeSet<String>,
    /// What it said of imported history.
    dated: Option<DatedEntry>,
}

struct Revert<'a> {
    landing: Landing<'a>,
    /// The store before any of this.
    view: &'a View,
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
    let mut revert = Revert { landing, view, before: before?, after: after? };
    for (home, done) in &works {
        revert.work(*home, done)?;
    }
    for id in links {
        revert.link(id)?;
    }
    let clashes = revert.landing.finish("reverted")?;
    match (draft.bytes(), clashes.is_empty()) {
        (0, true) => {
            Err(invalid(format!("nothing is left of commit {lsn} that can be taken back")))
        }
        (0, false) => Err(Error::Clashed { clashes }),
        _ => Ok(clashes),
    }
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
            works.entry(crum.work).or_default().lines.insert(branch);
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

/// A commit's move of the head of one line.
struct Move<'a> {
    branch: &'a str,
    since: u32,
    last: u32,
}

/// The current head of a line, if the work has that line. One that is purged gives way if it can.
fn head_of(lineage: &Lineage<'_>, branch: &str) -> Result<Option<u32>> {
    let tips = if branch.is_empty() {
        lineage.head_lists()?.main
    } else {
        lineage.branch_entry(branch)?.tips
    };
    Ok(lineage.open_heads(&tips)?.first().or(tips.first()).copied())
}

/// The heads that differ before and after a commit. Its revisions' parents would not do: a pull, or a
/// save on an old parent, can replace a head that it does not descend from, or lose to it.
fn moves_of_heads<'a>(done: &'a Done, [before, after]: [&Lineage<'_>; 2]) -> Result<Vec<Move<'a>>> {
    let mut moves = Vec::new();
    for branch in &done.lines {
        let since = match head_of(before, branch)? {
            None if !branch.is_empty() => after.branch_entry(branch)?.start,
            head => head,
        };
        if let Some((since, last)) = since.zip(head_of(after, branch)?)
            && since != last
        {
            moves.push(Move { branch, since, last });
        }
    }
    Ok(moves)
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
        let Some((old_entry, before)) = before else {
            // No reader saw a work that the commit created and deleted.
            return if after.is_deleted()? {
                Ok(())
            } else {
                self.delete_again(&present, after.unfiltered())
            };
        };
        self.content(&present, done, [&before, &after])?;
        if present.heads.is_deleted() {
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

    /// Takes back the edits of a work that was there before the commit, and its deletion or return.
    fn content(
        &mut self,
        present: &Lineage<'_>,
        done: &Done,
        [before, after]: [&ShownWork<'_>; 2],
    ) -> Result<()> {
        let home = present.home;
        let is_deleted = present.heads.is_deleted();
        let deletes = match &done.dated {
            Some(dated) => dated.name.is_empty(),
            None => after.is_deleted()? && !before.is_deleted()?,
        };
        let moves = moves_of_heads(done, [before.unfiltered(), after.unfiltered()])?;
        let edits = !moves.is_empty();
        if before.is_deleted()? && !after.is_deleted()? {
            self.delete_again(present, after.unfiltered())?;
        } else if before.is_deleted()? {
            // It was deleted before and after, so no reader saw the edits.
        } else if is_deleted && edits && !deletes {
            if !self.landing.settle_edit_and_deletion(home, false)? {
                self.take_back_edits(present, &moves)?;
            }
        } else if edits {
            self.take_back_edits(present, &moves)?;
        } else if deletes
            && is_deleted
            && let Some(head) = present.head()?
        {
            self.landing.revise(home, |revise| revise.rollback(head))?;
        }
        Ok(())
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

    fn take_back_edits(&mut self, present: &Lineage<'_>, moves: &[Move<'_>]) -> Result<()> {
        for &Move { branch, since, last } in moves {
            let Some(head) = head_of(present, branch)? else { continue };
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
