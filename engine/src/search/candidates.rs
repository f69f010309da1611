//! From the passage index to the homes that are worth looking at.

use std::collections::BTreeSet;

use super::scan::Target;
use crate::{
    Result,
    catalog::lookup,
    indexing::{index, keys},
    streams::view::View,
    tables::entries::short_hash,
    text::{fold::push_skeleton, winnow::samples},
};

/// A sample with this many postings says little, and is used only if no other is rarer.
const COMMON: usize = 64;
/// So few homes are quick to read.
const FEW: usize = 3;
/// The most samples of a passage that are looked up.
const MAX_SAMPLES: usize = 32;

/// The homes that have a posting for `hash`. None if there are `limit` postings or more.
pub(super) fn homes_with(view: &View, hash: u32, limit: usize) -> Result<Option<BTreeSet<u32>>> {
    let homes = index::passages(view, hash, limit)?;
    Ok((homes.len() < limit).then(|| homes.into_iter().map(|home| home as u32).collect()))
}

/// Adds the works that were forked from `homes`, whose first edition is indexed only there.
pub(super) fn add_forks(view: &View, homes: &mut BTreeSet<u32>) -> Result<()> {
    let mut pending = Vec::from_iter(homes.iter().copied());
    while let Some(home) = pending.pop() {
        pending.extend(
            index::scan_below(view, &keys::forks(home))?
                .iter()
                .map(|(key, _)| keys::last_number(key))
                .filter(|&fork| homes.insert(fork)),
        );
    }
    Ok(())
}

/// Every home that holds `target` in any edition, and few others.
pub(super) fn candidates(view: &View, target: &Target) -> Result<Vec<u32>> {
    let mut hashes = Vec::new();
    match target {
        Target::Passage(needle) => samples(&needle.skeleton, |_, hash| hashes.push(hash)),
        Target::Mention(hash) => hashes.push(short_hash(hash)),
    }
    // A home that holds the target has every one of its samples, so the sets are intersected. The
    // first pass skips common samples. If all were common, the second takes a few whatever they
    // cost.
    let mut found: Option<BTreeSet<u32>> = None;
    for (limit, count) in [(COMMON, MAX_SAMPLES), (usize::MAX, 4)] {
        if found.is_some() {
            break;
        }
        // From both ends in turn, since far apart samples rule out the most.
        let spread: Vec<u32> =
            hashes.iter().copied().step_by(hashes.len().div_ceil(count).max(1)).collect();
        for &hash in
            spread.iter().zip(spread.iter().rev()).flat_map(|(a, b)| [a, b]).take(spread.len())
        {
            let Some(mut homes) = homes_with(view, hash, limit)? else { continue };
            add_forks(view, &mut homes)?;
            homes.retain(|home| found.as_ref().is_none_or(|found| found.contains(home)));
            // Reading a few homes costs less than look-ups that have stopped ruling any out.
            let stalled = homes.len() <= FEW
                && found.as_ref().is_some_and(|found| found.len() == homes.len());
            if found.insert(homes).len() <= 1 || stalled {
                break;
            }
        }
    }
    match found {
        Some(homes) => Ok(homes.into_iter().filter(|&home| home <= view.totals.homes).collect()),
        // The passage is too short to have a sample, so any home may hold it.
        None => Ok([
            lookup::numbers_under(view, keys::WORKS)?,
            lookup::numbers_under(view, keys::STANDALONE_HOMES)?,
        ]
        .concat()),
    }
}

/// Every home that has ever held a window of `text`, and some others.
pub(super) fn sharing_with(view: &View, text: &str) -> Result<BTreeSet<u32>> {
    let mut skeleton = Vec::new();
    push_skeleton(text.as_bytes(), &mut skeleton);
    let mut hashes = BTreeSet::new();
    samples(&skeleton, |_, hash| hashes.extend([hash]));
    let mut homes = BTreeSet::new();
    for hash in hashes {
        homes.extend(homes_with(view, hash, usize::MAX)?.into_iter().flatten());
    }
    add_forks(view, &mut homes)?;
    Ok(homes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        rope::piece::fresh_runs,
        text::tests::random_letters,
        write::editions::tests::{add_edits, add_pieces, new_draft},
    };

    #[test]
    fn the_candidates_are_the_homes_that_hold_a_passage_and_their_forks() {
        let mut rng = fastrand::Rng::with_seed(1);
        let [rare, common, absent] = [(); 3].map(|()| random_letters(&mut rng, 150));
        let mut draft = new_draft();
        let count = COMMON as u32 + 6;
        for _ in 0..count {
            let home = draft.new_home().unwrap();
            let text =
                random_letters(&mut rng, 100) + &common + if home % 30 == 0 { &rare } else { "" };
            add_pieces(&mut draft, home, fresh_runs(&text).collect());
        }
        // A fork of home 30, and a fork of that fork.
        let mut base = 29;
        for _ in 0..2 {
            let home = draft.new_home().unwrap();
            base = add_edits(&mut draft, home, Some(base), Vec::new());
        }
        let homes =
            |passage| candidates(&draft.view, &Target::passage(passage, false).unwrap()).unwrap();
        assert_eq!(homes(&rare), [30, 60, count + 1, count + 2]);
        assert_eq!(homes(&common), Vec::from_iter(1..=count + 2));
        assert!(homes(&absent).is_empty());
    }
}
