//! A store's folder: the names in it, the manifest, and the quarantine.

use std::{
    io::ErrorKind::{NotADirectory, NotFound},
    sync::Arc,
};

use xudanu_format::{
    FileId, StoreId,
    file::{FileKind, Header, Manifest, PackEntry, TailEntry},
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
/// The folder that holds the store's.
pub const PARENT: &str = "..";
/// How messages name the store's folder.
pub const THE_FOLDER: &str = "the store's folder";
/// Ends the name of a pack or a tail until it is written and synced. Such a file is never the only
/// one to hold a commit, so it is safe to remove whatever is in it.
pub const UNFINISHED: &str = ".unfinished";
/// Ends the name of a checkpoint until it is written. Version 0.1 used it for packs too, but so do
/// programs that download files, so it proves nothing about a pack.
pub const PART: &str = ".part";
/// Follows the name of a stray in the quarantine, once its commits are in the store.
const IMPORTED: &str = ".imported";

/// What systems and tools put in any folder by themselves.
const CLUTTER: [&str; 17] = [
    "$RECYCLE.BIN",
    ".DS_Store",
    ".Spotlight-V100",
    ".TemporaryItems",
    ".directory",
    ".fseventsd",
    ".gitkeep",
    ".keep",
    ".localized",
    ".snapshot",
    ".stfolder",
    ".zfs",
    "@eaDir",
    "System Volume Information",
    "Thumbs.db",
    "desktop.ini",
    "lost+found",
];
const CLUTTER_PREFIXES: [&str; 3] = ["._", ".Trash", ".nfs"];

/// Whether a name is one that a folder can have and still count as empty.
pub fn is_clutter(name: &str) -> bool {
    CLUTTER.contains(&name) || CLUTTER_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

/// Whether any store's folder may have this name in it.
pub fn is_expected(name: &str) -> bool {
    [MANIFEST, NEXT_MANIFEST, LOCK, INDEX, QUARANTINE].contains(&name) || is_clutter(name)
}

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
    let is_ours =
        |name: &String| [LOCK, NEXT_MANIFEST].contains(&name.as_str()) || is_clutter(name);
    Ok(top_names(disk)?.is_some_and(|names| names.iter().all(is_ours)))
}

/// A manifest that is on disk beside the current one. Until it is published, a failure changes
/// nothing.
#[derive(Debug)]
#[must_use]
pub struct NextManifest<'a> {
    disk: &'a dyn Disk,
    bytes: Vec<u8>,
}

impl<'a> NextManifest<'a> {
    /// Writes `manifest`. The files that it lists must have been synced.
    pub(crate) fn write(disk: &'a dyn Disk, manifest: &Manifest) -> Result<Self> {
        let bytes = manifest.encode();
        let file = disk.create(NEXT_MANIFEST).during("create", NEXT_MANIFEST)?;
        file.write_at(0, &bytes).during("write", NEXT_MANIFEST)?;
        file.sync().during("sync", NEXT_MANIFEST)?;
        Ok(Self { disk, bytes })
    }

    /// Makes it the manifest. `replace` gets its bytes, and the step that puts it in place.
    pub(crate) fn publish_with(
        self,
        replace: impl FnOnce(Vec<u8>, &dyn Fn() -> Result<()>) -> Result<()>,
    ) -> Result<()> {
        let Self { disk, bytes } = self;
        // The names of the listed files must be durable before the list is.
        disk.sync_folder("").during("sync", THE_FOLDER)?;
        replace(bytes, &|| disk.rename(NEXT_MANIFEST, MANIFEST).during("replace", MANIFEST))?;
        disk.sync_folder("").during("sync", THE_FOLDER)
    }
}

/// Replaces the manifest of a disk that nobody else can reach. Any other needs a
/// [`Claim`](crate::Claim).
pub fn write_manifest(disk: &dyn Disk, manifest: &Manifest) -> Result<()> {
    NextManifest::write(disk, manifest)?.publish_with(|_, rename| rename())
}

/// Writes and syncs a pack or a tail under a name that appears only once it is whole. The caller
/// syncs the folder.
pub fn write_whole(
    disk: &dyn Disk,
    name: &str,
    write: impl FnOnce(&dyn File) -> Result<()>,
) -> Result<Arc<dyn File>> {
    let unfinished = format!("{name}{UNFINISHED}");
    let file = disk.create(&unfinished).during("create", name)?;
    let written = write(&*file)
        .and_then(|()| file.sync().during("sync", name))
        .and_then(|()| disk.rename(&unfinished, name).during("rename", &unfinished));
    // On a full disk every attempt comes this way, and must not leave a file each time.
    written.inspect_err(|_| _ = disk.remove(&unfinished)).map(|()| file)
}

