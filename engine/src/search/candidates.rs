//! From the passage index to the homes that are worth looking at.

use std::collections::BTreeSet;

use foldhash::HashMap;
use xudanu_recovery::parallel;

use super::target::Target;
use crate::{
    Result,
    catalog::lookup,
    indexing::{index, keys, passage_lookup::PassageLookup, postings::key_of_mention},
    streams::view::View,
    tables::entries::Bytes,
    text::{grams::push_grams, pattern::Needs, sharing::SHORTEST_SHARED, skeleton::push_skeleton},
};

/// The most grams of a passage that are looked up.
const MAX_GRAMS: usize = 64;
/// A gram with so few postings is worth starting from at once.
const RARE: usize = 12;
/// So few homes are quicker to read than to rule out, once several grams have failed to.
const FEW: usize = 4;

/// A long stretch of a text holds one whole of the parts of this length that start at every [`STEP`] bytes.
const PART: usize = SHORTEST_SHARED - STEP + 1;
const STEP: usize = 12;

/// Sorted homes; or none, if the index cannot tell and any home may do.
pub(super) type Homes = Option<Vec<u32>>;

/// The works that were forked from one another. A fork's first edition is indexed only under its
/// source, so a fork is taken to have every key that its source has.
struct Forks<'a> {
    view: &'a View,
    /// False in most stores, which spares every look-up.
    are_any: bool,
}

impl Forks<'_> {
    /// `homes`, and all that can be reached from them by way of the keys that `next` makes. Also each
    /// step that was taken, from and to.
    fn reach(&self, homes: Vec<u32>, next: fn(u32) -> Bytes) -> Result<(Vec<u32>, Vec<[u32; 2]>)> {
        let mut steps = Vec::new();
        if !self.are_any {
            return Ok((homes, steps));
        }
        let mut all = BTreeSet::from_iter(homes.iter().copied());
        let mut pending = homes;
        while let Some(home) = pending.pop() {
            for (key, _) in index::scan_below(self.view, &next(home))? {
                let other = keys::last_number(&key);
                steps.push([home, other]);
                pending.extend(all.insert(other).then_some(other));
            }
        }
        Ok((all.into_iter().collect(), steps))
    }
}

/// Some homes, of which those without a key are ruled out one key after another.
struct Survivors {
    /// The homes, and the sources of those that are forks.
    homes: Vec<u32>,
    is_left: Vec<bool>,
    /// The index of a source and of its fork, with the lowest sources first.
    forks: Vec<[usize; 2]>,
}

impl Survivors {
    fn new(forks: &Forks<'_>, homes: Vec<u32>) -> Result<Self> {
        let (all, steps) = forks.reach(homes.clone(), keys::sources)?;
        let index = |home: u32| all.partition_point(|&other| other < home);
        let mut forks =
            Vec::from_iter(steps.into_iter().map(|[fork, source]| [index(source), index(fork)]));
        forks.sort_unstable();
        let is_left =
            all.iter().map(|home| forks.is_empty() || homes.binary_search(home).is_ok()).collect();
        Ok(Self { homes: all, is_left, forks })
    }

    fn count(&self) -> usize {
        self.is_left.iter().filter(|&&is_left| is_left).count()
    }

    fn require(&mut self, lookup: &mut PassageLookup<'_>, key: u32) -> Result<()> {
        let mut lacking = lookup.lacking(key, &self.homes)?.into_iter().peekable();
        let mut has =
            Vec::from_iter(self.homes.iter().map(|home| lacking.next_if_eq(home).is_none()));
        // A source mostly has a lower number than its fork, so one round is mostly enough.
        while self.forks.iter().any(|&[source, fork]| has[source] && !has[fork]) {
            self.forks.iter().for_each(|&[source, fork]| has[fork] |= has[source]);
        }
        self.is_left.iter_mut().zip(has).for_each(|(is_left, has)| *is_left &= has);
        if self.forks.is_empty() {
            self.homes = self.left();
            self.is_left = vec![true; self.homes.len()];
        }
        Ok(())
    }

