//! Checking and repair.
//!
//! A repair is first made on a disk in memory that lies over the real one. A check or a dry run
//! stops there. Otherwise the new files are written out, and one change of the manifest makes them
//! the store.

pub(crate) mod ancestry;
pub(crate) mod damaged_run;
pub(crate) mod exposure;
pub(crate) mod listed_losses;
pub(crate) mod plan;
pub(crate) mod publish;
pub(crate) mod rebuild;
pub(crate) mod reconcile;
pub(crate) mod region;

pub(crate) mod restore;
pub(crate) mod run;
pub(crate) mod survey;
pub(crate) mod tails;
pub(crate) mod without_manifest;
