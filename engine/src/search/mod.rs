//! Where else content appears. The index names the homes that may hold it; their editions decide.

pub(crate) mod across;
pub(crate) mod attachments;
pub(crate) mod backfollow;
pub(crate) mod candidates;
pub(crate) mod filter;
pub(crate) mod find;
mod first_holder;
mod holders;
pub(crate) mod lifetimes;
pub(crate) mod options;
pub(crate) mod reuse;
pub(crate) mod scan;
mod sifting;
pub(crate) mod target;
pub(crate) mod watch;
