//! Who wrote each span of a text, and where a span of one revision is in another.

use std::ops::Range;

use super::identity::Identities;
use crate::{
    Result,
    catalog::viewer::ShownWork,
    edition::{load, reading::Edition},
    graph::identity::WorkIdentity,
    rope::origins::Found,
    text::{chars::CharOffsets, folding::Folding, needle::Needle},
};

/// A span of a text, and the revision that introduced it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attribution {
    /// The span, in code points.
    pub span: Range<u64>,
    /// The number of the revision.
    pub revision: u32,
}

pub(crate) fn blame(work: &ShownWork<'_>, rev: u32) -> Result<Vec<Attribution>> {
    let origins = Identities::default().origins(work, rev)?;
    let mut spans = Vec::<Attribution>::new();
    for (start, run) in origins.runs(0..origins.len()) {
        let span = start as u64..(start + run.len) as u64;
        match spans.last_mut() {
            Some(last) if last.revision == run.rev => last.span.end = span.end,
            _ => spans.push(Attribution { span, revision: run.rev }),
        }
    }
    Ok(spans)
}

/// What is left in revision `to` of a span of revision `from`, in the order of `to`.
pub(super) fn remains(
    identities: &mut Identities,
    work: &ShownWork<'_>,
    (from, span): (u32, Range<usize>),
    to: u32,
) -> Result<Vec<Found>> {
    let positions = identities.positions(work, to)?;
    let mut found = Vec::new();
    for (start, run) in identities.origins(work, from)?.runs(span.clone()) {
        let in_span = |part: Found| Found { skipped: start - span.start + part.skipped, ..part };
        found.extend(positions.find(run).map(in_span));
    }
    found.sort_unstable_by_key(|part| part.at.start);
    Ok(found)
}

/// Where a span of `from` is in `to`: from the first of its code points that is left to the last.
/// If a part has moved far off, only the larger part counts. None if nothing is left.
pub(super) fn follow(
    identities: &mut Identities,
    work: &ShownWork<'_>,
    (from, span): (u32, Range<u64>),
    to: u32,
) -> Result<Option<Range<u64>>> {
    let crum = work.crum(to)?;
    if !work.unfiltered().is_readable(&crum)? {
        return Ok(None);
    }
    let span = span.start as usize..span.end as usize;
    let parts = remains(identities, work, (from, span.clone()), to)?;
    let in_from = identities.positions(work, from)?;
    let origins = identities.origins(work, to)?;
    let belong_together = |a: &Found, b: &Found| {
        // New text between two parts was written into the span. Old text lay outside it.
        let between = origins.runs(a.at.end..b.at.start).flat_map(|(_, run)| in_from.find(run));
        let mut old_len = 0;
        let is_far = between.into_iter().any(|old| {
            old_len += old.at.len();
            2 * old_len > span.len()
        });
        let is_second_copy =
            b.skipped == 0 && a.skipped + a.at.len() == span.len() && a.skipped == 0;
        !is_far && !is_second_copy
    };
    let len = |group: &&[Found]| group.iter().map(|part| part.at.len()).sum::<usize>();
    let Some(group) = parts.chunk_by(belong_together).rev().max_by_key(len) else {
        return Ok(None);
    };
    let [first, last] = [&group[0], &group[group.len() - 1]];
    let mut found = first.at.start as u64..last.at.end as u64;

    let is_whole = matches!(group, [part] if part.at.len() == span.len());
    let is_exact = |identity: &mut WorkIdentity| Ok(identity.is_exact_between(from, to));
    if is_whole || identities.ask(work, from.max(to), is_exact)? {
        return Ok(Some(found));
    }
    let edition = load::edition(work.unfiltered().view, crum.edition)?;
    if let Some(same) = same_words_near(work, (from, span.clone()), &edition, found.clone())? {
        return Ok(Some(same));
    }
    // Comparing texts leaves the spaces beside a word that was replaced, which a splice says too.
    let text = edition.text_range(found.clone())?;
    let is_space = |letter: &char| letter.is_whitespace();
    if group.iter().all(|part| part.skipped > 0) {
        found.start += text.chars().take_while(is_space).count() as u64;
    }
    if group.iter().all(|part| part.skipped + part.at.len() < span.len()) {
        found.end -= text.chars().rev().take_while(is_space).count() as u64;
    }
    Ok((!found.is_empty()).then_some(found))
}

/// Where `edition` has the very words of a span of `from`, if that is about at `found` and `found` has
/// others. An insertion that starts like its neighbour could lie on either side of it, and the
/// alignment has to guess. A link need not follow that guess.
fn same_words_near(
    work: &ShownWork<'_>,
    (from, span): (u32, Range<usize>),
    edition: &Edition,
    found: Range<u64>,
) -> Result<Option<Range<u64>>> {
    /// Words that are repeated more often than this around a link say nothing about its place.
    const MAX_PLACES: usize = 16;
    let lineage = work.unfiltered();
    let crum = work.crum(from)?;
    if !lineage.is_readable(&crum)? {
        return Ok(None);
    }
    let linked = load::edition(lineage.view, crum.edition)?
        .text_range(span.start as u64..span.end as u64)?;
    if linked.trim().is_empty()
        || edition.text_range(found.clone())?.split_whitespace().eq(linked.split_whitespace())
    {
        return Ok(None);
    }
    let reach = span.len() as u64;
    let start = found.start.saturating_sub(reach);
    let text = edition.text_range(start..edition.text_chars().min(found.end + reach))?;
    let mut offsets = CharOffsets::new(&text);
    let needle = Needle::new(linked.trim(), Folding::Spelling);
    let overlap =
        |place: &Range<u64>| place.end.min(found.end).saturating_sub(place.start.max(found.start));
    let places = needle.matches(&text, None, MAX_PLACES).into_iter().map(|bytes| {
        let chars = offsets.range(bytes);
        start + chars.start..start + chars.end
    });
    Ok(places.max_by_key(overlap).filter(|place| 2 * overlap(place) > place.end - place.start))
}
