//! Tails: the files that commits are appended to.

mod classify;
mod scan;
mod writer;

pub use classify::{Ending, Recovered, recover};
pub use scan::{Frame, Item, scan};
pub use writer::{TailWriter, clear, make_durable};
