//! Reading: the text, the works and the records of a snapshot.

use std::{fmt, io::Write, sync::Arc};

use serde::de::DeserializeOwned;
use xudanu_format::{BlobHash, EditionHash, WorkId};

use crate::{
    Result,
    catalog::{
        at::At,
        blob_reader::BlobReader,
        listing::{self, Records},
        revision::Revision,
        scope::{ScopedView, narrowed},
        work::{Branch, Work},
    },
    edition::reading::Edition,
    exchange::lines,
    streams::view::View,
};

/// The store as of one commit. It never changes and never waits for a writer, and it keeps what it
/// needs through purges, compaction and closing. Cloning one is cheap.
#[derive(Clone)]
pub struct Snapshot {
    pub(super) scope: ScopedView,
}

impl Snapshot {
    pub(super) fn new(view: View) -> Self {
        Self { scope: ScopedView::new(view) }
    }

    /// The number of the last commit that it shows; 0 for a new store.
    pub fn lsn(&self) -> u64 {
        self.scope.lsn()
    }

    /// The same snapshot for a member of these clubs, as if nothing that they may not read had
    /// ever been saved. `SPEC.md` has the rule. Server records, blobs and standalone editions have
    /// no clubs: whoever can name one can read it.
    ///
    /// Calling it again narrows the snapshot to the clubs that both calls name.
    #[must_use]
    pub fn for_clubs(&self, clubs: &[u64]) -> Self {
        let clubs = Some(narrowed(self.scope.clubs.as_deref(), clubs));
        Self { scope: ScopedView { view: self.scope.view.clone(), clubs } }
    }

    /// A revision's text.
    pub fn text<'a>(&self, at: impl Into<At<'a>>) -> Result<Arc<str>> {
        listing::text(&self.scope, at)
    }

    /// A revision's edition: for its elements, a range of its text, or editing.
    pub fn edition<'a>(&self, at: impl Into<At<'a>>) -> Result<Edition> {
        listing::edition(&self.scope, at)
    }

    /// An edition that was stored without a work.
    pub fn stored_edition(&self, hash: EditionHash) -> Result<Edition> {
        listing::stored_edition(&self.scope, hash)
    }

    /// A blob, to read or seek in.
    pub fn blob(&self, hash: BlobHash) -> Result<BlobReader> {
        listing::blob(&self.scope, hash)
    }

    /// What is known of a revision, even one that is purged or lost.
    pub fn revision<'a>(&self, at: impl Into<At<'a>>) -> Result<Revision> {
        listing::revision(&self.scope, at)
    }

    /// A work's revisions in order, read as the iterator goes. `.rev().take(n)` gives the last `n`.
    pub fn revisions(
        &self,
        name: &str,
    ) -> Result<impl DoubleEndedIterator<Item = Result<Revision>>> {
        listing::revisions(&self.scope, name)
    }

    /// The work with this name, even if it is deleted.
    pub fn work(&self, name: &str) -> Result<Option<Work>> {
        listing::work(&self.scope, name)
    }

    /// The work with this id, even if it is deleted.
    pub fn work_by_id(&self, id: WorkId) -> Result<Option<Work>> {
        listing::work_by_id(&self.scope, id)
    }

    /// The live works whose names start with `prefix`, by name, read as the iterator goes. For the
    /// next page, pass the last name of this one as `after`.
    pub fn works(
        &self,
        prefix: &str,
        after: Option<&str>,
    ) -> impl Iterator<Item = Result<Work>> + use<> {
        listing::works(&self.scope, prefix, after)
    }

    /// Like [`Self::works`], with the deleted ones.
    pub fn works_with_deleted(
        &self,
        prefix: &str,
        after: Option<&str>,
    ) -> impl Iterator<Item = Result<Work>> + use<> {
        listing::works_with_deleted(&self.scope, prefix, after)
    }

    /// A work's named branches, by name.
    pub fn branches(&self, name: &str) -> Result<Vec<Branch>> {
        listing::branches(&self.scope, name)
    }

    /// A server record.
    pub fn record<T: DeserializeOwned>(
        &self,
        namespace: &str,
        key: impl AsRef<[u8]>,
    ) -> Result<Option<T>> {
        listing::record(&self.scope, namespace, key)
    }

    /// The server records of a namespace whose keys start with `prefix`, in the order of their
    /// bytes. For the next page, pass the last key of this one as `after`.
    pub fn records<T: DeserializeOwned>(
        &self,
        namespace: &str,
        prefix: impl AsRef<[u8]>,
        after: Option<&[u8]>,
    ) -> Result<Records<T>> {
        listing::records(&self.scope, namespace, prefix, after)
    }

    /// Writes everything as JSON Lines that [`Store::import`] reads: works, revisions with their
    /// ids and ancestry, branches, links, blobs, editions and server records. The first line starts
    /// with `{"xudanu_export":`.
    pub fn export(&self, to: impl Write) -> Result<()> {
        lines::export(&self.scope, to)
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Snapshot")
            .field("lsn", &self.lsn())
            .field("clubs", &self.scope.clubs)
            .finish()
    }
}
