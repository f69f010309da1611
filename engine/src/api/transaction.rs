//! Writing: the changes that a transaction can make.

use std::io::Read;

use serde::Serialize;
use xudanu_format::{BlobHash, EditionHash, LinkId};

use super::snapshot::Snapshot;
use crate::{
    Result,
    edition::reading::Edition,
    runtime::pending::PendingCommit,
    write::{
        annotations::{self, LinkEnd},
        blobs::{self, Blob},
        editions,
        purge::{self, Retention},
        revise::Revise,
        works,
    },
};

/// Changes to any number of works and records, which take effect together or not at all.
///
/// One transaction is open at a time, and others wait for it; readers never do. Waiting for the
/// sync happens after that, so many threads share one sync. A call that fails leaves the
/// transaction as it was. Dropping it discards it.
#[must_use = "a transaction does nothing until it is committed"]
pub struct Transaction<'s> {
    pub(super) pending: PendingCommit<'s>,
}

impl Transaction<'_> {
    /// Starts a revision of the work `name`. That creates the work if there is none, and brings it
    /// back if it is deleted.
    pub fn revise<'t>(&'t mut self, name: &'t str) -> Revise<'t> {
        Revise::new(&mut self.pending.draft, name)
    }

    /// Short for `revise(name).put(text)`.
    pub fn put(&mut self, name: &str, text: &str) -> Result<u32> {
        self.revise(name).put(text)
    }

    /// Gives a work another name. If only deleted works bear that, it takes it from them.
    pub fn rename(&mut self, name: &str, new_name: &str) -> Result<()> {
        works::rename(&mut self.pending.draft, name, new_name)
    }

    /// Deletes a work and keeps its history. [`Self::purge_work`] erases that too.
    pub fn delete(&mut self, name: &str) -> Result<()> {
        works::delete(&mut self.pending.draft, name)
    }

    /// Lets only these clubs read a work, with all its history; none lets everyone.
    pub fn set_read_clubs(&mut self, name: &str, clubs: &[u64]) -> Result<()> {
        works::set_read_clubs(&mut self.pending.draft, name, clubs)
    }

    /// Replaces a work's endorsements. They count for each of its revisions.
    pub fn set_endorsements(&mut self, name: &str, endorsements: &[u64]) -> Result<()> {
        works::set_endorsements(&mut self.pending.draft, name, endorsements)
    }

    /// Makes a named branch whose head is `revision`, in O(1).
    pub fn create_branch(&mut self, name: &str, branch: &str, revision: u32) -> Result<()> {
        works::create_branch(&mut self.pending.draft, name, branch, revision)
    }

    /// Deletes a named branch. Its revisions stay in the history.
    pub fn delete_branch(&mut self, name: &str, branch: &str) -> Result<()> {
        works::delete_branch(&mut self.pending.draft, name, branch)
    }

    /// Makes a link of type `kind`. [`Snapshot::links`](crate::Snapshot::links) finds it from any
    /// of its ends.
    pub fn link(&mut self, kind: &str, ends: &[LinkEnd<'_>]) -> Result<LinkId> {
        annotations::link(&mut self.pending.draft, kind, ends)
    }

    /// Removes a link.
    pub fn unlink(&mut self, id: LinkId) -> Result<()> {
        annotations::unlink(&mut self.pending.draft, id)
    }

    /// Sets a server record: `value`, as MessagePack with named fields, under `key` in `namespace`.
    ///
    /// Fails with [`Error::TooLarge`] beyond the [`limits`] of its size or nesting.
    pub fn put_record<T: Serialize + ?Sized>(
        &mut self,
        namespace: &str,
        key: impl AsRef<[u8]>,
        value: &T,
    ) -> Result<()> {
        annotations::put_record(&mut self.pending.draft, namespace, key, value)
    }

    /// Removes a server record, and returns whether it was there.
    pub fn remove_record(&mut self, namespace: &str, key: impl AsRef<[u8]>) -> Result<bool> {
        annotations::remove_record(&mut self.pending.draft, namespace, key)
    }

    /// Stores a blob as part of this transaction, which holds it in memory until the commit. For
    /// a large one use [`Store::put_blob`].
    pub fn put_blob(&mut self, from: impl Read) -> Result<Blob> {
        blobs::put_blob(&mut self.pending.draft, from)
    }

    /// Stores an edition without a work. Its hash reads it back with
    /// [`Snapshot::stored_edition`](crate::Snapshot::stored_edition), and nests it in others as an
    /// [`Element::Edition`].
    pub fn put_edition(&mut self, edition: &Edition) -> Result<EditionHash> {
        editions::put_edition(&mut self.pending.draft, edition)
    }

    /// Erases a work with its name and all its history, and the blobs and nested editions that
    /// nothing else holds. It cannot be read once this commits, and its bytes are in no file after
    /// [`Store::compact`](crate::Store::compact), but for those that a live revision holds too.
    ///
    /// If the work came from a `server.json`, its record in `xudanu-server/works` or
    /// `xudanu-server/clubs` goes with it.
    pub fn purge_work(&mut self, name: &str) -> Result<()> {
        purge::purge_named_work(&mut self.pending.draft, name)
    }

    /// Erases one revision, as [`Self::purge_work`] does all. Its number and ancestry remain. If it
    /// is a head, its nearest ancestor that is not purged takes its place.
    pub fn purge_revision(&mut self, name: &str, revision: u32) -> Result<()> {
        purge::purge_revision(&mut self.pending.draft, name, revision)
    }

    /// Purges the revisions of a work that `keep` does not keep, and returns how many those were.
    pub fn thin(&mut self, name: &str, keep: Retention) -> Result<u32> {
        purge::thin(&mut self.pending.draft, name, keep)
    }

    /// Erases a blob that no revision or stored edition holds.
    pub fn purge_blob(&mut self, hash: BlobHash) -> Result<()> {
        purge::purge_blob(&mut self.pending.draft, hash)
    }

    /// Erases an edition that was stored without a work, and that nothing nests.
    pub fn purge_edition(&mut self, hash: EditionHash) -> Result<()> {
        purge::purge_edition(&mut self.pending.draft, hash)
    }

    /// The store as this transaction would leave it if it were committed now.
    pub fn snapshot(&mut self) -> Snapshot {
        self.pending.draft.settle();
        Snapshot::new(self.pending.draft.view.clone())
    }

    /// Commits, and returns once the commit is durable. The snapshot shows the store just after it.
    pub fn commit(self) -> Result<Snapshot> {
        self.pending.commit().map(Snapshot::new)
    }

    /// Commits without a sync of its own. Readers see the commit at once. A crash can take it back,
    /// whole and with all later ones, until [`Store::flush`], a durable commit or closing. It waits
    /// for the disk only when it fills the tail.
    pub fn commit_deferred(self) -> Result<Snapshot> {
        self.pending.commit_deferred().map(Snapshot::new)
    }
}

impl std::fmt::Debug for Transaction<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Transaction")
            .field("bytes", &self.pending.draft.bytes())
            .finish_non_exhaustive()
    }
}
