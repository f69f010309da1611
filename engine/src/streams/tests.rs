//! Views over layers that tests lay out by hand, on a disk in memory.

use std::sync::Arc;

use xudanu_format::{Extent, StoreId, records::Totals};
use xudanu_recovery::disk::OverlayDisk;

use super::{
    memory::MemoryLayer,
    packing::write_pack,
    sealed::SealedLayer,
    shared::Shared,
    view::{Layers, View},
};
use crate::settings::{location::Location, options::Options};

/// The view of a new store.
pub(crate) fn empty_view() -> View {
    let location = Location { disk: Arc::new(OverlayDisk::default()), path: "memory".into() };
    let shared = Arc::new(Shared::new(StoreId([1; 16]), location, &Options::new()));
    View::new(Arc::new(Layers { shared, sealed: Vec::new(), tails: Vec::new() }), Totals::default())
}

/// Adds a pack of one commit that holds `content`, which is in order.
pub(crate) fn add_pack(view: &mut View, content: &[(Extent, &[u8])]) -> Arc<SealedLayer> {
    let start = view.totals;
    view.totals = Totals { lsn: start.lsn + 1, homes: 9, ..start };
    let shared = view.shared();
    let content = content.iter().copied();
    let pack = write_pack(shared.disk(), shared.id, view.totals.lsn, view.totals, content, None);
    let layer = Arc::new(SealedLayer::new(pack.unwrap(), start));
    Arc::make_mut(&mut view.layers).sealed.push(layer.clone());
    layer
}

/// Adds a tail of one commit that holds `content`.
pub(crate) fn add_tail(view: &mut View, content: &[(Extent, &[u8])]) -> Arc<MemoryLayer> {
    let layer = Arc::new(MemoryLayer::new(None, view.totals));
    view.totals.lsn += 1;
    for &(extent, bytes) in content {
        assert!(layer.update(|appended| appended.append(extent, bytes)));
    }
    Arc::make_mut(&mut view.layers).tails.push(layer.clone());
    layer
}

pub(crate) fn random_bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// `extent`, with the part of a whole stream's `bytes` that lies there.
pub(crate) fn part(extent: Extent, bytes: &[u8]) -> (Extent, &[u8]) {
    (extent, &bytes[extent.offset as usize..extent.end() as usize])
}
