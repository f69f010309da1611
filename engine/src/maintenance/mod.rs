//! Keeping a store for years: compaction, backup, checking and repair.

mod audit;
mod backup;
mod compact;
mod garbage;
mod ranges;
mod repair;

pub use self::{
    backup::BackupReport,
    compact::Compaction,
    repair::{Finding, FindingKind, Loss, Outcome, Repair, Report},
};
pub(crate) use self::{
    garbage::{Garbage, Sweep, remnant},
    repair::open_salvaged,
};
