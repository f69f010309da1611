//! The embedded peers. Each syncs once a commit and is told the number of a new revision.

mod codec;
mod fjall;
mod fts;
pub mod loro;
mod redb;
mod sqlite;
mod tantivy;
pub mod vsdb;

pub use self::{fts::Trigrams, tantivy::Phrases};
use super::{Codec, Entrant};

/// The same as the engine's default.
const CACHE_BYTES: usize = 256 << 20;

pub const ENTRANTS: [Entrant; 6] = [
    Entrant { name: "SQLite", codec: Codec::Raw, open: sqlite::open },
    Entrant { name: "SQLite + zstd", codec: Codec::Zstd, open: sqlite::open },
    Entrant { name: "redb", codec: Codec::Raw, open: redb::open },
    Entrant { name: "redb + zstd", codec: Codec::Zstd, open: redb::open },
    Entrant { name: "fjall", codec: Codec::Raw, open: fjall::open },
    Entrant { name: "fjall + zstd", codec: Codec::Zstd, open: fjall::open },
];
