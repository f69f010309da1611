//! Carrying a repair over to the real disk. Until the last manifest is there the store is as it was,
//! and nothing is removed before a copy of it is durable.

use xudanu_format::file::Manifest;
use xudanu_recovery::{
    Claim, Context,
    disk::{Disk, OverlayDisk},
    folder::{self, DataName, INDEX, MANIFEST},
};

use super::{region::Remains, survey::Survey};
use crate::{
    Error, Result,
    error::unless_damaged,
    loading::replay,
    settings::{location::Location, options::Options},
};

/// Returns the names of the files in the quarantine.
pub(super) fn publish(
    location: &Location,
    options: &Options,
    claim: &Claim,
    survey: &Survey,
    repaired: Option<&OverlayDisk>,
) -> Result<Vec<String>> {
    let disk = &*location.disk;
    claim.confirm()?;
    let mut kept = Vec::new();
    let mut keep = |name: &str, offset: u64, bytes: &[u8]| {
        folder::quarantine(disk, name, offset, bytes).map(|name| kept.push(name))
    };
    for region in survey.regions.iter().filter(|region| !region.needs_rebuild) {
        let Remains::Pack { pack, mendable, .. } = &region.remains else { continue };
        let size = pack.file().size().during("read", pack.name())?;
        for range in mendable {
            let mut bytes = vec![0; range.end.min(size).saturating_sub(range.start) as usize];
            // A sector that the disk will not give has nothing to keep.
            if pack.file().read_at(range.start, &mut bytes).is_ok() {
                keep(pack.name(), range.start, &bytes)?;
            }
        }
        if !mendable.is_empty() {
            pack.copy_mended(disk)?;
        }
    }
    let Some(repaired) = repaired else {
        disk.sync_folder("").during("sync", "the store's folder")?;
        return Ok(kept);
    };

    let manifest = folder::read_manifest(repaired)?
        .ok_or_else(|| Error::inconsistent("the repair left no manifest"))?;
    let mut doubtful = Vec::from_iter(
        survey
            .regions
            .iter()
            .filter(|region| region.needs_rebuild || !region.name.sealed)
            .map(|region| region.name.to_string()),
    );
    if survey.manifest.is_none() {
        doubtful.push(MANIFEST.into());
    }
    for name in doubtful {
        folder::read(disk, &name)?.map_or(Ok(()), |bytes| keep(&name, 0, &bytes))?;
    }

    // What an earlier repair staged before it was cut short. Any other pack that was once replaced
    // may have been put back to help.
    let cut_short = survey.manifest.as_ref().filter(|old| old.staging);
    let mut disposable = cut_short.map(|old| old.disposable.clone()).unwrap_or_default();
    if let Some(old) = &survey.manifest {
        let mut staging = Manifest { staging: true, disposable: disposable.clone(), ..old.clone() };
        let new = manifest.packs.iter().filter(|pack| !old.packs.contains(pack));
        staging.disposable.extend(new.map(|pack| pack.id));
        claim.write_manifest(&staging)?;
    }
    // Newest first: if a repair without a manifest is cut short, the next must not find rebuilt
    // packs without the commit that says what they lack.
    for name in DataName::listed(&manifest)
        .iter()
        .rev()
        .map(DataName::to_string)
        .filter(|name| repaired.has_written(name))
    {
        let bytes = folder::read(repaired, &name)?.unwrap_or_default();
        folder::write_whole(disk, &name, |file| file.write_at(0, &bytes).during("write", &name))?;
    }
    // The repair may have merged these.
    let sound = survey.regions.iter().filter(|region| !region.needs_rebuild && region.name.sealed);
    disposable.extend(sound.map(|region| region.name.id));
    disposable.retain(|id| !manifest.packs.iter().any(|pack| pack.id == *id));
    claim.write_manifest(&Manifest { staging: false, disposable, ..manifest })?;
    let checkpoints = repaired
        .list(INDEX)
        .during("list", INDEX)?
        .into_iter()
        .map(|name| format!("{INDEX}/{name}"));
    checkpoints
        .filter(|name| repaired.has_written(name))
        .for_each(|name| folder::copy_checkpoint(repaired, disk, &name));
    let reading = Options { read_only: true, salvage: false, ..options.clone() };
    if let Some(loaded) = unless_damaged(replay::load(location, &reading, None))? {
        claim.confirm()?;
        loaded.census.remove_leftovers(disk)?;
    }
    Ok(kept)
}
