//! The works of a store as files: [`checkout`] writes them to a folder, and [`export_git`] writes
//! their history for `git fast-import`. Both take any snapshot: of the past, of a workspace, or for
//! some clubs.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! let store = xudanu_engine::Store::open(folder.path().join("store"))?;
//! let mut tx = store.transaction()?;
//! tx.put("notes/today", "hello")?;
//! let snapshot = tx.commit()?;
//!
//! let site = folder.path().join("site");
//! xudanu_files::checkout(&snapshot, &site, xudanu_files::Existing::Keep)?;
//! assert_eq!(std::fs::read_to_string(site.join("notes/today"))?, "hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod checkout;
mod contents;
#[doc(hidden)]
pub mod edits;
mod folder;
mod format;
mod git;
mod git_stream;
mod layout;
mod report;
mod spellings;

pub use self::{
    checkout::checkout,
    folder::Existing,
    git::export_git,
    report::{Remark, RemarkKind, Written},
};
// For this project's programs; not a stable interface.
#[doc(hidden)]
pub use self::{contents::blob_in, format::Format, spellings::Spellings};
