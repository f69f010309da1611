//! A view together with the clubs of its reader, and the state that the reader is shown.

use std::sync::Arc;

use xudanu_format::records::Crum;

use super::{
    at::At,
    lens::Lens,
    moment::Moment,
    viewer::{ShownWork, Viewer},
};
use crate::{Result, streams::view::View};

/// What a snapshot is made of. It owns what a [`Viewer`] borrows.
#[derive(Clone)]
pub(crate) struct ScopedView {
    pub view: View,
    /// The reader's clubs; none for one who may read everything.
    pub clubs: Option<Arc<[u64]>>,
    pub lens: Lens,
}

impl ScopedView {
    /// For a reader from whom nothing is hidden.
    pub fn new(view: View) -> Self {
        Self { view, clubs: None, lens: Lens::Present }
    }

    /// The number of its last commit.
    pub fn lsn(&self) -> u64 {
        match self.lens {
            Lens::Past(Moment::Commit { lsn, .. }) => lsn.min(self.view.totals.lsn),
            _ => self.view.totals.lsn,
        }
    }

    pub(crate) fn viewer(&self) -> Viewer<'_> {
        Viewer::new(&self.view, self.clubs.as_deref(), &self.lens)
    }

    /// The work that `at` names, and the crum of that revision, which can be read.
    pub(crate) fn readable(&self, at: At<'_>) -> Result<(ShownWork<'_>, Crum)> {
        let work = self.viewer().work_named(at.name)?;
        let crum = work.readable(at.select)?;
        Ok((work, crum))
    }
}

/// The clubs of a reader who had `own` and is now limited to `clubs`. That never widens them.
pub(crate) fn narrowed(had: Option<&[u64]>, clubs: &[u64]) -> Arc<[u64]> {
    clubs.iter().copied().filter(|club| had.is_none_or(|had| had.contains(club))).collect()
}
