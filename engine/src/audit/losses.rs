//! What repairs have given up, and a copy of the store could bring back.

use std::collections::BTreeSet;

use xudanu_format::{
    catalog::{BlobEntry, Change, GoneEntry, StandaloneEntry, WorkEntry},
    records::{CommitRecord, Crum, State, Totals},
};

use crate::{
    Result,
    catalog::{attachment::Attachment, lineage::Lineage, lookup, made_up, revision::Availability},
    indexing::{index, keys},
    search::attachments,
    streams::view::View,
};

/// Whether a revision of a live work reads as lost.
pub(crate) fn is_lost(view: &View, home: u32, rev: u32) -> Result<bool> {
    let lineage = Lineage::at(view, home)?;
    Ok(lookup::work(view, home)?.is_some()
        && lineage.availability(&lineage.crum(rev)?)? == Availability::Lost)
}

/// The stamp of an attachment that is listed as lost on another store's word.
pub(crate) const UNREPORTED: i64 = i64::MIN;

/// Things that a store lists as lost.
#[derive(Default)]
pub(crate) struct Listed {
    /// By home and number.
    pub revisions: BTreeSet<(u32, u32)>,
    pub attachments: BTreeSet<Attachment>,
}

impl Listed {
    pub fn all(view: &View) -> Result<Self> {
        let mut listed = Self::default();
        for entry in index::scan(view, keys::GONE) {
            let key = entry?.0;
            let home = keys::home_in(&key);
            let rev = keys::last_number(&key);
            listed.revisions.extend(is_lost(view, home, rev)?.then_some((home, rev)));
        }
        for (attachment, is_lost) in Attachment::absent(view)? {
            listed.attachments.extend(is_lost.then_some(attachment));
        }
        Ok(listed)
    }

    /// The revisions, and the attachments that live content needs, whose loss no repair of this
    /// store has reported.
    pub fn unreported(view: &View) -> Result<Self> {
        let Self { mut revisions, attachments: lost } = Self::all(view)?;
        // An import or a pull lists a revision as lost in the commit that adds it. A repair does so
        // in a later one.
        let mut before = Totals::default();
        for lsn in 1..=view.totals.lsn {
            if revisions.is_empty() {
                break;
            }
            let after = view.totals_at(lsn)?;
            for (_, change) in view.changes_between(before, after)? {
                let Change::Gone(GoneEntry { work, revs, lost: true }) = change else { continue };
                for rev in revs {
                    if revisions.contains(&(work, rev))
                        && Lineage::at(view, work)?.crum(rev)?.lsn != lsn
                    {
                        revisions.remove(&(work, rev));
                    }
                }
            }
            before = after;
        }
        let mut unreported = Self { revisions, ..Self::default() };
        for attachment in lost {
            if attachment.status(view)?.is_some_and(|status| status.stamp == UNREPORTED)
                && attachments::is_missing(attachment, view)?
            {
                unreported.attachments.insert(attachment);
            }
        }
        Ok(unreported)
    }
}

/// What repairs have left missing.
#[derive(Default)]
pub(crate) struct Gaps {
    /// The number of revisions, blobs and stored editions that read as lost.
    pub lost: u64,
    /// The homes that have had a made-up crum.
    pub guessed: BTreeSet<u32>,
    /// Whether anything may be missing that nothing here lists.
    pub nameless: bool,
}

impl Gaps {
    pub fn of(view: &View) -> Result<Self> {
        let listed = Listed::all(view)?;
        let lost = (listed.revisions.len() + listed.attachments.len()) as u64;
        let mut gaps = Self { lost, ..Self::default() };
        for number in 0..view.totals.crums {
            match view.record(number)? {
                Crum { work: 0, .. } => gaps.nameless = true,
                Crum { work, state: State::Lost, .. } => _ = gaps.guessed.insert(work),
                _ => {}
            }
        }
        for work in lookup::entries::<WorkEntry>(view, keys::WORKS) {
            gaps.nameless |= made_up::is_made_up(view, &work?);
        }
        for number in 0..view.totals.lsn {
            gaps.nameless |= view.record::<CommitRecord>(number)?.writer == 0;
        }
        Ok(gaps)
    }

    pub fn any(&self) -> bool {
        self.lost > 0 || self.nameless || !self.guessed.is_empty()
    }
}

/// Whether a repair has given up anything that a copy of the store could bring back.
pub(crate) fn has_losses(view: &View) -> Result<bool> {
    if view.totals.purges == 0 {
        return Ok(false);
    }
    let mut has_losses = Gaps::of(view)?.any();
    for blob in lookup::entries::<BlobEntry>(view, keys::BLOBS) {
        has_losses |= blob?.lost;
    }
    for edition in lookup::entries::<StandaloneEntry>(view, keys::STANDALONES) {
        has_losses |= edition?.lost;
    }
    Ok(has_losses)
}
