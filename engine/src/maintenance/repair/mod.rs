//! Checking and repair.
//!
//! A repair is first made on a disk in memory that lies over the real one. A check or a dry run
//! stops there. Otherwise the new files are written out, and one change of the manifest makes them
//! the store.

mod ancestry;
mod exposure;
mod publish;
mod rebuild;
mod reconcile;
mod report;
mod restore;
mod ruin;
mod survey;
mod tails;
mod unlisted;

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    sync::{Arc, atomic::Ordering},
};

use xudanu_format::{
    Extent,
    catalog::{BlobEntry, StandaloneEntry},
};
use xudanu_recovery::{disk::OverlayDisk, folder::DataName};

pub use self::report::{Finding, FindingKind, Loss, Outcome, Report};
pub(super) use self::restore::is_lost;
use self::{
    reconcile::{Casualty, Losses},
    restore::{Gaps, Restored},
    survey::Survey,
};
use super::{Garbage, audit::audit};
use crate::{
    Error, Options, Result, Store, StrayFile,
    error::WHOLE_STORE,
    index::keys,
    options::Location,
    storage::{self, View},
    write::Attachment,
};

/// How often a check starts again because a writer changed the files under it.
const ATTEMPTS: usize = 100;

/// Brings a store's own history back into it from somewhere else. Returns the commit up to which
/// that place has all of it. The homes are those of the works that have just lost their ids.
pub(crate) type Restorer = Arc<dyn Fn(&Store, &BTreeSet<u32>) -> Result<u64> + Send + Sync>;

/// How to repair a store. See [`Options::repair`].
#[derive(Clone, Default)]
#[must_use]
pub struct Repair {
    dry_run: bool,
    backup: Option<PathBuf>,
    pub(crate) restorer: Option<Restorer>,
}

impl Repair {
    /// From what the store itself has.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reports the outcome without writing anything.
    pub fn dry_run(self, dry_run: bool) -> Self {
        Self { dry_run, ..self }
    }

    /// Takes what is destroyed from a backup of this store, and what an earlier repair lost too.
    pub fn from_backup(self, backup: impl Into<PathBuf>) -> Self {
        Self { backup: Some(backup.into()), ..self }
    }

    fn has_source(&self) -> bool {
        self.backup.is_some() || self.restorer.is_some()
    }
}

impl std::fmt::Debug for Repair {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Repair")
            .field("dry_run", &self.dry_run)
            .field("backup", &self.backup)
            .finish_non_exhaustive()
    }
}

/// A repair that is made, but not on the real disk.
struct Plan {
    survey: Survey,
    report: Report,
    /// None if mending files in place is all that it takes.
    repaired: Option<Arc<OverlayDisk>>,
}

/// Whether a repair has given up anything that a copy of the store could bring back.
pub(crate) fn has_losses(view: &View) -> Result<bool> {
    if view.totals.purges == 0 {
        return Ok(false);
    }
    let mut has_losses = Gaps::of(view)?.any();
    for blob in view.entries::<BlobEntry>(keys::BLOBS) {
        has_losses |= blob?.lost;
    }
    for edition in view.entries::<StandaloneEntry>(keys::STANDALONES) {
        has_losses |= edition?.lost;
    }
    Ok(has_losses)
}

/// Surveys the files. Beside a writer they change, so damage counts once it is seen twice alike.
fn steady_survey(location: &Location, options: &Options) -> Result<Survey> {
    let mut earlier = Vec::new();
    for _ in 0..ATTEMPTS {
        let Some(survey) = Survey::take(location, options)? else { continue };
        // A pack never changes, and was open before anything was looked at.
        let may_pass = |finding: &&Finding| {
            finding.kind == FindingKind::MissingFile || !finding.file.ends_with(".pack")
        };
        let doubtful = Vec::from_iter(survey.damage().filter(may_pass).cloned());
        if doubtful.is_empty() || std::mem::replace(&mut earlier, doubtful) == earlier {
            return Ok(survey);
        }
    }
    Err(Error::Locked { path: location.path.clone() })
}

