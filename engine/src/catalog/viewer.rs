//! Who may see what. This is the one place that applies the access rule of `SPEC.md`: every read
//! of a snapshot reaches works through a [`Viewer`], and revisions through a [`ShownWork`].

use xudanu_format::{
    RevisionId, WorkId,
    catalog::{BranchEntry, Details, WorkEntry},
    records::{Crum, State},
};

use super::{
    at::Select,
    lens::Lens,
    lineage::Lineage,
    lookup,
    moment::Moment,
    overlay::Overlay,
    past,
    revision::{Availability, Revision},
    work::{Branch, Work},
};
use crate::{
    Error, Result,
    error::unless_missing,
    graph::dagwood::{self, Parents},
    indexing::heads::Heads,
    streams::view::View,
};

/// A store as one reader sees it.
#[derive(Clone, Copy)]
pub(crate) struct Viewer<'a> {
    pub view: &'a View,
    /// The reader's clubs; none for one who may read everything.
    clubs: Option<&'a [u64]>,
    pub lens: &'a Lens,
}

impl<'a> Viewer<'a> {
    pub fn new(view: &'a View, clubs: Option<&'a [u64]>, lens: &'a Lens) -> Self {
        Self { view, clubs, lens }
    }

    /// The owner of the store, from whom nothing is hidden.
    pub fn owner(view: &'a View) -> Self {
        Self::new(view, None, &Lens::Present)
    }

    /// Whether single revisions can be hidden from this reader: by their clubs, or by their times.
    pub fn is_limited(self) -> bool {
        self.clubs.is_some() || matches!(self.lens, Lens::Past(Moment::Time(_)))
    }

    /// Whether names lead to works just as the index has them.
    fn sees_stored_names(self) -> bool {
        self.clubs.is_none() && self.lens.moment().is_none()
    }

    /// Whether a sorted list of read clubs lets this reader in.
    fn is_admitted_by(self, read_clubs: &[u64]) -> bool {
        let is_member =
            |clubs: &[u64]| clubs.iter().any(|club| read_clubs.binary_search(club).is_ok());
        read_clubs.is_empty() || self.clubs.is_none_or(is_member)
    }

    /// Whether a revision's own clubs let this reader in. None if damage has taken its clubs.
    fn is_admitted_to(self, crum: &Crum) -> Result<Option<bool>> {
        if crum.state == State::Lost {
            return Ok(None);
        }
        if crum.details_len == 0 {
            return Ok(Some(true));
        }
        let details = unless_missing(self.view.try_decode(crum.details(), Details::decode))?;
        Ok(details.map(|details| self.is_admitted_by(&details.read_clubs)))
    }

    /// Whether a revision shows, given that its work does.
    ///
    /// One whose clubs are lost is lost itself. It shows as that, so that an older text never
    /// passes for the current one.
    pub fn shows(self, crum: &Crum) -> Result<bool> {
        if matches!(*self.lens, Lens::Past(Moment::Time(time)) if crum.time > time) {
            return Ok(false);
        }
        Ok(self.clubs.is_none() || self.is_admitted_to(crum)? != Some(false))
    }

