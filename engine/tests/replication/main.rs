//! Replication, as a user of the library sees it.

mod backups;
mod bad_links;
mod bad_objects;
mod blob_edits;
mod clocks;
mod convergence;
mod copies;
mod encryption;
mod erasure;
mod exchange;
mod failures;
mod flaky;
mod images;
mod lazy_reads;
mod missing;
mod model;
mod partial;
mod purges;
mod repairs;
mod s3;
mod server;
mod support;
