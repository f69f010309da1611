//! Judging a view: whether all of it reads right, and what it has lost. Nothing here writes.

pub(crate) mod content;
pub(crate) mod losses;
