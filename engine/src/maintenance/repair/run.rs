//! The three uses of a rehearsed repair: to report it, to read from it, and to carry it out.

use std::sync::atomic::Ordering;

use super::{
    plan::{Plan, Repair},
    publish,
};
use crate::{
    Result,
    loading::{
        report::{Finding, Outcome, Report},
        strays::StrayFile,
    },
    runtime::{open, open_store::OpenStore},
    settings::{location::Location, options::Options},
};

/// Says what a repair would find and lose. It writes nothing.
pub(crate) fn check(location: &Location, options: &Options) -> Result<Report> {
    let report = Plan::make(location, options, &Repair::new())?.report;
    Ok(Report {
        outcome: if report.outcome == Outcome::Sound { Outcome::Sound } else { Outcome::Damaged },
        ..report
    })
}

/// Opens a damaged store read-only, as a repair would leave it.
pub(crate) fn open_salvaged(mut location: Location, options: &Options) -> Result<OpenStore> {
    let plan = Plan::make(&location, options, &Repair::new())?;
    location.disk = plan.repaired.map_or(location.disk, |overlay| overlay);
    let mut store = OpenStore::open(location, &options.clone().read_only(true))?;
    // The files that a repair would replace are no strays.
    let is_noted = |stray: &StrayFile| plan.report.findings.contains(&Finding::of_stray(stray));
    store.report.strays.retain(is_noted);
    let strays = store.report.strays.len() as u64;
    store.core.shared.counters.stray_files.store(strays, Ordering::Relaxed);
    store.report.salvage = Some(plan.report);
    Ok(store)
}

/// Rehearses a repair and, unless it is a dry run, carries it out.
pub(crate) fn repair(location: Location, options: &Options, repair: &Repair) -> Result<Report> {
    location.refuse_url()?;
    let is_store = !matches!(xudanu_recovery::folder::read_manifest(&*location.disk), Ok(None));
    let claim = (is_store && !repair.dry_run).then(|| open::claim(&location)).transpose()?;
    let mut plan = Plan::make(&location, options, repair)?;
    if let Some(claim) = claim
        && matches!(plan.report.outcome, Outcome::Repaired | Outcome::RepairedWithLoss)
    {
        plan.report.quarantined =
            publish::publish(&location, options, &claim, &plan.survey, plan.repaired.as_deref())?;
    }
    Ok(plan.report)
}
