//! Blobs: bytes of any length, stored as a list of extents so that versions share what they can.

use std::{io::Read, sync::Arc};

use parking_lot::Mutex;
use xudanu_format::{
    BlobHash, Extent, StreamKind,
    catalog::{BlobEntry, Change},
    content::Element,
};

use super::{dedup, draft::Draft};
use crate::{Error, Result, catalog::lookup, indexing::keys};

/// A blob streams in this much at a time.
const CHUNK: u64 = 2 << 20;

/// The hash and size of a blob: bytes of any length, such as an image, that
/// [`Store::put_blob`](crate::Store::put_blob) or
/// [`Transaction::put_blob`](crate::Transaction::put_blob) has stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Blob {
    /// The BLAKE3 hash of its bytes, by which [`Snapshot::blob`](crate::Snapshot::blob) finds it.
    pub hash: BlobHash,
    /// Its length in bytes.
    pub size: u64,
}

impl Blob {
    /// An element that refers to this blob, to put in an [`Edition`](crate::Edition). It has no
    /// width or height.
    pub fn element(&self, mime_type: &str) -> Element {
        Element::Blob {
            hash: self.hash,
            mime_type: mime_type.into(),
            size: self.size,
            width: None,
            height: None,
        }
    }
}

/// A blob on its way in. If it is never finished, compaction reclaims its bytes.
#[derive(Default)]
pub(crate) struct BlobWriter {
    home: Option<u32>,
    hasher: blake3::Hasher,
    extents: Arc<Mutex<Vec<Extent>>>,
}

impl BlobWriter {
    pub fn append(&mut self, draft: &mut Draft, bytes: &[u8]) -> Result<()> {
        let home = self.home.map_or_else(|| draft.new_home(), Ok)?;
        let extents = dedup::store_bytes(draft, StreamKind::Blob.of(home), bytes, None)?;
        // A commit that appends nothing is not made, so a home is taken only along with bytes.
        if self.home.is_none() && extents.iter().all(|extent| extent.stream.home != home) {
            draft.view.totals.homes -= 1;
        } else {
            self.home = Some(home);
        }
        if Arc::weak_count(&self.extents) == 0 {
            draft.view.shared().blobs_in_flight.add(&self.extents);
        }
        let mut listed = self.extents.lock();
        for extent in extents {
            match listed.last_mut() {
                Some(last) if (last.stream, last.end()) == (extent.stream, extent.offset) => {
                    last.len += extent.len
                }
                _ => listed.push(extent),
            }
        }
        self.hasher.update(bytes);
        Ok(())
    }

    pub fn blob(&self) -> Blob {
        Blob { hash: BlobHash(self.hasher.finalize().into()), size: self.hasher.count() }
    }

    /// Lists the blob. If it is there already, the new list takes the place of the old, whose
    /// bytes may be damaged. `stamp` is that of another store, if it comes from one.
    pub fn finish(&self, draft: &mut Draft, stamp: Option<i64>) -> Result<Blob> {
        let blob = self.blob();
        let extents = self.extents.lock();
        let known = lookup::entry::<BlobEntry>(&draft.view, &keys::blob(blob.hash))?;
        let is_same = |known: &BlobEntry| {
            lookup::blob_extents(&draft.view, known).is_ok_and(|stored| stored == *extents)
        };
        let stamp = stamp.unwrap_or_else(|| match &known {
            // Nothing changes for other stores, so this must not undo a purge in one of them.
            Some(known) if !known.purged => known.stamp,
            known => draft.stamp_after(known.as_ref().map_or(0, |known| known.stamp)),
        });
        if !known.is_some_and(|known| !known.purged && known.stamp == stamp && is_same(&known)) {
            let home = self.home.map_or_else(|| draft.new_home(), Ok)?;
            let (_, list_len) = draft.append_with(StreamKind::Shape.of(home), |out| {
                extents.iter().for_each(|extent| extent.encode(out));
                Ok(())
            })?;
            draft.log(Change::Blob(BlobEntry {
                hash: blob.hash,
                home,
                len: blob.size,
                list_len,
                stamp,
                ..Default::default()
            }))?;
        }
        Ok(blob)
    }
}

/// Passes what `from` has to `take`, a chunk at a time.
pub(crate) fn for_each_chunk(
    mut from: impl Read,
    mut take: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut chunk = Vec::new();
    loop {
        chunk.clear();
        if from.by_ref().take(CHUNK).read_to_end(&mut chunk).map_err(Error::stream)? == 0 {
            return Ok(());
        }
        take(&chunk)?;
    }
}

/// See [`crate::Transaction::put_blob`].
pub(crate) fn put_blob(draft: &mut Draft, from: impl Read) -> Result<Blob> {
    draft.step(|draft| {
        let mut writer = BlobWriter::default();
        for_each_chunk(from, |chunk| writer.append(draft, chunk))?;
        writer.finish(draft, None)
    })
}
