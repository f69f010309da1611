//! The state of an open store.
//!
//! Locks are taken in this order: `compacting`, `merging`, `writer`, `sealing`, `manifest`, `state`.
//! Readers take only `state`, which is never held across I/O.

use std::sync::Arc;

use parking_lot::{Condvar, Mutex};
use xudanu_format::{FileId, file::Manifest};
use xudanu_recovery::{
    Claim, Context,
    folder::{self, DataName},
    tail::TailFile,
};

use super::state::{Group, State, Writer};
use crate::{
    Error, Result,
    loading::replay::Loaded,
    streams::{
        sealed::SealedLayer,
        shared::Shared,
        view::{Layers, View},
    },
    write::sweep::Sweep,
};

/// What the threads of an open store share. No other module takes its locks.
pub(crate) struct Core {
    pub shared: Arc<Shared>,
    /// None for a read-only store.
    claim: Option<Claim>,
    pub(super) compacting: Mutex<()>,
    pub(super) merging: Mutex<()>,
    pub(super) writer: Mutex<Writer>,
    pub(super) sealing: Mutex<()>,
    /// As on disk, except that a tail is closed here first.
    pub(super) manifest: Mutex<Manifest>,
    pub(super) state: Mutex<State>,
    /// Files that nothing lists any more, and that could not be removed. It is held while any are
    /// being removed, and no other lock is taken meanwhile.
    unremoved: Mutex<Vec<String>>,
    /// Signals that `synced` moved, or that the store was poisoned or closed.
    pub(super) advanced: Condvar,
    /// What a read-only store has read of its files, to go on from.
    pub(super) loaded: Mutex<Option<Loaded>>,
}

impl Core {
    pub(super) fn new(
        manifest: Manifest,
        view: View,
        writer: Writer,
        claim: Option<Claim>,
    ) -> Self {
        let View { layers, totals, .. } = view;
        Self {
            shared: layers.shared.clone(),
            claim,
            compacting: Mutex::default(),
            merging: Mutex::default(),
            writer: Mutex::new(writer),
            sealing: Mutex::default(),
            manifest: Mutex::new(manifest),
            state: Mutex::new(State {
                layers,
                written: totals,
                visible: totals,
                synced: totals,
                tail: None,
                syncing: false,
                group: Group::default(),
                writing: None,
                sweep: Sweep::Idle,
                compacting_to: 0,
                sealing_a_step: Default::default(),
                poison: None,
                background_error: None,
                closed: false,
            }),
            unremoved: Mutex::default(),
            advanced: Condvar::new(),
            loaded: Mutex::default(),
        }
    }

    /// The store as of the last commit that readers may see.
    pub fn view(&self) -> View {
        let state = self.state.lock();
        View::new(state.layers.clone(), state.visible)
    }

    /// Fails if this thread could never get the right to write.
    pub fn refuse_reentry(&self) -> Result<()> {
        let reentered = self.state.lock().writing == Some(std::thread::current().id());
        if reentered { Err(Error::TransactionOpen) } else { Ok(()) }
    }

    /// Spares the caller a report of a full disk, once there is room again.
    pub fn forget_lack_of_space(&self) {
        if let Some((error, told)) = &mut self.state.lock().background_error {
            *told |= error.is_out_of_space();
        }
    }

    /// Refuses all further writes, and returns the error that says so.
    pub fn poison(&self, cause: Error) -> Error {
        tracing::error!(%cause, "the store refuses writes until it is reopened");
        let error = Error::Poisoned { cause: cause.into() };
        self.state.lock().poison.get_or_insert(error.clone());
        self.advanced.notify_all();
        error
    }

    pub fn refuse_if_poisoned(&self) -> Result<()> {
        self.state.lock().poison.clone().map_or(Ok(()), Err)
    }

    fn claim(&self) -> Result<&Claim> {
        self.claim.as_ref().ok_or(Error::ReadOnly)
    }

    /// Lets the next writer in.
    pub(super) fn release(&self) {
        self.claim.iter().for_each(Claim::release);
    }

    /// A folder that another program has changed is never written to again.
    pub(super) fn poison_if_changed(&self, error: xudanu_recovery::Error) -> Error {
        match error.into() {
            changed @ Error::FolderChanged { .. } => self.poison(changed),
            other => other,
        }
    }

