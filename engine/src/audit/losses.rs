//! What repairs have given up, and a copy of the store could bring back.

use std::collections::BTreeSet;

use xudanu_format::{
    catalog::{BlobEntry, StandaloneEntry, WorkEntry},
    records::{CommitRecord, Crum, State},
};

use crate::{
    Result,
    catalog::{attachment::Attachment, lineage::Lineage, lookup, made_up, revision::Availability},
    indexing::{index, keys},
    streams::view::View,
};

/// Whether a revision of a live work reads as lost.
pub(crate) fn is_lost(view: &View, home: u32, rev: u32) -> Result<bool> {
    let lineage = Lineage::at(view, home)?;
    Ok(lookup::work(view, home)?.is_some()
        && lineage.availability(&lineage.crum(rev)?)? == Availability::Lost)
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
        let mut gaps = Self::default();
        for entry in index::scan(view, keys::GONE) {
            let key = entry?.0;
            gaps.lost += u64::from(is_lost(view, keys::home_in(&key), keys::last_number(&key))?);
        }
        let absent = Attachment::absent(view)?;
        gaps.lost += absent.iter().filter(|(_, is_lost)| *is_lost).count() as u64;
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
