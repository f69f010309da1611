//! One work's revisions, heads and branches, whoever may read them.

use std::{cmp::Reverse, collections::BTreeSet};

use xudanu_format::{
    RevisionId, StreamKind, WorkId,
    catalog::{BranchEntry, Details, HeadsEntry, WorkEntry},
    records::{Crum, EditionRecord, State, Trace},
};

use super::{
    lookup,
    moment::Moment,
    overlay::Overlay,
    revision::{Availability, Revision, remnant},
};
use crate::{
    Error, Result,
    catalog::lookup::Entry,
    edition::restrictions::{Restriction, Restrictions},
    graph::dagwood::{self, Ancestry, Parents},
    indexing::{heads::Heads, index, keys, numbers::Numbers, revisions},
    streams::view::View,
};

/// One work's history, in one view.
#[derive(Clone)]
pub(crate) struct Lineage<'a> {
    pub view: &'a View,
    pub home: u32,
    pub heads: Heads,
    /// When it was so; none for the present.
    pub moment: Option<Moment>,
    /// The revisions that a workspace has added.
    pub overlay: Option<Overlay>,
}

impl<'a> Lineage<'a> {
    /// The history of the work at `home`.
    pub fn at(view: &'a View, home: u32) -> Result<Self> {
        Ok(Self::with_heads(view, home, lookup::heads(view, home)?))
    }

    pub fn with_heads(view: &'a View, home: u32, heads: Heads) -> Self {
        Self { view, home, heads, moment: None, overlay: None }
    }

    /// The history of the work that a name, or `name~id`, stands for.
    pub fn named(view: &'a View, name: &str) -> Result<Self> {
        let home =
            lookup::resolve(view, name)?.ok_or_else(|| Error::NoSuchWork { name: name.into() })?;
        Self::at(view, home)
    }

    /// Puts a revision among `tips`, which are ordered by clock and then id, the latest first.
    pub fn rank_among(&self, tips: &mut Vec<u32>, rev: u32, key: (i64, RevisionId)) -> Result<()> {
        let mut place = 0;
        while let Some(crum) = tips.get(place).map(|&tip| self.crum(tip)).transpose()?
            && (crum.clock, crum.id) > key
        {
            place += 1;
        }
        tips.insert(place, rev);
        Ok(())
    }

    pub fn entry(&self) -> Result<WorkEntry> {
        let missing =
            || Error::inconsistent(format!("the work at home {} has no entry", self.home));
        lookup::entry(self.view, &keys::work(self.home))?.ok_or_else(missing)
    }

    /// Its name, for a message.
    pub fn name(&self) -> String {
        let name = self.entry().and_then(|entry| lookup::shown_name(self.view, &entry));
        name.unwrap_or_else(|_| format!("#{}", self.home))
    }

    pub fn no_such_revision(&self, revision: impl ToString) -> Error {
        Error::NoSuchRevision { name: self.name(), revision: revision.to_string() }
    }

    /// The home and the number under which a revision is stored.
    fn stored(&self, rev: u32) -> (u32, u32) {
        let in_shadow = self.overlay.and_then(|it| Some((it.shadow, it.in_shadow(rev)?)));
        in_shadow.unwrap_or((self.home, rev))
    }

    /// The number that it gives to a stored revision, if it has that.
    pub fn shown(&self, home: u32, rev: u32) -> Option<u32> {
        match self.overlay {
            Some(overlay) if home == overlay.shadow => (rev > 0).then(|| overlay.shown(rev)),
            _ => (home == self.home && rev < self.own_count()).then_some(rev),
        }
    }

    /// How many of its revisions are stored at its own home.
    pub fn own_count(&self) -> u32 {
        self.overlay.map_or(self.heads.count, |overlay| overlay.base_count)
    }

    pub fn crum_number(&self, rev: u32) -> Result<u64> {
        let (home, stored) = self.stored(rev);
        revisions::crum_number(self.view, home, stored)?.ok_or_else(|| self.no_such_revision(rev))
    }

    pub fn crum(&self, rev: u32) -> Result<Crum> {
        let crum: Crum = self.view.record(self.crum_number(rev)?)?;
        let sound = (crum.work, crum.rev) == self.stored(rev)
            && crum.first_parent.max(crum.second_parent) < Some(crum.rev);
        match self.overlay {
            _ if !sound => Err(self.contradiction(rev)),
            Some(overlay) if crum.work != self.home => {
                overlay.show_crum(self.view, self.home, crum)
            }
            _ => Ok(crum),
        }
    }

