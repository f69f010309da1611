//! What a snapshot tells of a work's ancestry.

use std::cmp::Ordering;

use crate::{At, Attribution, Element, Result, Snapshot, catalog::Lineage};

impl Snapshot {
    /// A work's history, once the revisions `revs` are known to show.
    fn lineage_with(&self, name: &str, revs: &[u32]) -> Result<Lineage<'_>> {
        let lineage = self.lineage(name)?;
        revs.iter().try_for_each(|&rev| self.crum(&lineage, rev).map(drop)).map(|()| lineage)
    }

    /// `Less` if `a` is an ancestor of `b`, `Greater` if it descends from it, and none if the two
    /// are concurrent.
    pub fn order(&self, name: &str, a: u32, b: u32) -> Result<Option<Ordering>> {
        Ok(self.lineage_with(name, &[a, b])?.reaches(&[a.max(b)], a.min(b))?.then(|| a.cmp(&b)))
    }

    /// The latest common ancestors of two revisions, latest first. There is more than one after a
    /// criss-cross merge, and none if the two have different roots.
    pub fn fork_points(&self, name: &str, a: u32, b: u32) -> Result<Vec<u32>> {
        let lineage = self.lineage_with(name, &[a, b])?;
        self.visible(&lineage, lineage.fork_points(&[a], &[b])?)
    }

    /// The number of first-parent steps from `from` back to `to`; none if they do not lead there.
    pub fn first_parent_distance(&self, name: &str, from: u32, to: u32) -> Result<Option<u32>> {
        self.lineage_with(name, &[from, to])?.first_parent_distance(from, to)
    }

    /// A revision and all its ancestors, in order.
    pub fn ancestors(&self, name: &str, revision: u32) -> Result<Vec<u32>> {
        let lineage = self.lineage_with(name, &[revision])?;
        self.visible(&lineage, lineage.visible_from(revision)?)
    }

    /// A revision's whole text as spans, each with the revision that introduced it: exact to the
    /// character for splices, and to the word for texts that were put whole.
    pub fn blame<'a>(&self, at: impl Into<At<'a>>) -> Result<Vec<Attribution>> {
        let (lineage, crum) = self.readable(at.into())?;
        lineage.blame(&crum)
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