    /// A stored work as the lens has it, if it shows.
    fn show(self, stored: Option<WorkEntry>) -> Result<Option<Found<'a>>> {
        let stored = stored.filter(|work| !work.purged && self.is_admitted_by(&work.read_clubs));
        let Some(stored) = stored else { return Ok(None) };
        let seen = self.lens.see(self.view, stored, &|crum| self.shows(crum))?;
        let Some((entry, lineage)) = seen else { return Ok(None) };
        let shows = self.clubs.is_none() || self.is_admitted_to_any(&lineage)?;
        Ok(shows.then(|| (entry, ShownWork::new(self, lineage))))
    }

    fn is_admitted_to_any(self, lineage: &Lineage<'_>) -> Result<bool> {
        for rev in (0..lineage.heads.count).rev() {
            if self.is_admitted_to(&lineage.crum(rev)?)? == Some(true) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The work at a home, if it shows.
    pub fn work_at(self, home: u32) -> Result<Option<Found<'a>>> {
        self.show(lookup::work(self.view, home)?)
    }

    /// The work with an id, if it shows.
    pub fn work_by_id(self, id: WorkId) -> Result<Option<Found<'a>>> {
        self.show(self.lens.stored_by_id(self.view, id)?)
    }

    /// The work that a name, or `name~id`, stands for.
    pub fn work_named(self, name: &str) -> Result<ShownWork<'a>> {
        let work = match self.resolve(name)? {
            Some(home) if self.lens.moment().is_some() => self.work_at(home)?.map(|found| found.1),
            Some(home) => Some(ShownWork::new(self, Lineage::at(self.view, home)?)),
            None => None,
        };
        work.ok_or_else(|| Error::NoSuchWork { name: name.into() })
    }

    /// The work that shows what is stored at a home.
    pub fn work_showing(self, home: u32) -> Result<Option<Found<'a>>> {
        self.work_at(self.lens.home_behind(self.view, home)?.unwrap_or(home))
    }

    /// Whether a revision, named as links and sources name it, is known to show.
    pub fn shows_by_id(self, work: WorkId, revision: RevisionId) -> Result<bool> {
        if self.clubs.is_none() {
            return Ok(true);
        }
        // A purged work has lost its clubs, so nothing says that this reader was ever let in.
        let Some((_, work)) = self.work_by_id(work)? else { return Ok(false) };
        Ok(work.number_of(revision)?.is_some())
    }

    /// The home of the work that a name, or `name~id`, stands for.
    pub fn resolve(self, name: &str) -> Result<Option<u32>> {
        if self.sees_stored_names() {
            return lookup::resolve(self.view, name);
        }
        if let Some(&home) = self.bearers(name)?.first() {
            return Ok(Some(home));
        }
        let Some((name, id)) = lookup::split_long_name(name) else { return Ok(None) };
        let entry = self.work_by_id(id)?.map(|(entry, _)| entry);
        Ok(entry.filter(|entry| entry.name == name).map(|entry| entry.work))
    }

    /// The works that bear a name and show. The one that it stands for comes first.
    pub fn bearers(self, name: &str) -> Result<Vec<u32>> {
        self.bearers_among(name, self.lens.homes_named(self.view, name)?)
    }

    /// Those of `homes` that bear a name. They are ranked among themselves, so that one that is
    /// hidden displaces nobody.
    pub fn bearers_among(self, name: &str, homes: Vec<u32>) -> Result<Vec<u32>> {
        if self.sees_stored_names() {
            return lookup::rank_bearers(self.view, homes);
        }
        let mut ranked = Vec::new();
        for home in self.lens.shown_homes(self.view, homes)? {
            if let Some((entry, work)) = self.work_at(home)?.filter(|found| found.0.name == name) {
                ranked.push((work.is_deleted()?, entry.id, home));
            }
        }
        ranked.sort_unstable();
        ranked.dedup();
        Ok(ranked.into_iter().map(|(_, _, home)| home).collect())
    }

    /// The name that [`Self::resolve`] takes to this work.
    pub fn name_of(self, entry: &WorkEntry) -> Result<String> {
        let is_first = self.bearers(&entry.name)?.first() == Some(&entry.work);
        Ok(if is_first { entry.name.clone() } else { format!("{}~{}", entry.name, entry.id) })
    }
}

/// A work that shows: its entry in the catalog, and its history.
pub(crate) type Found<'a> = (WorkEntry, ShownWork<'a>);

/// A work that a [`Viewer`] may see. Every revision that it hands out shows too.
#[derive(Clone)]
pub(crate) struct ShownWork<'a> {
    viewer: Viewer<'a>,
    lineage: Lineage<'a>,
}

/// A [`ShownWork`] without its borrow, for an iterator that owns its snapshot.
#[derive(Clone)]
pub(crate) struct WorkBookmark {
    home: u32,
    heads: Heads,
    overlay: Option<Overlay>,
}

