//! Which attachments another store's purge of a revision must leave alone.
//!
//! Such a purge takes along what only the purged revisions held. But the same bytes may have been
//! stored again since, to stay loose or for a revision that is yet to be saved. The purge says
//! nothing about that storing. If the purger meant it too, its purge of the attachment follows,
//! with a stamp that wins.

use std::collections::{BTreeMap, BTreeSet};

use xudanu_format::{
    catalog::{Change, Details},
    records::{CommitRecord, Crum, Totals},
};

use crate::{
    Result,
    catalog::{attachment::Attachment, lineage::Lineage, lookup, revision::Availability},
    streams::view::View,
};

/// When the revisions that are being purged last took an attachment in.
#[derive(Clone, Copy)]
pub(super) struct LastUse {
    clock: i64,
    /// The commit of the last that was saved in this store, or 0. A caller can date a revision in
    /// the past, and then its clock is below the stamp of what was stored for it.
    local_lsn: u64,
}

impl LastUse {
    /// No revision that was ever here took it in.
    pub const NONE: Self = Self { clock: i64::MIN, local_lsn: 0 };

    pub fn by(view: &View, crum: &Crum) -> Result<Self> {
        let is_local = view.decode(crum.details(), Details::decode)?.origin.is_none();
        Ok(Self { clock: crum.clock, local_lsn: if is_local { crum.lsn } else { 0 } })
    }

    pub fn or_later(self, other: Self) -> Self {
        Self { clock: self.clock.max(other.clock), local_lsn: self.local_lsn.max(other.local_lsn) }
    }
}

/// Those of `uses` that were stored after their last use, and for no other purged revision.
pub(super) fn stored_later(
    view: &View,
    uses: &BTreeMap<Attachment, LastUse>,
) -> Result<BTreeSet<Attachment>> {
    let mut later = BTreeMap::new();
    for (&attachment, last_use) in uses {
        if let Some(status) = attachment.status(view)?
            && status.is_here
            && status.stamp > last_use.clock
        {
            later.insert(attachment, (status.stamp, last_use.local_lsn));
        }
    }
    // No index says which commit stored an attachment. Most purges have nothing to look for.
    let mut before = Totals::default();
    for number in 0..view.totals.lsn {
        if later.is_empty() {
            break;
        }
        let commit: CommitRecord = view.record(number)?;
        let changes = view.changes_between(before, commit.totals)?;
        let is_pulled = changes.iter().any(|(_, change)| matches!(change, Change::Cursor(_)));
        for (_, change) in changes {
            let (attachment, stamp, is_purge) = match change {
                Change::Blob(entry) => (Attachment::Blob(entry.hash), entry.stamp, entry.purged),
                Change::Standalone(entry) => {
                    (Attachment::Edition(entry.hash), entry.stamp, entry.purged)
                }
                _ => continue,
            };
            let Some(&(_, local_lsn)) = later.get(&attachment).filter(|now| now.0 == stamp) else {
                continue;
            };
            // A pull or an import joins many commits into one, which is later than their stamps.
            let is_stored_here = !is_pulled && commit.time <= stamp;
            // With the stamp of a purge, it is back only because something held it.
            if is_purge
                || commit.totals.lsn <= local_lsn
                || (is_stored_here && has_purged_revision(view, before, commit.totals)?)
            {
                later.remove(&attachment);
            }
        }
        before = commit.totals;
    }
    Ok(later.into_keys().collect())
}

/// Whether a revision that a commit saved is purged by now.
fn has_purged_revision(view: &View, before: Totals, after: Totals) -> Result<bool> {
    for number in before.crums..after.crums {
        let crum: Crum = view.record(number)?;
        if lookup::work(view, crum.work)?.is_none()
            || Lineage::at(view, crum.work)?.availability(&crum)? == Availability::Purged
        {
            return Ok(true);
        }
    }
    Ok(false)
}
