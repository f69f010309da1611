//! What a caller can set, and the limits that nobody can.

pub mod limits;
pub(crate) mod location;
pub(crate) mod options;
pub(crate) mod progress;
