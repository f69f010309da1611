//! Surveying a store whose manifest cannot be trusted.

use std::collections::BTreeMap;

use xudanu_format::{
    FileId, StoreId,
    file::{FileKind, Header, Manifest, TailEntry},
};
use xudanu_recovery::{
    Context,
    disk::Disk,
    folder::{self, DataName, INDEX, MANIFEST},
    pack::Pack,
};

use super::region::{Region, survey_pack, survey_tail};
use crate::{
    Error, Result,
    error::unless_damaged,
    indexing::{keys, numbers::Numbers},
    loading::{report::Finding, unlisted::Unlisted},
    settings::location::Location,
    tables::checkpoint::{Checkpoint, CheckpointKind},
};

/// The store that a pack or a tail says it belongs to or, without a name, the manifest.
fn store_of_file(disk: &dyn Disk, name: Option<DataName>) -> Result<Option<StoreId>> {
    let (file_name, kind) = match name {
        Some(name) if name.sealed => (name.to_string(), FileKind::Pack),
        Some(name) => (name.to_string(), FileKind::Tail),
        None => (MANIFEST.into(), FileKind::Manifest),
    };
    let Some(file) = folder::open_if_present(disk, &file_name)? else { return Ok(None) };
    let mut bytes = [0; Header::SIZE];
    if file.size().during("read", &file_name)? >= Header::SIZE as u64 {
        file.read_at(0, &mut bytes).during("read", &file_name)?;
    }
    xudanu_format::checksum::mend(&mut bytes, &[], 0);
    let by_parity = || Some(Pack::describe(disk, name.filter(|name| name.sealed)?).ok()?.0);
    Ok(Header::decode(&bytes, kind).ok().map(|header| header.store).or_else(by_parity))
}

/// Fails if no pack or tail here is of the manifest's store, and some are of another. Either may be
/// the stranger, and a repair for the wrong one would leave this store's files out.
pub(super) fn refuse_foreign_manifest(disk: &dyn Disk, manifest: &Manifest) -> Result<()> {
    let names = DataName::all(disk)?;
    let listed = DataName::listed(manifest);
    if listed.is_empty() || listed.iter().any(|name| names.contains(name)) {
        return Ok(());
    }
    let owners = owners(disk, &names)?;
    if owners.is_empty() || owners.contains(&manifest.store) {
        return Ok(());
    }
    let problem = format!(
        "{MANIFEST} is of one store, and every pack and tail of another. Move out whichever does \
         not belong here, and repair"
    );
    Err(Error::invalid(folder::THE_FOLDER, problem))
}

/// The store of each of these files that says which it belongs to.
fn owners(disk: &dyn Disk, names: &[DataName]) -> Result<Vec<StoreId>> {
    names.iter().filter_map(|&name| store_of_file(disk, Some(name)).transpose()).collect()
}

/// The store that the manifest's header names or, without that, most files.
pub(super) fn store_of(disk: &dyn Disk, names: &[DataName]) -> Result<Option<StoreId>> {
    // Any number of another store's files can have been dropped here.
    if let Some(store) = store_of_file(disk, None)? {
        return Ok(Some(store));
    }
    let votes = owners(disk, names)?;
    Ok(votes
        .iter()
        .copied()
        .max_by_key(|store| votes.iter().filter(|other| *other == store).count()))
}

/// The first pack that ends after commit `last`, going by the checkpoints.
pub(super) fn pack_after(disk: &dyn Disk, last: u64) -> Result<Option<FileId>> {
    let names = disk.list(INDEX).during("list", INDEX)?;
    let packs = names.iter().filter_map(|name| name.strip_suffix(".catalog")?.parse().ok());
    let ends = packs.filter_map(|pack: FileId| {
        let entries = Checkpoint::new(pack, CheckpointKind::Catalog).saved_keys(disk)?;
        let (_, end) = entries.iter().find(|(key, _)| **key == *keys::LAST_COMMIT)?;
        Some((Numbers::of(end).next().filter(|&end| end > last)?, pack))
    });
    Ok(ends.min().map(|(_, pack)| pack))
}

