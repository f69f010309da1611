//! Transactions: every change to a store is made as appends to a draft, which one frame commits.

mod annotations;
mod attachment;
mod blobs;
mod content;
mod dedup;
mod draft;
mod editions;
mod purge;
mod revise;
mod revisions;
mod stamps;
mod transaction;
mod works;

pub use self::{
    annotations::LinkEnd,
    blobs::Blob,
    purge::Retention,
    revise::{Revise, Splice},
    transaction::Transaction,
};
pub(crate) use self::{
    annotations::check_record,
    attachment::Attachment,
    blobs::{BlobWriter, BlobsInFlight, put_blob},
    content::Stored,
    draft::Draft,
    editions::Base,
    purge::{PurgeStamp, Purger},
    revisions::NewRevision,
};
