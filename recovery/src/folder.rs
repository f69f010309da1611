//! A store's folder: the names in it, the manifest, and the quarantine.

use std::{
    io::ErrorKind::{NotADirectory, NotFound},
    sync::Arc,
};

use xudanu_format::{
    FileId,
    file::{Manifest, PackEntry, TailEntry},
};

use crate::{
    Context, Error, Result,
    disk::{Disk, File},
};

/// The list of the store's files.
pub const MANIFEST: &str = "MANIFEST";
/// The next manifest, while it is written.
pub const NEXT_MANIFEST: &str = "MANIFEST.next";
/// The file that the writer locks. Its content means nothing.
pub const LOCK: &str = "LOCK";
/// The folder of index checkpoints.
pub const INDEX: &str = "index";
/// The folder of bytes that were set aside.
pub const QUARANTINE: &str = "quarantine";

/// The name of a pack or a tail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct DataName {
    /// The LSN of its first commit.
    pub first: u64,
    /// Whether it is a pack.
    pub sealed: bool,
    /// Its id.
    pub id: FileId,
}

impl DataName {
    /// Reads a name; none if it is no pack's or tail's.
    pub fn parse(name: &str) -> Option<Self> {
        let (stem, ending) = name.split_once('.')?;
        let (first, id) = stem.split_once('-')?;
        let parsed =
            Self { first: first.parse().ok()?, sealed: ending == "pack", id: id.parse().ok()? };
        (parsed.first > 0 && parsed.to_string() == name).then_some(parsed)
    }

    /// The packs and tails in a folder, listed or not.
    pub fn all(disk: &dyn Disk) -> Result<Vec<Self>> {
        Ok(top_names(disk)?.iter().flatten().filter_map(|name| Self::parse(name)).collect())
    }

    /// The packs and tails that a manifest lists.
    pub fn listed(manifest: &Manifest) -> Vec<Self> {
        let packs = manifest.packs.iter().map(Self::from);
        packs.chain(manifest.tails.iter().map(Self::from)).collect()
    }
}

impl std::fmt::Display for DataName {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:012}-{}.{}", self.first, self.id, if self.sealed { "pack" } else { "tail" })
    }
}

impl From<&PackEntry> for DataName {
    fn from(pack: &PackEntry) -> Self {
        Self { first: pack.first, sealed: true, id: pack.id }
    }
}

impl From<&TailEntry> for DataName {
    fn from(tail: &TailEntry) -> Self {
        Self { first: tail.first, sealed: false, id: tail.id }
    }
}

/// The names in the store's folder; none if that is a file.
fn top_names(disk: &dyn Disk) -> Result<Option<Vec<String>>> {
    match disk.list("") {
        Err(error) if error.kind() == NotADirectory => Ok(None),
        names => names.during("list", "the store's folder").map(Some),
    }
}

/// Opens a file; none if it is absent.
pub fn open_if_present(disk: &dyn Disk, name: &str) -> Result<Option<Arc<dyn File>>> {
    match disk.open(name, false) {
        Err(error) if matches!(error.kind(), NotFound | NotADirectory) => Ok(None),
        opened => opened.during("open", name).map(Some),
    }
}

/// Opens a file that the manifest lists, so that its absence is damage.
pub fn open_listed(disk: &dyn Disk, name: &str) -> Result<Arc<dyn File>> {
    open_if_present(disk, name)?.ok_or_else(|| Error::damaged(name, 0, "the file is missing"))
}

/// Reads a whole file; none if it is absent.
pub fn read(disk: &dyn Disk, name: &str) -> Result<Option<Vec<u8>>> {
    open_if_present(disk, name)?.map(|file| file.read_from(0).during("read", name)).transpose()
}

/// Removes a file that may be gone already.
pub fn remove(disk: &dyn Disk, name: &str) -> Result<()> {
    match disk.remove(name) {
        Err(error) if error.kind() == NotFound => Ok(()),
        removed => removed.during("remove", name),
    }
}

/// Reads the manifest; none if the folder holds no store at all.
pub fn read_manifest(disk: &dyn Disk) -> Result<Option<Manifest>> {
    // Listed first: a store that is being created has its manifest before any data.
    let has_data = !DataName::all(disk)?.is_empty();
    match read(disk, MANIFEST)? {
        Some(bytes) => {
            Manifest::decode(&bytes).map(Some).map_err(|e| Error::decoding(MANIFEST, 0, e))
        }
        None if has_data => Err(Error::damaged(MANIFEST, 0, "the file is missing")),
        None => Ok(None),
    }
}

/// Whether a store can be made here without mixing it up with other files.
pub fn is_vacant(disk: &dyn Disk) -> Result<bool> {
    let is_ours = |name: &String| [LOCK, NEXT_MANIFEST, "lost+found"].contains(&name.as_str());
    Ok(top_names(disk)?.is_some_and(|names| names.iter().all(is_ours)))
}

/// A manifest that is on disk beside the current one. Until it is published, a failure changes
/// nothing.
#[derive(Debug)]
#[must_use]
pub struct NextManifest<'a>(&'a dyn Disk);

