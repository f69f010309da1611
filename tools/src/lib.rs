//! The code of `xudanu`, `xudanu-fsck` and `xudanu-dump`.
//!
//! This is no stable interface: it exists so that the three programs can share code. Link
//! `xudanu-engine`, or drive `xudanu batch`.
#![doc(hidden)]
#![forbid(unsafe_code)]
#![deny(clippy::unwrap_used, clippy::expect_used)]

mod batch;
mod cli;
mod console;
mod dump;
mod edits;
mod fsck;
mod import;
mod input;
mod stores;

pub use self::{cli::main as xudanu, dump::main as xudanu_dump, fsck::main as xudanu_fsck};
