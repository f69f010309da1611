//! Taking back one revision's edit, and keeping the later ones.
//!
//! That is a merge in which the revision is the base, and its parent is the side that is merged in.

use std::ops::Range;

use xudanu_format::records::{Crum, Form};

use super::{
    conflict::{Outcome, Policy},
    edits,
    identity::Identities,
    merge::{Base, Merger},
    merge_text::delta_to,
    provenance::remains,
};
use crate::{
    Result,
    catalog::viewer::ShownWork,
    edition::load,
    rope::{delta::text_edits, tree::Unit},
    text::{chars::byte_of_char, word_merge::three_way::Rule},
};

/// `head` without what `undone` did to `parent`, which is its first parent. All can be read.
pub(crate) fn undo(
    work: &ShownWork<'_>,
    head: &Crum,
    undone: &Crum,
    parent: Option<&Crum>,
    policy: Policy,
) -> Result<Outcome> {
    let merger = Merger {
        lineage: work.unfiltered(),
        base: Base::Edition(undone.edition),
        target: head.edition,
        source: parent.map(|parent| parent.edition),
        // The head is the later writer.
        rule: Rule {
            source_wins: policy == Policy::Source,
            keeps_both: policy == Policy::KeepBoth,
        },
        by_line: false,
    };
    let outcome = merger.merge()?;
    // A later edit of the same word is no conflict for a splice, whose letters are known.
    if let Some(parent) =
        parent.filter(|_| undone.form == Form::Spliced && !outcome.conflicts.is_empty())
        && let Some(exact) = undo_splices(work, head, undone, parent)?
    {
        return Ok(exact);
    }
    Ok(outcome)
}

/// None unless each edit's text, or the place of what it deleted, is still in one piece in `head`.
fn undo_splices(
    work: &ShownWork<'_>,
    head: &Crum,
    undone: &Crum,
    parent: &Crum,
) -> Result<Option<Outcome>> {
    let view = work.unfiltered().view;
    let target = load::edition(view, head.edition)?;
    let recorded = edits::between(work.unfiltered(), parent, undone)?;
    let Some(recorded) = recorded.filter(|_| target.shape.is_plain()) else { return Ok(None) };
    let mut identities = Identities::default();
    let mut intact = |span: Range<u64>| -> Result<Option<Range<usize>>> {
        let span = span.start as usize..span.end as usize;
        let parts = remains(&mut identities, work, (undone.rev, span.clone()), head.rev)?;
        let Some(start) = parts.first().map(|first| first.at.start) else { return Ok(None) };
        let is_whole = parts.iter().all(|part| part.at.start == start + part.skipped)
            && parts.iter().map(|part| part.at.len()).sum::<usize>() == span.len();
        Ok(is_whole.then_some(start..start + span.len()))
    };
    let before = load::edition(view, parent.edition)?;
    let mut replacements = Vec::new();
    for hunk in text_edits(&recorded, Unit::Chars) {
        let place = match hunk.new.start {
            _ if !hunk.new.is_empty() => intact(hunk.new)?,
            // Its two neighbours must still be neighbours.
            0 => None,
            at => intact(at - 1..at + 1)?.map(|pair| pair.start + 1..pair.start + 1),
        };
        let Some(place) = place else { return Ok(None) };
        replacements.push((place, before.text_range(hunk.old)?));
    }
    replacements.sort_by_key(|(place, _)| place.start);

    let old = target.text()?;
    let mut new = String::new();
    let mut rest = old.as_str();
    let mut done = 0;
    for (place, text) in replacements {
        let Some(kept) = place.start.checked_sub(done) else { return Ok(None) };
        let (kept, replaced) = rest.split_at(byte_of_char(rest.as_bytes(), kept as u64));
        new.extend([kept, &text]);
        rest = &replaced[byte_of_char(replaced.as_bytes(), place.len() as u64)..];
        done = place.end;
    }
    Ok(Some(Outcome { delta: delta_to(&target, &old, &(new + rest))?, conflicts: Vec::new() }))
}
