//! The small objects of a remote: its descriptor, and the entries of its logs.

use serde::{Deserialize, Serialize};
use xudanu_format::{BlobHash, StoreId, catalog::CursorEntry, records::CommitRecord};

use crate::exchange::patch::is_default;

/// What makes a place a remote.
#[derive(Serialize, Deserialize)]
pub(super) struct Descriptor {
    pub id: StoreId,
}

/// A stretch of a stream of events.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Segment {
    /// The BLAKE3 of its outline, or without one of the object.
    pub hash: BlobHash,
    /// The length of its outline. It is 0 in version 1, where the object is one zstd frame.
    #[serde(default)]
    pub outline: u32,
    /// The length of the object, if it has an outline.
    #[serde(default)]
    pub len: u32,
    /// How many erasures its writer knew of.
    #[serde(default, skip_serializing_if = "is_default")]
    pub erasures: u64,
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
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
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
    /// How many erasures its writer knew of. Its segments have nothing that those list.
    #[serde(default, skip_serializing_if = "is_default")]
    pub erasures: u64,
    /// The start of its object's checksum.
    #[serde(skip)]
    pub digest: u64,
}

impl Entry {
    /// The entry that would follow `last`, with no commits.
    pub fn after(remote: StoreId, writer: StoreId, last: Option<&Self>) -> Self {
        let mark = last.map(|last| last.last).unwrap_or_default();
        Self {
            remote,
            writer,
            sequence: last.map_or(0, |last| last.sequence) + 1,
            previous: last.map_or(0, |last| last.digest),
            first_lsn: mark.lsn.saturating_add(1),
            last: mark,
            needs: Vec::new(),
            segments: Vec::new(),
            image_at: last.map_or(0, |last| last.image_at),
            image: Vec::new(),
            erasures: last.map_or(0, |last| last.erasures),
            digest: 0,
        }
    }
}

/// The segments that an erasure has put in the place of an entry's.
#[derive(Serialize, Deserialize)]
pub(super) struct Rewrite {
    /// That of the entry.
    pub digest: u64,
    pub segments: Vec<Segment>,
}
