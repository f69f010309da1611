//! Replication through object storage. `docs/replication.md` has the layout and the reasons.
//!
//! Each store appends the events of its commits to a log of its own at the remote, and applies
//! the logs of the others. Nothing there is ever overwritten, so the only thing asked of the
//! storage is an exclusive create.

pub(crate) mod address;
pub(crate) mod cursors;
pub(crate) mod entry;
pub(crate) mod fetch;
pub(crate) mod logs;
pub(crate) mod objects;
pub(crate) mod pull;
pub(crate) mod push;
pub(crate) mod reactor;
pub(crate) mod remote;
pub(crate) mod replay;
pub(crate) mod replicator;
pub(crate) mod s3;
pub(crate) mod segments;
pub(crate) mod witness;
