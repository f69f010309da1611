//! The lives of a passage's occurrences: when each came into a work, and when it left.

use std::{ops::Range, sync::Arc};

use foldhash::HashMap;
use xudanu_format::{WorkId, content::Size, records::Crum};
use xudanu_recovery::parallel;

use super::{
    candidates, filter,
    holders::{self, Searched},
    options::Search,
    scan::{Matches, WorkScan},
    target::Target,
};
use crate::{
    Result,
    catalog::{scope::ScopedView, viewer::ShownWork},
    edition::load,
    streams::view::View,
    text::{
        sequence::{kept_by, token_diff},
        skeleton::skeleton_of,
    },
};

/// The code points on each side of an occurrence by which it is told from the others.
const CONTEXT: u64 = 40;
/// How many bytes of the skeleton of that count, so that new line ends and indentation change nothing.
const CONTEXT_BYTES: usize = 16;

/// One unbroken life of an occurrence, from [`Snapshot::lifetimes`](crate::Snapshot::lifetimes).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lifetime {
    /// The name of the work.
    pub work: Arc<str>,
    /// The id of the work.
    pub work_id: WorkId,
    /// The revision that added it.
    pub first: u32,
    /// The latest revision that has it.
    pub last: u32,
    /// The revision that removed it; none if a head still has it, even that of a deleted work.
    pub removed_in: Option<u32>,
    /// Where it is in the revision `last`, in code points.
    pub chars: Range<u64>,
}

/// A revision's occurrences, each with the index of its life.
struct Holding {
    edition: u64,
    found: Arc<Matches>,
    lives: Vec<usize>,
}

impl Holding {
    /// What stands before each occurrence, and after it.
    fn contexts(&self, view: &View) -> Result<Vec<[Vec<u8>; 2]>> {
        let edition = load::edition(view, self.edition)?;
        let context = |Range { start, end }: &Range<Size>| {
            let before = edition.text_range(start.chars.saturating_sub(CONTEXT)..start.chars)?;
            let after =
                edition.text_range(end.chars..edition.text_chars().min(end.chars + CONTEXT))?;
            let [mut before, mut after] = [before, after].map(|text| skeleton_of(&text));
            before.drain(..before.len().saturating_sub(CONTEXT_BYTES));
            after.truncate(CONTEXT_BYTES);
            Ok([before, after])
        };
        self.found.places.iter().map(context).collect()
    }

    /// Which occurrences of `parent` are which of these. As many as can be are paired: first those
    /// with the same surroundings, then with the same on one side, and the rest in order.
    fn pair_with(&self, parent: &Self, view: &View) -> Result<Vec<(usize, usize)>> {
        let [old_len, new_len] = [parent, self].map(|holding| holding.found.places.len());
        if old_len == new_len || old_len.min(new_len) == 0 {
            return Ok((0..old_len).zip(0..new_len).collect());
        }
        let contexts = [parent.contexts(view)?, self.contexts(view)?];
        let [mut old, mut new] = [old_len, new_len].map(|len| Vec::from_iter(0..len));
        let mut pairs = Vec::new();
        for sides in [0..2, 0..1, 1..2, 0..0] {
            let keys = |of: usize, left: &[usize]| {
                Vec::from_iter(left.iter().map(|&at| &contexts[of][at][sides.clone()]))
            };
            let hunks = token_diff(keys(0, &old).into_iter(), keys(1, &new).into_iter());
            for block in kept_by(hunks.iter().cloned(), old.len()) {
                pairs.extend(block.in_old().zip(block.in_new()).map(|(a, b)| (old[a], new[b])));
            }
            old = hunks.iter().flat_map(|hunk| &old[hunk.old.clone()]).copied().collect();
            new = hunks.iter().flat_map(|hunk| &new[hunk.new.clone()]).copied().collect();
        }
        Ok(pairs)
    }
}

