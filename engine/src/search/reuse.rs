//! The passages of a revision that other works hold too.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    ops::Range,
    sync::Arc,
};

use super::{
    candidates,
    find::{Holders, Search},
    scan::Target,
};
use crate::{
    Result,
    catalog::{at::At, lineage::Lineage, scope::ScopedView},
    edition::load,
    text::{fold::fold_with_offsets, regions::RegionFinder, winnow::WINDOW},
};

/// A passage that other works hold too, from [`Snapshot::reuse`](crate::Snapshot::reuse).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reuse {
    /// Where it is in the revision that was asked about, in code points.
    pub span: Range<u64>,
    /// The heads of other works that share just this stretch, sorted by work.
    pub elsewhere: Vec<Sighting>,
    /// The earliest revision of any work, this one included, that holds it.
    pub first: Sighting,
}

/// One place where the passage of a [`Reuse`] appears.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sighting {
    /// The name of the work.
    pub work: Arc<str>,
    /// The number of the revision.
    pub revision: u32,
    /// The time of the revision.
    pub time_ms: i64,
    /// Where the passage is in it, in code points.
    pub span: Range<u64>,
}

/// See [`crate::Snapshot::reuse`].
pub(crate) fn reuse<'a>(scope: &ScopedView, at: impl Into<At<'a>>) -> Result<Vec<Reuse>> {
    let view = &scope.view;
    let (asked, crum) = scope.readable(at.into())?;
    let text = load::text(view, crum.edition)?;
    let homes = candidates::sharing_with(view, &text)?;

    let (folded, offsets) = fold_with_offsets(&text);
    let finder = RegionFinder::new(&folded, WINDOW);
    let mut shared = BTreeMap::<(u64, u64), Vec<Sighting>>::new();
    for home in homes.into_iter().filter(|&home| home != asked.unfiltered().home) {
        let Some((entry, work)) = scope.viewer().work_at(home)? else { continue };
        if work.is_deleted()? {
            continue;
        }
        let name = Arc::<str>::from(scope.viewer().name_of(&entry)?);
        for head in work.all_heads()? {
            let crum = work.crum(head)?;
            if !work.unfiltered().is_readable(&crum)? {
                continue;
            }
            let (other, other_offsets) = fold_with_offsets(&load::text(view, crum.edition)?);
            if finder.shared_with(&other).is_empty() {
                continue;
            }
            // Asked the other way round, so that a stretch that recurs here is found each time.
            for hunk in RegionFinder::new(&other, WINDOW).shared_with(&folded) {
                let span = other_offsets[hunk.old.start].into()..other_offsets[hunk.old.end].into();
                let sighting =
                    Sighting { work: name.clone(), revision: head, time_ms: crum.time, span };
                shared
                    .entry((offsets[hunk.new.start].into(), offsets[hunk.new.end].into()))
                    .or_default()
                    .push(sighting);
            }
        }
    }

    let name = Arc::<str>::from(asked.name());
    let mut earliest = BTreeMap::new();
    let mut found = Vec::new();
    let bytes: Vec<usize> = text.char_indices().map(|(byte, _)| byte).chain([text.len()]).collect();
    for ((start, end), mut elsewhere) in shared {
        elsewhere.sort_by(|a, b| a.work.cmp(&b.work));
        let passage = &text[bytes[start as usize]..bytes[end as usize]];
        let here = Sighting {
            work: name.clone(),
            revision: crum.rev,
            time_ms: crum.time,
            span: start..end,
        };
        let first = first_sighting(scope, passage, &mut earliest)?.unwrap_or(here);
        found.push(Reuse { span: start..end, elsewhere, first });
    }
    Ok(found)
}

/// The revision with the earliest time that holds a passage; of equals, the first committed.
/// `earliest` remembers, for each revision of each work, the least time from there on.
fn first_sighting(
    scope: &ScopedView,
    passage: &str,
    earliest: &mut BTreeMap<u32, Vec<i64>>,
) -> Result<Option<Sighting>> {
    let view = &scope.view;
    let target = Arc::new(Target::passage(passage, false)?);
    let mut homes = Vec::new();
    for home in candidates::candidates(view, &target)? {
        if let Entry::Vacant(unknown) = earliest.entry(home) {
            let times = Lineage::at(view, home)?.times().map(|entry| Ok(entry?.1));
            let times = unknown.insert(times.collect::<Result<_>>()?);
            times.iter_mut().rfold(i64::MAX, |least, time| {
                *time = least.min(*time);
                *time
            });
        }
        homes.extend(earliest[&home].first().map(|&began| (began, home)));
    }
    homes.sort_unstable();
    let mut best: Option<((i64, u64), Sighting)> = None;
    for (began, home) in homes {
        if best.as_ref().is_some_and(|((time, _), _)| *time < began) {
            break;
        }
        for holder in Holders::among(scope, &[home], target.clone(), &Search::new().history(true))?
        {
            let (work, crum, found) = holder?;
            if best.as_ref().is_none_or(|(rank, _)| (crum.time, crum.lsn) < *rank) {
                let span = found.places[0].start.chars..found.places[0].end.chars;
                let sighting = Sighting {
                    work: work.name.clone(),
                    revision: crum.rev,
                    time_ms: crum.time,
                    span,
                };
                best = Some(((crum.time, crum.lsn), sighting));
            }
            let next = earliest[&home].get(crum.rev as usize + 1);
            if best.as_ref().zip(next).is_some_and(|(((time, _), _), next)| time < next) {
                break;
            }
        }
    }
    Ok(best.map(|(_, sighting)| sighting))
}
