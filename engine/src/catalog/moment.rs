//! A point in the store's past, and which changes had been made by then.

use xudanu_format::{StreamKind, records::CommitRecord};

use super::lookup::Entry;
use crate::{
    Result,
    indexing::{index, keys, numbers::Numbers},
    streams::view::View,
};

/// A point in the store's past.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Moment {
    /// Just after commit `lsn`, when the log of changes had this length.
    Commit { lsn: u64, changes: u64 },
    /// Everything goes by its own time, whichever commit brought it here.
    Time(i64),
}

impl Moment {
    /// Just after a commit. For that of an open transaction, as far as it has come.
    pub fn after_commit(view: &View, lsn: u64) -> Result<Self> {
        let totals = if lsn > view.totals.lsn { view.totals } else { view.totals_at(lsn)? };
        Ok(Self::Commit { lsn, changes: totals.changes })
    }

    /// Whether the change at `offset`, which has this stamp, had been made.
    pub fn includes(self, view: &View, offset: u64, stamp: i64) -> Result<bool> {
        Ok(match self {
            Self::Commit { changes, .. } => offset < changes,
            Self::Time(time) => stamp <= time || time_of(view, offset, stamp)? <= time,
        })
    }

    /// The changes that a branch or a link has had, each with its offset, the latest first. Those
    /// of later commits are left out, but those of later times are not.
    pub fn versions<E: Entry>(
        self,
        view: &View,
        key: &[u8],
    ) -> impl Iterator<Item = Result<(u64, E)>> {
        let end = match self {
            Self::Commit { changes, .. } => changes,
            Self::Time(_) => u64::MAX,
        };
        let latest = end.checked_sub(1).map(|last| keys::version(key, last));
        let entries = latest.map(|from| index::scan_from(view, &keys::versions(key), &from));
        entries.into_iter().flatten().map(|entry| {
            let (key, len) = entry?;
            let offset = !keys::last_offset(&key);
            let extent =
                StreamKind::Changes.log().extent(offset, Numbers::of(&len).next().unwrap_or(0));
            Ok((offset, E::decode(&[], &view.read(extent)?)?))
        })
    }
}

/// When the change at `offset` was made. Its stamp says so, in whichever store that was, unless the
/// stamp had to be raised above an earlier one. It cannot have been made after its commit here.
pub(crate) fn time_of(view: &View, offset: u64, stamp: i64) -> Result<i64> {
    let mut time = stamp;
    let mut unsure = 0..view.totals.lsn;
    while !unsure.is_empty() {
        let middle = unsure.start.midpoint(unsure.end);
        let commit: CommitRecord = view.record(middle)?;
        if commit.totals.changes <= offset {
            unsure.start = middle + 1;
        } else {
            unsure.end = middle;
            time = stamp.min(commit.time);
        }
    }
    Ok(time)
}
