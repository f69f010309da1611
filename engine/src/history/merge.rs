//! Three-way merge.

use std::{collections::BTreeMap, sync::Arc};

use xudanu_format::{EditionHash, content::Element, records::Crum};

use super::{edits::apply_steps, weaving};
use crate::{
    Result,
    catalog::lineage::Lineage,
    edition::{compare::compare, load, piece_reader::PieceReader, reading::Edition},
    graph::{dagwood, weave::Step},
    rope::{delta::Delta, shape::Shape},
    text::{
        chars::CharOffsets,
        diff::Hunk,
        diff3::{Side, diff3},
    },
};

/// How many merges of fork points one merge may take. Beyond that, the latest stands for them all.
const MAX_INNER_MERGES: u32 = 64;

/// Who wins where both sides of a merge changed the same thing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Policy {
    /// The side with the later time. Every store breaks a tie the same way.
    #[default]
    LastWriter,
    /// The revision that is merged in.
    Source,
    /// The revision that it is merged into.
    Target,
    /// Nobody: the merge fails with [`Error::MergeRefused`](crate::Error::MergeRefused).
    Refuse,
}

/// A stretch that both sides of a merge changed, differently.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Conflict {
    /// The position in the result at which the winner's side starts.
    pub at: i64,
    /// What the target has there, at its positions in the target.
    pub target: Edition,
    /// What the source has there, at its positions in the source.
    pub source: Edition,
    /// Whether the source won.
    pub took_source: bool,
}

/// The outcome of a merge.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Merged {
    /// The number of the new revision.
    pub revision: u32,
    /// What the policy had to settle.
    pub conflicts: Vec<Conflict>,
}

/// Content that can stand for several fork points at once.
trait Ancestor: Sized + Default {
    fn of(lineage: &Lineage<'_>, edition: u64) -> Result<Self>;

    /// Merges two, leaving in each conflict something that equals neither side.
    fn merge(base: &Self, a: &Self, b: &Self) -> Self;
}

impl Ancestor for Arc<str> {
    fn of(lineage: &Lineage<'_>, edition: u64) -> Result<Self> {
        load::text(lineage.view, edition)
    }

    fn merge(base: &Self, a: &Self, b: &Self) -> Self {
        let mut merged = String::new();
        let mut done = 0;
        for (Hunk { old, new }, side) in diff3(base, a, b) {
            merged.push_str(&a[std::mem::replace(&mut done, old.end)..old.start]);
            match side {
                Side::Target => merged.push_str(&a[old]),
                Side::Source => merged.push_str(&b[new]),
                Side::Both => merged.extend(["\0<\n", &a[old], "\0=\n", &b[new], "\0>\n"]),
            }
        }
        (merged + &a[done..]).into()
    }
}

/// A whole edition, by its hash. None is a conflict, or content that is not known.
impl Ancestor for Option<EditionHash> {
    fn of(lineage: &Lineage<'_>, edition: u64) -> Result<Self> {
        load::edition(lineage.view, edition)?.hash().map(Some)
    }

    fn merge(base: &Self, a: &Self, b: &Self) -> Self {
        if a == base {
            *b
        } else if b == base || b == a {
            *a
        } else {
            None
        }
    }
}

/// The element at each position, and at `None` the default. A value of `None` is a conflict.
type Slots = BTreeMap<Option<i64>, Option<Element>>;

fn merge_slots<'a>(
    base: &'a Slots,
    a: &'a Slots,
    b: &'a Slots,
) -> impl Iterator<Item = (Option<i64>, Side)> {
    let keys = a.keys().chain(b.keys().filter(|key| !a.contains_key(key)));
    keys.filter(|key| a.get(key) != b.get(key)).map(|key| match base.get(key) {
        old if old == a.get(key) => (*key, Side::Source),
        old if old == b.get(key) => (*key, Side::Target),
        _ => (*key, Side::Both),
    })
}

