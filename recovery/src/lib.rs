//! The files of a Xudanu store: reading and writing them safely, and telling what is wrong with
//! them. Nothing here knows about works or revisions, only streams and commits.
//!
//! This crate is an internal part of `xudanu-engine`, which pins its exact version; programs
//! should link that instead.
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used))]

mod claim;
pub mod disk;
mod error;
pub mod folder;
pub mod pack;
pub mod parallel;
pub mod right_of_way;
pub mod tail;

pub use claim::Claim;
pub use error::{Context, Error, Result};
