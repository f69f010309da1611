//! What an import or a pull could not make readable.

use std::collections::BTreeSet;

use xudanu_format::{RevisionId, WorkId};

use crate::{
    Result,
    audit::losses::is_lost,
    catalog::{attachment::Attachment, lookup},
    indexing,
    search::attachments,
    streams::view::View,
};

/// What was lacking at some point. A later event may still bring it, or purge what needs it, so it
/// is counted only at the end.
#[derive(Default)]
pub(crate) struct Shortfall {
    pub attachments: BTreeSet<Attachment>,
    /// They came as edits of content that is nowhere to be had.
    pub revisions: BTreeSet<(WorkId, RevisionId)>,
}

impl Shortfall {
    #[cfg(feature = "replication")]
    pub fn append(&mut self, other: &mut Self) {
        self.attachments.append(&mut other.attachments);
        self.revisions.append(&mut other.revisions);
    }

    /// How many are still lacking. What the source itself lists as lost was copied as it is.
    pub fn count(&self, view: &View) -> Result<u64> {
        let mut count = 0;
        for &attachment in &self.attachments {
            let is_listed = attachment.status(view)?.is_some_and(|status| status.is_lost);
            count += u64::from(!is_listed && attachments::is_missing(attachment, view)?);
        }
        for &(work, id) in &self.revisions {
            if let Some(work) = lookup::work_by_id(view, work)?.filter(|work| !work.purged)
                && let Some(rev) = indexing::revisions::by_id(view, work.work, id)?
            {
                count += u64::from(is_lost(view, work.work, rev)?);
            }
        }
        Ok(count)
    }
}