impl<'a> NextManifest<'a> {
    /// Writes `manifest`. The files that it lists must have been synced.
    pub fn write(disk: &'a dyn Disk, manifest: &Manifest) -> Result<Self> {
        let file = disk.create(NEXT_MANIFEST).during("create", NEXT_MANIFEST)?;
        file.write_at(0, &manifest.encode()).during("write", NEXT_MANIFEST)?;
        file.sync().during("sync", NEXT_MANIFEST)?;
        Ok(Self(disk))
    }

    /// Makes it the manifest. After a failure it is unknown which of the two a crash would leave.
    pub fn publish(self) -> Result<()> {
        // The names of the listed files must be durable before the list is.
        self.0.sync_folder("").during("sync", "the store's folder")?;
        self.0.rename(NEXT_MANIFEST, MANIFEST).during("replace", MANIFEST)?;
        self.0.sync_folder("").during("sync", "the store's folder")
    }
}

/// Replaces the manifest, atomically and durably.
pub fn write_manifest(disk: &dyn Disk, manifest: &Manifest) -> Result<()> {
    NextManifest::write(disk, manifest)?.publish()
}

/// Writes and syncs a file under a name that appears only once it is whole. The caller syncs the
/// folder.
pub fn write_whole(
    disk: &dyn Disk,
    name: &str,
    write: impl FnOnce(&dyn File) -> Result<()>,
) -> Result<()> {
    let partial = format!("{name}.part");
    let file = disk.create(&partial).during("create", &partial)?;
    write(&*file)?;
    file.sync().during("sync", &partial)?;
    disk.rename(&partial, name).during("rename", &partial)
}

/// Copies an index checkpoint if it can. Nothing depends on that, so it is not synced.
pub fn copy_checkpoint(from: &dyn Disk, to: &dyn Disk, name: &str) {
    if let Ok(Some(bytes)) = read(from, name) {
        let partial = format!("{name}.part");
        let written = to.create(&partial).and_then(|file| file.write_at(0, &bytes));
        written.and_then(|()| to.rename(&partial, name)).ok();
    }
}

/// Keeps, durably, bytes that lay at `offset` of `file`. Returns the name that they have now.
pub fn quarantine(disk: &dyn Disk, file: &str, offset: u64, bytes: &[u8]) -> Result<String> {
    // The checksum keeps different damage to one place apart, and lets a repeat overwrite itself.
    let name = format!(
        "{QUARANTINE}/{file}@{offset}-{:08x}",
        xudanu_format::checksum::placed(&[], 0, bytes)
    );
    let kept = disk.create(&name).during("create", &name)?;
    kept.write_at(0, bytes).during("write", &name)?;
    kept.sync().during("sync", &name)?;
    disk.sync_folder(QUARANTINE).during("sync", QUARANTINE)?;
    Ok(name)
}

/// Removes the packs, tails and index files that `manifest`, which is durable, has no use for.
pub fn remove_leftovers(disk: &dyn Disk, manifest: &Manifest) -> Result<()> {
    let listed = DataName::listed(manifest);
    for name in disk.list("").during("list", "the store's folder")? {
        let partial = name.strip_suffix(".part");
        let data = DataName::parse(partial.unwrap_or(&name));
        if data.is_some_and(|data| partial.is_some() || !listed.contains(&data)) {
            remove(disk, &name)?;
        }
    }
    for name in disk.list(INDEX).during("list", INDEX)? {
        let owner = name.split('.').next().and_then(|id| id.parse::<FileId>().ok());
        let unused = |id: FileId| !manifest.packs.iter().any(|pack| pack.id == id);
        if owner.is_some_and(|id| unused(id) || name.ends_with(".part")) {
            remove(disk, &format!("{INDEX}/{name}"))?;
        }
    }
    Ok(())
}

/// Fails if a file that `manifest` does not list has commits after `last`. Then the manifest is an
/// old copy, and trusting it would drop those commits.
pub fn refuse_stale_manifest(disk: &dyn Disk, manifest: &Manifest, last: u64) -> Result<()> {
    let listed = DataName::listed(manifest);
    for name in DataName::all(disk)? {
        if !manifest.staging && !listed.contains(&name) && last_commit(disk, name, last)? > last {
            let problem = format!("it is out of date: {name} holds later commits");
            return Err(Error::damaged(MANIFEST, 0, problem));
        }
    }
    Ok(())
}

/// The last commit in an unlisted file, as far as it matters beyond `known`.
fn last_commit(disk: &dyn Disk, name: DataName, known: u64) -> Result<u64> {
    if name.sealed {
        return match crate::pack::Pack::describe(disk, name) {
            Ok((_, entry)) => Ok(entry.totals.lsn),
            Err(Error::Damaged { .. }) => Ok(0),
            Err(error) => Err(error),
        };
    }
    if name.first <= known {
        return Ok(0);
    }
    let bytes = read(disk, &name.to_string())?.unwrap_or_default();
    let commits = crate::tail::scan(&bytes, 0, name.id).filter_map(|item| item.commit());
    Ok(commits.map(|frame| frame.header.lsn).max().unwrap_or(0))
}
