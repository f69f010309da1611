//! Merging texts by word, and turning the result into an edit of the target.

use super::conflict::{Conflict, Outcome};
use crate::{
    Result,
    edition::reading::Edition,
    rope::{
        delta::{Delta, Edits, edits_for_hunks},
        piece::fresh_runs,
    },
    text::{
        chars::CharOffsets,
        word_merge::three_way::{Rule, WordMerge},
    },
};

/// The delta that makes `new` of the plain edition `target`, whose text is `old`.
pub(super) fn delta_to(target: &Edition, old: &str, new: &str) -> Result<Delta> {
    let mut edits = Edits::default();
    edits_for_hunks(old, new, &mut edits, |bytes, _, _| Ok(fresh_runs(&new[bytes]).collect()))?;
    Ok(target.shape.delta(edits.finish()))
}

/// The outcome of a merge of the target's and the source's `texts`.
pub(super) fn outcome(
    merged: WordMerge,
    sides: [&Edition; 2],
    texts: [&str; 2],
    rule: Rule,
) -> Result<Outcome> {
    let mut in_result = CharOffsets::new(&merged.text);
    let mut in_sides = texts.map(CharOffsets::new);
    let mut conflicts = Vec::new();
    for conflict in merged.conflicts {
        let [target, source] = [0, 1].map(|side| {
            let chars = in_sides[side].range(conflict.sides[side].clone());
            sides[side].copy(chars.start as i64..chars.end as i64)
        });
        conflicts.push(Conflict {
            at: in_result.at(conflict.result.start) as i64,
            target: target?,
            source: source?,
            took_source: rule.source_wins,
            kept_both: conflict.kept_both,
        });
    }
    Ok(Outcome { delta: delta_to(sides[0], texts[0], &merged.text)?, conflicts })
}
