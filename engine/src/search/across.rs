//! Following a text beyond its own work, to where it first appeared.
//!
//! A fork or a transclusion names its source. A copy does not, so the passage index is asked which
//! other works have had a part of the text, and whichever wrote a character first is its origin.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    sync::Arc,
};

use xudanu_format::{StoreId, WorkId, records::Crum};

use super::candidates;
use crate::{
    Error, Result,
    catalog::{at::At, listing, lookup, scope::ScopedView, viewer::ShownWork},
    edition::load,
    history::identity::Identities,
    text::{
        align::{align, in_chars},
        chars::byte_of_char,
        cover::Cover,
        sequence::Hunk,
        sharing::{SHORTEST_SHARED, Sharer},
        tokens::{Words, tokenize},
    },
};

/// Beside its heads, a work is looked at as it was before each of this many latest deletions.
const DELETIONS: usize = 32;

/// A span of a text, and where in the store it first appeared.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Provenance {
    /// The span, in code points.
    pub span: Range<u64>,
    /// The name of the work that had it first.
    pub work: Arc<str>,
    /// The id of that work.
    pub work_id: WorkId,
    /// The number of the revision that introduced it there.
    pub revision: u32,
}

/// How much of a text one author wrote, in one work and one store.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Credit {
    /// The author; empty if the revisions name none, or are purged.
    pub author: String,
    /// The name of the work in which they wrote it.
    pub work: Arc<str>,
    /// The store in which they wrote it.
    pub origin: StoreId,
    /// The number of code points.
    pub chars: u64,
}

/// A revision that wrote a part of the text.
struct Claim {
    /// The earliest counts.
    when: (i64, u64),
    home: u32,
    rev: u32,
    /// In the text that was asked about.
    span: Range<usize>,
}

/// A part of the text that was asked about, as some revision has it.
struct Occurrence<'a> {
    work: ShownWork<'a>,
    rev: u32,
    span: Range<usize>,
    /// Where it starts in the text that was asked about.
    start: usize,
}

struct Tracer<'a> {
    scope: &'a ScopedView,
    identities: Identities,
    claims: Vec<Claim>,
}

impl<'a> Tracer<'a> {
    /// Adds who wrote an occurrence, following forks and transclusions.
    fn trace(&mut self, occurrence: Occurrence<'a>) -> Result<()> {
        let view = &self.scope.view;
        let mut pending = vec![(occurrence, 0)];
        while let Some((Occurrence { work, rev, span, start }, steps)) = pending.pop() {
            if steps > view.totals.crums {
                return Err(Error::inconsistent("the sources of some revisions form a circle"));
            }
            for (position, run) in self.identities.origins(&work, rev)?.runs(span.clone()) {
                let start = start + position - span.start;
                let crum = work.crum(run.rev)?;
                let mut copied = Cover::new(run.len);
                for source in lookup::details(view, &crum)?.sources {
                    let from = (source.at as usize).max(run.offset);
                    let to =
                        (source.at.saturating_add(source.len) as usize).min(run.offset + run.len);
                    if from < to
                        && let Some((_, work)) = self.scope.viewer().work_by_id(source.work)?
                        && let Some(rev) = work.number_of(source.revision)?
                        && work.unfiltered().is_readable(&work.crum(rev)?)?
                    {
                        let there =
                            (source.start as usize).saturating_add(from - source.at as usize);
                        let span = there..there.saturating_add(to - from);
                        let start = start + from - run.offset;
                        pending.push((Occurrence { work, rev, span, start }, steps + 1));
                        copied.add(from - run.offset..to - run.offset, ());
                    }
                }
                self.claims.extend(copied.holes().into_iter().map(|part| Claim {
                    when: (crum.time, crum.lsn),
                    home: crum.work,
                    rev: crum.rev,
                    span: start + part.start..start + part.end,
                }));
            }
        }
        Ok(())
    }

    /// The readable revisions that together have nearly all the text that a work ever had: its heads,
    /// and the parents of the latest revisions that deleted a passage.
    fn telling_revisions(&mut self, work: &ShownWork<'_>) -> Result<Vec<Crum>> {
        let mut revs = BTreeSet::from_iter(work.all_heads()?);
        if let Some(last) = work.count()?.checked_sub(1) {
            self.identities.ask(work, last, |identity| {
                // A code point has at most four bytes.
                revs.extend(identity.before_deletions(SHORTEST_SHARED / 4).take(DELETIONS));
                Ok(())
            })?;
        }
        let mut crums = Vec::new();
        for rev in revs {
            let crum = work.crum(rev)?;
            if work.unfiltered().is_readable(&crum)? {
                crums.push(crum);
            }
        }
        Ok(crums)
    }