    pub fn trace(&self, rev: u32) -> Result<Trace> {
        let trace: Trace = self.view.record(self.crum_number(rev)?)?;
        if let Some(overlay) = self.overlay.filter(|overlay| rev >= overlay.base_count) {
            // Each counts as a branch of its own, which is right whatever its parent is.
            let depth = self.trace(overlay.base_head)?.depth.saturating_add(trace.depth);
            return Ok(Trace { depth, ..dagwood::position(self.home, rev, None, false) });
        }
        if trace.rev == rev && trace.join <= rev { Ok(trace) } else { Err(self.contradiction(rev)) }
    }

    /// The number of its revision with this id.
    pub fn number_of(&self, id: RevisionId) -> Result<Option<u32>> {
        let own = revisions::by_id(self.view, self.home, id)?.filter(|&rev| rev < self.own_count());
        let (None, Some(overlay)) = (own, self.overlay) else { return Ok(own) };
        Ok(revisions::by_id(self.view, overlay.shadow, id)?.map(|rev| overlay.shown(rev)))
    }

    fn contradiction(&self, rev: u32) -> Error {
        Error::inconsistent(format!(
            "the records of revision {rev} of {:?} contradict each other",
            self.name()
        ))
    }

    pub fn parents_of(&self, crum: &Crum) -> Result<Parents> {
        let mut parents: Parents =
            crum.first_parent.into_iter().chain(crum.second_parent).collect();
        if parents.len() == 2 {
            parents.extend(lookup::details(self.view, crum)?.more_parents);
        }
        if parents.iter().all(|&parent| parent < crum.rev) {
            Ok(parents)
        } else {
            Err(self.contradiction(crum.rev))
        }
    }

    pub fn parents(&self, rev: u32) -> Result<Parents> {
        self.parents_of(&self.crum(rev)?)
    }

    pub fn availability(&self, crum: &Crum) -> Result<Availability> {
        let (home, rev) = self.stored(crum.rev);
        let key = keys::with_number(keys::gone(home), rev);
        let gone = if self.view.totals.purges == 0 {
            None
        } else {
            lookup::first_number(self.view, &key)?
        };
        Ok(match (gone, crum.state) {
            (Some(0), _) | (_, State::Erased) => Availability::Purged,
            (Some(_), _) | (_, State::Lost) => Availability::Lost,
            (None, State::Live) => Availability::Readable,
        })
    }

    pub fn is_readable(&self, crum: &Crum) -> Result<bool> {
        Ok(self.availability(crum)? == Availability::Readable)
    }

    pub fn require_readable(&self, crum: &Crum) -> Result<()> {
        match self.availability(crum)? {
            Availability::Readable => Ok(()),
            Availability::Purged => Err(Error::Purged { name: self.name(), number: crum.rev }),
            Availability::Lost => Err(Error::Lost { name: self.name(), number: crum.rev }),
        }
    }

    /// The crum of a revision whose content can be read.
    pub fn readable(&self, rev: u32) -> Result<Crum> {
        let crum = self.crum(rev)?;
        self.require_readable(&crum).map(|()| crum)
    }

    /// The lists of heads that were last logged whole.
    pub fn last_listed_heads(&self) -> Result<HeadsEntry> {
        self.heads.lists().or_else(|step| {
            if step.base_len == 0 {
                return self.last_sole_head();
            }
            let bytes = self
                .view
                .read(StreamKind::Changes.log().extent(step.base_offset, step.base_len))?;
            let base = HeadsEntry::decode(&[], &bytes)?;
            let fits = base.work == self.home && base.count < step.count;
            if fits { Ok(base) } else { Err(self.contradiction(step.count)) }
        })
    }

    /// The heads as they were when a revision last became the only one.
    fn last_sole_head(&self) -> Result<HeadsEntry> {
        for rev in (0..self.heads.count).rev() {
            if self.crum(rev)?.sole_head {
                return Ok(HeadsEntry::sole(self.home, rev));
            }
        }
        Ok(HeadsEntry::default())
    }

    /// The tips of the main line, the leaves, and those that a deletion has seen.
    pub fn head_lists(&self) -> Result<HeadsEntry> {
        let base = self.last_listed_heads()?;
        if base.count == self.heads.count { Ok(base) } else { self.catch_up(base) }
    }

