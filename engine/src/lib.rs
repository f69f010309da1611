//! An embedded store for every revision of every document, which can say at once where else a
//! passage appears.
//!
//! ```
//! use xudanu_engine::{Search, Store};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path();
//! let store = Store::open(path)?;
//!
//! let mut tx = store.transaction()?;
//! tx.put("essay", "Everything is deeply intertwingled.")?;
//! tx.revise("essay").author("ted").splice(0, 10, "Literature")?;
//! tx.put("notes", "He says it is deeply\nintertwingled.")?;
//! let snapshot = tx.commit()?; // durable
//!
//! assert_eq!(&*snapshot.text(("essay", 0))?, "Everything is deeply intertwingled.");
//! for hit in snapshot.find("deeply intertwingled", &Search::new())? {
//!     let hit = hit?;
//!     println!("{}@{} at {}", hit.work, hit.revision, hit.chars.start);
//! }
//! store.close()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Store`] is written through a [`Transaction`] and read through a [`Snapshot`]. A [`Work`] is
//! a document; each of its [`Revision`]s has an [`Edition`] of [`Element`]s, most often a text.
//!
//! The library is synchronous, starts no async runtime, prints nothing, and reports through
//! [`Error`] and `tracing`.
#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod blob_reader;
mod catalog;
mod edition;
mod error;
mod exchange;
mod feed;
mod history;
mod index;
pub mod limits;
mod maintenance;
mod options;
mod progress;
#[cfg(feature = "replication")]
mod replication;
mod search;
mod snapshot;
mod stats;
mod storage;
mod store;
mod text;
mod write;

pub use xudanu_format::{
    BlobHash, EditionHash, Fingerprint, LinkId, ParseIdError, RevisionId, StoreId, WorkId,
    catalog::Source,
    content::{Element, ElementKind},
};

#[cfg(feature = "replication")]
pub use self::replication::{Direction, Pushed, Remote, ReplicationStatus, Replicator, S3Options};
pub use self::{
    blob_reader::BlobReader,
    catalog::{At, Availability, Branch, Revision, Work},
    edition::{Difference, Edition, SharedRegion},
    error::{Error, Result},
    exchange::Imported,
    feed::{Appearance, Commit, Feed, Follow, Update},
    history::{Attribution, Conflict, HeadsTree, Link, Linked, Merged, Policy, Span},
    maintenance::{BackupReport, Compaction, Finding, FindingKind, Loss, Outcome, Repair, Report},
    options::Options,
    progress::Progress,
    search::{Filter, Hit, Holder, Reuse, Search, Sighting},
    snapshot::{Records, Snapshot},
    stats::{Stats, Usage},
    storage::StrayFile,
    store::{OpenReport, Store, TornTail},
    write::{Blob, LinkEnd, Retention, Revise, Splice, Transaction},
};

/// Has the examples of the manual compiled as tests.
#[cfg(doctest)]
#[doc = include_str!("../../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../../docs/embedding.md")]
struct EmbeddingGuide;

#[cfg(all(doctest, feature = "replication"))]
#[doc = include_str!("../../docs/replication.md")]
struct ReplicationGuide;
