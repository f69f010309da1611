//! The conversations in an open store, with a cache of the turns that were read last.

pub mod changes;
pub mod records;
pub mod search;

use std::{
    path::Path,
    sync::{
        Arc, OnceLock,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use quick_cache::{Weighter, sync::Cache};
use tokio::task::block_in_place;
use xudanu_engine::{Error as StoreError, Options, Store, Transaction};

use self::{
    changes::Change,
    records::{Records, Turn},
};
use crate::{Error, Result, payload::Hash};

const ENGINE_CACHE_BYTES: u64 = 64 << 20;
/// Larger than the engine's default. Turns are mostly new text, which would make many small packs.
const TAIL_BYTES: u64 = 16 << 20;
const PAYLOAD_CACHE_BYTES: u64 = 48 << 20;
const CACHED_TURNS: usize = 50_000;

pub fn now_ms() -> u64 {
    std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as u64)
}

#[derive(Clone)]
struct BySize;

impl Weighter<Hash, Arc<Vec<u8>>> for BySize {
    fn weight(&self, _: &Hash, bytes: &Arc<Vec<u8>>) -> u64 {
        bytes.capacity() as u64 + 128
    }
}

/// Turns and payloads never change, so the caches need no invalidation. They are filled only from
/// durable commits, whose ids no later turn can get.
pub struct Db {
    pub store: Store,
    turns: Cache<u64, Arc<Turn>>,
    payloads: Cache<Hash, Arc<Vec<u8>>, BySize>,
    /// The changes that are under way.
    changing: AtomicUsize,
    /// Why the store refuses writes until it is reopened.
    pub failure: OnceLock<String>,
}

impl Db {
    pub fn open(path: &Path) -> Result<Self> {
        let store =
            Options::new().cache_bytes(ENGINE_CACHE_BYTES).tail_bytes(TAIL_BYTES).open(path)?;
        store.try_submit(|tx| changes::apply(tx, 0, |change| change.catch_up_ids())).wait()?;
        Ok(Self {
            store,
            turns: Cache::new(CACHED_TURNS),
            payloads: Cache::with_weighter(CACHED_TURNS / 10, PAYLOAD_CACHE_BYTES, BySize),
            changing: AtomicUsize::new(0),
            failure: OnceLock::new(),
        })
    }

    pub fn records(&self) -> Records {
        Records(self.store.snapshot())
    }

    /// Makes a change, whole or not at all, and returns once it is durable. Changes that wait
    /// together share a sync.
    pub async fn change<T: Send + 'static>(
        &self,
        step: impl FnOnce(&mut Change<'_, '_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let apply = |tx: &mut Transaction<'_>| changes::apply(tx, now_ms(), step);
        let outcome = if self.changing.fetch_add(1, Relaxed) > 0 {
            self.store.try_submit(apply).await.map(|(value, _)| value)
        } else {
            // With nobody to share a sync with, the queue would only add two changes of thread.
            block_in_place(|| {
                let mut tx = self.store.transaction()?;
                let value = apply(&mut tx)?;
                Ok(tx.commit().map(|_| value)?)
            })
        };
        self.changing.fetch_sub(1, Relaxed);
        if let Err(Error::Store(error @ StoreError::Poisoned { .. })) = &outcome {
            self.failure.get_or_init(|| error.to_string());
        }
        outcome
    }

    /// The turn `newest` and its ancestors. For 0 there are none.
    pub fn ancestry(
        &self,
        records: &Records,
        newest: u64,
    ) -> impl Iterator<Item = Result<Arc<Turn>>> {
        let mut next = newest;
        std::iter::from_fn(move || {
            let id = Some(std::mem::take(&mut next)).filter(|&id| id != 0)?;
            let turn = self.turns.get_or_insert_with(&id, || records.turn(id).map(Arc::new));
            Some(turn.inspect(|turn| next = turn.parent))
        })
    }

    /// The caller has made room for it.
    pub fn payload(&self, records: &Records, turn: &Turn) -> Result<Arc<Vec<u8>>> {
        let load = || match records.stored_payload(turn.hash)? {
            Some(stored) => records.assemble(turn.hash, &stored).map(Arc::new),
            None => Err(Error::Inconsistent(format!("turn {} has no payload", turn.id))),
        };
        self.payloads.get_or_insert_with(&turn.hash, load)
    }

    /// The tree of a turn, or else that of its nearest ancestor that has one. This cannot be noted
    /// at the append, since a tree can be attached to an ancestor later.
    pub fn tree(&self, records: &Records, turn: u64) -> Result<Hash> {
        if records.totals()?.trees > 0 {
            for ancestor in self.ancestry(records, turn) {
                if let Some(tree) = records.own_tree(ancestor?.id)? {
                    return Ok(tree);
                }
            }
        }
        Err(Error::NotFound(format!("fs snapshot of turn {turn}")))
    }
}