impl Ancestor for Slots {
    fn of(lineage: &Lineage<'_>, edition: u64) -> Result<Self> {
        let edition = load::edition(lineage.view, edition)?;
        let default = edition.default_element()?.map(|element| Ok((None, Some(element))));
        let entries = edition
            .range(edition.bounds())
            .map(|entry| entry.map(|(at, element)| (Some(at), Some(element))));
        entries.chain(default).collect()
    }

    fn merge(base: &Self, a: &Self, b: &Self) -> Self {
        let mut merged = a.clone();
        for (key, side) in merge_slots(base, a, b) {
            match (side, b.get(&key)) {
                (Side::Target, _) => None,
                (Side::Source, Some(theirs)) => merged.insert(key, theirs.clone()),
                (Side::Source, None) => merged.remove(&key),
                (Side::Both, _) => merged.insert(key, None),
            };
        }
        merged
    }
}

/// The content that two sets of revisions both started from. After a criss-cross that is the
/// merge of their fork points. One that is purged or lost counts as empty, so that whatever
/// differs is a conflict.
fn ancestor<A: Ancestor>(
    lineage: &Lineage<'_>,
    left: &[u32],
    right: &[u32],
    budget: &mut u32,
) -> Result<A> {
    let points = dagwood::fork_points(lineage, left, right)?;
    let mut merged = None;
    for (index, &point) in points.iter().enumerate() {
        let crum = lineage.crum(point)?;
        let at_point =
            if lineage.is_readable(&crum)? { A::of(lineage, crum.edition)? } else { A::default() };
        merged = Some(match merged {
            None => at_point,
            Some(earlier) if *budget == 0 => earlier,
            Some(earlier) => {
                *budget -= 1;
                A::merge(
                    &ancestor(lineage, &points[..index], &[point], budget)?,
                    &earlier,
                    &at_point,
                )
            }
        });
    }
    Ok(merged.unwrap_or_default())
}

fn three<A: Ancestor>(lineage: &Lineage<'_>, target: &Crum, source: &Crum) -> Result<[A; 3]> {
    let base = ancestor(lineage, &[target.rev], &[source.rev], &mut MAX_INNER_MERGES.clone())?;
    Ok([base, A::of(lineage, target.edition)?, A::of(lineage, source.edition)?])
}

fn steps_by_line(lineage: &Lineage<'_>, target: &Crum, source: &Crum) -> Result<Vec<Step>> {
    let [base, ours, theirs] = three::<Arc<str>>(lineage, target, source)?;
    let mut old = CharOffsets::new(&ours);
    let mut new = CharOffsets::new(&theirs);
    let steps = diff3(&base, &ours, &theirs).into_iter();
    Ok(steps
        .map(|(hunk, side)| (Hunk { old: old.range(hunk.old), new: new.range(hunk.new) }, side))
        .collect())
}

fn merge_by_position(
    lineage: &Lineage<'_>,
    target: &Crum,
    source: &Crum,
    took_source: bool,
) -> Result<(Delta, Vec<Conflict>)> {
    let [base, ours, theirs] = three::<Slots>(lineage, target, source)?;
    let start = load::edition(lineage.view, target.edition)?;
    let mut merged = start.clone();
    let mut conflicts = Vec::new();
    let set = |edition: &Edition, key: Option<i64>, slots: &Slots| match (
        key,
        slots.get(&key).cloned().flatten(),
    ) {
        (None, default) => edition.with_default(default),
        (Some(at), Some(element)) => edition.with(at, element),
        (Some(at), None) => edition.without(at..at + 1),
    };
    for (key, side) in merge_slots(&base, &ours, &theirs) {
        if side == Side::Source || (side == Side::Both && took_source) {
            merged = set(&merged, key, &theirs)?;
        }
        if side == Side::Both {
            let target = set(&Edition::new(), key, &ours)?;
            let source = set(&Edition::new(), key, &theirs)?;
            conflicts.push(Conflict { at: key.unwrap_or(0), target, source, took_source });
        }
    }
    conflicts.sort_by_key(|conflict| conflict.at);
    let edits =
        compare(&start.shape.rope, &merged.shape.rope, &mut PieceReader::new(lineage.view))?;
    Ok((merged.shape.delta(edits), conflicts))
}

