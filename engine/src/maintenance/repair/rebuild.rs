//! From a survey to a set of files that opens.

use std::sync::Arc;

use xudanu_format::{
    Extent, StreamKind,
    file::{Manifest, TailEntry},
    records::{CommitRecord, Totals},
};
use xudanu_recovery::{Context, folder, pack::Pack};

use super::{
    ruin::{Ruin, totals_before},
    survey::{Content, Region, Survey},
};
use crate::{
    Error, Options, Result,
    error::unless_damaged,
    index::{Checkpoint, CheckpointKind},
    maintenance::ranges::ExtentSet,
    options::Location,
    storage::{Layers, SealedLayer, Shared, View, write_pack},
};

/// The store just before a sound pack, going by where its logs start.
fn start_of(earlier: &View, region: &Region) -> Result<Option<Totals>> {
    let (Content::Pack { pack, .. }, Some(end)) = (&region.content, region.totals) else {
        return Ok(None);
    };
    let pack =
        Pack::over(folder::open_listed(earlier.shared().disk(), pack.name())?, *pack.entry());
    let sealed = vec![Arc::new(SealedLayer::new(pack, earlier.totals))];
    let alone = View::new(Layers { sealed, ..Layers::clone(&earlier.layers) }.into(), end);
    // No log counts homes and purges, and those of its first commit are the most there can have been.
    let first = region.name.first;
    let most = unless_damaged(alone.totals_at(first))?.unwrap_or(end);
    Ok(Some(totals_before(first, region.extents().into_iter(), most)))
}

/// Fails unless `backup` has the same history as what is left of this store.
fn check_backup(backup: &View, earlier: &View, ruin: &Ruin) -> Result<()> {
    for number in (0..ruin.end.lsn.min(backup.totals.lsn)).rev() {
        let own: Option<CommitRecord> = if number < ruin.start.lsn {
            Some(earlier.record(number)?)
        } else {
            ruin.record(number)
        };
        let theirs: CommitRecord = backup.record(number)?;
        // A record that a repair wrote has no writer, and proves nothing.
        let Some(own) = own.filter(|own| own.writer != 0 && theirs.writer != 0) else { continue };
        if (own.writer, own.time) == (theirs.writer, theirs.time)
            && theirs.totals.precedes(&own.totals)
        {
            break;
        }
        let problem = "it has been written to since, and has another history";
        return Err(Error::invalid("the backup", problem));
    }
    Ok(())
}

/// Fails if what is left of `run` claims longer logs than its files can have held. Filling those
/// with records of losses would take any amount of memory.
fn check_room(run: &[Region], start: Totals, inferred: Totals) -> Result<()> {
    let Some((last, others)) = run.split_last() else { return Ok(()) };
    // A file whose end is gone may have been of any length.
    let rooms = others.iter().map(|region| region.totals.and(region.room)).chain([last.room]);
    let Some(rooms) = rooms.collect::<Option<Vec<u64>>>() else { return Ok(()) };
    let end = last.totals.unwrap_or(Totals { lsn: start.lsn, ..inferred });
    let growth = StreamKind::ALL
        .iter()
        .filter_map(|&kind| Some(end.log_len(kind)?.saturating_sub(start.log_len(kind)?)));
    if growth.fold(0, u64::saturating_add) > rooms.into_iter().fold(0, u64::saturating_add) {
        return Err(Error::inconsistent(format!("{} is too small for its totals", last.name)));
    }
    Ok(())
}

