//! Finding the revisions that show restricted content to more readers.
//!
//! Version 0.1.0 gave no clubs to what it built from restricted content, so a store can hold such
//! leaks. Nothing tells a leak from content that was published on purpose, so these are only notes.

use foldhash::HashMap;
use xudanu_format::{
    catalog::{Source, WorkEntry},
    records::{Crum, EditionRecord, Form},
};

use crate::{
    Result,
    catalog::{lineage::Lineage, lookup, viewer::Viewer},
    edition::load,
    error::{WHOLE_STORE, unless_missing},
    history::edits,
    indexing::keys,
    loading::report::{Finding, FindingKind},
    streams::view::View,
};

/// The two lists of read clubs that guard a revision.
#[derive(Clone, Copy)]
struct Guards<'a> {
    work: &'a [u64],
    revision: &'a [u64],
}

impl Guards<'_> {
    /// Whether they let in a reader whom `clubs` keep out.
    fn are_more_open_than(self, clubs: &[u64]) -> bool {
        let is_as_strict =
            |list: &[u64]| !list.is_empty() && list.iter().all(|club| clubs.contains(club));
        !clubs.is_empty() && !is_as_strict(self.work) && !is_as_strict(self.revision)
    }
}

/// A note for each readable revision that is more open than one whose content it kept.
pub(super) fn exposures(view: &View) -> Result<Vec<Finding>> {
    let mut findings = Vec::new();
    for work in lookup::entries::<WorkEntry>(view, keys::WORKS) {
        let work = work?;
        if !work.purged && !work.is_shadow() {
            add_exposures(&Lineage::at(view, work.work)?, &work, &mut findings)?;
        }
    }
    Ok(findings)
}

fn add_exposures(
    lineage: &Lineage<'_>,
    work: &WorkEntry,
    findings: &mut Vec<Finding>,
) -> Result<()> {
    let view = lineage.view;
    let mut restricted = Restricted::default();
    for rev in 0..lineage.heads.count {
        let crum = lineage.crum(rev)?;
        let details = lookup::details(view, &crum)?;
        let guards = Guards { work: &work.read_clubs, revision: &details.read_clubs };
        let is_readable = lineage.is_readable(&crum)?;
        if is_readable {
            let origin = match restricted.kept_by(lineage, &crum, guards)? {
                Some(earlier) => Some(format!("its revision {earlier}")),
                None => restricted_source(view, &details.sources, guards)?,
            };
            if let Some(origin) = origin
                && !restores_open_content(lineage, &crum, guards)?
            {
                let name = lineage.name();
                let problem = format!(
                    "revision {rev} of {name:?} is more open than {origin}, whose content it kept"
                );
                findings.push(Finding::new(FindingKind::Exposed, WHOLE_STORE, 0..0, problem));
            }
        }
        if !details.read_clubs.is_empty() {
            if is_readable {
                let bytes = view.record::<EditionRecord>(crum.edition)?.bytes;
                restricted.by_length.entry(bytes).or_default().push(rev);
            }
            restricted.clubs.insert(rev, details.read_clubs);
        }
    }
    Ok(())
}

/// The revisions of one work, so far, that have clubs of their own.
#[derive(Default)]
struct Restricted {
    clubs: HashMap<u32, Vec<u64>>,
    /// The readable ones, by the length of their text.
    by_length: HashMap<u64, Vec<u32>>,
}

impl Restricted {
    /// One that is stricter than `guards`, and whose content `crum` kept.
    fn kept_by(
        &self,
        lineage: &Lineage<'_>,
        crum: &Crum,
        guards: Guards<'_>,
    ) -> Result<Option<u32>> {
        if self.clubs.is_empty() {
            return Ok(None);
        }
        let is_stricter =
            |rev: &u32| self.clubs.get(rev).is_some_and(|clubs| guards.are_more_open_than(clubs));
        for parent in lineage.parents_of(crum)?.into_iter().filter(is_stricter) {
            if keeps_content(lineage, &lineage.crum(parent)?, crum)? {
                return Ok(Some(parent));
            }
        }
        // A rollback does not name the revision that it went back to, but has all of its content.
        if crum.form == Form::Edited && crum.second_parent.is_none() {
            let view = lineage.view;
            let bytes = view.record::<EditionRecord>(crum.edition)?.bytes;
            let as_long = self.by_length.get(&bytes).into_iter().flatten().copied();
            for earlier in as_long.filter(is_stricter) {
                let content = load::edition(view, lineage.crum(earlier)?.edition)?;
                if !content.is_empty()
                    && content.hash()? == load::edition(view, crum.edition)?.hash()?
                {
                    return Ok(Some(earlier));
                }
            }
        }
        Ok(None)
    }
}

/// Whether a rollback has just the content of an earlier revision that is as open as it is.
fn restores_open_content(lineage: &Lineage<'_>, crum: &Crum, guards: Guards<'_>) -> Result<bool> {
    let view = lineage.view;
    let length = |crum: &Crum| Result::Ok(view.record::<EditionRecord>(crum.edition)?.bytes);
    let hash = |crum: &Crum| load::edition(view, crum.edition)?.hash();
    for rev in (0..crum.rev).filter(|_| crum.form == Form::Edited) {
        let earlier = lineage.crum(rev)?;
        if lineage.is_readable(&earlier)?
            && length(&earlier)? == length(crum)?
            && !guards.are_more_open_than(&lookup::details(view, &earlier)?.read_clubs)
            && hash(&earlier)? == hash(crum)?
        {
            return Ok(true);
        }
    }
    Ok(false)
}

fn keeps_content(lineage: &Lineage<'_>, parent: &Crum, child: &Crum) -> Result<bool> {
    let Some(edits) = edits::between(lineage, parent, child)? else { return Ok(false) };
    let Some(shape) = unless_missing(load::try_shape(lineage.view, child.edition))? else {
        return Ok(false);
    };
    let inserted: u64 = edits.iter().map(|edit| edit.inserted().width).sum();
    Ok(inserted < shape.rope.size().width)
}

/// In words, a revision among `sources` that is stricter than `guards`.
fn restricted_source(
    view: &View,
    sources: &[Source],
    guards: Guards<'_>,
) -> Result<Option<String>> {
    for source in sources {
        let Some((entry, work)) = Viewer::owner(view).work_by_id(source.work)? else { continue };
        let Some(rev) = work.number_of(source.revision)? else { continue };
        let clubs = lookup::details(view, &work.crum(rev)?)?.read_clubs;
        if guards.are_more_open_than(&entry.read_clubs) || guards.are_more_open_than(&clubs) {
            return Ok(Some(format!("revision {rev} of {:?}", work.name())));
        }
    }
    Ok(None)
}
