//! Replaying the recorded edits of two lines of history into a weave, to merge them.

use std::collections::BTreeSet;

use foldhash::HashMap;
use xudanu_format::records::{Crum, Form};

use super::edits::{self, apply_steps};
use crate::{
    Error, Result,
    catalog::lineage::Lineage,
    edition::{compare::compare, load, piece_reader::PieceReader},
    error::unless_missing,
    graph::{
        dagwood,
        weave::{Differences, Version, Weave, takes, union},
    },
    rope::delta::{Edit, cuts},
    text::sequence::Hunk,
};

/// Revisions by number, and the base of a new weave if one is to be started.
type Unwoven = (HashMap<u32, Crum>, Option<Crum>);

fn widths(edits: &[Edit]) -> Vec<Hunk<u64>> {
    cuts(edits)
        .map(|at| Hunk {
            old: at.old.start.width..at.old.end.width,
            new: at.new.start.width..at.new.end.width,
        })
        .collect()
}

/// The revisions that `weave` lacks to hold `tips`; or, if starting anew is less work or there
/// is no weave, those after their dominator, and that. None if they have no dominator.
fn unwoven(
    lineage: &Lineage<'_>,
    tips: [u32; 2],
    weave: Option<&Weave>,
) -> Result<Option<Unwoven>> {
    let mut queue = BTreeSet::from(tips);
    let mut missing = HashMap::default();
    let mut joined = false;
    while let Some(rev) = queue.pop_last() {
        let crum = lineage.crum(rev)?;
        if weave.is_some_and(|weave| weave.holds(crum.id)) {
            joined = true;
        } else if !joined && queue.is_empty() {
            return Ok(Some((missing, Some(crum))));
        } else if joined
            && (crum.first_parent.is_none() || weave.is_some_and(|weave| rev < weave.base))
        {
            return unwoven(lineage, tips, None);
        } else if crum.first_parent.is_none() {
            return Ok(None);
        } else {
            queue.extend(lineage.parents_of(&crum)?);
            missing.insert(rev, crum);
        }
    }
    Ok(Some((missing, None)))
}

/// Adds one revision, whose parents are there. False if it cannot be told what it did.
fn weave_in(
    lineage: &Lineage<'_>,
    weave: &mut Weave,
    crum: &Crum,
    parents: &[Crum],
) -> Result<bool> {
    let versions: Option<Vec<Version>> =
        parents.iter().map(|parent| weave.version_of(parent)).collect();
    let (Some(versions), Some(edits)) = (versions, edits::between(lineage, &parents[0], crum)?)
    else {
        return Ok(false);
    };
    let (version, hunks) = match &versions[..] {
        [parent] => (parent.clone(), widths(&edits)),
        [target, source] => {
            // A merge's own edits are only those in which it departs from the weave.
            let steps = weave.differences(target, source, false).steps;
            if takes(&steps) == widths(&edits) {
                (union(target, source), Vec::new())
            } else if lineage.is_readable(crum)?
                && lineage.is_readable(&parents[0])?
                && lineage.is_readable(&parents[1])?
            {
                let [ours, theirs, actual] = [&parents[0], &parents[1], crum]
                    .map(|side| load::shape(lineage.view, side.edition));
                let ours = ours?;
                let reader = &mut PieceReader::new(lineage.view);
                let delta =
                    ours.delta(apply_steps(&ours.rope, &theirs?.rope, &steps, false, reader)?);
                let Some(woven) = ours.apply(&delta) else { return Ok(false) };
                (union(target, source), widths(&compare(&woven.rope, &actual?.rope, reader)?))
            } else {
                return Ok(false);
            }
        }
        _ => return Ok(false),
    };
    let by_edits = crum.form == if parents.len() == 1 { Form::Spliced } else { Form::Edited };
    Ok(weave.add(crum, by_edits, version, &hunks).is_some())
}

/// The differences between two revisions, in positions. None unless all that either has and
/// the other lacks was done by splices.
pub(super) fn differences(
    lineage: &Lineage<'_>,
    target: &Crum,
    source: &Crum,
) -> Result<Option<Differences>> {
    for (one, other) in [(target, source), (source, target)] {
        if one.form != Form::Spliced
            && one.second_parent.is_none()
            && !dagwood::reaches(lineage, &[other.rev], one.rev)?
        {
            return Ok(None);
        }
    }
    let cache = &lineage.view.shared().weaves;
    let kept = cache.take(lineage.home);
    let Some((mut missing, base)) = unwoven(lineage, [target.rev, source.rev], kept.as_ref())?
    else {
        return Ok(None);
    };
    let fresh = |base: Crum| {
        Ok(unless_missing(load::try_shape(lineage.view, base.edition))?
            .map(|shape| Weave::new(&base, shape.rope.size().width)))
    };
    let Some(mut weave) = base.map_or(Ok::<_, Error>(kept), fresh)? else {
        return Ok(None);
    };

    // Depth first, so that a long line of edits is replayed without changing versions.
    let mut pending = vec![source.rev, target.rev];
    while let Some(&rev) = pending.last() {
        let Some(crum) = missing.get(&rev).copied() else {
            pending.pop();
            continue;
        };
        let parents = lineage.parents_of(&crum)?;
        if let Some(&first) = parents.iter().find(|parent| missing.contains_key(parent)) {
            pending.push(first);
            continue;
        }
        let parents =
            parents.iter().map(|&parent| lineage.crum(parent)).collect::<Result<Vec<_>>>()?;
        if !weave_in(lineage, &mut weave, &crum, &parents)? {
            return Ok(None);
        }
        missing.remove(&rev);
    }

    let steps =
        weave.version_of(target).zip(weave.version_of(source)).and_then(|(ours, theirs)| {
            weave
                .differ_only_by_edits(&ours, &theirs)
                .then(|| weave.differences(&ours, &theirs, true))
        });
    cache.keep(weave);
    Ok(steps)
}
