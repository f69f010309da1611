//! Holding the files still, for the upkeep that rewrites or counts them.

use std::sync::Arc;

use xudanu_format::{Extent, file::Manifest, records::Totals};
use xudanu_recovery::{Context, folder};

use super::{core::Core, writer};
use crate::{
    Result,
    streams::{extent_set::ExtentSet, view::View},
    write::sweep::Sweep,
};

/// The right to rewrite packs. Until it is dropped, transactions share no bytes that may be erased.
pub(crate) struct Sweeping<'a> {
    core: &'a Core,
    _compacting: parking_lot::MutexGuard<'a, ()>,
    /// The last commit to be swept. Its tail is closed.
    pub totals: Totals,
    /// What the unfinished blobs had by then.
    pub in_flight: Vec<Extent>,
}

impl<'a> Sweeping<'a> {
    /// Waits for any other sweep, and for the merge and the transaction that are under way.
    pub fn begin(core: &'a Core) -> Result<Self> {
        core.refuse_reentry()?;
        let compacting = core.compacting.lock();
        let _merging = core.merging.lock();
        let mut writer = writer::lock_writer(core)?;
        writer.close_tail()?;
        let in_flight = core.shared.blobs_in_flight.extents();
        let mut state = core.state.lock();
        state.sweep = Sweep::Marking;
        state.compacting_to = state.written.lsn;
        Ok(Self { core, _compacting: compacting, totals: state.written, in_flight })
    }

    /// Says which bytes will be erased, so that transactions may share all others again.
    pub fn will_erase(&self, dead: Arc<ExtentSet>) {
        self.core.state.lock().sweep = Sweep::Erasing(dead);
    }
}

impl Drop for Sweeping<'_> {
    fn drop(&mut self) {
        let mut state = self.core.state.lock();
        state.sweep = Sweep::Idle;
        state.compacting_to = 0;
    }
}

/// Bytes are erased for good only once every file that held them is durably gone.
pub(crate) fn finish_removals(core: &Core) -> Result<()> {
    let disk = core.shared.disk();
    // Sealing may be removing files too.
    let _sealing = core.sealing.lock();
    core.remove([])?;
    // Were one of these syncs to fail, that of a new manifest must not go on to succeed in its place.
    let _manifest = core.manifest.lock();
    core.refuse_if_poisoned()?;
    for folder in ["", folder::INDEX] {
        match disk.sync_folder(folder) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
            synced => synced
                .during("sync", "the store's folders")
                .map_err(|error| core.poison(error.into()))?,
        }
    }
    Ok(())
}

/// Runs `look` while the store is not between writing a file and listing it.
pub(crate) fn with_files_still<T>(
    core: &Core,
    look: impl FnOnce(View, &Manifest) -> Result<T>,
) -> Result<T> {
    core.refuse_reentry()?;
    let _compacting = core.compacting.lock();
    let _merging = core.merging.lock();
    let mut writer = writer::lock_writer(core)?;
    writer.close_tail()?;
    let _sealing = core.sealing.lock();
    let manifest = core.manifest.lock().clone();
    look(core.view(), &manifest)
}
