//! Replication through object storage. `docs/replication.md` has the layout and the reasons.
//!
//! Each store appends the events of its commits to a log of its own at the remote, and applies
//! the logs of the others. Nothing there is ever overwritten, so the only thing asked of the
//! storage is an exclusive create.

mod cursors;
mod entry;
mod fetch;
mod logs;
mod objects;
mod pull;
mod push;
mod reactor;
mod remote;
mod replay;
mod replicator;
mod s3;
mod segments;
mod witness;

pub use self::{
    push::Pushed,
    remote::Remote,
    replicator::{Direction, ReplicationStatus, Replicator},
    s3::S3Options,
};
