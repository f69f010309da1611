//! How the events of a segment lie in its object, so that a reader can fetch only some works.
//!
//! ```text
//! object := outline, bundle*          each one zstd frame
//! ```
//!
//! The bytes of each owner lie together, in the order of the owners' names. That also compresses
//! better than the order of commits does. The outline's runs put them back in that order.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use xudanu_format::{BlobHash, EditionHash, StoreId, WorkId};

use super::entry::Segment;
use crate::{
    Error, Result,
    catalog::attachment::Attachment,
    storage::{objects::Objects, small::decode},
};

/// The most bytes of events in a segment. It is far below where S3 needs an upload in parts, which
/// could not be an exclusive create.
pub(super) const RAW_BYTES: usize = 4 << 20;
/// The most bytes in one event, which leaves room for the largest text and the largest transaction.
pub(super) const EVENT_BYTES: u64 = 2 << 30;
/// Owners share a bundle up to this size, if they are in one folder.
const BUNDLE_BYTES: usize = 128 << 10;
const LEVEL: i32 = 3;

/// Where the segments of a stream lie.
#[derive(Clone, Copy)]
pub(super) enum Folder {
    Log(StoreId),
    Image(StoreId),
}

impl Folder {
    pub fn path(self) -> String {
        match self {
            Self::Log(writer) => format!("segments/{writer}"),
            Self::Image(writer) => format!("images/{writer}"),
        }
    }

    pub fn name(self, objects: &Objects, segment: &Segment) -> String {
        format!("{}/{}", self.path(), file_name(objects, segment))
    }
}

/// The count of erasures is part of it, so that an erasure can tell the segments that it may
/// delete from those of a push that is under way.
pub(super) fn file_name(objects: &Objects, segment: &Segment) -> String {
    match segment.erasures {
        0 => objects.hide(segment.hash).to_string(),
        erasures => format!("{}.{erasures}", objects.hide(segment.hash)),
    }
}

/// The count in a [`file_name`]; none if that is no segment's.
pub(super) fn erasures_in(name: &str) -> Option<u64> {
    let (hash, count) = name.split_once('.').unwrap_or((name, "0"));
    hash.parse::<BlobHash>().ok().and(count.parse().ok())
}

/// What an event is about, and so who needs it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Owner {
    /// Every replica.
    Store,
    /// The name is only for sorting, and for guessing what a reader will want.
    Work(String, WorkId),
    Blob(BlobHash),
    Edition(EditionHash),
}

impl Owner {
    pub fn attachment(&self) -> Option<Attachment> {
        match *self {
            Self::Blob(hash) => Some(Attachment::Blob(hash)),
            Self::Edition(hash) => Some(Attachment::Edition(hash)),
            Self::Store | Self::Work(..) => None,
        }
    }

    /// Owners with the same group may share a bundle.
    fn group(&self) -> Option<&str> {
        match self {
            Self::Work(name, _) => Some(name.rsplit_once('/').map_or("", |(folder, _)| folder)),
            _ => None,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Outline {
    pub bundles: Vec<Bundle>,
    /// An owner, by its place among those of all bundles, and how many of its bytes come next.
    pub runs: Vec<(u32, u32)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Bundle {
    pub len: u32,
    pub hash: BlobHash,
    /// Each with the number of its bytes.
    pub owners: Vec<(Owner, u32)>,
}

fn compress(raw: &[u8]) -> Result<Vec<u8>> {
    zstd::bulk::compress(raw, LEVEL)
        .ok()
        // The remote may come to be the only copy.
        .filter(|bytes| expand(bytes).is_ok_and(|back| back == raw))
        .ok_or_else(|| Error::invalid("a segment", "it does not survive compression"))
}

fn expand(bytes: &[u8]) -> std::io::Result<Vec<u8>> {
    let claimed = zstd::zstd_safe::get_frame_content_size(bytes).ok().flatten();
    zstd::bulk::decompress(bytes, claimed.unwrap_or(u64::MAX).min(RAW_BYTES as u64) as usize)
}

/// No byte is looked at before its hash is checked.
pub(super) fn unpack(bytes: &[u8], hash: BlobHash) -> std::result::Result<Vec<u8>, String> {
    if blake3::hash(bytes) != hash.0 {
        return Err("it does not have its hash".into());
    }
    expand(bytes)
        .map_err(|error| format!("it does not expand to {RAW_BYTES} bytes or less: {error}"))
}

/// The object for the bytes of `owners`, which are sorted, and the length of its outline.
pub(super) fn pack(
    owners: Vec<(Owner, Vec<u8>)>,
    runs: Vec<(u32, u32)>,
) -> Result<(Vec<u8>, usize)> {
    let mut outline = Outline { bundles: Vec::new(), runs };
    let mut bundles = Vec::new();
    let mut owners = owners.into_iter().peekable();
    while let Some((first, mut raw)) = owners.next() {
        let mut members = vec![(first.clone(), raw.len() as u32)];
        while let Some((owner, bytes)) = owners.next_if(|(owner, bytes)| {
            first.group().is_some()
                && owner.group() == first.group()
                && raw.len() + bytes.len() <= BUNDLE_BYTES
        }) {
            members.push((owner, bytes.len() as u32));
            raw.extend(bytes);
        }
        let packed = compress(&raw)?;
        let hash = BlobHash(blake3::hash(&packed).into());
        outline.bundles.push(Bundle { len: packed.len() as u32, hash, owners: members });
        bundles.extend(packed);
    }
    let outline =
        rmp_serde::to_vec(&outline).map_err(|error| Error::invalid("an outline", error))?;
    let outline = compress(&outline)?;
    Ok(([&outline[..], &bundles].concat(), outline.len()))
}

impl Outline {
    /// Reads the start of a segment's object. What it returns keeps within the bounds of a segment.
    pub fn read(bytes: &[u8], segment: &Segment) -> std::result::Result<Self, String> {
        let outline: Self = decode(&unpack(bytes, segment.hash)?)?;
        let stored: u64 = outline.bundles.iter().map(|bundle| u64::from(bundle.len)).sum();
        let owners = outline.bundles.iter().flat_map(|bundle| &bundle.owners);
        let raw: u64 = owners.map(|(_, len)| u64::from(*len)).sum();
        let in_runs: u64 = outline.runs.iter().map(|(_, len)| u64::from(*len)).sum();
        let fits = stored + bytes.len() as u64 == u64::from(segment.len)
            && raw == in_runs
            && raw <= RAW_BYTES as u64;
        if fits { Ok(outline) } else { Err("its outline does not fit it".into()) }
    }

    /// Where each bundle lies in the object, given where the first does.
    pub fn places(&self, mut start: u64) -> Vec<Range<u64>> {
        let place = |bundle: &Bundle| {
            start += u64::from(bundle.len);
            start - u64::from(bundle.len)..start
        };
        self.bundles.iter().map(place).collect()
    }
}