    fn left(&self) -> Vec<u32> {
        self.homes
            .iter()
            .zip(&self.is_left)
            .filter(|(_, is_left)| **is_left)
            .map(|(&home, _)| home)
            .collect()
    }
}

/// Asks the index for one query.
struct Asker<'a> {
    forks: Forks<'a>,
    lookup: PassageLookup<'a>,
    /// The counts of the keys that have proved not to be rare.
    counts: HashMap<u32, usize>,
}

impl<'a> Asker<'a> {
    fn new(view: &'a View) -> Result<Self> {
        let are_any = index::get(view, keys::ANY_FORK)?.is_some();
        Ok(Self {
            forks: Forks { view, are_any },
            lookup: PassageLookup::new(view),
            counts: HashMap::default(),
        })
    }

    /// The homes that have all of `keys` and are not `known`, and perhaps a few others.
    fn homes_with_all(&mut self, keys: &[u32], known: impl Fn(u32) -> bool) -> Result<Homes> {
        let view = self.forks.view;
        let mut rest = self.lookup.rare_first(keys)?.into_iter().take(MAX_GRAMS);
        let mut counted = Vec::new();
        let mut rare = None;
        while rare.is_none()
            && let Some(key) = rest.next()
        {
            let count = match self.counts.get(&key) {
                Some(&count) => count,
                None => {
                    let postings = self.lookup.postings(key, RARE)?;
                    rare = postings.homes;
                    self.counts.extend(rare.is_none().then_some((key, postings.count)));
                    postings.count
                }
            };
            counted.push((count, key));
        }
        counted.sort_unstable();
        let Some((&(_, rarest), others)) = counted.split_first() else { return Ok(None) };
        if rare.is_none() {
            rare = self.lookup.postings(rarest, usize::MAX)?.homes;
        }
        let (mut homes, _) = self.forks.reach(rare.unwrap_or_default(), keys::forks)?;
        homes.retain(|&home| home <= view.totals.homes && !known(home));

        let mut survivors = Survivors::new(&self.forks, homes)?;
        let mut in_vain = 0;
        for key in others.iter().map(|&(_, key)| key).chain(rest) {
            let before = survivors.count();
            if before == 0 || (before <= FEW && in_vain >= 2 * before - 1) {
                break;
            }
            survivors.require(&mut self.lookup, key)?;
            in_vain = if survivors.count() == before { in_vain + 1 } else { 0 };
        }
        Ok(Some(survivors.left()))
    }

    fn homes_with_skeleton(&mut self, skeleton: &[u8]) -> Result<Homes> {
        let mut keys = Vec::with_capacity(skeleton.len() / 3);
        push_grams(skeleton, &mut keys);
        self.homes_with_all(&keys, |_| false)
    }

    fn homes_that_meet(&mut self, needs: &Needs) -> Result<Homes> {
        let parts = match needs {
            Needs::Bytes(skeleton) => return self.homes_with_skeleton(skeleton),
            Needs::All(parts) | Needs::Any(parts) => parts,
        };
        let lists =
            parts.iter().map(|part| self.homes_that_meet(part)).collect::<Result<Vec<_>>>()?;
        Ok(match needs {
            Needs::All(_) => lists.into_iter().flatten().reduce(|mut all, next| {
                all.retain(|home| next.binary_search(home).is_ok());
                all
            }),
            _ => {
                let lists = lists.into_iter().collect::<Option<Vec<_>>>();
                lists.map(|lists| BTreeSet::from_iter(lists.concat()).into_iter().collect())
            }
        })
    }
}