impl WorkBookmark {
    /// `viewer` must be the one that showed the work.
    pub fn open(self, viewer: Viewer<'_>) -> ShownWork<'_> {
        let Self { home, heads, overlay } = self;
        let moment = viewer.lens.moment();
        ShownWork { viewer, lineage: Lineage { view: viewer.view, home, heads, moment, overlay } }
    }
}

impl<'a> ShownWork<'a> {
    pub fn bookmark(self) -> WorkBookmark {
        let Lineage { home, heads, overlay, .. } = self.lineage;
        WorkBookmark { home, heads, overlay }
    }

    fn new(viewer: Viewer<'a>, lineage: Lineage<'a>) -> Self {
        Self { viewer, lineage }
    }

    /// The whole history, hidden revisions included, for algorithms that must walk through those.
    /// Whatever they find goes back through this type before a reader gets it.
    pub fn unfiltered(&self) -> &Lineage<'a> {
        &self.lineage
    }

    pub fn is_limited(&self) -> bool {
        self.viewer.is_limited()
    }

    /// The reader's clubs; none for one who may read everything.
    pub fn clubs(&self) -> Option<&[u64]> {
        self.viewer.clubs
    }

    /// Its entry, with the id and the name that the lens gives it.
    pub fn entry(&self) -> Result<WorkEntry> {
        let stored = self.lineage.entry()?;
        if self.viewer.lens.moment().is_none() {
            return Ok(stored);
        }
        Ok(self.viewer.work_at(stored.work)?.map_or(stored, |(entry, _)| entry))
    }

    /// Its name, for a message.
    pub fn name(&self) -> String {
        let name = self.entry().and_then(|entry| self.viewer.name_of(&entry));
        name.unwrap_or_else(|_| format!("#{}", self.lineage.home))
    }

    fn no_such_revision(&self, revision: impl ToString) -> Error {
        Error::NoSuchRevision { name: self.name(), revision: revision.to_string() }
    }

    /// Whether the revision with this number, which exists, shows.
    pub fn shows(&self, rev: u32) -> Result<bool> {
        Ok(!self.is_limited() || self.viewer.shows(&self.lineage.crum(rev)?)?)
    }

    /// Those of `revs` that show.
    pub fn only_shown(&self, revs: impl IntoIterator<Item = u32>) -> Result<Vec<u32>> {
        let mut shown = Vec::new();
        for rev in revs {
            if self.shows(rev)? {
                shown.push(rev);
            }
        }
        Ok(shown)
    }

    /// The first of `revs` that shows.
    pub fn first_shown(&self, revs: impl IntoIterator<Item = u32>) -> Result<Option<u32>> {
        for rev in revs {
            if self.shows(rev)? {
                return Ok(Some(rev));
            }
        }
        Ok(None)
    }

    /// One more than the number of the last revision that shows.
    pub fn count(&self) -> Result<u32> {
        let last = self.first_shown((0..self.lineage.heads.count).rev())?;
        Ok(last.map_or(0, |last| last + 1))
    }

    /// The crum of a revision; none if it does not exist or does not show.
    pub fn find_crum(&self, rev: u32) -> Result<Option<Crum>> {
        if rev >= self.lineage.heads.count {
            return Ok(None);
        }
        let crum = self.lineage.crum(rev)?;
        Ok(self.viewer.shows(&crum)?.then_some(crum))
    }

    pub fn crum(&self, rev: u32) -> Result<Crum> {
        self.find_crum(rev)?.ok_or_else(|| self.no_such_revision(rev))
    }

    /// The crum of a revision whose content can be read.
    pub fn readable(&self, select: Select<'_>) -> Result<Crum> {
        let crum = self.crum(self.select(select)?)?;
        match self.lineage.availability(&crum)? {
            Availability::Readable => Ok(crum),
            Availability::Purged => Err(Error::Purged { name: self.name(), number: crum.rev }),
            Availability::Lost => Err(Error::Lost { name: self.name(), number: crum.rev }),
        }
    }