    /// Lists of heads as the revisions since have changed them.
    fn catch_up(&self, base: HeadsEntry) -> Result<HeadsEntry> {
        let mut leaves = BTreeSet::from_iter(base.leaves);
        let mut tips = BTreeSet::from_iter(base.main);
        let mut on_main_line = Vec::new();
        for rev in base.count..self.heads.count {
            let crum = self.crum(rev)?;
            let parents = self.parents_of(&crum)?;
            parents.iter().for_each(|parent| _ = leaves.remove(parent));
            leaves.insert(rev);
            if lookup::details(self.view, &crum)?.branch.is_empty() {
                parents.iter().for_each(|parent| _ = tips.remove(parent));
                tips.insert(rev);
                on_main_line.push(rev);
            }
        }
        let mut ranked = Vec::new();
        for tip in tips {
            // A save on the main line may descend from it by way of a named branch.
            let later = &on_main_line[on_main_line.partition_point(|&rev| rev <= tip)..];
            if leaves.contains(&tip) || !dagwood::reaches(self, later, tip)? {
                let crum = self.crum(tip)?;
                ranked.push(Reverse((Some(tip) == self.heads.first(), crum.clock, crum.id, tip)));
            }
        }
        ranked.sort_unstable();
        Ok(HeadsEntry {
            work: self.home,
            count: self.heads.count,
            main: ranked.into_iter().map(|Reverse((.., tip))| tip).collect(),
            buried: base.buried.into_iter().filter(|rev| leaves.contains(rev)).collect(),
            leaves: leaves.into_iter().collect(),
            buried_ms: None,
        })
    }

    /// The heads that `tips` stand for. A purged one gives way to its nearest first-parent ancestor
    /// that is not. A lost one stays, so that older content never passes for current.
    pub fn open_heads(&self, tips: &[u32]) -> Result<Vec<u32>> {
        if self.view.totals.purges == 0 {
            return Ok(tips.to_vec());
        }
        let mut heads = Vec::new();
        for &tip in tips {
            let mut next = Some(tip);
            while let Some(rev) = next {
                let crum = self.crum(rev)?;
                if self.availability(&crum)? != Availability::Purged {
                    break;
                }
                next = crum.first_parent;
            }
            heads.extend(next.filter(|rev| !heads.contains(rev)));
        }
        for stand_in in heads.clone().into_iter().filter(|head| !tips.contains(head)) {
            let others: Vec<u32> = heads.iter().copied().filter(|&head| head != stand_in).collect();
            if dagwood::reaches(self, &others, stand_in)? {
                heads = others;
            }
        }
        Ok(heads)
    }

    /// The current head of the main line, whether or not the work is deleted.
    pub fn head(&self) -> Result<Option<u32>> {
        match self.heads.first() {
            Some(head)
                if self.view.totals.purges > 0
                    && self.availability(&self.crum(head)?)? == Availability::Purged =>
            {
                Ok(self.open_heads(&self.head_lists()?.main)?.first().copied())
            }
            head => Ok(head),
        }
    }

    /// A branch's entry, which has no tips if the branch does not exist.
    pub fn branch_entry(&self, name: &str) -> Result<BranchEntry> {
        let absent = || BranchEntry {
            work: self.home,
            name: name.into(),
            stamp: i64::MIN,
            ..Default::default()
        };
        let key = keys::branch(self.home, name);
        let entry = match self.moment {
            _ if name.is_empty() => None,
            Some(moment) => self.branch_at(moment, &key)?,
            None => lookup::entry(self.view, &key)?,
        };
        Ok(entry.unwrap_or_else(absent))
    }

    fn branch_at(&self, moment: Moment, key: &[u8]) -> Result<Option<BranchEntry>> {
        for version in moment.versions::<BranchEntry>(self.view, key) {
            let (offset, entry) = version?;
            let mut is_made = moment.includes(self.view, offset, entry.stamp)?;
            // A save on a branch leaves its stamp as it is.
            if let Moment::Time(time) = moment {
                for &tip in &entry.tips {
                    is_made = is_made && self.crum(tip)?.time <= time;
                }
            }
            if is_made {
                return Ok(Some(entry));
            }
        }
        Ok(None)
    }

    pub fn branch(&self, name: &str) -> Result<BranchEntry> {
        let absent = || Error::NoSuchBranch { name: self.name(), branch: name.into() };
        Some(self.branch_entry(name)?).filter(|branch| !branch.tips.is_empty()).ok_or_else(absent)
    }

    pub fn branches(&self) -> Result<Vec<BranchEntry>> {
        let all = index::scan_below(self.view, &keys::branch(self.home, ""))?;
        let mut branches = all
            .iter()
            .map(|(key, change)| BranchEntry::decode(key, change))
            .collect::<Result<Vec<_>>>()?;
        for branch in branches.iter_mut().filter(|_| self.moment.is_some()) {
            *branch = self.branch_entry(&branch.name)?;
        }
        branches.retain(|branch| !branch.tips.is_empty());
        Ok(branches)
    }

