//! What a store holds, and where its space goes.

use std::collections::BTreeMap;

use xudanu_recovery::{
    Context,
    folder::{self, DataName},
};

use super::garbage::Garbage;
use crate::{
    Result,
    catalog::{lens::Lens, lookup},
    runtime::open_store::OpenStore,
};

/// What a store holds and where its space goes.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Usage {
    /// Live works.
    pub works: u64,
    /// Deleted works.
    pub deleted_works: u64,
    /// Revisions of both, purged and lost ones included.
    pub revisions: u64,
    /// The size of the manifest, packs and tails.
    pub file_bytes: u64,
    /// The size of the index checkpoints.
    pub index_bytes: u64,
    /// The size of the quarantine.
    pub quarantine_bytes: u64,
    /// The bytes of each kind of stream, before compression.
    pub raw_bytes: BTreeMap<&'static str, u64>,
    /// The same as stored, without parity.
    pub stored_bytes: BTreeMap<&'static str, u64>,
    /// The bytes that compaction would erase, before compression.
    pub reclaimable_bytes: u64,
}

/// See [`crate::Store::usage`].
pub(crate) fn usage(store: &OpenStore) -> Result<Usage> {
    let view = store.core.view();
    let mut usage = Usage::default();
    for entry in Lens::Present.names(&view, "", "") {
        for home in entry?.1 {
            let heads = lookup::heads(&view, home)?;
            usage.revisions += u64::from(heads.count);
            *if heads.is_deleted() { &mut usage.deleted_works } else { &mut usage.works } += 1;
        }
    }
    let mut count = |kind: &'static str, raw: u64, stored: u64| {
        *usage.raw_bytes.entry(kind).or_default() += raw;
        *usage.stored_bytes.entry(kind).or_default() += stored;
    };
    for layer in &view.layers.sealed {
        for block in layer.pack.blocks()? {
            let block = block?;
            count(
                block.extents[0].0.stream.kind.name(),
                block.header.raw_len.into(),
                block.header.block_len(),
            );
        }
    }
    for tail in &view.layers.tails {
        tail.content()
            .extents()
            .for_each(|(extent, _)| count(extent.stream.kind.name(), extent.len, extent.len));
    }
    usage.reclaimable_bytes =
        Garbage::find(&view, &view.shared().blobs_in_flight.extents())?.reclaimable(&view)?;

    let disk = view.shared().disk();
    let size = |name: String| -> Result<u64> {
        let file = folder::open_if_present(disk, &name)?;
        Ok(file.map_or(Ok(0), |file| file.size().during("read", &name))?)
    };
    let folder_size = |folder: &str| -> Result<u64> {
        disk.list(folder)
            .during("list", folder)?
            .iter()
            .map(|name| size(format!("{folder}/{name}")))
            .sum()
    };
    let tails =
        view.layers.tails.iter().filter_map(|layer| Some(DataName::from(&layer.tail?).to_string()));
    let unsealed: Result<u64> = tails.chain([folder::MANIFEST.into()]).map(size).sum();
    usage.file_bytes =
        unsealed? + view.layers.sealed.iter().map(|layer| layer.pack.entry().len).sum::<u64>();
    usage.index_bytes = folder_size(folder::INDEX)?;
    usage.quarantine_bytes = folder_size(folder::QUARANTINE)?;
    Ok(usage)
}
