//! Which characters of each revision are which of an earlier one.
//!
//! Nothing of this is stored. It is worked out from the texts when it is first asked for, revision
//! by revision, and kept in the cache, so the next question costs only the revisions since.

use std::{collections::hash_map::Entry, rc::Rc};

use foldhash::HashMap;

use super::derive;
use crate::{
    Result,
    catalog::{moment::Moment, viewer::ShownWork},
    graph::identity::WorkIdentity,
    rope::origins::{Origins, Positions},
    streams::cache::{IdentityKey, SharedIdentity},
};

/// The identities that one query has used. Those that the cache cannot keep last that long too.
#[derive(Default)]
pub(crate) struct Identities {
    /// By home.
    works: HashMap<u32, SharedIdentity>,
    /// By home and revision.
    positions: HashMap<(u32, u32), Rc<Positions>>,
}

/// What a work's identity is cached under. None while a transaction has added to the work, since
/// dropping that frees the numbers of its revisions. None too where a workspace gives those numbers
/// to other revisions, or a time hides some.
fn cache_key(work: &ShownWork<'_>) -> Result<Option<IdentityKey>> {
    let lineage = work.unfiltered();
    let view = lineage.view;
    if lineage.overlay.is_some() || matches!(lineage.moment, Some(Moment::Time(_))) {
        return Ok(None);
    }
    if let Some((draft, _)) = &view.draft {
        let is_changed = draft.memory.start.purges != view.totals.purges
            || lineage.count_after_commit(view.totals.lsn)? < lineage.heads.count;
        if is_changed {
            return Ok(None);
        }
    }
    let clubs = work.clubs().map(Box::from);
    Ok(Some(IdentityKey { home: lineage.home, clubs, purges: view.totals.purges }))
}

impl Identities {
    /// Runs `ask` on the identity of a work, once that has the revisions up to `rev`.
    pub fn ask<T>(
        &mut self,
        work: &ShownWork<'_>,
        rev: u32,
        ask: impl FnOnce(&mut WorkIdentity) -> Result<T>,
    ) -> Result<T> {
        let cache = &work.unfiltered().view.shared().cache;
        let shared = match self.works.entry(work.unfiltered().home) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(unknown) => {
                unknown.insert(cache_key(work)?.map(|key| cache.identity(key)).unwrap_or_default())
            }
        };
        let mut identity = shared.lock();
        if identity.count() <= rev {
            let outcome =
                (identity.count()..=rev).try_for_each(|_| derive::add_next(work, &mut identity));
            if outcome.is_err() {
                // It may have a part of a revision.
                *identity = WorkIdentity::default();
            }
            outcome?;
            if let Some(key) = cache_key(work)? {
                cache.weigh_identity(key, shared, (!identity.has_lost).then_some(identity.bytes));
            }
        }
        ask(&mut identity)
    }

    /// The identity of each code point of a revision that shows.
    pub fn origins(&mut self, work: &ShownWork<'_>, rev: u32) -> Result<Origins> {
        self.ask(work, rev, |identity| identity.origins(rev))
    }

    /// Where a revision that shows has each identity.
    pub fn positions(&mut self, work: &ShownWork<'_>, rev: u32) -> Result<Rc<Positions>> {
        let key = (work.unfiltered().home, rev);
        if let Some(known) = self.positions.get(&key) {
            return Ok(known.clone());
        }
        let positions = Rc::new(Positions::of(&self.origins(work, rev)?));
        self.positions.insert(key, positions.clone());
        Ok(positions)
    }
}
