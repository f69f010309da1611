//! The first stage of a check: the state of every file. It writes nothing.

use std::{ops::Range, sync::Arc};

use xudanu_format::{
    StoreId,
    file::{Manifest, PackEntry, TailEntry, parity::UNIT},
    records::Totals,
};
use xudanu_recovery::{
    Context,
    disk::{Disk, File},
    folder::{self, DataName},
    pack::{BlockInfo, Pack},
};

use super::{Finding, FindingKind, tails::TailRemains};
use crate::{
    Error, Options, Result, StrayFile,
    index::{Checkpoint, CheckpointKind},
    options::Location,
    storage,
};

/// A file, or a gap where one should be.
pub(super) struct Region {
    pub name: DataName,
    /// The LSN of its last commit, and the store after that, as far as they are known.
    pub last: Option<u64>,
    pub totals: Option<Totals>,
    /// The most stream bytes that it can have held up to its last sound commit.
    pub room: Option<u64>,
    pub content: Content,
    /// Whether it has to be rebuilt from what is left of it.
    pub ruined: bool,
}

impl Region {
    pub fn missing(
        name: DataName,
        last: Option<u64>,
        problem: &str,
        findings: &mut Vec<Finding>,
    ) -> Self {
        findings.push(Finding::new(FindingKind::MissingFile, &name.to_string(), 0..0, problem));
        Self { name, last, totals: None, room: None, content: Content::Missing, ruined: true }
    }
}

pub(super) enum Content {
    Pack { pack: Pack, intact: Vec<BlockInfo>, mendable: Vec<Range<u64>> },
    Tail(TailRemains),
    Missing,
}

pub(super) struct Survey {
    pub store: StoreId,
    /// None if it cannot be trusted.
    pub manifest: Option<Manifest>,
    pub regions: Vec<Region>,
    pub findings: Vec<Finding>,
    /// Known only if the store opens.
    pub strays: Vec<StrayFile>,
}

pub(super) fn survey_pack(
    disk: &dyn Disk,
    name: DataName,
    file: Option<Arc<dyn File>>,
    entry: Option<PackEntry>,
    findings: &mut Vec<Finding>,
) -> Result<Region> {
    let (file_name, totals) = (name.to_string(), entry.map(|entry| entry.totals));
    let mut region = Region {
        name,
        last: totals.map(|totals| totals.lsn),
        totals,
        room: entry.map(|entry| entry.raw_len),
        content: Content::Missing,
        ruined: true,
    };
    let Some(file) = file else {
        findings.push(Finding::new(
            FindingKind::MissingFile,
            &file_name,
            0..entry.map_or(0, |entry| entry.len),
            "the file is missing",
        ));
        return Ok(region);
    };
    let len = file.size().during("read", &file_name)?.next_multiple_of(UNIT as u64);
    let pack = Pack::over(
        file,
        entry.unwrap_or(PackEntry {
            id: name.id,
            first: name.first,
            totals: Totals::default(),
            len,
            raw_len: 0,
        }),
    );
    let survey = pack.survey()?;
    for (kind, ranges, problem) in [
        (FindingKind::Correctable, &survey.mendable, "are wrong, and parity can restore them"),
        (
            FindingKind::Destroyed,
            &survey.destroyed,
            "are wrong or cut off, and parity cannot restore them",
        ),
    ] {
        findings.extend(ranges.iter().map(|at| {
            Finding::new(
                kind,
                &file_name,
                at.clone(),
                format!("{} bytes {problem}", at.end - at.start),
            )
        }));
    }
    region.ruined = survey.fault.is_some() || !survey.destroyed.is_empty();
    if let Some(fault) = survey.fault.filter(|_| survey.destroyed.is_empty()) {
        findings.push(Finding::of(FindingKind::Destroyed, fault.into())?);
    }
    if !region.ruined {
        for checkpoint in [CheckpointKind::Catalog, CheckpointKind::Passages]
            .map(|kind| Checkpoint::new(name.id, kind))
        {
            let problem = "the index checkpoint is missing or damaged";
            findings.extend(
                checkpoint
                    .read_checked(disk)
                    .is_none()
                    .then(|| Finding::new(FindingKind::Index, &checkpoint.name, 0..0, problem)),
            );
        }
    }
    Ok(Region {
        content: Content::Pack { pack, intact: survey.intact, mendable: survey.mendable },
        ..region
    })
}

pub(super) fn survey_tail(
    disk: &dyn Disk,
    store: StoreId,
    entry: TailEntry,
    findings: &mut Vec<Finding>,
) -> Result<Region> {
    let name = DataName::from(&entry);
    let Some(bytes) = folder::read(disk, &name.to_string())? else {
        return Ok(Region::missing(name, entry.last, "the file is missing", findings));
    };
    let (before, room) = (findings.len(), Some(bytes.len() as u64));
    let remains = TailRemains::of(bytes, store, entry, findings)?;
    let ruined = findings[before..].iter().any(|finding| finding.kind.is_damage());
    Ok(Region {
        name,
        last: Some(remains.last),
        totals: remains.totals,
        room,
        content: Content::Tail(remains),
        ruined,
    })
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
        let (store, mut findings) = (manifest.store, Vec::new());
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
        let is_current = match storage::load(location, options, None) {
            Ok(loaded) => {
                strays = loaded.census.strays();
                Ok(())
            }
            // Whatever keeps it from opening, later commits are a sign of an old manifest.
            Err(Error::Damaged { .. } | Error::Invalid { .. }) => {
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

    pub fn damage(&self) -> impl Iterator<Item = &Finding> {
        self.findings.iter().filter(|finding| finding.kind.is_damage())
    }
}