    /// The number of the revision with this id, if it is here and shows.
    pub fn number_of(&self, id: RevisionId) -> Result<Option<u32>> {
        self.first_shown(self.lineage.number_of(id)?)
    }

    /// A revision's parents. A hidden one gives way to its nearest ancestors that show.
    pub fn parents(&self, crum: &Crum) -> Result<Parents> {
        let parents = self.lineage.parents_of(crum)?;
        if !self.is_limited() {
            return Ok(parents);
        }
        Ok(self.stand_ins(&parents, |_| Ok(true))?.into())
    }

    /// `revs`, with each hidden one replaced by its nearest ancestors that show and that
    /// `may_stand_in` accepts. A stand-in is left out if another of the result descends from it.
    pub fn stand_ins(
        &self,
        revs: &[u32],
        may_stand_in: impl Fn(&Crum) -> Result<bool>,
    ) -> Result<Vec<u32>> {
        let mut found = Vec::new();
        let mut visited = foldhash::HashSet::default();
        let mut pending = Vec::from_iter(revs.iter().rev().copied());
        while let Some(rev) = pending.pop() {
            if !visited.insert(rev) {
                continue;
            }
            let crum = self.lineage.crum(rev)?;
            if self.viewer.shows(&crum)? && (revs.contains(&rev) || may_stand_in(&crum)?) {
                found.push(rev);
            } else {
                pending.extend(self.lineage.parents_of(&crum)?.into_iter().rev());
            }
        }
        for stand_in in found.clone().into_iter().filter(|rev| !revs.contains(rev)) {
            let others = Vec::from_iter(found.iter().copied().filter(|&rev| rev != stand_in));
            if dagwood::reaches(&self.lineage, &others, stand_in)? {
                found = others;
            }
        }
        Ok(found)
    }

    fn is_on_main_line(&self, crum: &Crum) -> Result<bool> {
        Ok(lookup::details(self.lineage.view, crum)?.branch.is_empty())
    }

    /// `tips` without the hidden, whose stand-ins take their places by rank.
    fn shown_tips(&self, tips: &[u32]) -> Result<Vec<u32>> {
        let mut shown = self.only_shown(tips.iter().copied())?;
        if shown.len() < tips.len() {
            for rev in self.stand_ins(tips, |crum| self.is_on_main_line(crum))? {
                if !tips.contains(&rev) {
                    let crum = self.lineage.crum(rev)?;
                    self.lineage.rank_among(&mut shown, rev, (crum.clock, crum.id))?;
                }
            }
        }
        Ok(shown)
    }

    /// The heads that `tips` stand for, the current one first: none is hidden or purged.
    fn open_heads(&self, tips: &[u32]) -> Result<Vec<u32>> {
        if !self.is_limited() {
            return self.lineage.open_heads(tips);
        }
        // What stands in for a purged revision may be hidden, and the other way round.
        let mut tips = tips.to_vec();
        loop {
            let heads = self.lineage.open_heads(&self.shown_tips(&tips)?)?;
            if heads == tips {
                return Ok(heads);
            }
            tips = heads;
        }
    }

    /// The open heads of the main line, the current one first.
    pub fn heads(&self) -> Result<Vec<u32>> {
        self.open_heads(&self.lineage.head_lists()?.main)
    }

    /// Whether it is deleted. A hidden revision does not bring it back.
    pub fn is_deleted(&self) -> Result<bool> {
        let heads = &self.lineage.heads;
        if heads.is_deleted() || !self.is_limited() {
            return Ok(heads.is_deleted());
        }
        let count = self.count()?;
        Ok(count < heads.count && self.lineage.deletions()?.last() >= Some(&count))
    }

    /// The branch with only the tips that show; none if that leaves it without any.
    fn shown_branch(&self, entry: BranchEntry) -> Result<Option<BranchEntry>> {
        let tips = self.only_shown(entry.tips.iter().copied())?;
        Ok((!tips.is_empty()).then_some(BranchEntry { tips, ..entry }))
    }

