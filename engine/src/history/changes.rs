//! Recent changes: the commits that changed works or links, with who made them and why.

use xudanu_format::catalog::{Change, DatedEntry};

use super::{
    commit_content::CommitContent,
    updates::{self, Update},
};
use crate::{
    Result,
    catalog::{lookup, scope::ScopedView},
};

/// Which commits [`Snapshot::changes`](crate::Snapshot::changes) lists.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Changes {
    before: Option<u64>,
    author: Option<String>,
    prefix: String,
}

impl Changes {
    /// All of them.
    pub fn new() -> Self {
        Self::default()
    }

    /// Only those before commit `lsn`. For the next page, pass the last `lsn` of this one.
    pub fn before(self, lsn: u64) -> Self {
        Self { before: Some(lsn), ..self }
    }

    /// Only those with a revision by this author. For an author that is written as
    /// `Name <address>`, the name or the address alone will do.
    pub fn author(self, author: &str) -> Self {
        Self { author: Some(author.into()), ..self }
    }

    /// Only those that changed a work whose name starts with `prefix`, and only those changes.
    pub fn prefix(self, prefix: &str) -> Self {
        Self { prefix: prefix.into(), ..self }
    }

    fn wants_author(&self, author: &str) -> bool {
        let parts = author.strip_suffix('>').and_then(|rest| rest.rsplit_once(" <"));
        self.author.as_deref().is_none_or(|wanted| {
            wanted == author
                || parts.is_some_and(|(name, address)| [name, address].contains(&wanted))
        })
    }

    fn wants_update(&self, update: &Update) -> bool {
        match update {
            Update::Described { work, .. }
            | Update::Revised { work, .. }
            | Update::Deleted { work, .. }
            | Update::Branch { work, .. }
            | Update::RevisionsGone { work, .. } => work.starts_with(&self.prefix),
            Update::WorkPurged { .. } | Update::Link { .. } => self.prefix.is_empty(),
            Update::Record { .. } => false,
        }
    }
}

/// One commit, from [`Snapshot::changes`](crate::Snapshot::changes).
///
/// Its time, author and message are those of its last revision. A commit without one, such as a
/// rename, has the time at which it was made, and no author.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Changeset {
    /// Its number.
    pub lsn: u64,
    /// When, in milliseconds since 1970.
    pub time_ms: i64,
    /// Who.
    pub author: String,
    /// Why.
    pub message: String,
    /// What it did, without server records.
    pub updates: Vec<Update>,
}

/// See [`crate::Snapshot::changes`].
pub(crate) fn changes(
    scope: &ScopedView,
    wanted: &Changes,
) -> impl Iterator<Item = Result<Changeset>> + Send + use<> {
    let last = wanted.before.map_or(u64::MAX, |lsn| lsn.saturating_sub(1)).min(scope.lsn());
    let scope = scope.clone();
    let wanted = wanted.clone();
    (1..=last).rev().filter_map(move |lsn| changeset(&scope, &wanted, lsn).transpose())
}

fn changeset(scope: &ScopedView, wanted: &Changes, lsn: u64) -> Result<Option<Changeset>> {
    let content = CommitContent::read(scope, lsn)?;
    let viewer = scope.viewer();
    let mut updates = updates::updates_of(scope, &content)?;
    // The time, author and message of all that has them and is wanted, the revisions last.
    let mut bylines = Vec::new();
    for change in &content.changes {
        if let Change::Dated(DatedEntry { work, time, name, author, message }) = change
            && let Some((entry, _)) = viewer.work_at(*work)?
            && entry.name.starts_with(&wanted.prefix)
        {
            let work = viewer.name_of(&entry)?;
            updates.push(match name.is_empty() {
                true => Update::Deleted { work, work_id: entry.id },
                false => Update::Described { work, work_id: entry.id },
            });
            bylines.push((*time, author.clone(), message.clone()));
        }
    }
    updates.retain(|update| wanted.wants_update(update));
    updates.dedup();
    if updates.is_empty() {
        return Ok(None);
    }
    for crum in &content.crums {
        if let Some((entry, work)) = viewer.work_at(crum.work)?
            && entry.name.starts_with(&wanted.prefix)
            && work.unfiltered().is_readable(crum)?
        {
            let details = lookup::details(&scope.view, crum)?;
            bylines.push((crum.time, details.author, details.message));
        }
    }
    if bylines.is_empty() {
        bylines.push((content.time, String::new(), String::new()));
    }
    let byline = bylines.into_iter().rfind(|(_, author, _)| wanted.wants_author(author));
    Ok(byline.map(|(time_ms, author, message)| Changeset {
        lsn,
        time_ms,
        author,
        message,
        updates,
    }))
}
