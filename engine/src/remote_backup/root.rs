//! A root says what one backup consists of. The backup is there once its root is.

use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use xudanu_format::{BlobHash, FileId, file::Manifest};

use crate::{
    Error, Result,
    replication::remote::Remote,
    storage::{
        framing::{FRAME, Framing},
        objects::Objects,
        small::read_sealed,
    },
    tables::pages::LAYOUT,
};

pub(super) const ROOTS: &str = "roots";
pub(super) const FILES: &str = "files";
/// A file is cut into objects of this many frames, so that an upload that fails loses little.
pub(super) const PART_FRAMES: u64 = 1024;
pub(super) const PART_BYTES: u64 = PART_FRAMES * FRAME;
/// Checkpoints and guides are caches, and those of another layout are not read. Raise the first
/// number whenever a guide changes.
pub(super) const CACHE_LAYOUT: [u8; 2] = [1, LAYOUT];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Root {
    /// Backups count from 1.
    pub generation: u64,
    pub manifest: ByteBuf,
    /// The `writer` and the `time` of the last commit, which tell copies of a store apart.
    pub last_commit: (u64, i64),
    pub cache_layout: [u8; 2],
    pub files: Vec<StoredFile>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct StoredFile {
    /// As in a store's folder.
    pub name: String,
    pub len: u64,
    /// The backup that uploaded it. No later one takes up a file that the one before it lacks, so
    /// deleting such a file cannot harm a backup that is under way.
    pub generation: u64,
    /// Differs between files whose bytes do.
    pub id: BlobHash,
    /// A copy of its first frame, or nothing.
    pub head: ByteBuf,
}

/// The objects of a backup always have frames, so that a part of one can be verified.
pub(super) fn objects_of(remote: &Remote) -> Objects {
    let framing = remote.objects.framing().cloned();
    remote.objects.with_framing(framing.unwrap_or(Framing::Checksummed))
}

pub(super) fn guide_name(pack: FileId) -> String {
    format!("guides/{pack}")
}

pub(super) fn root_name(generation: u64) -> String {
    format!("{generation:016}")
}

/// The generation in the name of a file's part.
pub(super) fn generation_in(part: &str) -> Option<u64> {
    let (generation, rest) = part.split_once('-')?;
    rest.split_once('-')?.0.parse::<BlobHash>().ok().and(generation.parse().ok())
}

/// The generations that have a root, oldest first, each with when that was made.
pub(super) fn generations(objects: &Objects) -> Result<Vec<(u64, i64)>> {
    let (_, roots) = objects.list(ROOTS)?;
    let parse = |name: &str| name.parse().ok().filter(|&number| root_name(number) == name);
    let mut all =
        Vec::from_iter(roots.iter().filter_map(|it| Some((parse(&it.name)?, it.made_ms))));
    all.sort_unstable();
    Ok(all)
}

impl Root {
    pub fn read(objects: &Objects, generation: u64) -> Result<Self> {
        let name = format!("{ROOTS}/{}", root_name(generation));
        let root = read_sealed::<Self>(objects, &name)?.filter(|it| it.0.generation == generation);
        Ok(root.ok_or_else(|| objects.bad(&name, "it is missing"))?.0)
    }

    /// None if no backup was ever finished here.
    pub fn latest(objects: &Objects) -> Result<Option<Self>> {
        generations(objects)?
            .last()
            .map(|&(generation, _)| Self::read(objects, generation))
            .transpose()
    }

    pub fn manifest(&self) -> Result<Manifest> {
        let decoded = Manifest::decode(&self.manifest);
        decoded.map_err(|error| Error::from(xudanu_recovery::Error::decoding("MANIFEST", 0, error)))
    }

    /// The files that this version can use.
    pub fn usable_files(&self) -> impl Iterator<Item = &StoredFile> {
        self.files.iter().filter(|file| file.is_pack() || self.cache_layout == CACHE_LAYOUT)
    }
}

impl StoredFile {
    pub fn is_pack(&self) -> bool {
        self.name.ends_with(".pack")
    }

    pub fn parts(&self) -> std::ops::Range<u64> {
        0..self.len.div_ceil(PART_BYTES)
    }

    /// Within [`FILES`].
    pub fn part_name(&self, objects: &Objects, part: u64) -> String {
        format!("{}-{}-{part}", self.generation, objects.hide(self.id))
    }

    pub fn part_len(&self, part: u64) -> u64 {
        PART_BYTES.min(self.len - part * PART_BYTES)
    }
}
