//! The caches that all views of a store share.

use std::{collections::VecDeque, hash::Hash, sync::Arc};

use parking_lot::Mutex;
use quick_cache::{OptionsBuilder, Weighter, sync};
use xudanu_format::FileId;

use crate::{graph::identity::WorkIdentity, rope::shape::Shape};

/// Few shards, since an item must fit in one.
const SHARDS: u64 = 4;
/// How many replaced heads are kept.
const REPLACED: usize = 32;
/// What an item costs beside its content.
const OVERHEAD: u64 = 128;

/// The bytes that a cached value is counted as.
pub(crate) trait Weight {
    fn weight(&self) -> u64;
}

impl Weight for Arc<Vec<u8>> {
    fn weight(&self) -> u64 {
        self.len() as u64
    }
}

impl Weight for Arc<str> {
    fn weight(&self) -> u64 {
        self.len() as u64
    }
}

/// A shape, and what it is counted as.
impl Weight for (Shape, u64) {
    fn weight(&self) -> u64 {
        self.1
    }
}

/// Whose identity it is, and all else that it depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct IdentityKey {
    pub home: u32,
    /// The reader's clubs; none for one who may read everything.
    pub clubs: Option<Box<[u64]>>,
    /// The store's count of purges. What was worked out before a purge is never used after it.
    pub purges: u32,
}

/// Readers of one work share it, so that only one of them works it out.
pub(crate) type SharedIdentity = Arc<Mutex<WorkIdentity>>;

impl Weight for (SharedIdentity, u64) {
    fn weight(&self) -> u64 {
        self.1
    }
}

#[derive(Clone)]
pub(crate) struct ByWeight;

impl<K, V: Weight> Weighter<K, V> for ByWeight {
    fn weight(&self, _: &K, value: &V) -> u64 {
        value.weight() + OVERHEAD
    }
}

type Bounded<K, V> = sync::Cache<K, V, ByWeight, foldhash::fast::RandomState>;

/// A cache whose items weigh at most `bytes` together.
fn bounded<K: Eq + Hash, V: Weight + Clone>(bytes: u64) -> Bounded<K, V> {
    let items = (bytes >> 14).clamp(1 << 10, 1 << 16) as usize;
    let mut options = OptionsBuilder::new();
    options.shards(SHARDS as usize).estimated_items_capacity(items).weight_capacity(bytes);
    match options.build() {
        Ok(options) => {
            Bounded::with_options(options, ByWeight, Default::default(), Default::default())
        }
        Err(_) => Bounded::with(items, bytes, ByWeight, Default::default(), Default::default()),
    }
}

/// What was read lately. Keys are never reused and values never change, so nothing goes stale.
pub(crate) struct Cache {
    /// Unpacked blocks, by pack and position.
    pub blocks: Bounded<(FileId, u64), Arc<Vec<u8>>>,
    /// By edition record.
    shapes: Bounded<u64, (Shape, u64)>,
    /// By edition record.
    pub texts: Bounded<u64, Arc<str>>,
    /// These grow with their works, and are weighed again when they have.
    identities: Bounded<IdentityKey, (SharedIdentity, u64)>,
    /// The last few heads that were replaced. Merges need them, and they share nearly all their
    /// nodes with their successors, so `shapes` would count them far too heavy.
    replaced: Mutex<VecDeque<(u64, Shape)>>,
}

impl Cache {
    pub fn new(bytes: u64) -> Self {
        Self {
            blocks: bounded(bytes / 4),
            shapes: bounded(bytes / 4),
            texts: bounded(bytes / 8 * 3),
            identities: bounded(bytes / 8),
            replaced: Mutex::default(),
        }
    }

    /// The tree of an edition, if it is cached.
    pub fn shape(&self, edition: u64) -> Option<Shape> {
        self.shapes.get(&edition).map(|(shape, _)| shape).or_else(|| self.replaced_shape(edition))
    }

    /// The same, without counting as a use.
    pub fn peek_shape(&self, edition: u64) -> Option<Shape> {
        self.shapes.peek(&edition).map(|(shape, _)| shape).or_else(|| self.replaced_shape(edition))
    }

    fn replaced_shape(&self, edition: u64) -> Option<Shape> {
        Some(self.replaced.lock().iter().rfind(|(number, _)| *number == edition)?.1.clone())
    }

    /// Keeps a shape even if it alone is over the bound: without it, every edit of a huge edition
    /// would first build its whole tree again.
    pub fn keep_shape(&self, edition: u64, shape: Shape) {
        let weight = shape.rope.memory().min(self.shapes.shard_capacity() / 2);
        self.shapes.insert(edition, (shape, weight));
    }

    /// What is known of the identity of a work's text. That may be nothing yet.
    pub fn identity(&self, key: IdentityKey) -> SharedIdentity {
        let Ok((identity, _)) = self
            .identities
            .get_or_insert_with(&key, || Ok::<_, std::convert::Infallible>(Default::default()));
        identity
    }

    /// Counts an identity as `bytes`, or drops it if there are none. Like a shape, it is kept even if
    /// it alone is over the bound: each question would otherwise go through all of its history.
    pub fn weigh_identity(
        &self,
        key: IdentityKey,
        identity: &SharedIdentity,
        bytes: Option<usize>,
    ) {
        match bytes.map(|bytes| (bytes as u64).min(self.identities.shard_capacity() / 2)) {
            Some(weight) => self.identities.insert(key, (identity.clone(), weight)),
            None => drop(self.identities.remove(&key)),
        }
    }

    /// The bytes that the caches hold.
    pub fn used(&self) -> u64 {
        self.blocks.weight() + self.shapes.weight() + self.texts.weight() + self.identities.weight()
    }

    /// Drops an edition that a new one has replaced as a head.
    pub fn forget(&self, edition: u64) {
        self.texts.remove(&edition);
        if let Some((_, (shape, _))) = self.shapes.remove(&edition) {
            let mut replaced = self.replaced.lock();
            let oldest = (replaced.len() == REPLACED).then(|| replaced.pop_front());
            replaced.push_back((edition, shape));
            // Freeing a tree can take long, so the lock is released first.
            drop(replaced);
            drop(oldest);
        }
    }

    pub fn clear(&self) {
        self.blocks.clear();
        self.shapes.clear();
        self.texts.clear();
        self.identities.clear();
        self.replaced.lock().clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rope::{piece::Piece, tree::Rope};

    #[test]
    fn only_the_last_few_replaced_heads_keep_their_shapes() {
        let cache = Cache::new(1 << 20);
        for edition in 0..=REPLACED as u64 {
            cache.keep_shape(edition, Shape { origin: edition as i64, ..Shape::default() });
            cache.texts.insert(edition, "text".into());
            cache.forget(edition);
        }
        assert_eq!(cache.used(), 0);
        assert!(cache.shape(0).is_none());
        assert_eq!(cache.shape(1).map(|shape| shape.origin), Some(1));
        cache.clear();
        assert!(cache.peek_shape(1).is_none());
    }

    #[test]
    fn a_shape_larger_than_the_whole_cache_is_still_kept() {
        let cache = Cache::new(64 << 10);
        let rope = Rope::of(&vec![Piece::gap(1); 2000]);
        assert!(rope.memory() > 64 << 10);
        cache.keep_shape(1, Shape { rope, ..Shape::default() });
        assert!(cache.shape(1).is_some());
    }
}
