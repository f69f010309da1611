//! The state of one file of a store.

use std::{ops::Range, sync::Arc};

use xudanu_format::{
    Extent, StoreId,
    file::{PackEntry, TailEntry, parity::UNIT},
    records::Totals,
};
use xudanu_recovery::{
    Context,
    disk::{Disk, File},
    folder::{self, DataName},
    pack::{BlockInfo, Pack},
};

use super::tails::TailRemains;
use crate::{
    Result,
    loading::report::{Finding, FindingKind},
    tables::checkpoint::{Checkpoint, CheckpointKind},
};

/// A file, or a gap where one should be.
pub(super) struct Region {
    pub name: DataName,
    /// The LSN of its last commit, and the store after that, as far as they are known.
    pub last: Option<u64>,
    pub totals: Option<Totals>,
    /// The most stream bytes that it can have held up to its last sound commit.
    pub room: Option<u64>,
    pub remains: Remains,
    /// Whether it has to be rebuilt from what is left of it.
    pub needs_rebuild: bool,
}

impl Region {
    /// What can still be read of it.
    pub fn extents(&self) -> Vec<Extent> {
        match &self.remains {
            Remains::Pack { intact, .. } => {
                intact.iter().flat_map(|block| &block.extents).map(|(extent, _)| *extent).collect()
            }
            Remains::Tail(tail) => tail.appends.iter().map(|(extent, _)| *extent).collect(),
            Remains::Missing => Vec::new(),
        }
    }

    pub fn missing(
        name: DataName,
        last: Option<u64>,
        problem: &str,
        findings: &mut Vec<Finding>,
    ) -> Self {
        findings.push(Finding::new(FindingKind::MissingFile, &name.to_string(), 0..0, problem));
        Self {
            name,
            last,
            totals: None,
            room: None,
            remains: Remains::Missing,
            needs_rebuild: true,
        }
    }
}

/// What is left of a file.
pub(super) enum Remains {
    Pack { pack: Pack, intact: Vec<BlockInfo>, mendable: Vec<Range<u64>> },
    Tail(TailRemains),
    Missing,
}

pub(super) fn survey_pack(
    disk: &dyn Disk,
    name: DataName,
    file: Option<Arc<dyn File>>,
    entry: Option<PackEntry>,
    findings: &mut Vec<Finding>,
) -> Result<Region> {
    let file_name = name.to_string();
    let totals = entry.map(|entry| entry.totals);
    let mut region = Region {
        name,
        last: totals.map(|totals| totals.lsn),
        totals,
        room: entry.map(|entry| entry.raw_len),
        remains: Remains::Missing,
        needs_rebuild: true,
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
    region.needs_rebuild = survey.fault.is_some() || !survey.destroyed.is_empty();
    if let Some(fault) = survey.fault.filter(|_| survey.destroyed.is_empty()) {
        findings.push(Finding::of(FindingKind::Destroyed, fault.into())?);
    }
    if !region.needs_rebuild {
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
        remains: Remains::Pack { pack, intact: survey.intact, mendable: survey.mendable },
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
    let before = findings.len();
    let room = Some(bytes.len() as u64);
    let remains = TailRemains::of(bytes, store, entry, findings)?;
    let needs_rebuild = findings[before..].iter().any(|finding| finding.kind.is_damage());
    Ok(Region {
        name,
        last: Some(remains.last),
        totals: remains.totals,
        room,
        remains: Remains::Tail(remains),
        needs_rebuild,
    })
}