fn lives_in(
    scope: &ScopedView,
    (work, history): (&Searched, &ShownWork<'_>),
    target: &Target,
    search: &Search,
) -> Result<Vec<Lifetime>> {
    const UNBORN: usize = usize::MAX;
    let mut scan = WorkScan::new(history, true)?;
    let mut holdings = HashMap::<u32, Arc<Holding>>::default();
    let mut lives = Vec::<(Lifetime, Crum)>::new();
    let mut next = scan.next(history, target, usize::MAX)?;
    let Some(first) = next.as_ref().map(|(crum, _)| crum.rev) else { return Ok(Vec::new()) };
    for rev in first..history.count()? {
        let Some(crum) = history.find_crum(rev)? else { continue };
        let parents = Vec::from_iter(
            history.parents(&crum)?.iter().filter_map(|rev| holdings.get(rev).cloned()),
        );
        // Nothing says that a revision which cannot be read has changed anything.
        if !history.unfiltered().is_readable(&crum)? {
            holdings.extend(parents.into_iter().next().map(|parent| (rev, parent)));
            continue;
        }
        let found = next.take_if(|(holder, _)| holder.rev == rev).map(|(_, found)| found);
        if found.is_some() {
            next = scan.next(history, target, usize::MAX)?;
        }
        let found = found.unwrap_or_default();
        let mut own =
            Holding { edition: crum.edition, lives: vec![UNBORN; found.places.len()], found };
        let mut taken = foldhash::HashSet::default();
        for parent in &parents {
            for (old, new) in own.pair_with(parent, &scope.view)? {
                if own.lives[new] == UNBORN && taken.insert(parent.lives[old]) {
                    own.lives[new] = parent.lives[old];
                }
            }
        }
        for &life in
            parents.iter().flat_map(|parent| &parent.lives).filter(|life| !taken.contains(life))
        {
            lives[life].0.removed_in.get_or_insert(rev);
        }
        for (life, place) in own.lives.iter_mut().zip(&own.found.places) {
            let (work, work_id) = (work.name.clone(), work.entry.id);
            let chars = place.start.chars..place.end.chars;
            let now = Lifetime { work, work_id, first: rev, last: rev, removed_in: None, chars };
            match lives.get_mut(*life) {
                Some((known, _)) => *known = Lifetime { first: known.first, ..now },
                None => {
                    *life = lives.len();
                    lives.push((now, crum));
                }
            }
        }
        holdings.extend((!own.lives.is_empty()).then(|| (rev, own.into())));
    }
    for holding in history.all_heads()?.iter().filter_map(|head| holdings.get(head)) {
        holding.lives.iter().for_each(|&life| lives[life].0.removed_in = None);
    }
    let mut passed = Vec::new();
    for (life, first) in lives {
        passed.extend(filter::passes(scope, &search.filter, &work.entry, &first)?.then_some(life));
    }
    Ok(passed)
}

/// See [`crate::Snapshot::lifetimes`].
pub(crate) fn lifetimes(
    scope: &ScopedView,
    passage: &str,
    search: &Search,
) -> Result<Vec<Lifetime>> {
    /// The works that are searched before the limit is looked at.
    const BATCH: usize = 64;
    let target = Arc::new(Target::text(passage, search.matching)?);
    let search = search.clone().history(true);
    let limit = search.limit.unwrap_or(usize::MAX);
    let homes = candidates::candidates(&scope.view, &target)?;
    let mut works = holders::works(scope, homes, &target, &search)?;
    let mut all = Vec::new();
    while all.len() < limit {
        let batch = works.by_ref().take(BATCH).collect::<Result<Vec<_>>>()?;
        if batch.is_empty() {
            break;
        }
        let found = parallel::map(&batch, |(work, bookmark)| {
            lives_in(scope, (work, &bookmark.clone().open(scope.viewer())), &target, &search)
        });
        all.extend(found.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten());
    }
    all.truncate(limit);
    Ok(all)
}