/// Takes one side whole. A blob and a text have no places in common to merge by.
fn merge_whole(
    lineage: &Lineage<'_>,
    target: &Crum,
    source: &Crum,
    took_source: bool,
) -> Result<(Delta, Vec<Conflict>)> {
    let [base, ours, theirs] = three::<Option<EditionHash>>(lineage, target, source)?;
    let is_conflict = base != ours && base != theirs;
    let takes_source = if is_conflict { took_source } else { base == ours };
    let target = load::edition(lineage.view, target.edition)?;
    let source = load::edition(lineage.view, source.edition)?;
    let winner = if takes_source { &source.shape } else { &target.shape };
    let edits = compare(&target.shape.rope, &winner.rope, &mut PieceReader::new(lineage.view))?;
    let delta = winner.delta(edits);
    let conflict = Conflict { at: winner.origin, target, source, took_source };
    Ok((delta, Vec::from_iter(is_conflict.then_some(conflict))))
}

/// The merge of two revisions as a delta against the target, and its conflicts.
pub(crate) fn merge(
    lineage: &Lineage<'_>,
    target: u32,
    source: u32,
    policy: Policy,
) -> Result<(Delta, Vec<Conflict>)> {
    let target = lineage.readable(target)?;
    let source = lineage.readable(source)?;
    let took_source = match policy {
        Policy::LastWriter => {
            (source.time, source.clock, source.id) > (target.time, target.clock, target.id)
        }
        Policy::Source => true,
        Policy::Target | Policy::Refuse => false,
    };
    let ours = load::edition(lineage.view, target.edition)?;
    let theirs = load::edition(lineage.view, source.edition)?;
    let is_blob_against_none = |a: &Edition, b: &Edition| a.shape.is_blob() && !b.shape.has_blob();
    if is_blob_against_none(&ours, &theirs) || is_blob_against_none(&theirs, &ours) {
        return merge_whole(lineage, &target, &source, took_source);
    }
    let is_dense = |shape: &Shape| {
        shape.origin == 0
            && shape.default.is_none()
            && shape.rope.elements() == shape.rope.size().width
    };
    let woven = (is_dense(&ours.shape) && is_dense(&theirs.shape))
        .then(|| weaving::differences(lineage, &target, &source));
    let steps = match woven.transpose()?.flatten() {
        Some(steps) => steps,
        None if ours.shape.is_plain() && theirs.shape.is_plain() => {
            steps_by_line(lineage, &target, &source)?
        }
        None => return merge_by_position(lineage, &target, &source, took_source),
    };

    let mut settled = Vec::with_capacity(steps.len());
    let mut conflicts = Vec::new();
    let mut shift = 0;
    for (hunk, mut side) in steps {
        let [old, new] = [&hunk.old, &hunk.new].map(|range| range.start as i64..range.end as i64);
        if side == Side::Both {
            let target = ours.copy(old.clone())?;
            let source = theirs.copy(new.clone())?;
            if target.shift(-old.start)?.hash()? == source.shift(-new.start)?.hash()? {
                side = Side::Target;
            } else {
                conflicts.push(Conflict { at: old.start + shift, target, source, took_source });
            }
        }
        if side == Side::Source || (side == Side::Both && took_source) {
            shift += (new.end - new.start) - (old.end - old.start);
        }
        settled.push((hunk, side));
    }
    let edits = apply_steps(
        &ours.shape.rope,
        &theirs.shape.rope,
        &settled,
        took_source,
        &mut PieceReader::new(lineage.view),
    )?;
    Ok((ours.shape.delta(edits), conflicts))
}
