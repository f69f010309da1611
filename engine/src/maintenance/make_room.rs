//! Getting space back on a full disk.
//!
//! A compaction needs room for all that the store keeps. This rewrites one file at a time, and only
//! those that hold a dead blob, so it needs room only for what one such file keeps.

use std::sync::Arc;

use xudanu_format::{Extent, Stream, StreamKind};
use xudanu_recovery::pack::Effort;

use super::garbage::Garbage;
use crate::{
    Error, Result,
    catalog::recipes::RecipesIn,
    indexing::checkpoints,
    runtime::{core::Core, open_store::OpenStore, seal, streaming, sweeping::Sweeping},
    streams::{
        erasure::Erasure,
        packing::merge_packs,
        sealed::SealedLayer,
        view::{Layers, View},
    },
    tables::checkpoint::CheckpointKind,
    write::blobs::Blob,
};

/// The blobs that were purged or never finished, and of which no other shares a byte. Leaving one
/// out changes no record, so it can be done in some files and not in others.
struct DeadBlobs(Arc<Garbage>);

impl Erasure for DeadBlobs {
    fn drops(&self, stream: Stream) -> bool {
        stream.kind == StreamKind::Blob && self.0.drops(stream)
    }

    fn touches(&self, _: Extent) -> bool {
        false
    }

    fn apply(&self, _: Extent, _: &mut [u8]) {}
}

impl DeadBlobs {
    fn bytes_in(&self, layers: Layers) -> Result<u64> {
        let extents = View::new(Arc::new(layers), Default::default()).extents()?;
        Ok(extents.iter().filter(|extent| self.drops(extent.stream)).map(|extent| extent.len).sum())
    }

    /// Rewrites the pack that starts after commit `start`, if that frees anything.
    fn drop_from_pack(&self, core: &Core, start: u64) -> Result<()> {
        // A view of its own each time, since a removed file takes its space until no view has it.
        let view = core.view();
        let mut layers = Layers::clone(&view.layers);
        layers.sealed.retain(|layer| layer.start.lsn == start);
        layers.tails.clear();
        let old = layers.sealed.clone();
        if self.bytes_in(layers)? == 0 {
            return Ok(());
        }
        let new: [Arc<SealedLayer>; 1] =
            [merge_packs(&view, &old, Effort::Quick, Some(self), Some(&RecipesIn(&view)), drop)?
                .into()];
        core.install(&old, 0, &new)?;
        drop((view, old));
        // Only now, when there is room for them.
        let view = core.view();
        CheckpointKind::ALL
            .into_iter()
            .try_for_each(|kind| checkpoints::rebuild(&view, &new[0], kind))
    }
}

/// Erases the dead blobs, and returns how many bytes they had.
pub(crate) fn make_room(core: &Core) -> Result<u64> {
    let sweeping = Sweeping::begin(core)?;
    let (dead, bytes) = {
        let mut layers = Layers::clone(&core.view().layers);
        // A blob that was begun since would look dead.
        layers.sealed.retain(|layer| layer.start.lsn < sweeping.totals.lsn);
        layers.tails.retain(|layer| layer.start.lsn < sweeping.totals.lsn);
        let view = View::new(Arc::new(layers), sweeping.totals);
        let garbage = Arc::new(Garbage::find(&view, &sweeping.in_flight)?);
        let dead = DeadBlobs(garbage);
        let bytes = dead.bytes_in(Layers::clone(&view.layers))?;
        (dead, bytes)
    };
    sweeping.will_erase(dead.0.dead.clone());
    if bytes == 0 {
        return Ok(0);
    }
    let starts = || {
        let view = core.view();
        let swept =
            view.layers.sealed.iter().filter(|layer| layer.totals().lsn <= sweeping.totals.lsn);
        Vec::from_iter(swept.map(|layer| layer.start.lsn))
    };
    // A file that finds no room now may do so once the others have shrunk.
    let mut outcome = Ok(());
    for _ in 0..2 {
        outcome = Ok(());
        let mut note = |step: Result<()>| match step {
            Err(error) if error.is_out_of_space() => {
                outcome = Err(error);
                Ok(())
            }
            other => other,
        };
        for start in starts() {
            note(dead.drop_from_pack(core, start))?;
        }
        note(seal::seal_closed_tails_without(core, &|stream| dead.drops(stream)))?;
    }
    outcome?;
    core.forget_lack_of_space();
    Ok(bytes)
}

/// Streams in a blob. If that fills the disk, the space that it has taken is given back.
pub(crate) fn put_blob_or_make_room(store: &OpenStore, from: impl std::io::Read) -> Result<Blob> {
    let outcome = streaming::put_blob(store, from);
    if outcome.as_ref().is_err_and(Error::is_out_of_space)
        && let Err(error) = make_room(&store.core)
    {
        tracing::warn!(%error, "the bytes of a blob that failed are left for compaction");
    }
    outcome
}
