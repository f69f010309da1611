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
//! | Draft changes to many works, and land them at once | [`Store::transaction_in`] |
//! | Search | [`Snapshot::find`], [`Snapshot::reuse`], [`Snapshot::backfollow`] |
//! | Limit who reads what | [`Snapshot::for_clubs`] |
//! | Hear of new commits | [`Store::subscribe`], [`Store::watch`] |
//! | Handle a failure | [`Error`], [`limits`] |
//!
//! Offsets in a text count code points, unless a name says bytes. Times are milliseconds since 1970.
//! The feature `replication` adds push, pull and clone through a folder or S3.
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
mod replication;

mod api;

pub use xudanu_format::{
    BlobHash, EditionHash, Fingerprint, LinkId, ParseIdError, RevisionId, StoreId, WorkId,
    catalog::Source,
    content::{Element, ElementKind},
};

pub use self::{
    api::snapshot::Snapshot,
    api::store::Store,
    api::transaction::Transaction,
    catalog::at::At,
    catalog::blob_reader::BlobReader,
    catalog::listing::Records,
    catalog::marks::Mark,
    catalog::revision::{Availability, Revision},
    catalog::work::{Branch, Work},
    edition::reading::{Difference, Edition, SharedRegion},
    error::{Error, Result},
    exchange::import::Imported,
    history::changes::{Changes, Changeset},
    history::conflict::{Clash, ClashKind, Conflict, Landed, Merged, Policy},
    history::drafted::Drafted,
    history::heads_tree::HeadsTree,
    history::links::{Link, Linked, Span},
    history::provenance::Attribution,
    history::steps::{Step, StepKind},
    history::updates::{Commit, Update},
    loading::report::{Finding, FindingKind, Loss, Outcome, Report},
    loading::strays::StrayFile,
    maintenance::backup::BackupReport,
    maintenance::compact::Compaction,
    maintenance::repair::plan::Repair,
    maintenance::usage::Usage,
    runtime::feed::{Feed, Follow},
    runtime::open::{OpenReport, TornTail},
    runtime::stats::Stats,
    search::across::{Credit, Provenance},
    search::backfollow::Holder,
    search::filter::Filter,
    search::find::Hit,
    search::lifetimes::Lifetime,
    search::options::Search,
    search::reuse::{Reuse, Sighting},
    search::watch::Appearance,
    settings::limits,
    settings::options::Options,
    settings::progress::Progress,
    write::annotations::LinkEnd,
    write::blobs::Blob,
    write::byline::Byline,
    write::content::Splice,
    write::purge::Retention,
    write::revise::Revise,
};
#[cfg(feature = "replication")]
pub use self::{
    replication::push::Pushed,
    replication::remote::Remote,
    replication::replicator::{Direction, ReplicationStatus, Replicator},
    replication::s3::S3Options,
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
