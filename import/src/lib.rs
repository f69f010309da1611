//! Brings a git repository, a folder or a file of history into a store. [`Import`] is the one
//! call; `xudanu import` is a thin layer over it.
//!
//! ```
//! # let folder = tempfile::tempdir()?;
//! let notes = folder.path().join("notes");
//! std::fs::create_dir(&notes)?;
//! std::fs::write(notes.join("today.md"), "hello")?;
//!
//! let store = xudanu_engine::Store::open(folder.path().join("store"))?;
//! let report = xudanu_import::Import::new(&notes).run(&store)?;
//! assert_eq!(report.revisions, 1);
//! assert_eq!(&*store.snapshot().text("today.md")?, "hello");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! It prints nothing. Notes and progress go to callbacks, and into the [`Report`].
#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod both_sides;
mod error;
mod export;
mod folder;
mod git;
mod import;
mod job;
mod mediawiki;
mod puts;
mod report;
mod server;
mod source;
mod words;

// For this project's programs; not a stable interface.
#[doc(hidden)]
pub mod input;

#[doc(hidden)]
pub use self::job::Destination;
pub use self::{
    error::{Cause, Error},
    import::Import,
    report::{Note, Report},
};
