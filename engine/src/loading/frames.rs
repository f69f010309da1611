//! Checking the frame of a commit against the commit record in it.

use xudanu_format::{
    Extent, StoreId,
    records::{CommitRecord, DETAILS, Record, Totals},
};

/// The store after a frame's commit, by the commit record in it.
pub(crate) fn frame_totals(
    store: StoreId,
    lsn: u64,
    appends: &[(Extent, &[u8])],
) -> Option<Totals> {
    let (_, bytes) = appends.iter().find(|(extent, _)| *extent == CommitRecord::extent(lsn - 1))?;
    let totals = CommitRecord::decode(bytes, store, lsn - 1).ok()?.totals;
    let ends_there = |(extent, _): &(Extent, &[u8])| match totals.log_len(extent.stream.kind) {
        Some(len) => extent.stream.home == 0 && len == extent.end(),
        None => (1..=totals.homes).contains(&extent.stream.home) || extent.stream == DETAILS,
    };
    (totals.lsn == lsn && appends.iter().all(ends_there)).then_some(totals)
}
