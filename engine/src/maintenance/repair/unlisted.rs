//! Surveying a store whose manifest cannot be trusted.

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

use super::{
    Finding,
    survey::{Region, Survey, survey_pack, survey_tail},
};
use crate::{
    Error, Result,
    catalog::Numbers,
    index::{Checkpoint, CheckpointKind, keys},
    options::Location,
    storage::View,
};

/// The store that most files say they belong to.
fn store_of(disk: &dyn Disk, names: &[DataName]) -> Result<Option<StoreId>> {
    let mut votes = Vec::new();
    let files = names.iter().map(|name| {
        (name.to_string(), if name.sealed { FileKind::Pack } else { FileKind::Tail }, Some(*name))
    });
    for (file_name, kind, name) in files.chain([(MANIFEST.into(), FileKind::Manifest, None)]) {
        let (Some(file), mut bytes) =
            (folder::open_if_present(disk, &file_name)?, [0; Header::SIZE])
        else {
            continue;
        };
        if file.size().during("read", &file_name)? >= Header::SIZE as u64 {
            file.read_at(0, &mut bytes).during("read", &file_name)?;
        }
        xudanu_format::checksum::mend(&mut bytes, &[], 0);
        let by_parity = || Some(Pack::describe(disk, name.filter(|name| name.sealed)?).ok()?.0);
        votes.extend(
            Header::decode(&bytes, kind).ok().map(|header| header.store).or_else(by_parity),
        );
    }
    Ok(votes
        .iter()
        .copied()
        .max_by_key(|store| votes.iter().filter(|other| *other == store).count()))
}

/// The first pack that ends after commit `last`, going by the checkpoints.
fn pack_after(disk: &dyn Disk, last: u64) -> Result<Option<FileId>> {
    let names = disk.list(INDEX).during("list", INDEX)?;
    let packs = names.iter().filter_map(|name| name.strip_suffix(".catalog")?.parse().ok());
    let ends = packs.filter_map(|pack: FileId| {
        let entries = Checkpoint::new(pack, CheckpointKind::Catalog).saved_keys(disk)?;
        let (_, end) = entries.iter().find(|(key, _)| **key == *keys::LAST_COMMIT)?;
        Some((Numbers::of(end).next().filter(|&end| end > last)?, pack))
    });
    Ok(ends.min().map(|(_, pack)| pack))
}

impl Survey {
    /// Works out from the files themselves which of them make up the store.
    pub fn without_manifest(location: &Location, finding: Finding) -> Result<Self> {
        let (disk, mut findings, mut regions) = (&*location.disk, vec![finding], Vec::new());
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
        let mut next = 1;
        while let Some(first) =
            names.iter().map(|name| name.first).filter(|&first| first >= next).min()
        {
            let following =
                names.iter().map(|name| name.first).filter(|&other| other > first).min();
            if first > next {
                let name = DataName { first: next, sealed: true, id: Default::default() };
                let problem = format!("no file has the commits {next} to {}", first - 1);
                regions.push(Region::missing(name, Some(first - 1), &problem, &mut findings));
            }
            // A crash can leave a file beside the ones that it was to replace. The best of them counts.
            let mut rivals = Vec::new();
            for &name in names.iter().filter(|name| name.first == first) {
                let mut own = Vec::new();
                let region = if name.sealed {
                    let described = crate::error::unless_damaged(
                        Pack::describe(disk, name).map_err(Error::from),
                    )?;
                    if described.is_some_and(|(owner, _)| owner != store) {
                        continue;
                    }
                    let file = folder::open_if_present(disk, &name.to_string())?;
                    survey_pack(disk, name, file, described.map(|(_, entry)| entry), &mut own)?
                } else {
                    survey_tail(
                        disk,
                        store,
                        TailEntry { id: name.id, first, last: following.map(|first| first - 1) },
                        &mut own,
                    )?
                };
                rivals.push((region, own));
            }
            let reach = rivals.iter().filter_map(|(region, _)| region.last).max();
            // A sound file is no better than a ruin if the commits between the two are nowhere else.
            let leads_on = |last: Option<u64>| {
                last == reach || names.iter().any(|name| Some(name.first - 1) == last)
            };
            let best = rivals.into_iter().max_by_key(|(region, _)| {
                (!region.ruined && leads_on(region.last), region.last, region.name.sealed)
            });
            let Some((mut region, own)) = best else {
                return Err(Error::inconsistent(format!(
                    "the file for commit {first} belongs to another store"
                )));
            };
            region.last = region.last.or(following.map(|first| first - 1));
            next = region.last.map_or(u64::MAX, |last| last.max(first).saturating_add(1));
            findings.extend(own);
            regions.push(region);
        }
        Ok(Self { store, manifest: None, regions, findings })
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
}
