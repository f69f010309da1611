//! Three-way merge: choosing how two editions merge, and settling their conflicts.

use std::sync::Arc;

use xudanu_format::{EditionHash, records::Crum};

use super::{
    conflict::{Conflict, Outcome, Policy},
    edits::apply_steps,
    merge_base::{Ancestor, Slots, common_ancestor, merge_slots},
    merge_text, weaving,
};
use crate::{
    Result,
    catalog::lineage::Lineage,
    edition::{compare::compare, load, piece_reader::PieceReader, reading::Edition},
    graph::weave::Step,
    rope::shape::Shape,
    text::{
        align::MAX_BYTES_BY_WORD,
        chars::CharOffsets,
        diff3::{Side, diff3},
        sequence::Hunk,
        word_merge::three_way::{self, Rule},
    },
};

/// Whether `one` was written after `other`. Every store breaks a tie the same way.
pub(crate) fn is_later(one: &Crum, other: &Crum) -> bool {
    // A date above its clock was in the future when it was saved. Then only the clocks tell.
    let are_dates_possible = one.time <= one.clock && other.time <= other.clock;
    let lateness = |crum: &Crum| (are_dates_possible.then_some(crum.time), crum.clock, crum.id);
    lateness(one) > lateness(other)
}

/// The merge of two revisions, as a delta against the target.
pub(crate) fn merge(
    lineage: &Lineage<'_>,
    [target, source]: [u32; 2],
    policy: Policy,
    by_line: bool,
    is_source_later: Option<bool>,
) -> Result<Outcome> {
    let target = lineage.readable(target)?;
    let source = lineage.readable(source)?;
    let source_wins = match policy {
        Policy::LastWriter | Policy::KeepBoth => {
            is_source_later.unwrap_or(is_later(&source, &target))
        }
        Policy::Source => true,
        Policy::Target | Policy::Refuse => false,
    };
    let merger = Merger {
        lineage,
        base: Base::SharedBy(&target, &source),
        target: target.edition,
        source: Some(source.edition),
        rule: Rule { source_wins, keeps_both: policy == Policy::KeepBoth },
        by_line,
    };
    merger.merge()
}

/// What the two sides are compared with.
#[derive(Clone, Copy)]
pub(super) enum Base<'a> {
    /// What these two revisions, the target and the source, both started from.
    SharedBy(&'a Crum, &'a Crum),
    Edition(u64),
}

pub(super) struct Merger<'a> {
    pub lineage: &'a Lineage<'a>,
    pub base: Base<'a>,
    /// The editions of the two sides. No source is the empty edition.
    pub target: u64,
    pub source: Option<u64>,
    pub rule: Rule,
    pub by_line: bool,
}

