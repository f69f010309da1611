//! The three kinds of file: the manifest, tails, and sealed packs with their parity.

pub mod frame;
mod header;
mod manifest;
pub mod pack;
pub mod parity;

pub use header::{FileKind, Header};
pub use manifest::{Manifest, PackEntry, TailEntry};
