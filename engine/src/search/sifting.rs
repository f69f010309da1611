//! Ruling out works by their sieves, which are made for those that searches keep reading in vain.
//!
//! A sieve takes about as long to make as one search of what it covers. So the first vain search of a
//! work only leaves a note, and a single `find` makes none.

use std::sync::Arc;

use smallvec::SmallVec;
use xudanu_format::{content::Element, records::EditionRecord};

use super::target::Target;
use crate::{
    Result,
    catalog::{lineage::Lineage, viewer::ShownWork},
    edition::load,
    error::unless_damaged,
    indexing::new_content::{NewContent, Sink},
    streams::{cache::Covered, recent_passages::LatestByHome},
    text::sieve::Sieve,
};

/// What a search reads of a work; none if no sieve may stand for that.
fn read_by_search(work: &ShownWork<'_>, history: bool) -> Result<Option<SmallVec<[Covered; 2]>>> {
    let Lineage { view, home, heads, overlay, .. } = work.unfiltered();
    // A transaction may yet give its revisions' numbers to others, and each workspace has its own.
    if view.draft.is_some() || overlay.is_some() {
        return Ok(None);
    }
    Ok(Some(match history {
        true => [Covered::History { home: *home, count: heads.count }].into_iter().collect(),
        false => work
            .all_heads()?
            .into_iter()
            .map(|rev| Covered::Revision { home: *home, rev })
            .collect(),
    }))
}

/// Whether the sieves at hand show that `target` is in no head of a work, or with `history`, in no
/// revision.
pub(super) fn is_ruled_out(work: &ShownWork<'_>, target: &Target, history: bool) -> Result<bool> {
    if !target.can_be_sifted() {
        return Ok(false);
    }
    let sieves = &work.unfiltered().view.shared().cache.sieves;
    let rules_out =
        |covered: &Covered| sieves.get(covered).flatten().is_some_and(|it| !target.may_pass(&it));
    Ok(read_by_search(work, history)?.is_some_and(|read| read.iter().all(rules_out)))
}

/// Notes that a search has read a work and not found `target`.
pub(super) fn note_vain_search(work: &ShownWork<'_>, target: &Target, history: bool) -> Result<()> {
    if !target.can_be_sifted() {
        return Ok(());
    }
    let lineage = work.unfiltered();
    let sieves = &lineage.view.shared().cache.sieves;
    for covered in read_by_search(work, history)?.into_iter().flatten() {
        match sieves.peek(&covered) {
            None => sieves.insert(covered, None),
            Some(None) => {
                // The damage may be in a revision that is hidden from this reader.
                let sieve = unless_damaged(make(lineage, covered, sieves.shard_capacity() / 2))?;
                sieves.insert(
                    covered,
                    Some(Arc::new(sieve.flatten().unwrap_or_else(Sieve::passing_all))),
                );
            }
            Some(Some(_)) => {}
        }
    }
    Ok(())
}

/// Stretches of skeleton, end to end. The windows across their joints do no harm.
impl Sink for Vec<u8> {
    fn skeleton(&mut self, _: u32, skeleton: &[u8]) {
        self.extend_from_slice(skeleton);
    }

    fn element(&mut self, _: u32, _: &Element) {}
}

/// None if it could take more than `max_bytes`, or if a revision cannot be read: one that is lost can
/// come back, and the sieve would then lack its text.
fn make(lineage: &Lineage<'_>, covered: Covered, max_bytes: u64) -> Result<Option<Sieve>> {
    let view = lineage.view;
    let is_too_long = |len: u64| Sieve::memory_for(len as usize) as u64 > max_bytes.min(1 << 30);
    let revs = match covered {
        Covered::Revision { rev, .. } => rev..rev + 1,
        Covered::History { count, .. } => 0..count,
    };
    let mut latest = LatestByHome::default();
    let mut new = NewContent::new(view, Some(&view.shared().cache), &mut latest, Vec::new());
    let mut editions = foldhash::HashSet::default();
    for rev in revs {
        let crum = lineage.crum(rev)?;
        if !lineage.is_readable(&crum)? {
            return Ok(None);
        }
        let record: EditionRecord = load::live_edition(view, crum.edition)?;
        if is_too_long(record.bytes) {
            return Ok(None);
        }
        match record.base.is_some_and(|base| editions.contains(&base)) {
            true => new.of_edition(crum.edition)?,
            false => new.of_whole_edition(crum.edition)?,
        }
        editions.insert(crum.edition);
        if is_too_long(new.sink.len() as u64) {
            return Ok(None);
        }
    }
    Ok(Some(Sieve::of(&new.sink)))
}