impl Merger<'_> {
    pub fn merge(&self) -> Result<Outcome> {
        let view = self.lineage.view;
        let ours = load::edition(view, self.target)?;
        let theirs =
            self.source.map_or(Ok(Edition::new()), |source| load::edition(view, source))?;
        let sides = [&ours, &theirs];
        let is_blob_against_none =
            |a: &Edition, b: &Edition| a.shape.is_blob() && !b.shape.has_blob();
        if is_blob_against_none(&ours, &theirs) || is_blob_against_none(&theirs, &ours) {
            return self.take_one_whole(sides);
        }
        let is_dense = |shape: &Shape| {
            shape.origin == 0
                && shape.default.is_none()
                && shape.rope.elements() == shape.rope.size().width
        };
        let are_texts = ours.shape.is_plain() && theirs.shape.is_plain();
        if let Base::SharedBy(target, source) = self.base
            && is_dense(&ours.shape)
            && is_dense(&theirs.shape)
            && let Some(woven) = weaving::differences(self.lineage, target, source)?
        {
            // The weave knows a move only as a deletion and an insertion, and would leave an edit
            // of the moved text behind.
            if woven.may_have_a_move
                && are_texts
                && let Some(outcome) = self.by_word(sides, true)?
            {
                return Ok(outcome);
            }
            return self.settle(sides, woven.steps);
        }
        if !are_texts {
            return self.by_position(sides);
        }
        match self.by_word(sides, false)? {
            Some(outcome) => Ok(outcome),
            None => self.settle(sides, self.steps_by_line()?),
        }
    }

    /// The base, the target and the source.
    fn three<A: Ancestor>(&self) -> Result<[A; 3]> {
        let view = self.lineage.view;
        let base = match self.base {
            Base::SharedBy(target, source) => {
                common_ancestor(self.lineage, target.rev, source.rev)?
            }
            Base::Edition(edition) => A::of(view, edition)?,
        };
        let source = self.source.map(|source| A::of(view, source)).transpose()?;
        Ok([base, A::of(view, self.target)?, source.unwrap_or_default()])
    }

    /// None if the texts must merge another way. Without a base, two texts that are nearly the same
    /// would be two insertions, where lines still show which parts differ.
    fn by_word(&self, sides: [&Edition; 2], only_for_moves: bool) -> Result<Option<Outcome>> {
        if self.by_line || sides.iter().any(|side| side.text_bytes() > MAX_BYTES_BY_WORD as u64) {
            return Ok(None);
        }
        let [base, ours, theirs] = self.three::<Option<Arc<str>>>()?;
        let Some(base) = base.filter(|base| base.len() <= MAX_BYTES_BY_WORD) else {
            return Ok(None);
        };
        let texts = [&ours, &theirs].map(|text| text.as_deref().unwrap_or_default());
        let merged = three_way::merge(&base, texts[0], texts[1], self.rule);
        if only_for_moves && !merged.has_moves {
            return Ok(None);
        }
        merge_text::outcome(merged, sides, texts, self.rule).map(Some)
    }

    fn steps_by_line(&self) -> Result<Vec<Step>> {
        let [base, ours, theirs] = self.three::<Arc<str>>()?;
        let mut old = CharOffsets::new(&ours);
        let mut new = CharOffsets::new(&theirs);
        let in_chars = |hunk: Hunk| Hunk { old: old.range(hunk.old), new: new.range(hunk.new) };
        let (hunks, sides): (Vec<Hunk>, Vec<Side>) =
            diff3(&base, &ours, &theirs).into_iter().unzip();
        Ok(hunks.into_iter().map(in_chars).zip(sides).collect())
    }

    fn conflict(&self, at: i64, [target, source]: [Edition; 2]) -> Conflict {
        Conflict { at, target, source, took_source: self.rule.source_wins, kept_both: false }
    }

    /// Makes the source's steps in the target, and lists those that both sides made.
    fn settle(&self, [ours, theirs]: [&Edition; 2], mut steps: Vec<Step>) -> Result<Outcome> {
        let mut conflicts = Vec::new();
        // How far the steps so far have moved what follows them.
        let mut shift = 0;
        for (hunk, side) in &mut steps {
            let [old, new] =
                [&hunk.old, &hunk.new].map(|range| range.start as i64..range.end as i64);
            if *side == Side::Both {
                let target = ours.copy(old.clone())?;
                let source = theirs.copy(new.clone())?;
                if target.shift(-old.start)?.hash()? == source.shift(-new.start)?.hash()? {
                    *side = Side::Target;
                } else {
                    conflicts.push(self.conflict(old.start + shift, [target, source]));
                }
            }
            if *side == Side::Source || (*side == Side::Both && self.rule.source_wins) {
                shift += (new.end - new.start) - (old.end - old.start);
            }
        }
        let reader = &mut PieceReader::new(self.lineage.view);
        let edits = apply_steps(
            &ours.shape.rope,
            &theirs.shape.rope,
            &steps,
            self.rule.source_wins,
            reader,
        )?;
        Ok(Outcome { delta: ours.shape.delta(edits), conflicts })
    }

    fn by_position(&self, [target, _]: [&Edition; 2]) -> Result<Outcome> {
        let [base, ours, theirs] = self.three::<Slots>()?;
        let mut merged = target.clone();
        let mut conflicts = Vec::new();
        // The edition with what `slots` has at a position, or as its default.
        let set = |edition: &Edition, key: Option<i64>, slots: &Slots| {
            let element = slots.get(&key).cloned().flatten();
            match (key, element) {
                (None, default) => edition.with_default(default),
                (Some(at), Some(element)) => edition.with(at, element),
                (Some(at), None) => edition.without(at..at + 1),
            }
        };
        for (key, side) in merge_slots(&base, &ours, &theirs) {
            if side == Side::Source || (side == Side::Both && self.rule.source_wins) {
                merged = set(&merged, key, &theirs)?;
            }
            if side == Side::Both {
                let sides =
                    [set(&Edition::new(), key, &ours)?, set(&Edition::new(), key, &theirs)?];
                conflicts.push(self.conflict(key.unwrap_or(0), sides));
            }
        }
        conflicts.sort_by_key(|conflict| conflict.at);
        self.outcome(target, &merged.shape, conflicts)
    }

    /// A blob and a text have no places in common to merge by.
    fn take_one_whole(&self, sides: [&Edition; 2]) -> Result<Outcome> {
        let [base, ours, theirs] = self.three::<Option<EditionHash>>()?;
        let is_conflict = base != ours && base != theirs;
        let takes_source = if is_conflict { self.rule.source_wins } else { base == ours };
        let winner = &sides[usize::from(takes_source)].shape;
        let conflict = is_conflict.then(|| self.conflict(winner.origin, sides.map(Edition::clone)));
        self.outcome(sides[0], winner, Vec::from_iter(conflict))
    }

    fn outcome(
        &self,
        target: &Edition,
        merged: &Shape,
        conflicts: Vec<Conflict>,
    ) -> Result<Outcome> {
        let reader = &mut PieceReader::new(self.lineage.view);
        let edits = compare(&target.shape.rope, &merged.rope, reader)?;
        Ok(Outcome { delta: merged.delta(edits), conflicts })
    }
}
