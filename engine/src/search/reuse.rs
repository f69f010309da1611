//! The passages of a revision that other works hold too.

use std::{collections::BTreeMap, ops::Range, sync::Arc};

use xudanu_recovery::parallel;

use super::{
    candidates,
    first_holder::{First, FirstFinder},
};
use crate::{
    Result,
    catalog::{at::At, scope::ScopedView},
    edition::load,
    settings::limits,
    text::{sequence::Hunk, sharing::Sharer},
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
    let (work, crum) = scope.readable(at.into())?;
    let here =
        Sighting { work: work.name().into(), revision: crum.rev, time_ms: crum.time, span: 0..0 };
    shared_passages(scope, &load::text(&scope.view, crum.edition)?, Some((crum.work, here)))
}

/// See [`crate::Snapshot::reuse_of_text`].
pub(crate) fn reuse_of_text(scope: &ScopedView, text: &str) -> Result<Vec<Reuse>> {
    limits::check("the size of a text in bytes", text.len(), limits::PASSAGE_BYTES)?;
    shared_passages(scope, text, None)
}

/// `own` is the home and the revision of the text, if it is in the store.
fn shared_passages(
    scope: &ScopedView,
    text: &str,
    own: Option<(u32, Sighting)>,
) -> Result<Vec<Reuse>> {
    let sharer = Sharer::new(text);
    let homes = candidates::sharing_with(&scope.view, &sharer.folded.text)?;
    let mut homes = scope.lens.shown_homes(&scope.view, homes)?;
    homes.retain(|home| own.as_ref().is_none_or(|(own, _)| own != home));
    let mut shared = BTreeMap::<(usize, usize), Vec<Sighting>>::new();
    for found in parallel::map(&homes, |&home| sightings_in_heads(scope, &sharer, home)) {
        for (span, sighting) in found? {
            shared.entry((span.start, span.end)).or_default().push(sighting);
        }
    }

    let bytes: Vec<usize> = text.char_indices().map(|(byte, _)| byte).chain([text.len()]).collect();
    let finder = FirstFinder::new(scope);
    let spans = Vec::from_iter(shared.keys().copied());
    let firsts =
        parallel::map(&spans, |&(start, end)| finder.first_holder(&text[bytes[start]..bytes[end]]));
    let mut found = Vec::new();
    for (((start, end), mut elsewhere), first) in shared.into_iter().zip(firsts) {
        elsewhere.sort_by(|a, b| a.work.cmp(&b.work));
        let span = start as u64..end as u64;
        // A stretch that starts amid the marks of a letter is no match for a search.
        let here = own.as_ref().map(|(_, here)| Sighting { span: span.clone(), ..here.clone() });
        let first = first?.map(|First { work, crum, chars }| Sighting {
            work,
            revision: crum.rev,
            time_ms: crum.time,
            span: chars,
        });
        let first = first.or(here).unwrap_or_else(|| elsewhere[0].clone());
        found.push(Reuse { span, elsewhere, first });
    }
    Ok(found)
}

/// What the heads of the work at `home` share with a text: each span of that text, and where it is.
fn sightings_in_heads(
    scope: &ScopedView,
    sharer: &Sharer<'_>,
    home: u32,
) -> Result<Vec<(Range<usize>, Sighting)>> {
    let mut found = Vec::new();
    let Some((entry, work)) = scope.viewer().work_at(home)? else { return Ok(found) };
    if work.is_deleted()? {
        return Ok(found);
    }
    let name = Arc::<str>::from(scope.viewer().name_of(&entry)?);
    for head in work.all_heads()? {
        let crum = work.crum(head)?;
        if !work.unfiltered().is_readable(&crum)? {
            continue;
        }
        for Hunk { old, new } in sharer.shared_with(&load::text(&scope.view, crum.edition)?) {
            let span = old.start as u64..old.end as u64;
            found.push((
                new,
                Sighting { work: name.clone(), revision: head, time_ms: crum.time, span },
            ));
        }
    }
    Ok(found)
}