/// Every home that holds `target` in any edition, and some others.
pub(super) fn candidates(view: &View, target: &Target) -> Result<Homes> {
    let mut asker = Asker::new(view)?;
    match target {
        Target::Passage(needle) => asker.homes_with_skeleton(&needle.skeleton),
        Target::Pattern(pattern) => asker.homes_that_meet(&pattern.needs),
        Target::Mention(hash) => asker.homes_with_all(&[key_of_mention(hash)], |_| false),
    }
}

/// `homes`, or else those of all works and standalone editions.
pub(super) fn or_all(view: &View, homes: Homes) -> Result<Vec<u32>> {
    let all = || {
        Ok([
            lookup::numbers_under(view, keys::WORKS)?,
            lookup::numbers_under(view, keys::STANDALONE_HOMES)?,
        ]
        .concat())
    };
    homes.map_or_else(all, Ok)
}

/// Every home that has ever held a long stretch of a folded text, and some others.
pub(super) fn sharing_with(view: &View, folded: &str) -> Result<Vec<u32>> {
    /// The parts that one thread takes at a time. Fewer would ask again about homes that are found.
    const SHARE: usize = 1024;
    let starts = Vec::from_iter((0..folded.len()).step_by(SHARE * STEP));
    let shares = parallel::map(&starts, |&start| {
        let parts = folded.as_bytes()[start..].windows(PART).step_by(STEP);
        homes_with_any(view, parts.take(SHARE))
    });
    let found = shares.into_iter().collect::<Result<Option<Vec<_>>>>()?;
    or_all(view, found.map(|shares| BTreeSet::from_iter(shares.concat()).into_iter().collect()))
}

/// The homes that may hold any of `parts`, in no order; none if the index cannot tell.
fn homes_with_any<'a>(
    view: &View,
    parts: impl Iterator<Item = &'a [u8]>,
) -> Result<Option<Vec<u32>>> {
    let mut asker = Asker::new(view)?;
    let mut found = foldhash::HashSet::default();
    let mut skeleton = Vec::new();
    let mut keys = Vec::new();
    for part in parts {
        skeleton.clear();
        keys.clear();
        push_skeleton(part, &mut skeleton);
        push_grams(&skeleton, &mut keys);
        match asker.homes_with_all(&keys, |home| found.contains(&home))? {
            Some(homes) => found.extend(homes),
            None => return Ok(None),
        }
    }
    Ok(Some(found.into_iter().collect()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        rope::piece::fresh_runs,
        search::target::Matching,
        text::tests::random_letters,
        write::editions::tests::{add_edits, add_pieces, new_draft},
    };

    #[test]
    fn the_candidates_are_the_homes_that_hold_a_passage_and_their_forks() {
        let mut rng = fastrand::Rng::with_seed(1);
        let [rare, common, absent] = [(); 3].map(|()| random_letters(&mut rng, 30));
        let mut draft = new_draft();
        let count = 70;
        for _ in 0..count {
            let home = draft.new_home().unwrap();
            let text = random_letters(&mut rng, 100)
                + &common
                + if home.is_multiple_of(30) { &rare } else { "" };
            add_pieces(&mut draft, home, fresh_runs(&text).collect());
        }
        // A fork of home 30, and a fork of that fork.
        let mut base = 29;
        for _ in 0..2 {
            let home = draft.new_home().unwrap();
            base = add_edits(&mut draft, home, Some(base), Vec::new());
        }
        let homes = |passage: &str, regex| {
            let target = Target::text(passage, Matching { regex, ..Matching::default() }).unwrap();
            candidates(&draft.view, &target).unwrap()
        };
        let with_rare = Some(vec![30, 60, count + 1, count + 2]);
        assert_eq!(homes(&rare, false), with_rare);
        assert_eq!(homes(&format!("{common}.*({rare}|{absent})"), true), with_rare);
        assert_eq!(homes(&common, false), Some(Vec::from_iter(1..=count + 2)));
        assert_eq!(homes(&absent, false), Some(Vec::new()));
        assert_eq!(homes(&rare[..7], false), None);
        assert_eq!(homes(&format!("{rare}|x"), true), None);
    }
}
