//! Replication, as a user of the library sees it.

mod bad_objects;
mod clocks;
mod convergence;
mod copies;
mod exchange;
mod failures;
mod flaky;
mod images;
mod missing;
mod model;
mod purges;
mod repairs;
mod s3;
mod support;
