//! What a repair puts in the place of destroyed records. Other stores have never heard of these
//! ids, and a later repair may replace a revision's with the true one.

use xudanu_format::{
    RevisionId, StoreId, WorkId,
    catalog::WorkEntry,
    records::{Crum, State},
};

use crate::streams::view::View;

/// The crum of a revision of which nothing is known but its work and number.
pub(crate) fn lost_crum(store: StoreId, work: u32, rev: u32, lsn: u64) -> Crum {
    let id = RevisionId(
        blake3::hash(&[&store.0[..], &work.to_le_bytes(), &rev.to_le_bytes()].concat()).into(),
    );
    // Taking the revision before it for its parent keeps that one from passing for a head.
    Crum {
        id,
        work,
        rev,
        first_parent: rev.checked_sub(1),
        lsn,
        canopy: u128::MAX,
        state: State::Lost,
        ..Crum::default()
    }
}

/// The id of a work whose entry is destroyed.
pub(crate) fn made_up_id(view: &View, home: u32) -> WorkId {
    let id = lost_crum(view.shared().id, home, u32::MAX, 0).id;
    WorkId(id.0.first_chunk().copied().unwrap_or_default())
}

pub(crate) fn is_made_up(view: &View, work: &WorkEntry) -> bool {
    view.totals.purges > 0 && work.id == made_up_id(view, work.work)
}

/// Whether a repair made up the id of a crum. Once it is purged and erased, its state no longer tells.
pub(crate) fn has_made_up_id(view: &View, crum: &Crum) -> bool {
    crum.state != State::Live && crum.id == lost_crum(view.shared().id, crum.work, crum.rev, 0).id
}
