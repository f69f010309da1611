//! The canopy: flags ORed over runs of crums, so that a filtered query skips most of them.
//!
//! The runs are those of a Fenwick tree over the log: crum `n` covers the last `2^k` crums up to
//! itself, where `2^k` is the largest power of two that divides `n + 1`. So appending one changes
//! no other. Many ids share a flag; flags only prune, and the details decide.

use xudanu_format::{catalog::Details, records::Crum};

use super::numbers::Numbers;
use crate::streams::view::View;

/// The canopies of runs this long or longer are in the index too, which spares a query from
/// unpacking a block of the log for each run that it skips.
pub(crate) const INDEXED_RUN: u64 = 16;
pub(crate) const PUBLIC: u128 = 1 << 9;
/// The flags for clubs, and as many again for endorsements.
const ID_FLAGS: u64 = 59;

fn id_flags(first: u64, ids: &[u64]) -> u128 {
    ids.iter().fold(0, |flags, id| flags | 1 << (first + id % ID_FLAGS))
}

pub(crate) fn flags(kinds: u16, clubs: &[u64], endorsements: &[u64]) -> u128 {
    u128::from(kinds) | id_flags(10, clubs) | id_flags(10 + ID_FLAGS, endorsements)
}

pub(crate) fn own_flags(kinds: u16, details: &Details) -> u128 {
    flags(kinds, &details.read_clubs, &details.endorsements)
        | if details.read_clubs.is_empty() { PUBLIC } else { 0 }
}

/// The flags of the `run - 1` crums before crum `number`. One that cannot be read might have any.
fn flags_before(view: &View, number: u64, run: u64) -> u128 {
    let runs = (0..run.trailing_zeros()).map(|level| view.record::<Crum>(number - (1 << level)));
    runs.fold(0, |flags, crum| flags | crum.map_or(u128::MAX, |crum| crum.canopy))
}

/// The canopy of crum `number`.
pub(crate) fn canopy_for(view: &View, number: u64, of_crum: u128) -> u128 {
    of_crum | flags_before(view, number, number + 1)
}

/// What the index keeps of a crum that ends an indexed run: its canopy, and the flags of the rest
/// of that run.
pub(crate) fn summary(view: &View, number: u64, canopy: u128) -> [u64; 4] {
    let near = flags_before(view, number, INDEXED_RUN);
    [canopy, canopy >> 64, near, near >> 64].map(|half| half as u64)
}

pub(crate) fn read_summary(value: &[u8]) -> [u128; 2] {
    let mut halves = Numbers::of(value).chain(std::iter::repeat(u64::MAX)).map(u128::from);
    [(); 2].map(|()| halves.by_ref().take(2).zip([0, 64]).map(|(half, shift)| half << shift).sum())
}
