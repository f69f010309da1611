//! The small objects of a remote: its descriptor, and the entries of its logs.

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use xudanu_format::{BlobHash, StoreId, catalog::CursorEntry, records::CommitRecord};

use super::objects::Objects;
use crate::{Error, Result, settings::limits};

const MAGIC: &[u8; 8] = b"XUDANURM";
const VERSION: u32 = 1;
/// The most bytes in a small object. An entry that large lists two terabytes of segments.
pub(super) const OBJECT_BYTES: u64 = 64 << 20;
/// Decoding recurses. Only labels nest, each as two maps.
const MAX_DEPTH: usize = 2 * limits::NESTING as usize + 32;

/// What makes a place a remote.
#[derive(Serialize, Deserialize)]
pub(super) struct Descriptor {
    pub id: StoreId,
}

/// A stretch of a stream of events.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Segment {
    /// The BLAKE3 of the object.
    pub hash: BlobHash,
    /// Whether it ends with a commit.
    pub ends_commit: bool,
}

/// How far the writer of an entry had come in another log. See [`CursorEntry`].
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Need {
    pub writer: StoreId,
    pub applied: u64,
    pub digest: u64,
    pub begun: u64,
}

impl From<CursorEntry> for Need {
    fn from(CursorEntry { writer, applied, digest, begun, .. }: CursorEntry) -> Self {
        Self { writer, applied, digest, begun }
    }
}

/// A commit, told apart from any that another copy of its store made under the same number.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Mark {
    pub lsn: u64,
    pub time_ms: i64,
    pub opening: u64,
}

impl From<CommitRecord> for Mark {
    fn from(commit: CommitRecord) -> Self {
        Self { lsn: commit.totals.lsn, time_ms: commit.time, opening: commit.writer }
    }
}

/// Some commits of one writer.
#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    pub remote: StoreId,
    pub writer: StoreId,
    /// Its place in the log, from 1.
    pub sequence: u64,
    /// The digest of the entry before it; 0 for the first.
    pub previous: u64,
    pub first_lsn: u64,
    pub last: Mark,
    pub needs: Vec<Need>,
    pub segments: Vec<Segment>,
    /// The latest entry for which an image was due; 0 if there is none.
    pub image_at: u64,
    /// All that the store held at `last`, what it had pulled included.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub image: Vec<Segment>,
    /// The start of its object's checksum.
    #[serde(skip)]
    pub digest: u64,
}

/// Reads MessagePack from outside.
pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> std::result::Result<T, String> {
    let mut from = rmp_serde::Deserializer::from_read_ref(bytes);
    from.set_max_depth(MAX_DEPTH);
    T::deserialize(&mut from).map_err(|error| format!("it does not decode: {error}"))
}

fn digest(checksum: &[u8; 32]) -> u64 {
    checksum.first_chunk().copied().map_or(0, u64::from_le_bytes)
}

/// A small object's bytes and digest.
pub(super) fn seal(value: &impl Serialize) -> Result<(Vec<u8>, u64)> {
    let mut bytes = [&MAGIC[..], &VERSION.to_le_bytes()].concat();
    rmp_serde::encode::write_named(&mut bytes, value)
        .map_err(|error| Error::invalid("an entry", error))?;
    let checksum = blake3::hash(&bytes).into();
    let digest = digest(&checksum);
    bytes.extend(checksum);
    limits::check("the size of an entry in bytes", bytes.len(), OBJECT_BYTES)?;
    Ok((bytes, digest))
}

/// A small object's value and digest; none if it is absent.
pub(super) fn read_sealed<T: DeserializeOwned>(
    objects: &Objects,
    name: &str,
) -> Result<Option<(T, u64)>> {
    let Some(bytes) = objects.read(name, OBJECT_BYTES).wait()? else { return Ok(None) };
    let (body, checksum) = bytes
        .split_last_chunk::<32>()
        .filter(|(body, checksum)| blake3::hash(body) == **checksum)
        .ok_or_else(|| objects.bad(name, "its checksum is wrong"))?;
    let (version, map) = body
        .strip_prefix(MAGIC)
        .and_then(<[u8]>::split_first_chunk)
        .ok_or_else(|| objects.bad(name, "it is no part of a remote"))?;
    match u32::from_le_bytes(*version) {
        VERSION => {
            let value = decode(map).map_err(|problem| objects.bad(name, problem))?;
            Ok(Some((value, digest(checksum))))
        }
        other => Err(Error::Unsupported {
            file: objects.show(name),
            feature: format!("remote format {other}"),
        }),
    }
}