    /// The named branches, by name.
    pub fn branches(&self) -> Result<Vec<Branch>> {
        let mut branches = Vec::new();
        for entry in self.lineage.branches()? {
            if let Some(entry) = self.shown_branch(entry)? {
                branches.push(Branch { heads: self.open_heads(&entry.tips)?, name: entry.name });
            }
        }
        Ok(branches)
    }

    /// The open heads of the main line and of every branch, in order.
    pub fn all_heads(&self) -> Result<Vec<u32>> {
        let mut heads = self.heads()?;
        heads.extend(self.branches()?.into_iter().flat_map(|branch| branch.heads));
        heads.sort_unstable();
        heads.dedup();
        Ok(heads)
    }

    /// The number of the revision that `select` names.
    pub fn select(&self, select: Select<'_>) -> Result<u32> {
        match select {
            Select::Number(rev) => Ok(rev),
            Select::Head | Select::Branch(_) if self.is_deleted()? => {
                Err(Error::Deleted { name: self.name() })
            }
            Select::Head => match self.lineage.head()? {
                Some(head) if !self.is_limited() => Ok(head),
                _ => self.current(&self.lineage.head_lists()?.main),
            },
            Select::Branch(name) => match self.shown_branch(self.lineage.branch_entry(name)?)? {
                Some(branch) => self.current(&branch.tips),
                None => Err(Error::NoSuchBranch { name: self.name(), branch: name.into() }),
            },
            Select::Time(time) => self.latest_by(time),
            Select::Lsn(lsn) => self.head_after_commit(lsn),
        }
    }

    fn current(&self, tips: &[u32]) -> Result<u32> {
        if let Some(&head) = self.open_heads(tips)?.first() {
            return Ok(head);
        }
        match self.shown_tips(tips)?.first() {
            Some(&number) => Err(Error::Purged { name: self.name(), number }),
            None => Err(self.no_such_revision("on its main line")),
        }
    }

    /// The revision of the main line with the latest time up to `time`.
    fn latest_by(&self, time: i64) -> Result<u32> {
        past::latest_by(&self.lineage, time, &|crum| self.viewer.shows(crum))?
            .ok_or_else(|| self.no_such_revision(format!("at or before the time {time}")))
    }

    fn head_after_commit(&self, lsn: u64) -> Result<u32> {
        // Each trace names the head as it was once its revision had been added.
        for rev in (0..self.lineage.count_after_commit(lsn)?).rev() {
            let Some(crum) = self.find_crum(rev)? else { continue };
            let head = self.lineage.trace(rev)?.head;
            if head >= self.lineage.heads.count || self.shows(head)? {
                return Ok(head);
            }
            if self.is_on_main_line(&crum)? {
                return Ok(rev);
            }
        }
        Err(self.no_such_revision(format!("as of commit {lsn}")))
    }

    /// Describes the work, whose entry this is, under the name that the reader knows it by.
    pub fn describe(&self, entry: WorkEntry, name: String) -> Result<Work> {
        Ok(Work {
            id: entry.id,
            name,
            revisions: self.count()?,
            heads: self.heads()?,
            deleted: self.is_deleted()?,
            read_clubs: entry.read_clubs,
            endorsements: entry.endorsements,
        })
    }

    /// Describes a revision that shows, without naming any that does not.
    pub fn describe_revision(
        &self,
        entry: &WorkEntry,
        name: &str,
        crum: &Crum,
    ) -> Result<Revision> {
        let mut revision = self.lineage.describe(entry, name, crum)?;
        if self.is_limited() {
            revision.parents = self.parents(crum)?.into_vec();
            for source in std::mem::take(&mut revision.sources) {
                if self.viewer.shows_by_id(source.work, source.revision)? {
                    revision.sources.push(source);
                }
            }
        }
        Ok(revision)
    }
}
