//! Who may see what. This file and `shown_work.rs` are the one place that applies the access rule
//! of `SPEC.md`: every read of a snapshot reaches works and revisions through a [`Viewer`].

use xudanu_format::{
    RevisionId, WorkId,
    catalog::{Details, WorkEntry},
    records::{Crum, State},
};

use super::{Lineage, ShownWork};
use crate::{Error, Result, error::unless_missing, storage::View};

/// A store as one reader sees it.
#[derive(Clone, Copy)]
pub(crate) struct Viewer<'a> {
    pub view: &'a View,
    /// The reader's clubs; none for one who may read everything.
    clubs: Option<&'a [u64]>,
}

impl<'a> Viewer<'a> {
    pub fn new(view: &'a View, clubs: Option<&'a [u64]>) -> Self {
        Self { view, clubs }
    }

    /// The owner of the store, from whom nothing is hidden.
    pub fn owner(view: &'a View) -> Self {
        Self::new(view, None)
    }

    /// Whether anything can be hidden from this reader.
    pub fn is_limited(self) -> bool {
        self.clubs.is_some()
    }

    /// Whether a sorted list of read clubs lets this reader in.
    fn is_admitted_by(self, read_clubs: &[u64]) -> bool {
        let is_member = |own: &[u64]| own.iter().any(|club| read_clubs.binary_search(club).is_ok());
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
        let details = unless_missing(self.view.decode(crum.details(), Details::decode))?;
        Ok(details.map(|details| self.is_admitted_by(&details.read_clubs)))
    }

    /// Whether a revision shows, given that its work does.
    ///
    /// One whose clubs are lost is lost itself. It shows as that, so that an older text never
    /// passes for the current one.
    pub fn shows(self, crum: &Crum) -> Result<bool> {
        Ok(!self.is_limited() || self.is_admitted_to(crum)? != Some(false))
    }

    /// The history of a work, if the work shows.
    pub fn show(self, entry: &WorkEntry) -> Result<Option<ShownWork<'a>>> {
        if entry.purged || !self.is_admitted_by(&entry.read_clubs) {
            return Ok(None);
        }
        let lineage = self.view.lineage(entry.work)?;
        let shows = !self.is_limited() || self.is_admitted_to_any(&lineage)?;
        Ok(shows.then(|| ShownWork::new(self, lineage)))
    }

    fn is_admitted_to_any(self, lineage: &Lineage<'_>) -> Result<bool> {
        for rev in (0..lineage.heads.count).rev() {
            if self.is_admitted_to(&lineage.crum(rev)?)? == Some(true) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn show_with_entry(self, entry: Option<WorkEntry>) -> Result<Option<Found<'a>>> {
        let Some(entry) = entry else { return Ok(None) };
        Ok(self.show(&entry)?.map(|work| (entry, work)))
    }

    /// The work at a home, if it shows.
    pub fn work_at(self, home: u32) -> Result<Option<Found<'a>>> {
        self.show_with_entry(self.view.work(home)?)
    }

    /// The work with an id, if it shows.
    pub fn work_by_id(self, id: WorkId) -> Result<Option<Found<'a>>> {
        self.show_with_entry(self.view.work_by_id(id)?)
    }

    /// The work that a name, or `name~id`, stands for.
    pub fn work_named(self, name: &str) -> Result<ShownWork<'a>> {
        let home = self.resolve(name)?.ok_or_else(|| Error::NoSuchWork { name: name.into() })?;
        Ok(ShownWork::new(self, self.view.lineage(home)?))
    }

    /// Whether a revision, named as links and sources name it, is known to show.
    pub fn shows_by_id(self, work: WorkId, revision: RevisionId) -> Result<bool> {
        if !self.is_limited() {
            return Ok(true);
        }
        // A purged work has lost its clubs, so nothing says that this reader was ever let in.
        let Some((_, work)) = self.work_by_id(work)? else { return Ok(false) };
        Ok(work.number_of(revision)?.is_some())
    }

    /// The home of the work that a name, or `name~id`, stands for.
    pub fn resolve(self, name: &str) -> Result<Option<u32>> {
        if !self.is_limited() {
            return self.view.resolve(name);
        }
        if let Some(&home) = self.bearers(name)?.first() {
            return Ok(Some(home));
        }
        let Some(entry) = self.view.work_by_long_name(name)? else { return Ok(None) };
        Ok(self.show(&entry)?.map(|_| entry.work))
    }

    /// The works that bear a name and show. The one that it stands for comes first.
    pub fn bearers(self, name: &str) -> Result<Vec<u32>> {
        self.shown_bearers(self.view.bearers(name)?)
    }

    /// Ranks the bearers of a name among themselves, so that one that is hidden displaces nobody.
    pub fn shown_bearers(self, homes: Vec<u32>) -> Result<Vec<u32>> {
        if !self.is_limited() {
            return Ok(homes);
        }
        let mut ranked = Vec::new();
        for home in homes {
            if let Some((entry, work)) = self.work_at(home)? {
                ranked.push((work.is_deleted()?, entry.id, home));
            }
        }
        ranked.sort_unstable();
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