impl Plan {
    fn make(location: &Location, options: &Options, repair: &Repair) -> Result<Self> {
        location.refuse_url()?;
        let reading =
            Options { read_only: true, use_checkpoints: false, salvage: false, ..options.clone() };
        let mut survey = steady_survey(location, &reading)?;
        let backup = repair
            .backup
            .as_ref()
            .map(|path| Options::new().read_only(true).open(path))
            .transpose()?;
        let backup = backup.map(|backup| backup.core.view());
        survey.suspect_missing_end(&*location.disk, backup.as_ref())?;
        if backup.as_ref().is_some_and(|backup| backup.shared().id != survey.store) {
            return Err(Error::invalid("the backup", "it is a copy of another store"));
        }

        let mut rebuilds =
            survey.manifest.is_none() || survey.regions.iter().any(|region| region.ruined);
        let mut restores = false;
        let mut exposures = Vec::new();
        let mut strays = std::mem::take(&mut survey.strays);
        if !rebuilds {
            let mut inspect = || {
                let view = storage::open(location.clone(), &reading)?.0.view();
                audit(&view)?.first_error().map_or(Ok(()), Err)?;
                exposures = exposure::exposures(&view)?;
                Ok(repair.has_source() && Gaps::of(&view)?.any())
            };
            match inspect() {
                Ok(fillable) => restores = fillable,
                Err(error) => {
                    survey.findings.push(Finding::of(FindingKind::Inconsistent, error)?);
                    survey.regions.iter_mut().for_each(|region| region.ruined = true);
                    rebuilds = true;
                }
            }
        }
        let report = Report { findings: survey.findings.clone(), ..Report::default() };
        let mut plan = Self { survey, report, repaired: None };
        if rebuilds || restores {
            match plan.salvage(location, options, repair, backup.as_ref(), rebuilds) {
                Ok(left) => strays = left,
                Err(error) => {
                    plan.report.findings.push(Finding::of(FindingKind::Inconsistent, error)?);
                    plan.report.outcome = Outcome::Damaged;
                    return Ok(plan);
                }
            }
        }
        let report = &mut plan.report;
        report.findings.extend(strays.iter().map(Finding::of_stray));
        report.findings.extend(exposures);
        report.outcome = match report.findings.iter().any(|finding| finding.kind.is_damage()) {
            false => Outcome::Sound,
            true if report.lost.is_empty() && report.other_losses.is_empty() => Outcome::Repaired,
            true => Outcome::RepairedWithLoss,
        };
        Ok(plan)
    }

    /// Returns the stray files that the repair leaves.
    fn salvage(
        &mut self,
        location: &Location,
        options: &Options,
        repair: &Repair,
        backup: Option<&View>,
        rebuilds: bool,
    ) -> Result<Vec<StrayFile>> {
        let options =
            Options { read_only: false, salvage: false, background: false, ..options.clone() };
        let rehearse = |unwanted: &[Extent]| -> Result<_> {
            let overlay = Arc::new(OverlayDisk::over(location.disk.clone()));
            let scratch = Location { disk: overlay.clone(), path: location.path.clone() };
            let ruins = rebuilds
                .then(|| rebuild::rebuild(&self.survey, &scratch, &options, backup, unwanted));
            let ruins = ruins.transpose()?.unwrap_or_default();
            let store = Store::open_at(scratch, &options)?;
            let mut tx = store.transaction()?;
            let losses = tx.draft.reconcile(&ruins)?;
            tx.commit().map(drop).map(|()| (overlay, store, losses))
        };
        let (mut overlay, mut store, mut losses) = rehearse(&[])?;
        // An older backup has what was erased since, and only the result shows what that is.
        if rebuilds && backup.is_some() && store.core.view().totals.purges > 0 {
            (overlay, store, losses) =
                rehearse(&Garbage::find(&store.core.view(), &[])?.dropped_extents())?;
        }
        let gaps = repair.has_source().then(|| Gaps::of(&store.core.view())).transpose()?;
        // Without a manifest, nothing here tells whether the last file is gone too.
        let may_lack = !losses.other.is_empty() || self.survey.manifest.is_none();
        let Restored { anything, complete_to } = match gaps.filter(|gaps| may_lack || gaps.any()) {
            Some(gaps) => gaps.fill(&store, &losses.unnamed(), backup, repair.restorer.as_ref())?,
            None => Restored::default(),
        };
        let view = store.core.view();
        if !rebuilds && anything {
            let problem = "what an earlier repair lost can be brought back";
            self.report.findings.push(Finding::new(
                FindingKind::Restorable,
                WHOLE_STORE,
                0..0,
                problem,
            ));
        }
        self.list_losses(&view, losses, complete_to)?;
        // The files that the repair replaces are unlisted by now, and go to the quarantine.
        let mut strays = store.opened().strays.clone();
        strays.retain(|stray| {
            !self.survey.regions.iter().any(|own| own.name.to_string() == stray.file)
        });
        store.close()?;
        self.repaired = (rebuilds || anything).then_some(overlay);
        Ok(strays)
    }

