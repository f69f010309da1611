//! Replication through object storage. `docs/replication.md` has the layout and the reasons.
//!
//! Each store appends the events of its commits to a log of its own at the remote, and applies
//! the logs of the others. Nothing there is ever overwritten, so an exclusive create is all that
//! writers need to agree.

mod blob_changes;
mod blob_originals;
mod cursors;
mod entry;
pub(crate) mod erase;
mod erased;
mod fetch;
pub(crate) mod logs;
mod outline;
mod part;
pub(crate) mod pull;
pub(crate) mod push;
pub(crate) mod remote;
mod replay;
pub(crate) mod replicator;
mod segment_reader;
mod segment_writer;
mod witness;
