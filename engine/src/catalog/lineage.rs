//! One work's revisions, heads and branches, whoever may read them.

use std::{cmp::Reverse, collections::BTreeSet};

use xudanu_format::{
    RevisionId, StreamKind, WorkId,
    catalog::{BranchEntry, Details, HeadsEntry, WorkEntry},
    records::{Crum, EditionRecord, State, Trace},
};

use super::{
    lookup,
    revision::{Availability, Revision, remnant},
};
use crate::{
    Error, Result,
    catalog::lookup::Entry,
    edition::restrictions::{Restriction, Restrictions},
    graph::dagwood::{self, Ancestry, Parents},
    indexing::{heads::Heads, revisions},
    indexing::{index, keys, numbers::Numbers},
    streams::view::View,
};

/// One work's history, in one view.
#[derive(Clone)]
pub(crate) struct Lineage<'a> {
    pub view: &'a View,
    pub home: u32,
    pub heads: Heads,
}

impl<'a> Lineage<'a> {
    /// The history of the work at `home`.
    pub fn at(view: &'a View, home: u32) -> Result<Self> {
        Ok(Self { view, home, heads: lookup::heads(view, home)? })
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

    pub fn crum_number(&self, rev: u32) -> Result<u64> {
        revisions::crum_number(self.view, self.home, rev)?.ok_or_else(|| self.no_such_revision(rev))
    }

    pub fn crum(&self, rev: u32) -> Result<Crum> {
        let crum: Crum = self.view.record(self.crum_number(rev)?)?;
        let sound = (crum.work, crum.rev) == (self.home, rev)
            && crum.first_parent.max(crum.second_parent) < Some(rev);
        if sound { Ok(crum) } else { Err(self.contradiction(rev)) }
    }

    pub fn trace(&self, rev: u32) -> Result<Trace> {
        let trace: Trace = self.view.record(self.crum_number(rev)?)?;
        if trace.rev == rev && trace.join <= rev { Ok(trace) } else { Err(self.contradiction(rev)) }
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
        let key = keys::with_number(keys::gone(self.home), crum.rev);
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
            let bytes = self
                .view
                .read(StreamKind::Changes.log().extent(step.base_offset, step.base_len))?;
            let base = HeadsEntry::decode(&[], &bytes)?;
            let fits = base.work == self.home && base.count < step.count;
            if fits { Ok(base) } else { Err(self.contradiction(step.count)) }
        })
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
        let entry =
            (!name.is_empty()).then(|| lookup::entry(self.view, &keys::branch(self.home, name)));
        Ok(entry.transpose()?.flatten().unwrap_or_else(absent))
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
        lookup::numbers_under(self.view, &keys::deletions(self.home))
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