/// Copies an index checkpoint if it can. Nothing depends on that, so it is not synced.
pub fn copy_checkpoint(from: &dyn Disk, to: &dyn Disk, name: &str) {
    if let Ok(Some(bytes)) = read(from, name) {
        let partial = format!("{name}{PART}");
        let written = to.create(&partial).and_then(|file| file.write_at(0, &bytes));
        if written.and_then(|()| to.rename(&partial, name)).is_err() {
            to.remove(&partial).ok();
        }
    }
}

fn quarantine_name(file: &str, offset: u64, bytes: &[u8]) -> String {
    // The checksum keeps different damage to one place apart, and lets a repeat overwrite itself.
    let checksum = xudanu_format::checksum::placed(&[], 0, bytes);
    format!("{QUARANTINE}/{file}@{offset}-{checksum:08x}")
}

/// The file that this one in the quarantine was taken from; none if the engine did not name it.
pub fn quarantined_file(name: &str) -> Option<&str> {
    let (file, place) = name.rsplit_once('@')?;
    let (offset, checksum) = place.split_once('-')?;
    let is_checksum = checksum.len() == 8 && u32::from_str_radix(checksum, 16).is_ok();
    (offset.parse::<u64>().is_ok() && is_checksum).then_some(file)
}

/// What the quarantine calls a stray whose commits were imported.
pub fn as_imported(file: &str) -> String {
    format!("{file}{IMPORTED}")
}

/// Whether this file in the quarantine is a stray whose commits were imported.
pub fn is_imported(name: &str) -> bool {
    quarantined_file(name).is_some_and(|file| file.ends_with(IMPORTED))
}

/// Whether the quarantine has these bytes from `offset` of `file`.
pub fn is_quarantined(disk: &dyn Disk, file: &str, offset: u64, bytes: &[u8]) -> Result<bool> {
    Ok(read(disk, &quarantine_name(file, offset, bytes))?.as_deref() == Some(bytes))
}

/// Keeps, durably, bytes that lay at `offset` of `file`. Returns the name that they have now.
pub fn quarantine(disk: &dyn Disk, file: &str, offset: u64, bytes: &[u8]) -> Result<String> {
    let name = quarantine_name(file, offset, bytes);
    let kept = disk.create(&name).during("create", &name)?;
    kept.write_at(0, bytes).during("write", &name)?;
    kept.sync().during("sync", &name)?;
    disk.sync_folder(QUARANTINE).during("sync", QUARANTINE)?;
    Ok(name)
}

/// Fails if a file that `manifest` does not list has commits after `last`. This is for a store
/// whose listed files do not open, so that the commits cannot be compared with theirs.
pub fn refuse_stale_manifest(disk: &dyn Disk, manifest: &Manifest, last: u64) -> Result<()> {
    let listed = DataName::listed(manifest);
    for name in DataName::all(disk)? {
        if !manifest.staging
            && !listed.contains(&name)
            && last_commit(disk, manifest.store, name, last)? > last
        {
            let problem = format!("it is out of date: {name} holds later commits");
            return Err(Error::damaged(MANIFEST, 0, problem));
        }
    }
    Ok(())
}

/// The last commit in an unlisted file, as far as it matters beyond `known`. Another store's file
/// has none.
fn last_commit(disk: &dyn Disk, store: StoreId, name: DataName, known: u64) -> Result<u64> {
    if name.sealed {
        return match crate::pack::Pack::describe(disk, name) {
            Ok((owner, entry)) if owner == store => Ok(entry.totals.lsn),
            Ok(_) | Err(Error::Damaged { .. }) => Ok(0),
            Err(error) => Err(error),
        };
    }
    if name.first <= known {
        return Ok(0);
    }
    let bytes = read(disk, &name.to_string())?.unwrap_or_default();
    if Header::decode(&bytes, FileKind::Tail).is_ok_and(|header| header.store != store) {
        return Ok(0);
    }
    let commits = crate::tail::scan(&bytes, 0, name.id).filter_map(|item| item.commit());
    Ok(commits.map(|frame| frame.header.lsn).max().unwrap_or(0))
}
