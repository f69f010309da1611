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
mod lifetimes;
mod names;
mod paths;
mod remotes;
mod stores;
mod target;
mod time;
mod when;

use std::process::ExitCode;

/// Runs `xudanu`.
pub fn xudanu() -> ExitCode {
    paths::refusing_urls::<cli::Cli>(2, cli::main)
}

/// Runs `xudanu-dump`.
pub fn xudanu_dump() -> ExitCode {
    paths::refusing_urls::<dump::Dump>(2, dump::main)
}

/// Runs `xudanu-fsck`.
pub fn xudanu_fsck() -> ExitCode {
    paths::refusing_urls::<fsck::Fsck>(16, fsck::main)
}
