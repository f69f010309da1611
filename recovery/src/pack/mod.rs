//! Packs: the sealed, immutable files.

mod effort;
mod reader;
mod survey;
mod units;
mod writer;

pub use effort::Effort;
pub use reader::{BlockInfo, Pack};
pub use survey::Survey;
pub use writer::PackWriter;
