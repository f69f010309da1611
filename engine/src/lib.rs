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
//! let mut works = Vec::new();
//! for hit in snapshot.find("deeply intertwingled", &Search::new())? {
//!     works.push(hit?.work.to_string());
//! }
//! assert_eq!(works, ["essay", "notes"]);
//! store.close()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A [`Work`] is a document. Each save adds a [`Revision`] to it, whose content is an [`Edition`]:
//! most often a text, and in general any [`Element`]s.
//!
//! | To | Start at |
//! |---|---|
//! | Open, back up, compact or check a store | [`Store`], [`Options`] |
//! | Change anything | [`Transaction`] |
//! | Save, edit, fork or merge a document | [`Revise`] |
//! | Read the present or the past | [`Snapshot`], [`At`] |
//! | See the whole store as it was, or its recent changes | [`Snapshot::at_commit`], [`Snapshot::changes`] |
//! | Commit from many threads, or from async code | [`Store::submit`] |
//! | Draft changes to many works, and land them at once | [`Store::transaction_in`] |
//! | Search | [`Snapshot::find`], [`Snapshot::reuse`], [`Snapshot::backfollow`] |
//! | Limit who reads what | [`Snapshot::for_clubs`] |
//! | Hear of new commits | [`Store::subscribe`], [`Store::watch`] |
//! | Handle a failure | [`Error`], [`limits`] |
//!
//! Offsets in a text count code points, unless a name says bytes. Times are milliseconds since 1970.
//! The feature `replication` adds push, pull, clone and backups through a folder or S3.
//!
//! The library is synchronous, starts no async runtime, prints nothing, and reports through
//! [`Error`] and `tracing`.
#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod error;

// A module may use only `error` and those above it. `docs/architecture.md` says what each is for.
mod text;

mod rope;

mod graph;

mod settings;

mod tables;

mod streams;

mod edition;

mod indexing;

mod catalog;

mod history;

mod search;

mod audit;

mod write;

mod loading;

mod runtime;

mod exchange;

mod maintenance;

#[cfg(feature = "replication")]
mod storage;

#[cfg(feature = "replication")]
mod replication;

#[cfg(feature = "replication")]
mod remote_backup;

mod api;

pub use xudanu_format::{
    BlobHash, EditionHash, Fingerprint, LinkId, ParseIdError, RevisionId, StoreId, WorkId,
    catalog::Source,
    content::{Element, ElementKind},
};

pub use self::{
    api::{snapshot::Snapshot, store::Store, ticket::Ticket, transaction::Transaction},
    catalog::{
        at::At,
        blob_reader::BlobReader,
        listing::Records,
        marks::Mark,
        revision::{Availability, Revision},
        work::{Branch, Work},
    },
    edition::reading::{Difference, Edition, SharedRegion},
    error::{Error, Result},
    exchange::import::Imported,
    history::{
        changes::{Changes, Changeset},
        conflict::{Clash, ClashKind, Conflict, Landed, Merged, Policy},
        drafted::Drafted,
        heads_tree::HeadsTree,
        links::{Link, Linked, Span},
        provenance::Attribution,
        steps::{Step, StepKind},
        updates::{Commit, Update},
    },
    loading::{
        report::{Finding, FindingKind, Loss, Outcome, Report},
        strays::StrayFile,
    },
    maintenance::{backup::BackupReport, compact::Compaction, repair::plan::Repair, usage::Usage},
    runtime::{
        feed::{Feed, Follow},
        open::{OpenReport, TornTail},
        stats::Stats,
    },
    search::{
        across::{Credit, Provenance},
        backfollow::Holder,
        filter::Filter,
        find::Hit,
        lifetimes::Lifetime,
        options::Search,
        reuse::{Reuse, Sighting},
        watch::Appearance,
    },
    settings::{limits, options::Options, progress::Progress},
    write::{
        annotations::LinkEnd, blobs::Blob, byline::Byline, content::Splice, purge::Retention,
        revise::Revise,
    },
};
#[cfg(feature = "replication")]
pub use self::{
    replication::{
        push::Pushed,
        remote::Remote,
        replicator::{Direction, ReplicationStatus, Replicator},
    },
    storage::{key::Key, s3::S3Options},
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
