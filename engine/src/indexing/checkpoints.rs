//! Asking a pack's checkpoints, and deriving them again when they are missing or unsound.

use xudanu_format::StreamKind;
use xudanu_recovery::{Context, folder, parallel};

use super::{
    derive::{self, encode_catalog},
    passages::encode_passages,
};
use crate::{
    Error, Result,
    error::unless_damaged,
    streams::{sealed::SealedLayer, shared::bump, view::View},
    tables::{
        checkpoint::CheckpointKind,
        entries::Entries,
        file::IndexFile,
        pages::{Checked, Encoded},
    },
};

/// Runs `query` on one of the checkpoints of `layer`, which is rebuilt first if need be.
pub(crate) fn query<T>(
    view: &View,
    layer: &SealedLayer,
    kind: CheckpointKind,
    query: impl Fn(&IndexFile) -> Checked<T>,
) -> Result<T> {
    let rebuild = || {
        bump(&view.shared().counters.index_rebuilds, 1);
        build(view, layer, kind)
    };
    layer.checkpoint(kind).query(&view.shared().index_folder, rebuild, query)
}

/// Derives a checkpoint anew, whatever is on disk.
pub(crate) fn rebuild(view: &View, layer: &SealedLayer, kind: CheckpointKind) -> Result<()> {
    layer.checkpoint(kind).set(&view.shared().index_folder, build(view, layer, kind)?);
    Ok(())
}

/// Derives a checkpoint from the records and content of its pack.
fn build(view: &View, layer: &SealedLayer, kind: CheckpointKind) -> Result<Encoded> {
    let mut before = layer.start;
    let totals = layer.totals();
    if kind == CheckpointKind::Passages {
        return encode_passages(view, before.editions..totals.editions);
    }
    let mut entries = Entries::default();
    for lsn in layer.start.lsn + 1..=totals.lsn {
        if lsn % 4096 == 0 {
            view.shared().report("rebuilding the index", lsn, view.totals.lsn);
        }
        let after = view.totals_at(lsn)?;
        if !before.precedes(&after)
            || !after.precedes(&totals)
            || (lsn == totals.lsn && after != totals)
        {
            return Err(Error::inconsistent(format!(
                "commit {lsn} does not follow the one before it"
            )));
        }
        derive::add_records(&mut entries, view, std::mem::replace(&mut before, after), after)?;
    }
    // Anchors only save space, so damage here must not keep the rest from being read.
    let blocks = layer.pack.blocks().into_iter().flatten().flatten();
    let content = blocks.filter(|block| block.extents[0].0.stream.kind >= StreamKind::Text);
    for block in content.filter(|_| !view.shared().options.read_only) {
        if let Ok(bytes) = layer.pack.unpack(&block) {
            for &(extent, start) in &block.extents {
                derive::add_anchors(&mut entries, extent, &bytes[start..][..extent.len as usize]);
            }
        }
    }
    Ok(encode_catalog(entries, totals.lsn))
}

/// Rebuilds the checkpoints that are missing, and returns how many those were.
///
/// One that damage keeps from being rebuilt is left for the read that needs it to report.
pub(crate) fn rebuild_missing(view: &View) -> Result<u64> {
    let present = view.shared().disk().list(folder::INDEX).during("list", folder::INDEX)?;
    let is_present = |name: &str| present.iter().any(|file| name.ends_with(file.as_str()));
    let all = view
        .layers
        .sealed
        .iter()
        .flat_map(|layer| CheckpointKind::ALL.map(|kind| (&**layer, kind)));
    let missing: Vec<_> =
        all.filter(|(layer, kind)| !is_present(&layer.checkpoint(*kind).name)).collect();
    let outcomes = parallel::map(&missing, |&(layer, kind)| {
        unless_damaged(query(view, layer, kind, |_| Ok(())))
    });
    outcomes.into_iter().map(|outcome| Ok(u64::from(outcome?.is_some()))).sum()
}
