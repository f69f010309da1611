//! Carrying a repair over to the real disk. Until the last manifest is there the store is as it was,
//! and nothing is removed before a copy of it is durable.

use xudanu_format::file::Manifest;
use xudanu_recovery::{
    Context,
    disk::{Disk, OverlayDisk},
    folder::{self, DataName, INDEX, MANIFEST},
};

use super::survey::{Content, Survey};
use crate::{Error, Result};

/// Returns the names of the files in the quarantine.
pub(super) fn publish(
    disk: &dyn Disk,
    survey: &Survey,
    repaired: Option<&OverlayDisk>,
) -> Result<Vec<String>> {
    let mut kept = Vec::new();
    let mut keep = |name: &str, offset: u64, bytes: &[u8]| {
        folder::quarantine(disk, name, offset, bytes).map(|name| kept.push(name))
    };
    for region in survey.regions.iter().filter(|region| !region.ruined) {
        let Content::Pack { pack, mendable, .. } = &region.content else { continue };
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
            .filter(|region| region.ruined || !region.name.sealed)
            .map(|region| region.name.to_string()),
    );
    if survey.manifest.is_none() {
        // Without a manifest, which files count was a judgement; those that lost it are kept too.
        let is_used = |name: &DataName| survey.regions.iter().any(|region| region.name == *name);
        doubtful.extend(
            DataName::all(disk)?
                .iter()
                .filter(|name| !is_used(name))
                .map(DataName::to_string)
                .chain([MANIFEST.into()]),
        );
    }
    for name in doubtful {
        folder::read(disk, &name)?.map_or(Ok(()), |bytes| keep(&name, 0, &bytes))?;
    }

    if let Some(old) = &survey.manifest {
        folder::write_manifest(disk, &Manifest { staging: true, ..old.clone() })?;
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
    folder::write_manifest(disk, &Manifest { staging: false, ..manifest.clone() })?;
    let checkpoints = repaired
        .list(INDEX)
        .during("list", INDEX)?
        .into_iter()
        .map(|name| format!("{INDEX}/{name}"));
    checkpoints
        .filter(|name| repaired.has_written(name))
        .for_each(|name| folder::copy_checkpoint(repaired, disk, &name));
    folder::remove_leftovers(disk, &manifest)?;
    Ok(kept)
}