    /// The open heads of the main line and of every branch, in order.
    pub fn all_heads(&self) -> Result<Vec<u32>> {
        let mut heads = self.open_heads(&self.head_lists()?.main)?;
        for branch in self.branches()? {
            heads.extend(self.open_heads(&branch.tips)?);
        }
        heads.sort_unstable();
        heads.dedup();
        Ok(heads)
    }

    /// The time of each revision, in order.
    pub fn times(&self) -> Result<Vec<i64>> {
        (0..self.heads.count).map(|rev| Ok(self.crum(rev)?.time)).collect()
    }

    /// Who may read a revision's content.
    pub fn restrictions(&self, crum: &Crum) -> Result<Restrictions> {
        let entry = self.entry()?;
        Ok(Restrictions::of(Restriction {
            work: entry.id,
            work_clubs: entry.read_clubs,
            revision_clubs: lookup::details(self.view, crum)?.read_clubs,
        }))
    }

    /// How many revisions it had after commit `lsn`.
    pub fn count_after_commit(&self, lsn: u64) -> Result<u32> {
        let mut unsure = 0..self.heads.count;
        while !unsure.is_empty() {
            let middle = unsure.start.midpoint(unsure.end);
            if self.crum(middle)?.lsn <= lsn {
                unsure.start = middle + 1;
            } else {
                unsure.end = middle;
            }
        }
        Ok(unsure.start)
    }

    /// How many revisions it had each time that it was deleted, in order.
    pub fn deletions(&self) -> Result<Vec<u32>> {
        let mut counts = Vec::new();
        for entry in index::scan(self.view, &keys::deletions(self.home)) {
            let (key, place) = entry?;
            if let Some(moment) = self.moment {
                let offset = Numbers::of(&place).next().unwrap_or(0);
                let time = lookup::change_at::<HeadsEntry>(self.view, &place)?.buried_ms;
                if !moment.includes(self.view, offset, time.unwrap_or(i64::MAX))? {
                    continue;
                }
            }
            counts.push(keys::last_number(&key));
        }
        Ok(counts)
    }

    /// The last tips of a branch, of those of that name the latest that was made by `stamp`.
    pub fn last_tips(&self, branch: &str, stamp: i64) -> Result<Vec<u32>> {
        let last_key = keys::branch_life(self.home, branch, stamp);
        let mut tips = Vec::new();
        for entry in index::scan(self.view, &keys::branch_lives(self.home, branch)) {
            let (key, value) = entry?;
            if key <= last_key {
                tips = Numbers::of(&value).map(|tip| tip as u32).collect();
            }
        }
        Ok(tips)
    }

    /// Describes a revision of the work `entry`, which is shown as `name`.
    pub fn describe(&self, entry: &WorkEntry, name: &str, crum: &Crum) -> Result<Revision> {
        let availability = self.availability(crum)?;
        let (details, edition): (Details, EditionRecord) = match availability {
            Availability::Readable => {
                (lookup::details(self.view, crum)?, self.view.record(crum.edition)?)
            }
            _ => (remnant(lookup::details(self.view, crum)?), EditionRecord::default()),
        };
        Ok(Revision {
            work: name.into(),
            work_id: entry.id,
            number: crum.rev,
            id: crum.id,
            parents: self.parents_of(crum)?.into_vec(),
            time_ms: crum.time,
            lsn: crum.lsn,
            origin: details.origin.unwrap_or(self.view.shared().id),
            author: details.author,
            message: details.message,
            properties: details.properties,
            branch: Some(details.branch).filter(|branch| !branch.is_empty()),
            read_clubs: details.read_clubs,
            endorsements: details.endorsements,
            sources: details.sources,
            text_bytes: edition.bytes,
            text_chars: edition.chars,
            availability,
        })
    }
}

impl Ancestry for Lineage<'_> {
    fn trace(&self, rev: u32) -> Result<Trace> {
        Lineage::trace(self, rev)
    }

    fn parents(&self, rev: u32) -> Result<Parents> {
        Lineage::parents(self, rev)
    }

    fn first_parent(&self, rev: u32) -> Result<Option<u32>> {
        Ok(self.crum(rev)?.first_parent)
    }
}

/// The crum of a revision that is here and can be read.
pub(crate) fn readable_by_id(view: &View, work: WorkId, id: RevisionId) -> Result<Option<Crum>> {
    let Some(work) = lookup::work_by_id(view, work)?.filter(|work| !work.purged) else {
        return Ok(None);
    };
    let lineage = Lineage::at(view, work.work)?;
    let Some(rev) = revisions::by_id(view, work.work, id)? else { return Ok(None) };
    let crum = lineage.crum(rev)?;
    Ok(lineage.is_readable(&crum)?.then_some(crum))
}