/// Writes to `scratch` a pack for each run of ruined regions, and a manifest. Returns the ruins,
/// without their bytes. What is `unwanted` is not taken from the backup.
pub(super) fn rebuild(
    survey: &Survey,
    scratch: &Location,
    options: &Options,
    backup: Option<&View>,
    unwanted: &[Extent],
) -> Result<Vec<Ruin>> {
    let (disk, store, regions) = (&*scratch.disk, survey.store, &survey.regions);
    let shared = Arc::new(Shared::new(store, scratch.clone(), options));
    let mut earlier = View::new(
        Arc::new(Layers { shared, sealed: Vec::new(), tails: Vec::new() }),
        Totals::default(),
    );
    // Sound tails are sealed along with any ruin, since only a pack can follow or refill one.
    let any_ruin = regions.iter().any(|region| region.ruined);
    let is_ruin = |region: &Region| region.ruined || (any_ruin && !region.name.sealed);
    let (mut manifest, mut ruins, mut done) =
        (Manifest { store, ..Manifest::default() }, Vec::new(), 0);
    let mut filled = unwanted.to_vec();

    for run in regions.chunk_by(|a, b| is_ruin(a) && is_ruin(b)) {
        done += run.len();
        let (last, start) = (&run[run.len() - 1], earlier.totals);
        let pack = match &last.content {
            Content::Pack { pack, .. } if !is_ruin(last) => {
                // Reads mend what is wrong by themselves, but a short file does not open.
                if pack.file().size().during("read", pack.name())? < pack.entry().len {
                    pack.copy_mended(disk)?;
                }
                Pack::over(folder::open_listed(disk, pack.name())?, *pack.entry())
            }
            _ if !is_ruin(last) => {
                manifest.tails.push(TailEntry {
                    id: last.name.id,
                    first: last.name.first,
                    last: last.last.filter(|_| done < regions.len()),
                });
                continue;
            }
            _ => {
                let mut ruin = Ruin::collect(store, start, run)?;
                ruin.witnessed = true;
                for region in run.iter().filter(|region| region.ruined) {
                    let keys =
                        Checkpoint::new(region.name.id, CheckpointKind::Catalog).saved_keys(disk);
                    ruin.witnessed &= keys.is_some();
                    let last = region.last.unwrap_or(u64::MAX);
                    ruin.witness.extend(
                        keys.into_iter().flatten().map(|(key, value)| (key, (value, last))),
                    );
                }

                ruin.open_ended = last.last.is_none()
                    || matches!(&last.content, Content::Tail(tail) if tail.open_ended);

                let inferred = ruin.infer_end(last.last);
                check_room(run, start, inferred)?;
                let from_backup = backup.filter(|backup| backup.totals.lsn >= inferred.lsn);
                let from_backup = from_backup
                    .map(|backup| {
                        if ruin.open_ended {
                            Ok(backup.totals)
                        } else {
                            backup.totals_at(inferred.lsn)
                        }
                    })
                    .transpose()?;
                let next = regions.get(done).map(|next| start_of(&earlier, next)).transpose()?;
                let stated = last.totals.or(next.flatten());
                ruin.end = stated.or(from_backup).unwrap_or(inferred);
                if ruin.open_ended {
                    ruin.unknown.push(format!("{} is gone or cut short, and nothing tells whether it held commits after {}.", last.name, ruin.end.lsn));
                } else if stated.or(from_backup).is_none() && inferred.lsn > start.lsn {
                    ruin.unknown.push(format!(
                        "The commits up to {} may have held more revisions than are listed.",
                        inferred.lsn
                    ));
                }
                if let Some(backup) = backup {
                    check_backup(backup, &earlier, &ruin)?;
                    let held: ExtentSet = regions
                        .iter()
                        .flat_map(Region::extents)
                        .chain(filled.iter().copied())
                        .collect();
                    ruin.fill_content(&held, backup)?;
                    filled.extend(ruin.extents().map(|(extent, _)| extent));
                }
                ruin.complete_logs(&earlier, backup)?;
                let pack = (ruin.end.lsn > start.lsn)
                    .then(|| write_pack(disk, store, start.lsn + 1, ruin.end, ruin.extents()));
                ruin.fragments.clear();
                ruins.push(ruin);
                let Some(pack) = pack else { continue };
                pack?
            }
        };
        manifest.packs.push(*pack.entry());
        earlier.totals = pack.entry().totals;
        Arc::make_mut(&mut earlier.layers).sealed.push(Arc::new(SealedLayer::new(pack, start)));
    }
    folder::write_manifest(disk, &Manifest { staging: !manifest.packs.is_empty(), ..manifest })?;
    Ok(ruins)
}

impl Region {
    /// What can still be read of it.
    fn extents(&self) -> Vec<Extent> {
        match &self.content {
            Content::Pack { intact, .. } => {
                intact.iter().flat_map(|block| &block.extents).map(|(extent, _)| *extent).collect()
            }
            Content::Tail(tail) => tail.appends.iter().map(|(extent, _)| *extent).collect(),
            Content::Missing => Vec::new(),
        }
    }
}
