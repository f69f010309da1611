//! Tails: the files that commits are appended to.

mod classify;
mod mend;
mod scan;
mod writer;

pub use classify::{Ending, Recovered, recover};
pub use mend::mend;
pub use scan::{Frame, Item, scan};
pub use writer::{TailFile, TailWriter, clear, make_durable};
