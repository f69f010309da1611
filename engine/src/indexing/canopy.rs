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
pub(crate) const INDEXED_RUN: u64 = 64;
/// The flag of a revision that has no read clubs. The nine bits below it are the kinds of element.
pub(crate) const PUBLIC: u128 = 1 << 9;
/// The flags of public text. Most runs have just these, and then have no entry in the index.
pub(crate) const USUAL: u128 = PUBLIC | 1;
/// The flags for clubs, and as many again for endorsements.
const ID_FLAGS: u64 = 59;

fn id_flags(first: u64, ids: &[u64]) -> u128 {
    ids.iter().fold(0, |flags, id| flags | 1 << (first + id % ID_FLAGS))
}

/// The flags that stand for these kinds of element, read clubs and endorsements.
pub(crate) fn flags(kinds: u16, clubs: &[u64], endorsements: &[u64]) -> u128 {
    u128::from(kinds) | id_flags(10, clubs) | id_flags(10 + ID_FLAGS, endorsements)
}

/// The flags of one revision.
pub(crate) fn own_flags(kinds: u16, details: &Details) -> u128 {
    flags(kinds, &details.read_clubs, &details.endorsements)
        | if details.read_clubs.is_empty() { PUBLIC } else { 0 }
}

/// The flags of the crums before crum `number` in a run that ends with it. The length of the run is
/// the largest power of two that divides `run`. A crum that cannot be read might have any flag.
fn flags_before(view: &View, number: u64, run: u64) -> u128 {
    let runs = (0..run.trailing_zeros()).map(|level| view.record::<Crum>(number - (1 << level)));
    runs.fold(0, |flags, crum| flags | crum.map_or(u128::MAX, |crum| crum.canopy))
}

/// The canopy of crum `number`, whose own flags are `of_crum`.
pub(crate) fn canopy_for(view: &View, number: u64, of_crum: u128) -> u128 {
    of_crum | flags_before(view, number, number + 1)
}

/// What the index keeps of a crum that ends an indexed run: its canopy, and the flags of the rest
/// of that run.
pub(crate) fn summary(view: &View, number: u64, canopy: u128) -> [u64; 4] {
    let near = flags_before(view, number, INDEXED_RUN);
    [canopy, canopy >> 64, near, near >> 64].map(|half| half as u64)
}

/// The two sets of flags that [`summary`] wrote. Whatever is cut off reads as every flag.
pub(crate) fn read_summary(value: &[u8]) -> [u128; 2] {
    let mut halves = Numbers::of(value).chain(std::iter::repeat(u64::MAX)).map(u128::from);
    [(); 2].map(|()| halves.by_ref().take(2).zip([0, 64]).map(|(half, shift)| half << shift).sum())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::write::editions::tests::new_draft;

    #[test]
    fn a_canopy_has_the_flags_of_just_the_run_that_its_crum_ends() {
        let mut draft = new_draft();
        // Crum `n` has flag `n`, so a run of crums has a run of flags.
        let flags_of = |crums: std::ops::Range<u64>| crums.map(|number| 1 << number).sum::<u128>();
        for number in 0..128u64 {
            let canopy = canopy_for(&draft.view, number, 1 << number);
            let run = 1 << (number + 1).trailing_zeros();
            assert_eq!(canopy, flags_of(number + 1 - run..number + 1));
            if run >= INDEXED_RUN {
                let value = Numbers::encode(summary(&draft.view, number, canopy));
                assert_eq!(
                    read_summary(&value),
                    [canopy, flags_of(number + 1 - INDEXED_RUN..number)]
                );
            }
            draft.put_record(number, &Crum { canopy, ..Crum::default() }).unwrap();
            draft.view.totals.crums += 1;
        }
    }

    #[test]
    fn what_cannot_be_read_prunes_nothing() {
        assert_eq!(canopy_for(&new_draft().view, 1, 0), u128::MAX);
        assert_eq!(read_summary(&[]), [u128::MAX; 2]);
    }

    #[test]
    fn kinds_clubs_and_endorsements_never_share_a_flag() {
        let ids = Vec::from_iter((0..200).chain([u64::MAX]));
        let groups = [flags(0x1ff, &[], &[]), PUBLIC, flags(0, &ids, &[]), flags(0, &[], &ids)];
        assert_eq!(groups.map(u128::count_ones), [9, 1, 59, 59]);
        assert_eq!(groups.into_iter().fold(0, |all, group| all | group), u128::MAX);
    }
}
