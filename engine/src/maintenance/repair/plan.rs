//! A repair that is rehearsed, on a disk in memory that lies over the real one.

use std::{path::PathBuf, sync::Arc};

use xudanu_format::Extent;
use xudanu_recovery::{disk::OverlayDisk, folder::DataName};

use super::{
    exposure, listed_losses, rebuild,
    reconcile::{self, Losses, LostItem},
    restore::{self, Restored, Restorer},
    survey::Survey,
};
use crate::{
    Error, Result,
    audit::{
        content::audit,
        losses::{Gaps, Listed, is_lost},
    },
    catalog::{attachment::Attachment, lineage::Lineage, lookup, made_up},
    error::WHOLE_STORE,
    loading::{
        report::{Finding, FindingKind, Loss, Outcome, Report},
        strays::StrayFile,
    },
    maintenance::garbage::Garbage,
    runtime::{open, open_store::OpenStore},
    settings::{location::Location, options::Options},
    streams::view::View,
};

/// How often a check starts again because a writer changed the files under it.
const ATTEMPTS: usize = 100;

/// How to repair a store. See [`Options::repair`].
#[derive(Clone, Default)]
#[must_use]
pub struct Repair {
    pub(super) dry_run: bool,
    pub(crate) backup: Option<Location>,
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
        Self { backup: Some(Location::of(&backup.into())), ..self }
    }

    fn has_source(&self) -> bool {
        self.backup.is_some() || self.restorer.is_some()
    }
}

impl std::fmt::Debug for Repair {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Repair")
            .field("dry_run", &self.dry_run)
            .field("backup", &self.backup.as_ref().map(|backup| &backup.path))
            .finish_non_exhaustive()
    }
}

/// A repair that is made, but not on the real disk.
pub(super) struct Plan {
    pub(super) survey: Survey,
    pub(super) report: Report,
    /// None if mending files in place is all that it takes.
    pub(super) repaired: Option<Arc<OverlayDisk>>,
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
    pub fn make(location: &Location, options: &Options, repair: &Repair) -> Result<Self> {
        location.refuse_url()?;
        let reading =
            Options { read_only: true, use_checkpoints: false, salvage: false, ..options.clone() };
        let mut survey = steady_survey(location, &reading)?;
        let backup = repair
            .backup
            .as_ref()
            .map(|backup| OpenStore::open(backup.clone(), &Options::new().read_only(true)))
            .transpose()?;
        let backup = backup.map(|backup| backup.core.view());
        survey.suspect_missing_end(&*location.disk, backup.as_ref())?;
        if backup.as_ref().is_some_and(|backup| backup.shared().id != survey.store) {
            return Err(Error::invalid("the backup", "it is a copy of another store"));
        }

        let mut rebuilds =
            survey.manifest.is_none() || survey.regions.iter().any(|region| region.needs_rebuild);
        let mut restores = false;
        let mut exposures = Vec::new();
        let mut unreported = None;
        let mut loss_notes = Vec::new();
        let mut strays = std::mem::take(&mut survey.strays);
        if !rebuilds {
            let mut inspect = || {
                let view = open::open(location.clone(), &reading)?.0.view();
                audit(&view)?.first_error().map_or(Ok(()), Err)?;
                exposures = exposure::exposures(&view)?;
                loss_notes = listed_losses::notes(&view, &Losses::default())?;
                unreported = listed_losses::damage(&Listed::unreported(&view)?);
                Ok(repair.has_source() && Gaps::of(&view)?.any())
            };
            match inspect() {
                Ok(fillable) => restores = fillable,
                Err(error) => {
                    survey.findings.push(Finding::of(FindingKind::Inconsistent, error)?);
                    survey.regions.iter_mut().for_each(|region| region.needs_rebuild = true);
                    rebuilds = true;
                }
            }
        }
        let report = Report { findings: survey.findings.clone(), ..Report::default() };
        let mut plan = Self { survey, report, repaired: None };
        let must_write = rebuilds || unreported.is_some();
        plan.report.findings.extend(unreported);
        if must_write || restores {
            match plan.salvage(location, options, repair, backup.as_ref(), rebuilds, must_write) {
                Ok(left) => strays = left,
                Err(error) => {
                    plan.report.findings.push(Finding::of(FindingKind::Inconsistent, error)?);
                    plan.report.outcome = Outcome::Damaged;
                    return Ok(plan);
                }
            }
        }
        let report = &mut plan.report;
        // Otherwise the salvage has noted what stays lost after it.
        if plan.repaired.is_none() {
            report.findings.extend(loss_notes);
        }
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
        must_write: bool,
    ) -> Result<Vec<StrayFile>> {
        let options =
            Options { read_only: false, salvage: false, background: false, ..options.clone() };
        let rehearse = |unwanted: &[Extent]| -> Result<_> {
            let overlay = Arc::new(OverlayDisk::over(location.disk.clone()));
            let scratch = Location { disk: overlay.clone(), path: location.path.clone() };
            let damaged_runs = rebuilds
                .then(|| rebuild::rebuild(&self.survey, &scratch, &options, backup, unwanted));
            let damaged_runs = damaged_runs.transpose()?.unwrap_or_default();
            let store = OpenStore::open(scratch, &options)?;
            let mut tx = store.transaction()?;
            let losses = reconcile::reconcile(&mut tx.draft, &damaged_runs)?;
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
            Some(gaps) => {
                restore::fill(&gaps, &store, &losses.unnamed(), backup, repair.restorer.as_ref())?
            }
            None => Restored::default(),
        };
        let writes = must_write || anything;
        if writes {
            // Only now, since the source may have filled some gaps, and brought others.
            listed_losses::report(&store, &mut losses)?;
            self.report.findings.extend(listed_losses::notes(&store.core.view(), &losses)?);
        }
        let view = store.core.view();
        if !must_write && anything {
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
        let mut strays = store.report.strays.clone();
        strays.retain(|stray| {
            !self.survey.regions.iter().any(|region| region.name.to_string() == stray.file)
        });
        store.close()?;
        self.repaired = writes.then_some(overlay);
        Ok(strays)
    }

    /// Reports those of `losses` that `view` has not got back. It has all that the commits up to
    /// `complete_to` did.
    fn list_losses(&mut self, view: &View, losses: Losses, complete_to: u64) -> Result<()> {
        let mut lost = Vec::new();
        for (home, revision) in losses.revisions {
            if is_lost(view, home, revision)? {
                let lineage = Lineage::at(view, home)?;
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
        for (item, words) in losses.other {
            let is_back = match item {
                LostItem::Attachment(Attachment::Blob(hash)) => lookup::blob(view, hash).is_ok(),
                LostItem::Attachment(Attachment::Edition(hash)) => {
                    lookup::standalone(view, hash).is_ok()
                }
                LostItem::Record(space, key) => lookup::server_record(view, &space, &key)?
                    .is_some_and(|record| record.value.is_some()),
                LostItem::Work(home) => {
                    lookup::work(view, home)?.is_none_or(|work| !made_up::is_made_up(view, &work))
                }
                LostItem::Unknown { last } => last <= complete_to,
                LostItem::Boundaries { last } if last <= complete_to => {
                    let note = Finding::new(FindingKind::Boundaries, WHOLE_STORE, 0..0, &words);
                    self.report.findings.push(note);
                    true
                }
                LostItem::Boundaries { .. } => false,
            };
            self.report.other_losses.extend((!is_back).then_some(words));
        }
        Ok(())
    }
}
