//! What a snapshot tells of a work's ancestry.

use std::cmp::Ordering;

use crate::{At, Attribution, Element, Result, Snapshot, catalog::ShownWork};

impl Snapshot {
    /// A work's history, once the revisions `revs` are known to show.
    fn work_with(&self, name: &str, revs: &[u32]) -> Result<ShownWork<'_>> {
        let work = self.viewer().work_named(name)?;
        for &rev in revs {
            work.crum(rev)?;
        }
        Ok(work)
    }

    /// `Less` if `a` is an ancestor of `b`, `Greater` if it descends from it, and none if the two
    /// are concurrent.
    pub fn order(&self, name: &str, a: u32, b: u32) -> Result<Option<Ordering>> {
        let work = self.work_with(name, &[a, b])?;
        Ok(work.unfiltered().reaches(&[a.max(b)], a.min(b))?.then(|| a.cmp(&b)))
    }

    /// The latest common ancestors of two revisions, latest first. There is more than one after a
    /// criss-cross merge, and none if the two have different roots.
    pub fn fork_points(&self, name: &str, a: u32, b: u32) -> Result<Vec<u32>> {
        let work = self.work_with(name, &[a, b])?;
        let mut points =
            work.stand_ins(&work.unfiltered().fork_points(&[a], &[b])?, |_| Ok(true))?;
        points.sort_unstable_by(|a, b| b.cmp(a));
        Ok(points)
    }

    /// The number of first-parent steps from `from` back to `to`; none if they do not lead there.
    pub fn first_parent_distance(&self, name: &str, from: u32, to: u32) -> Result<Option<u32>> {
        let work = self.work_with(name, &[from, to])?;
        if !work.is_limited() {
            return work.unfiltered().first_parent_distance(from, to);
        }
        // The depths that the traces keep count hidden revisions too.
        let mut at = from;
        let mut steps = 0;
        while at > to {
            let Some(&parent) = work.parents(&work.crum(at)?)?.first() else { break };
            at = parent;
            steps += 1;
        }
        Ok((at == to).then_some(steps))
    }

    /// A revision and all its ancestors, in order.
    pub fn ancestors(&self, name: &str, revision: u32) -> Result<Vec<u32>> {
        let work = self.work_with(name, &[revision])?;
        work.only_shown(work.unfiltered().visible_from(revision)?)
    }

    /// A revision's whole text as spans, each with the revision that introduced it: exact to the
    /// character for splices, and to the word for texts that were put whole.
    pub fn blame<'a>(&self, at: impl Into<At<'a>>) -> Result<Vec<Attribution>> {
        let (work, crum) = self.readable(at.into())?;
        work.blame(&crum)
    }

    /// Follows a path of labels. Each but the last must label a nested edition, in which the next
    /// is looked up. Returns the position of each; none if the path leads nowhere.
    pub fn resolve_labels<'a>(
        &self,
        at: impl Into<At<'a>>,
        labels: &[u64],
    ) -> Result<Option<Vec<i64>>> {
        let (mut next, mut positions) = (Some(self.edition(at)?), Vec::new());
        for &label in labels {
            let Some(edition) = next.take() else { return Ok(None) };
            let Some(position) = edition.position_of_label(label)? else { return Ok(None) };
            positions.push(position);
            if let Some(Element::Edition(hash)) =
                edition.get(position)?.as_ref().map(Element::unlabelled)
            {
                next = Some(self.stored_edition(*hash)?);
            }
        }
        Ok(Some(positions))
    }
}
