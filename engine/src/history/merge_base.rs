//! The content that the two sides of a merge started from.

use std::{collections::BTreeMap, sync::Arc};

use xudanu_format::{EditionHash, content::Element};

use crate::{
    Result,
    catalog::lineage::Lineage,
    edition::load,
    graph::dagwood,
    streams::view::View,
    text::{
        diff3::{Side, diff3},
        sequence::Hunk,
        word_merge::three_way::{self, Rule},
    },
};

/// How many merges of fork points one merge may take. Beyond that, the latest stands for them all.
const MAX_INNER_MERGES: u32 = 64;

/// Content that can stand for several fork points at once. The default is content that is not known.
pub(super) trait Ancestor: Sized + Default {
    fn of(view: &View, edition: u64) -> Result<Self>;

    /// Merges two, leaving in each conflict something that equals neither side.
    fn merge(base: &Self, a: &Self, b: &Self) -> Self;
}

/// The content that two revisions both started from. After a criss-cross that is the merge of their
/// fork points. One that is purged or lost is not known, so whatever differs is a conflict.
pub(super) fn common_ancestor<A: Ancestor>(lineage: &Lineage<'_>, a: u32, b: u32) -> Result<A> {
    let mut budget = MAX_INNER_MERGES;
    ancestor(lineage, &[a], &[b], &mut budget)
}

/// A text that merges by word. None if it is not known.
impl Ancestor for Option<Arc<str>> {
    fn of(view: &View, edition: u64) -> Result<Self> {
        load::text(view, edition).map(Some)
    }

    fn merge(base: &Self, a: &Self, b: &Self) -> Self {
        let rule = Rule { source_wins: false, keeps_both: false };
        let merged = three_way::merge(base.as_ref()?, a.as_ref()?, b.as_ref()?, rule);
        let mut text = String::new();
        let mut done = 0;
        for conflict in merged.conflicts {
            text += &merged.text[done..conflict.result.start.max(done)];
            text += "\0";
            done = conflict.result.end.max(done);
        }
        Some((text + &merged.text[done..]).into())
    }
}

/// A text that merges by line.
impl Ancestor for Arc<str> {
    fn of(view: &View, edition: u64) -> Result<Self> {
        load::text(view, edition)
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
    fn of(view: &View, edition: u64) -> Result<Self> {
        load::edition(view, edition)?.hash().map(Some)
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
pub(super) type Slots = BTreeMap<Option<i64>, Option<Element>>;

/// The positions at which `a` and `b` differ, each with who changed it.
pub(super) fn merge_slots<'a>(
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
    fn of(view: &View, edition: u64) -> Result<Self> {
        let edition = load::edition(view, edition)?;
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
        let at_point = if lineage.is_readable(&crum)? {
            A::of(lineage.view, crum.edition)?
        } else {
            A::default()
        };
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
