//! Backups in object storage, which can be read where they are. `docs/backups.md` has the layout and
//! the reasons.
//!
//! A backup holds a store's packs and checkpoints as they are. To the rest of the engine it is a
//! read-only disk, whose bytes are fetched when they are first read.

mod cache;
mod disk;
mod frames;
mod guide_format;
mod guide_reader;
mod guide_writer;
pub(crate) mod open;
mod root;
pub(crate) mod upload;
