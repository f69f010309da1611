//! The variable-length facts about works and revisions, as MessagePack maps with named fields.

mod change;
mod details;
mod shadow;

pub use change::*;
pub use details::{Details, Source, source};
