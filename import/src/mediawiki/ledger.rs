//! What earlier imports have brought, kept in server records.
//!
//! The records outlast a purge, so that the next import does not undo it. They hold ids and hashes,
//! and no title or text.

use std::collections::BTreeSet;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use xudanu_engine::{RevisionId, Snapshot, Transaction, WorkId};

use super::export::Page;

/// From the hash of a wiki and a page to the id of its work.
const PAGES: &str = "mediawiki-import/pages";
/// From the id of a work to its [`Ledger`].
const WORKS: &str = "mediawiki-import/works";

pub type Hash = serde_bytes::ByteArray<12>;

pub fn hash(text: &str) -> Hash {
    let mut hash = [0; 12];
    blake3::Hasher::new().update(text.as_bytes()).finalize_xof().fill(&mut hash);
    hash.into()
}

/// What has been imported into one work.
#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    /// The hash of the wiki.
    pub site: Hash,
    /// The page's id in the wiki.
    pub page: Option<u64>,
    /// The hash of the name that an import last gave the work. Any other was given in the store.
    pub name: Hash,
    /// The keys of the revisions.
    pub seen: BTreeSet<u64>,
    /// The time and the wiki's id of the latest of them.
    pub latest: Option<(i64, Option<u64>)>,
    /// The revision that the next one follows. Its number would differ in a replica.
    pub tip: Option<RevisionId>,
    /// The end of a line of older revisions that has yet to be joined to `tip`.
    pub older_tip: Option<RevisionId>,
}

/// A page keeps its id when it is moved. An id means nothing without its wiki, though.
fn page_key(page: &Page) -> Hash {
    match page.id.filter(|_| !page.site.is_empty()) {
        Some(id) => hash(&format!("{}\0id {id}", page.site)),
        None => hash(&format!("{}\0title {}", page.site, page.title)),
    }
}

impl Ledger {
    pub fn of_page(snapshot: &Snapshot, page: &Page) -> Result<Option<(WorkId, Self)>> {
        let Some(work) = snapshot.record(PAGES, *page_key(page))? else { return Ok(None) };
        Ok(Self::of_work(snapshot, work)?.map(|ledger| (work, ledger)))
    }

    pub fn of_work(snapshot: &Snapshot, work: WorkId) -> Result<Option<Self>> {
        Ok(snapshot.record(WORKS, work.0)?)
    }

    pub fn save(&self, tx: &mut Transaction<'_>, work: WorkId) -> Result<()> {
        Ok(tx.put_record(WORKS, work.0, self)?)
    }

    /// Saves it as that of `page`.
    pub fn save_for(&mut self, tx: &mut Transaction<'_>, work: WorkId, page: &Page) -> Result<()> {
        self.site = hash(&page.site);
        self.page = page.id;
        tx.put_record(PAGES, *page_key(page), &work)?;
        self.save(tx, work)
    }
}
