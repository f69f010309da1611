//! Whether a commit has made a passage appear.

use super::{
    find::{Hit, hits},
    target::Target,
};
use crate::{
    Result,
    catalog::scope::ScopedView,
    history::updates::{Commit, Update},
};

/// A commit has made a watched passage appear.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Appearance {
    /// The commit.
    pub lsn: u64,
    /// Every occurrence in a revision that holds the passage more often than any of its parents.
    pub hits: Vec<Hit>,
}

/// The revisions of a commit that hold `target` more often than any of their parents.
pub(crate) fn appearances(
    scope: &ScopedView,
    (target, prefix): (&Target, &str),
    commit: Commit,
) -> Result<Vec<Appearance>> {
    let mut appearances = Vec::new();
    for update in commit.updates {
        let Update::Revised { work, work_id, revision } = update else { continue };
        if !work.starts_with(prefix) {
            continue;
        }
        let history = scope.viewer().work_named(&work)?;
        let matches = |rev: u32| {
            let crum = history.crum(rev)?;
            if history.unfiltered().is_readable(&crum)? {
                target.in_edition(&scope.view, crum.edition, usize::MAX)
            } else {
                Ok(Default::default())
            }
        };
        let found = matches(revision)?;
        if found.is_empty() {
            continue;
        }
        let mut most = 0;
        for parent in history.parents(&history.crum(revision)?)? {
            most = most.max(matches(parent)?.places.len());
        }
        if found.places.len() > most {
            appearances.push(Appearance {
                lsn: commit.lsn,
                hits: hits(work.into(), work_id, revision, found.into()).collect(),
            });
        }
    }
    Ok(appearances)
}
