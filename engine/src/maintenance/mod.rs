//! Keeping a store for years: compaction, backup, checking and repair.

mod adopt;
mod audit;
mod backup;
mod compact;
mod garbage;
mod make_room;
mod ranges;
mod repair;

pub use self::{
    backup::BackupReport,
    compact::Compaction,
    repair::{Finding, FindingKind, Loss, Outcome, Repair, Report},
};
pub(crate) use self::{
    garbage::{Garbage, Sweep, remnant},
    make_room::make_room,
    repair::{has_losses, open_salvaged},
};

/// Checks every hash, id and reference in `view`, and fails with the first that is wrong.
pub(crate) fn verify(view: &crate::storage::View) -> crate::Result<()> {
    audit::audit(view)?.first_error().map_or(Ok(()), Err)
}
