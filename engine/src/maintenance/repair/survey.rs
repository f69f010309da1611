//! The first stage of a check: the state of every file. It writes nothing.

use xudanu_format::{StoreId, file::Manifest};
use xudanu_recovery::{
    disk::Disk,
    folder::{self, DataName, MANIFEST},
};

use super::{
    region::{Region, survey_pack, survey_tail},
    without_manifest::{self, pack_after, store_of},
};
use crate::{
    Error, Result,
    loading::{
        replay,
        report::{Finding, FindingKind},
        strays::StrayFile,
    },
    settings::{location::Location, options::Options},
    streams::view::View,
};

pub(super) struct Survey {
    pub store: StoreId,
    /// None if it cannot be trusted.
    pub manifest: Option<Manifest>,
    pub regions: Vec<Region>,
    pub findings: Vec<Finding>,
    /// Known only if the store opens.
    pub strays: Vec<StrayFile>,
}

impl Survey {
    /// None if a writer changed the list of files meanwhile.
    pub fn take(location: &Location, options: &Options) -> Result<Option<Self>> {
        let disk = &*location.disk;
        let manifest = match folder::read_manifest(disk) {
            Ok(manifest) => manifest.ok_or(Error::NoStore { path: location.path.clone() })?,
            Err(error) => {
                return Self::without_manifest(
                    location,
                    Finding::of(FindingKind::Manifest, error.into())?,
                )
                .map(Some);
            }
        };
        // What a writer can change or remove comes first, since reading the packs takes long.
        let store = manifest.store;
        let mut findings = Vec::new();
        let tails =
            manifest.tails.iter().map(|entry| survey_tail(disk, store, *entry, &mut findings));
        let tails = tails.collect::<Result<Vec<_>>>()?;
        let files = manifest
            .packs
            .iter()
            .map(|entry| folder::open_if_present(disk, &DataName::from(entry).to_string()));
        let files = files.collect::<xudanu_recovery::Result<Vec<_>>>()?;
        let last = tails
            .last()
            .map_or(manifest.sealed().lsn, |tail| tail.last.unwrap_or(tail.name.first - 1));
        let mut strays = Vec::new();
        let is_current = match replay::load(location, options, None) {
            Ok(loaded) => {
                strays = loaded.census.strays();
                Ok(())
            }
            // Whatever keeps it from opening, later commits are a sign of an old manifest.
            Err(Error::Damaged { .. } | Error::Invalid { .. }) => {
                without_manifest::refuse_foreign_manifest(disk, &manifest)?;
                folder::refuse_stale_manifest(disk, &manifest, last)
            }
            Err(error) => return Err(error),
        };
        let is_doubtful =
            is_current.is_err() || !findings.is_empty() || files.iter().any(Option::is_none);
        if is_doubtful && folder::read_manifest(disk)?.as_ref() != Some(&manifest) {
            return Ok(None);
        }
        if let Err(error) = is_current {
            return Self::without_manifest(
                location,
                Finding::of(FindingKind::Manifest, error.into())?,
            )
            .map(Some);
        }
        let mut regions = Vec::new();
        for (entry, file) in manifest.packs.iter().zip(files) {
            options.progress.report("checking files", entry.first, manifest.sealed().lsn);
            regions.push(survey_pack(disk, entry.into(), file, Some(*entry), &mut findings)?);
        }
        regions.extend(tails);
        Ok(Some(Self { store, manifest: Some(manifest), regions, findings, strays }))
    }

    fn knows_its_end(&self) -> bool {
        let is_closed = |manifest: &Manifest| manifest.tails.iter().all(|tail| tail.last.is_some());
        self.manifest.as_ref().is_some_and(is_closed)
    }

    /// Only a manifest without an open tail says where a store ends. Otherwise this looks for signs
    /// of later commits, lest an older state pass for the current.
    pub fn suspect_missing_end(&mut self, disk: &dyn Disk, backup: Option<&View>) -> Result<()> {
        if self.knows_its_end() {
            return Ok(());
        }
        if let Some(backup) = backup
            && self.regions.is_empty()
            && store_of(disk, &[])?.is_none()
        {
            self.store = backup.shared().id;
        }
        let Some(last) = self.regions.last().map_or(Some(0), |region| region.last) else {
            return Ok(());
        };
        // Beside a writer, a checkpoint may be newer than the manifest that was read.
        let pack = if self.manifest.is_none() { pack_after(disk, last)? } else { None };
        let listed_files = || {
            let len = folder::read(disk, MANIFEST).map(|bytes| bytes.unwrap_or_default().len());
            len.map(|len| len > Manifest::default().encode().len())
        };
        if pack.is_some()
            || backup.is_some_and(|backup| backup.totals.lsn > last)
            || (self.regions.is_empty() && listed_files()?)
        {
            let name = DataName { first: last + 1, sealed: true, id: pack.unwrap_or_default() };
            let problem = format!("there were commits after {last}, and no file has them");
            self.regions.push(Region::missing(name, None, &problem, &mut self.findings));
        }
        Ok(())
    }

    /// The survey of a store whose manifest cannot be trusted, as `finding` says.
    fn without_manifest(location: &Location, finding: Finding) -> Result<Self> {
        let mut findings = vec![finding];
        let (store, regions) = without_manifest::find_regions(location, &mut findings)?;
        Ok(Self { store, manifest: None, regions, findings, strays: Vec::new() })
    }

    /// The findings that are more than notes.
    pub fn damage(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.kind.is_damage())
    }
}
