//! The variable-length facts about works and revisions, as MessagePack maps with named fields.

mod change;
mod details;

pub use change::*;
pub use details::{Details, Source, source};
