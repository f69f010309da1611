//! `Store`, `Snapshot` and `Transaction`, as thin calls into the other modules.

pub(crate) mod opening;
pub(crate) mod queries;
pub(crate) mod snapshot;
pub(crate) mod store;
pub(crate) mod ticket;
pub(crate) mod transaction;
pub(crate) mod upkeep;
