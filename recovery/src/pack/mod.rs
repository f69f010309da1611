//! Packs: the sealed, immutable files.

mod reader;
mod survey;
mod units;
mod writer;

pub use reader::{BlockInfo, Pack};
pub use survey::Survey;
pub use writer::{Effort, PackWriter};
