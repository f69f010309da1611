//! The state of an open store.
//!
//! Locks are taken in this order: `compacting`, `merging`, `writer`, `sealing`, `manifest`, `state`.
//! Readers take only `state`, which is never held across I/O.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    thread::ThreadId,
};

use parking_lot::{Condvar, Mutex};
use xudanu_format::{FileId, StoreId, file::Manifest, records::Totals};
use xudanu_recovery::{
    Claim, Context,
    disk::Disk,
    folder::{self, DataName},
    tail::TailFile,
};

use super::{Cache, Layers, Loaded, SealedLayer, View, Writer, commit::Group};
use crate::{
    Error, Options, Result,
    history::{MerkleCache, WeaveCache},
    maintenance::Sweep,
    options::Location,
    write::BlobsInFlight,
};

/// What every view of a store shares.
pub(crate) struct Shared {
    pub id: StoreId,
    pub location: Location,
    pub options: Options,
    pub cache: Cache,
    pub counters: Counters,
    /// Whether the lock is held. Snapshots outlive it, and must not write checkpoints then.
    pub writable: AtomicBool,
    pub blobs_in_flight: BlobsInFlight,
    pub merkle: MerkleCache,
    pub weaves: WeaveCache,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub syncs: AtomicU64,
    pub blocks_read: AtomicU64,
    pub dedup_hits: AtomicU64,
    pub dedup_bytes: AtomicU64,
    pub crums_visited: AtomicU64,
    pub index_rebuilds: AtomicU64,
    pub stray_files: AtomicU64,
    pub background_errors: AtomicU64,
}

pub(crate) fn bump(counter: &AtomicU64, by: u64) {
    counter.fetch_add(by, Ordering::Relaxed);
}

impl Shared {
    pub fn new(id: StoreId, location: Location, options: &Options) -> Self {
        Self {
            id,
            location,
            cache: Cache::new(options.cache_bytes),
            counters: Counters::default(),
            writable: AtomicBool::new(!options.read_only),
            blobs_in_flight: BlobsInFlight::default(),
            merkle: MerkleCache::default(),
            weaves: WeaveCache::default(),
            options: options.clone(),
        }
    }

    pub fn disk(&self) -> &dyn Disk {
        &*self.location.disk
    }

    pub fn report(&self, stage: &'static str, done: u64, total: u64) {
        self.options.progress.report(stage, done, total);
    }
}

pub(crate) struct State {
    pub layers: Arc<Layers>,
    /// The last commit that was written. Transactions start from it.
    pub written: Totals,
    /// The last commit that snapshots show. A durable commit shows only once it is synced.
    pub visible: Totals,
    /// The last commit that is known to be durable.
    pub synced: Totals,
    /// The open tail.
    pub tail: Option<Arc<TailFile>>,
    pub syncing: bool,
    pub group: Group,
    /// The thread that holds `writer`.
    pub writing: Option<ThreadId>,
    pub sweep: Sweep,
    /// The packs up to this commit are being compacted, and are not to be merged.
    pub compacting_to: u64,
    pub poison: Option<Error>,
    /// The last failure of background work, and whether a caller has been told.
    pub background_error: Option<(Error, bool)>,
    pub closed: bool,
}

pub(crate) struct Core {
    pub shared: Arc<Shared>,
    /// None for a read-only store.
    claim: Option<Claim>,
    pub compacting: Mutex<()>,
    pub merging: Mutex<()>,
    pub writer: Mutex<Writer>,
    pub sealing: Mutex<()>,
    /// As on disk, except that a tail is closed here first.
    pub manifest: Mutex<Manifest>,
    pub state: Mutex<State>,
    /// Files that nothing lists any more, and that could not be removed. It is held while any are
    /// being removed, and no other lock is taken meanwhile.
    litter: Mutex<Vec<String>>,
    /// Signals that `synced` moved, or that the store was poisoned or closed.
    pub advanced: Condvar,
    /// What a read-only store has read of its files, to go on from.
    pub loaded: Mutex<Option<Loaded>>,
}

impl Core {
    pub fn new(manifest: Manifest, view: View, writer: Writer, claim: Option<Claim>) -> Self {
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
                poison: None,
                background_error: None,
                closed: false,
            }),
            litter: Mutex::default(),
            advanced: Condvar::new(),
            loaded: Mutex::default(),
        }
    }

    pub fn view(&self) -> View {
        let state = self.state.lock();
        View::new(state.layers.clone(), state.visible)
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
    pub fn release(&self) {
        self.claim.iter().for_each(Claim::release);
    }

    /// A folder that another program has changed is never written to again.
    pub fn poison_if_changed(&self, error: xudanu_recovery::Error) -> Error {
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
    pub fn confirm_with(&self, tail: &TailFile) -> Result<()> {
        self.confirm()?;
        tail.confirm(self.shared.disk()).map_err(|error| self.poison_if_changed(error))
    }

    /// Changes the manifest durably, and then the layers to match.
    pub fn publish(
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
            let checkpoints = layer.checkpoints().map(|own| own.retire(&self.shared));
            checkpoints.into_iter().chain([layer.pack.name().into()])
        }))
    }

    /// Removes files that no manifest lists, and any that could not be removed before: they may
    /// hold purged bytes.
    pub fn remove(&self, names: impl IntoIterator<Item = String>) -> Result<()> {
        // Listed before the lock is taken: retiring a checkpoint waits for its rebuilding.
        let names = Vec::from_iter(names);
        let (mut litter, mut outcome) = (self.litter.lock(), Ok(()));
        for name in names.into_iter().chain(std::mem::take(&mut *litter)) {
            if let Err(error) = folder::remove(self.shared.disk(), &name) {
                litter.push(name);
                outcome = Err(error.into());
            }
        }
        outcome
    }
}