    /// Reports those of `losses` that `view` has not got back. It has all that the commits up to
    /// `complete_to` did.
    fn list_losses(&mut self, view: &View, losses: Losses, complete_to: u64) -> Result<()> {
        let mut lost = Vec::new();
        for (home, revision) in losses.revisions {
            if is_lost(view, home, revision)? {
                let lineage = view.lineage(home)?;
                lost.push((Loss { work: lineage.name(), revision }, lineage.crum(revision)?.lsn));
            }
        }
        lost.sort();
        for finding in &mut self.report.findings {
            if finding.kind.is_damage()
                && !matches!(finding.kind, FindingKind::Correctable | FindingKind::Manifest)
            {
                let first = DataName::parse(&finding.file).map_or(0, |name| name.first);
                finding.affects = lost
                    .iter()
                    .filter(|(_, lsn)| *lsn >= first)
                    .map(|(loss, _)| loss.clone())
                    .collect();
            }
        }
        self.report.lost = lost.into_iter().map(|(loss, _)| loss).collect();
        for (casualty, words) in losses.other {
            let is_back = match casualty {
                Casualty::Attachment(Attachment::Blob(hash)) => view.blob(hash).is_ok(),
                Casualty::Attachment(Attachment::Edition(hash)) => view.standalone(hash).is_ok(),
                Casualty::Record(space, key) => {
                    view.server_record(&space, &key)?.is_some_and(|record| record.value.is_some())
                }
                Casualty::Work(home) => view.work(home)?.is_none_or(|work| !view.is_made_up(&work)),
                Casualty::Unknown { last } => last <= complete_to,
                Casualty::Boundaries { last } if last <= complete_to => {
                    let note = Finding::new(FindingKind::Boundaries, WHOLE_STORE, 0..0, &words);
                    self.report.findings.push(note);
                    true
                }
                Casualty::Boundaries { .. } => false,
            };
            self.report.other_losses.extend((!is_back).then_some(words));
        }
        Ok(())
    }
}

fn check(location: &Location, options: &Options) -> Result<Report> {
    let report = Plan::make(location, options, &Repair::new())?.report;
    Ok(Report {
        outcome: if report.outcome == Outcome::Sound { Outcome::Sound } else { Outcome::Damaged },
        ..report
    })
}

pub(crate) fn open_salvaged(mut location: Location, options: &Options) -> Result<Store> {
    let plan = Plan::make(&location, options, &Repair::new())?;
    location.disk = plan.repaired.map_or(location.disk, |overlay| overlay);
    let mut store = Store::open_at(location, &options.clone().read_only(true))?;
    // The files that a repair would replace are no strays.
    let is_noted = |stray: &StrayFile| plan.report.findings.contains(&Finding::of_stray(stray));
    store.report.strays.retain(is_noted);
    let strays = store.report.strays.len() as u64;
    store.core.shared.counters.stray_files.store(strays, Ordering::Relaxed);
    store.report.salvage = Some(plan.report);
    Ok(store)
}

impl Options {
    /// Checks every checksum, hash, id and reference of the store at `path`. It writes nothing,
    /// takes no lock, and works beside a writer. For damage it says what a repair would lose.
    pub fn check(&self, path: impl AsRef<Path>) -> Result<Report> {
        check(&self.locate(path.as_ref()), self)
    }

    /// Repairs the store at `path`, which no writer may have open.
    ///
    /// It restores what checksums, parity and a backup can, saves all else that is intact, and
    /// keeps the damaged bytes in the store's `quarantine` folder. It changes nothing in a sound
    /// store, and after a crash it can simply be run again. The files that it rebuilds are held in
    /// memory until it is done.
    pub fn repair(&self, path: impl AsRef<Path>, repair: &Repair) -> Result<Report> {
        let location = self.locate(path.as_ref());
        location.refuse_url()?;
        let is_store = !matches!(xudanu_recovery::folder::read_manifest(&*location.disk), Ok(None));
        let claim = (is_store && !repair.dry_run).then(|| storage::claim(&location)).transpose()?;
        let mut plan = Plan::make(&location, self, repair)?;
        if let Some(claim) = claim
            && matches!(plan.report.outcome, Outcome::Repaired | Outcome::RepairedWithLoss)
        {
            plan.report.quarantined =
                publish::publish(&location, self, &claim, &plan.survey, plan.repaired.as_deref())?;
        }
        Ok(plan.report)
    }
}

impl Store {
    /// Checks this store's files, as [`Options::check`] does, while it goes on working.
    pub fn check(&self) -> Result<Report> {
        check(&self.core.shared.location, &self.core.shared.options)
    }
}
