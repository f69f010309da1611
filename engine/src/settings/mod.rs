//! What a caller can set, and the limits that nobody can.

pub(crate) mod guide;
pub mod limits;
pub(crate) mod location;
pub(crate) mod options;
pub(crate) mod progress;