/// Fails if `regions` may join the files of one copy of the store to those of another. A file need not
/// name the commit before its first, so once two have diverged a third may go on from either.
fn refuse_mixed_copies(
    disk: &dyn Disk,
    store: StoreId,
    names: &[DataName],
    regions: &[Region],
) -> Result<()> {
    let is_used = |name: &DataName| regions.iter().any(|region| region.name == *name);
    if names.iter().all(is_used) {
        return Ok(());
    }
    let last_start = regions.last().map_or(0, |region| region.name.first);
    let mut writers = BTreeMap::new();
    for name in names {
        let Some(file) = Unlisted::read(disk, store, &name.to_string())? else { continue };
        // A record that a repair wrote has no writer, and proves nothing.
        for commit in file.commits.iter().filter(|commit| commit.writer != 0) {
            let (writer, other) =
                *writers.entry(commit.totals.lsn).or_insert((commit.writer, name));
            if writer != commit.writer && commit.totals.lsn < last_start {
                let problem = format!(
                    "{other} and {name} come from copies that have diverged, and no manifest says \
                     which is this store. Move one copy's files out, repair, and move them back"
                );
                return Err(Error::invalid(folder::THE_FOLDER, problem));
            }
        }
    }
    Ok(())
}

/// Works out from the files themselves which of them make up the store.
pub(super) fn find_regions(
    location: &Location,
    findings: &mut Vec<Finding>,
) -> Result<(StoreId, Vec<Region>)> {
    let disk = &*location.disk;
    let mut regions = Vec::new();
    let names = DataName::all(disk)?;
    let store = match store_of(disk, &names)? {
        Some(store) => store,
        // Nothing is left that depends on its id.
        None if names.is_empty() => {
            let random = || disk.random().during("name", "the store");
            StoreId([random()?, random()?].as_flattened().try_into().unwrap_or_default())
        }
        None => return Err(Error::inconsistent("no file says which store this is")),
    };
    // Another store's files are strays here, and say nothing of this one's commits.
    let mut own_names = Vec::new();
    for name in names {
        if store_of_file(disk, Some(name))?.is_none_or(|owner| owner == store) {
            own_names.push(name);
        }
    }
    let names = own_names;
    let mut next = 1;
    while let Some(first) = names.iter().map(|name| name.first).filter(|&first| first >= next).min()
    {
        let following = names.iter().map(|name| name.first).filter(|&other| other > first).min();
        if first > next {
            let name = DataName { first: next, sealed: true, id: Default::default() };
            let problem = format!("no file has the commits {next} to {}", first - 1);
            regions.push(Region::missing(name, Some(first - 1), &problem, findings));
        }
        // A crash can leave a file beside the ones that it was to replace. The best of them counts.
        let mut rivals = Vec::new();
        for &name in names.iter().filter(|name| name.first == first) {
            let mut rival_findings = Vec::new();
            let region = if name.sealed {
                let described = unless_damaged(Pack::describe(disk, name).map_err(Error::from))?;
                if described.is_some_and(|(owner, _)| owner != store) {
                    continue;
                }
                let file = folder::open_if_present(disk, &name.to_string())?;
                survey_pack(
                    disk,
                    name,
                    file,
                    described.map(|(_, entry)| entry),
                    &mut rival_findings,
                )?
            } else {
                survey_tail(
                    disk,
                    store,
                    TailEntry { id: name.id, first, last: following.map(|first| first - 1) },
                    &mut rival_findings,
                )?
            };
            rivals.push((region, rival_findings));
        }
        let reach = rivals.iter().filter_map(|(region, _)| region.last).max();
        // A sound file is no better than a damaged one if the commits between the two are nowhere else.
        let leads_on = |last: Option<u64>| {
            last == reach || names.iter().any(|name| Some(name.first - 1) == last)
        };
        let best = rivals.into_iter().max_by_key(|(region, _)| {
            (!region.needs_rebuild && leads_on(region.last), region.last, region.name.sealed)
        });
        let Some((mut region, rival_findings)) = best else {
            return Err(Error::inconsistent(format!(
                "the file for commit {first} belongs to another store"
            )));
        };
        region.last = region.last.or(following.map(|first| first - 1));
        next = region.last.map_or(u64::MAX, |last| last.max(first).saturating_add(1));
        findings.extend(rival_findings);
        regions.push(region);
    }
    refuse_mixed_copies(disk, store, &names, &regions)?;
    Ok((store, regions))
}
