//! Storing a blob of any size, in as many commits as it takes.

use std::io::Read;

use super::open_store::OpenStore;
use crate::{
    Result,
    write::blobs::{Blob, BlobWriter, for_each_chunk},
};

/// Commits a chunk at a time, so that memory stays bounded and other transactions get their turn.
pub(crate) fn put_blob(store: &OpenStore, from: impl Read) -> Result<Blob> {
    let mut writer = BlobWriter::default();
    for_each_chunk(from, |chunk| {
        let mut tx = store.transaction()?;
        tx.draft.step(|draft| writer.append(draft, chunk))?;
        tx.commit_deferred().map(drop)
    })?;
    let mut tx = store.transaction()?;
    let blob = tx.draft.step(|draft| writer.finish(draft, None))?;
    tx.commit().map(|_| blob)
}