    /// Fails unless the folder is still this writer's, with the manifest that it last saw.
    pub fn confirm(&self) -> Result<()> {
        self.claim()?.confirm().map_err(|error| self.poison_if_changed(error))
    }

    /// The same, and the open tail must be as it was written.
    pub(super) fn confirm_with(&self, tail: &TailFile) -> Result<()> {
        self.confirm()?;
        tail.confirm(self.shared.disk()).map_err(|error| self.poison_if_changed(error))
    }

    /// Changes the manifest durably, and then the layers to match.
    pub(super) fn publish(
        &self,
        list: impl FnOnce(&mut Manifest),
        arrange: impl FnOnce(&mut Layers),
    ) -> Result<()> {
        let mut manifest = self.manifest.lock();
        self.refuse_if_poisoned()?;
        let mut next = manifest.clone();
        list(&mut next);
        let claim = self.claim()?;
        let written = claim.prepare(&next).map_err(|error| self.poison_if_changed(error))?;
        // Were a new pack gone by now, removing the files that it replaces would lose its commits.
        for pack in next.packs.iter().filter(|pack| !manifest.packs.contains(pack)) {
            let name = DataName::from(pack).to_string();
            self.shared.disk().stamp(&name).during("find", &name)?;
        }
        claim.publish(written).map_err(|error| self.poison(error.into()))?;
        *manifest = next;
        let mut state = self.state.lock();
        let mut layers = Layers::clone(&state.layers);
        arrange(&mut layers);
        let old = std::mem::replace(&mut state.layers, Arc::new(layers));
        // Freeing a tail takes a while.
        drop(state);
        drop(old);
        Ok(())
    }

    /// Puts `new` in the place of the packs `old` or, if there are none, of the first `tails` tails,
    /// and removes their files. The caller holds whichever of `compacting`, `merging` and `sealing`
    /// guards those.
    pub fn install(
        &self,
        old: &[Arc<SealedLayer>],
        tails: usize,
        new: &[Arc<SealedLayer>],
    ) -> Result<()> {
        let mut old_tails = Vec::new();
        // Found only now, since a compaction may have moved the packs that a merge began with.
        let place = |ids: Vec<FileId>| {
            let start = old
                .first()
                .and_then(|first| ids.iter().position(|id| *id == first.pack.entry().id));
            start.map_or(ids.len()..ids.len(), |start| start..start + old.len())
        };
        let published = self.publish(
            |manifest| {
                let place = place(manifest.packs.iter().map(|pack| pack.id).collect());
                manifest.packs.splice(place, new.iter().map(|layer| *layer.pack.entry()));
                if !old.is_empty() {
                    manifest.disposable = old.iter().map(|layer| layer.pack.entry().id).collect();
                }
                old_tails.extend(manifest.tails.drain(..tails));
            },
            |layers| {
                let place =
                    place(layers.sealed.iter().map(|layer| layer.pack.entry().id).collect());
                layers.sealed.splice(place, new.to_vec());
                layers.tails.drain(..tails);
            },
        );
        match &published {
            // Either manifest may be the one on disk, so every file stays.
            Err(Error::Poisoned { .. }) => return published,
            Err(_) => return self.discard(new).and(published),
            Ok(()) => {}
        }
        let tails = self.remove(old_tails.iter().map(|tail| DataName::from(tail).to_string()));
        self.discard(old).and(tails)
    }

    /// Removes the files of packs that no manifest lists.
    pub fn discard(&self, layers: &[Arc<SealedLayer>]) -> Result<()> {
        self.remove(layers.iter().flat_map(|layer| {
            let checkpoints =
                layer.checkpoints().map(|checkpoint| checkpoint.retire(&self.shared.index_folder));
            checkpoints.into_iter().chain([layer.pack.name().into()])
        }))
    }

    /// Removes files that no manifest lists, and any that could not be removed before: they may
    /// hold purged bytes.
    pub fn remove(&self, names: impl IntoIterator<Item = String>) -> Result<()> {
        // Listed before the lock is taken: retiring a checkpoint waits for its rebuilding.
        let names = Vec::from_iter(names);
        let mut unremoved = self.unremoved.lock();
        let mut outcome = Ok(());
        for name in names.into_iter().chain(std::mem::take(&mut *unremoved)) {
            if let Err(error) = folder::remove(self.shared.disk(), &name) {
                unremoved.push(name);
                outcome = Err(error.into());
            }
        }
        outcome
    }
}
