//! The on-disk format of a Xudanu store: bytes to records and back, with no I/O.
//!
//! `SPEC.md` in the repository is the reference. This crate is an internal part of
//! `xudanu-engine`, which pins its exact version; programs should link that instead.
#![forbid(unsafe_code)]
#![cfg_attr(not(test), deny(clippy::unwrap_used, clippy::expect_used, clippy::indexing_slicing))]

pub mod catalog;
pub mod checksum;
pub mod codec;
pub mod content;
mod error;
pub mod file;
pub mod identity;
mod ids;
pub mod records;
mod stream;
pub mod wire;

pub use error::{FormatError, Result};
pub use ids::{
    BlobHash, EditionHash, FileId, Fingerprint, LinkId, MarkId, ParseIdError, RevisionId, StoreId,
    WorkId,
};
pub use stream::{Extent, MAX_STREAM_LEN, Stream, StreamKind};

/// The format version that this crate writes, and the newest that it reads. It reads every
/// earlier one too.
pub const VERSION: u32 = 2;