    /// Adds the claims of every other work that has had a long stretch of `text`.
    fn trace_copies(&mut self, text: &str, own_home: u32) -> Result<()> {
        let view = &self.scope.view;
        let sharer = Sharer::new(text);
        let tokens = tokenize(text);
        let byte_starts = Vec::from_iter(text.char_indices().map(|(at, _)| at).chain([text.len()]));
        let stored = candidates::sharing_with(view, &sharer.folded.text)?;
        for home in
            self.scope.lens.shown_homes(view, stored)?.into_iter().filter(|&home| home != own_home)
        {
            let Some((_, work)) = self.scope.viewer().work_at(home)? else { continue };
            for crum in self.telling_revisions(&work)? {
                let other = load::text(view, crum.edition)?;
                for Hunk { old, new: Range { start, end } } in sharer.shared_with(&other) {
                    let [from, to] = [old.start, old.end].map(|at| at as u64);
                    let rest = &other[byte_of_char(other.as_bytes(), from)..];
                    let there = &rest[..byte_of_char(rest.as_bytes(), to - from)];
                    let bytes = Words::new(text, &tokens)
                        .without_overhang(byte_starts[start]..byte_starts[end]);
                    let start = byte_starts.partition_point(|&at| at < bytes.start);
                    let here = &text[bytes];
                    for block in in_chars(there, here, &align(there, here)) {
                        let span = from as usize + block.old..from as usize + block.in_old().end;
                        let work = work.clone();
                        self.trace(Occurrence {
                            work,
                            rev: crum.rev,
                            span,
                            start: start + block.new,
                        })?;
                    }
                }
            }
        }
        Ok(())
    }
}

/// See [`crate::Snapshot::blame_across`].
pub(crate) fn blame_across(scope: &ScopedView, at: At<'_>) -> Result<Vec<Provenance>> {
    let (work, crum) = scope.readable(at)?;
    let text = load::text(&scope.view, crum.edition)?;
    let len = text.chars().count();
    let mut tracer = Tracer { scope, identities: Identities::default(), claims: Vec::new() };
    tracer.trace(Occurrence { work, rev: crum.rev, span: 0..len, start: 0 })?;
    tracer.trace_copies(&text, crum.work)?;

    // Of two revisions of one commit with the same time, the older work's comes first.
    tracer.claims.sort_by_key(|claim| (claim.when, claim.home));
    let mut cover = Cover::new(len);
    tracer.claims.into_iter().for_each(|claim| cover.add(claim.span, (claim.home, claim.rev)));
    // Only a source that names more text than its revision has leaves a hole.
    cover.add(0..len, (crum.work, crum.rev));

    let mut names = BTreeMap::<u32, (Arc<str>, WorkId)>::new();
    let mut spans = Vec::<Provenance>::new();
    for part in cover.into_parts() {
        let (home, revision) = part.value;
        if !names.contains_key(&home)
            && let Some((entry, _)) = scope.viewer().work_at(home)?
        {
            names.insert(home, (scope.viewer().name_of(&entry)?.into(), entry.id));
        }
        let (work, work_id) = names.get(&home).cloned().ok_or_else(Error::mismatched_pieces)?;
        let span = part.range.start as u64..part.range.end as u64;
        match spans.last_mut() {
            Some(last) if (last.work_id, last.revision) == (work_id, revision) => {
                last.span.end = span.end
            }
            _ => spans.push(Provenance { span, work, work_id, revision }),
        }
    }
    Ok(spans)
}

/// See [`crate::Snapshot::credits`].
pub(crate) fn credits(scope: &ScopedView, at: At<'_>) -> Result<Vec<Credit>> {
    let mut by_revision = BTreeMap::<(Arc<str>, u32), u64>::new();
    for Provenance { span, work, revision, .. } in blame_across(scope, at)? {
        *by_revision.entry((work, revision)).or_default() += span.end - span.start;
    }
    let mut totals = BTreeMap::<(String, Arc<str>, StoreId), u64>::new();
    for ((work, number), chars) in by_revision {
        let revision = listing::revision(scope, (&*work, number))?;
        *totals.entry((revision.author, work, revision.origin)).or_default() += chars;
    }
    let credit = |((author, work, origin), chars)| Credit { author, work, origin, chars };
    let mut credits = Vec::from_iter(totals.into_iter().map(credit));
    credits.sort_by_key(|credit| std::cmp::Reverse(credit.chars));
    Ok(credits)
}
