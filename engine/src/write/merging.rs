//! The ways to make a revision that can have conflicts.

use xudanu_format::records::{Crum, Form};

use super::{content, plan::Plan, revise::Revise};
use crate::{
    Error, Result,
    catalog::{lineage::Lineage, viewer::ShownWork},
    edition::restrictions::Restrictions,
    graph::dagwood,
    history::{
        conflict::{Merged, Outcome, Policy},
        merge, undo,
    },
};

impl Revise<'_> {
    /// Merges the current head into the open head before it. Call it after saving on an older
    /// parent. It returns `None`, and saves nothing, if there is only one head.
    ///
    /// ```
    /// # let folder = tempfile::tempdir()?;
    /// # let store = xudanu_engine::Store::open(&folder)?;
    /// # let mut tx = store.transaction()?;
    /// let base = tx.put("notes", "hello world")?;
    /// tx.revise("notes").splice(0, 5, "goodbye")?;
    /// tx.revise("notes").parents(&[base]).splice(11, 0, "!")?;
    ///
    /// tx.revise("notes").merge_heads(xudanu_engine::Policy::Refuse)?;
    /// assert_eq!(&*tx.commit()?.text("notes")?, "goodbye world!");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// [`Error::NoSuchWork`], and those of [`Self::merge`].
    pub fn merge_heads(self, policy: Policy) -> Result<Option<Merged>> {
        self.draft.outside_workspaces("a merge")?.settle();
        let lineage = Lineage::named(&self.draft.view, self.plan.name)?;
        let branch = &self.plan.details.branch;
        let tips = if branch.is_empty() {
            lineage.head_lists()?.main
        } else {
            lineage.branch(branch)?.tips
        };
        match lineage.open_heads(&tips)?[..] {
            [source, target, ..] => self.merge(target, source, policy).map(Some),
            _ => Ok(None),
        }
    }

    /// Has [`Self::merge`] and [`Self::merge_heads`] merge texts that were saved whole by line, as git
    /// does. Changes to the same or to neighbouring lines then conflict, and no move is followed.
    pub fn by_lines(mut self) -> Self {
        self.plan.by_line = true;
        self
    }

    /// Merges revision `source` into revision `target`, making both its parents.
    ///
    /// Splices merge by their recorded edits, and texts that were saved whole by word. An edit holds
    /// even if the other side has moved or re-wrapped its paragraph. Other editions merge by
    /// position. A blob does not merge with a text: one of the two is taken whole.
    ///
    /// `policy` settles what both sides changed. Whatever is left out of the result is in a conflict.
    ///
    /// ```
    /// # use xudanu_engine::{Policy, Store};
    /// # let folder = tempfile::tempdir()?;
    /// # let store = Store::open(folder.path())?;
    /// let mut tx = store.transaction()?;
    /// tx.put("doc", "the quick brown fox")?;
    /// let target = tx.put("doc", "the slow brown fox")?;
    /// let source = tx.revise("doc").parents(&[0]).put("the quick brown\ndog")?;
    /// tx.revise("doc").merge(target, source, Policy::Refuse)?;
    /// assert_eq!(&*tx.commit()?.text("doc")?, "the slow brown\ndog");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::MergeRefused`] if there is a conflict, and `policy` is [`Policy::Refuse`].
    /// - [`Error::Purged`] or [`Error::Lost`] if the content of either side is gone.
    pub fn merge(self, target: u32, source: u32, policy: Policy) -> Result<Merged> {
        let Plan { by_line, is_source_later, .. } = self.plan;
        self.parents(&[target, source]).save_merge(policy, |work, _| {
            let outcome = merge::merge(
                work.unfiltered(),
                [target, source],
                policy,
                by_line,
                is_source_later,
            )?;
            Ok((outcome, [Some(target), Some(source)]))
        })
    }

    /// Takes back what `revision` did to its first parent, and keeps what later revisions did.
    ///
    /// Where a later one changed the same words, there is a conflict. Its target is the text that
    /// stands, and its source the text before `revision`; so [`Policy::Target`] keeps the later edit.
    ///
    /// ```
    /// # use xudanu_engine::{Policy, Store};
    /// # let folder = tempfile::tempdir()?;
    /// # let store = Store::open(folder.path())?;
    /// let mut tx = store.transaction()?;
    /// tx.put("doc", "Cats sleep all day.")?;
    /// let vandalism = tx.put("doc", "Fools sleep all day.")?;
    /// tx.put("doc", "Fools sleep all day. They hunt at night.")?;
    /// tx.revise("doc").undo(vandalism, Policy::Refuse)?;
    /// assert_eq!(&*tx.commit()?.text("doc")?, "Cats sleep all day. They hunt at night.");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// - [`Error::MergeRefused`] if there is a conflict, and `policy` is [`Policy::Refuse`].
    /// - [`Error::NoSuchRevision`] if there is no such revision.
    /// - [`Error::Invalid`] if the head does not descend from it, and so lacks its edit.
    /// - [`Error::Purged`] or [`Error::Lost`] if its content is gone, or its parent's or the head's.
    pub fn undo(self, revision: u32, policy: Policy) -> Result<Merged> {
        self.take_back(revision, None, policy)
    }

    /// Takes back what led from `since` to `revision`. By default that is its first parent.
    pub(super) fn take_back(
        self,
        revision: u32,
        since: Option<u32>,
        policy: Policy,
    ) -> Result<Merged> {
        self.save_merge(policy, |work, head| {
            let lineage = work.unfiltered();
            let undone = lineage.readable(work.crum(revision)?.rev)?;
            let since = since.or(undone.first_parent);
            let parent = since.map(|parent| lineage.readable(parent)).transpose()?;
            let Some(head) = head else { return Err(not_an_ancestor(revision)) };
            if !dagwood::reaches(lineage, &[head.rev], revision)? {
                return Err(not_an_ancestor(revision));
            }
            let outcome = undo::undo(work, &head, &undone, parent.as_ref(), policy)?;
            Ok((outcome, [Some(head.rev), since]))
        })
    }

    /// Saves what `merge` makes of the first parent. That also names the revisions of the target and
    /// of the source, whose clubs the result gets.
    fn save_merge(
        self,
        policy: Policy,
        merge: impl FnOnce(&ShownWork<'_>, Option<Crum>) -> Result<(Outcome, [Option<u32>; 2])>,
    ) -> Result<Merged> {
        let mut settled = Vec::new();
        let name = self.plan.name;
        let revision = self.save(|draft, mut start| {
            let work = draft.viewer().work_named(name)?;
            let lineage = work.unfiltered();
            let (Outcome { delta, mut conflicts }, sides) =
                merge(&work, start.parent.clone().transpose()?)?;
            let [of_target, of_source] = sides.map(|rev| match rev {
                Some(rev) => lineage.restrictions(&lineage.crum(rev)?),
                None => Ok(Restrictions::default()),
            });
            let [of_target, of_source] = [of_target?, of_source?];
            for conflict in &mut conflicts {
                conflict.target.restrictions = of_target.clone();
                conflict.source.restrictions = of_source.clone();
            }
            start.draw_on(&of_target.and(&of_source));
            if policy == Policy::Refuse && !conflicts.is_empty() {
                return Err(Error::MergeRefused { name: work.name(), conflicts });
            }
            settled = conflicts;
            content::save_edits(draft, start.home, &start.base(draft)?, delta, Form::Edited)
        })?;
        Ok(Merged { revision, conflicts: settled })
    }
}

fn not_an_ancestor(revision: u32) -> Error {
    Error::invalid("the revision to undo", format!("the head does not descend from {revision}"))
}
