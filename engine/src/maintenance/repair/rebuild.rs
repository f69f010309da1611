//! From a survey to a set of files that opens.

use std::sync::Arc;

use xudanu_format::{
    Extent, StreamKind,
    file::{Manifest, TailEntry},
    records::{CommitRecord, Totals},
};
use xudanu_recovery::{Context, folder, pack::Pack};

use super::{
    damaged_run::DamagedRun,
    region::{Region, Remains},
    restore::is_same_commit,
    survey::Survey,
    tails::totals_before,
};
use crate::{
    Error, Result,
    error::unless_damaged,
    indexing::chunks,
    settings::{location::Location, options::Options},
    streams::{
        extent_set::ExtentSet,
        packing::write_pack,
        sealed::SealedLayer,
        shared::Shared,
        view::{Layers, View},
    },
    tables::checkpoint::{Checkpoint, CheckpointKind},
};

/// The store just before a sound pack, going by where its logs start.
fn start_of(earlier: &View, region: &Region) -> Result<Option<Totals>> {
    let (Remains::Pack { pack, .. }, Some(end)) = (&region.remains, region.totals) else {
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
fn check_backup(backup: &View, earlier: &View, damaged: &DamagedRun) -> Result<()> {
    for number in (0..damaged.end.lsn.min(backup.totals.lsn)).rev() {
        let ours: Option<CommitRecord> = if number < damaged.start.lsn {
            Some(earlier.record(number)?)
        } else {
            damaged.record(number)
        };
        let theirs: CommitRecord = backup.record(number)?;
        // The latest commit that both still know decides.
        let Some(ours) = ours.filter(|_| theirs.writer != 0) else { continue };
        match is_same_commit(ours, theirs) {
            None => continue,
            Some(true) if theirs.totals.precedes(&ours.totals) => break,
            Some(_) => {}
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

/// Writes to `scratch` a pack for each run of damaged regions, and a manifest. Returns those runs,
/// without their bytes. What is `unwanted` is not taken from the backup.
pub(super) fn rebuild(
    survey: &Survey,
    scratch: &Location,
    options: &Options,
    backup: Option<&View>,
    unwanted: &[Extent],
) -> Result<Vec<DamagedRun>> {
    let disk = &*scratch.disk;
    let store = survey.store;
    let regions = &survey.regions;
    let shared = Arc::new(Shared::new(store, scratch.clone(), options));
    let mut earlier = View::new(
        Arc::new(Layers { shared, sealed: Vec::new(), tails: Vec::new() }),
        Totals::default(),
    );
    // Sound tails are sealed along with any damaged file, since only a pack can follow or refill one.
    let any_damaged = regions.iter().any(|region| region.needs_rebuild);
    let is_rebuilt = |region: &Region| region.needs_rebuild || (any_damaged && !region.name.sealed);
    let mut manifest = Manifest { store, ..Manifest::default() };
    let mut damaged_runs = Vec::new();
    let mut done = 0;
    let mut filled = unwanted.to_vec();

    for run in regions.chunk_by(|a, b| is_rebuilt(a) && is_rebuilt(b)) {
        done += run.len();
        let last = &run[run.len() - 1];
        let start = earlier.totals;
        let pack = match &last.remains {
            Remains::Pack { pack, .. } if !is_rebuilt(last) => {
                // Reads mend what is wrong by themselves, but a short file does not open.
                if pack.file().size().during("read", pack.name())? < pack.entry().len {
                    pack.copy_mended(disk)?;
                }
                Pack::over(folder::open_listed(disk, pack.name())?, *pack.entry())
            }
            _ if !is_rebuilt(last) => {
                manifest.tails.push(TailEntry {
                    id: last.name.id,
                    first: last.name.first,
                    last: last.last.filter(|_| done < regions.len()),
                });
                continue;
            }
            _ => {
                let mut damaged = DamagedRun::collect(store, start, run)?;
                damaged.has_all_checkpoints = true;
                for region in run.iter().filter(|region| region.needs_rebuild) {
                    let keys =
                        Checkpoint::new(region.name.id, CheckpointKind::Catalog).saved_keys(disk);
                    damaged.has_all_checkpoints &= keys.is_some();
                    let last = region.last.unwrap_or(u64::MAX);
                    for (key, value) in keys.into_iter().flatten() {
                        let value = match damaged.checkpoint_entries.get(&key) {
                            Some((older, _)) => chunks::join_values(&key, older, value),
                            None => value,
                        };
                        damaged.checkpoint_entries.insert(key, (value, last));
                    }
                }

                damaged.open_ended = last.last.is_none()
                    || matches!(&last.remains, Remains::Tail(tail) if tail.open_ended);

                let inferred = damaged.infer_end(last.last);
                check_room(run, start, inferred)?;
                let from_backup = backup.filter(|backup| backup.totals.lsn >= inferred.lsn);
                let from_backup = from_backup
                    .map(|backup| {
                        if damaged.open_ended {
                            Ok(backup.totals)
                        } else {
                            backup.totals_at(inferred.lsn)
                        }
                    })
                    .transpose()?;
                let next = regions.get(done).map(|next| start_of(&earlier, next)).transpose()?;
                let stated = last.totals.or(next.flatten());
                damaged.end = stated.or(from_backup).unwrap_or(inferred);
                if damaged.open_ended {
                    damaged.unknown.push(format!("{} is gone or cut short, and nothing tells whether it held commits after {}.", last.name, damaged.end.lsn));
                } else if stated.or(from_backup).is_none() && inferred.lsn > start.lsn {
                    damaged.unknown.push(format!(
                        "The commits up to {} may have held more revisions than are listed.",
                        inferred.lsn
                    ));
                }
                if let Some(backup) = backup {
                    check_backup(backup, &earlier, &damaged)?;
                    let held: ExtentSet = regions
                        .iter()
                        .flat_map(Region::extents)
                        .chain(filled.iter().copied())
                        .collect();
                    damaged.fill_content(&held, backup)?;
                    filled.extend(damaged.extents().map(|(extent, _)| extent));
                }
                damaged.complete_logs(&earlier, backup)?;
                let pack = (damaged.end.lsn > start.lsn).then(|| {
                    write_pack(disk, store, start.lsn + 1, damaged.end, damaged.extents(), None)
                });
                damaged.fragments.clear();
                damaged_runs.push(damaged);
                let Some(pack) = pack else { continue };
                pack?
            }
        };
        manifest.packs.push(*pack.entry());
        earlier.totals = pack.entry().totals;
        Arc::make_mut(&mut earlier.layers).sealed.push(Arc::new(SealedLayer::new(pack, start)));
    }
    folder::write_manifest(disk, &Manifest { staging: !manifest.packs.is_empty(), ..manifest })?;
    Ok(damaged_runs)
}
