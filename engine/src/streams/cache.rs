//! The caches that all views of a store share.

use std::{collections::VecDeque, hash::Hash, sync::Arc};

use parking_lot::Mutex;
use quick_cache::{OptionsBuilder, Weighter, sync};
use xudanu_format::FileId;

use crate::{
    graph::identity::WorkIdentity,
    rope::{outline::Span, shape::Shape},
    text::{sieve::Sieve, skeleton::Skeleton},
};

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

impl Weight for Arc<[Span]> {
    fn weight(&self) -> u64 {
        size_of_val(&**self) as u64
    }
}

impl Weight for Arc<str> {
    fn weight(&self) -> u64 {
        self.len() as u64
    }
}

/// The short hashes of some revisions' ids, sorted, each with the place of its crum in a pack.
pub(crate) type IdTable = Arc<[(u32, u32)]>;

impl Weight for (IdTable, u64) {
    fn weight(&self) -> u64 {
        self.1
    }
}

/// The trees of some editions of one home that have shortcuts, and the bytes that they take together.
/// They share most of their nodes, so they are counted and dropped as one.
#[derive(Default)]
pub(crate) struct Milestones {
    pub shapes: foldhash::HashMap<u64, Shape>,
    pub bytes: u64,
    /// What the largest would take alone.
    pub largest: u64,
}

impl Weight for (Arc<Mutex<Milestones>>, u64) {
    fn weight(&self) -> u64 {
        self.1
    }
}

impl Weight for Arc<Skeleton> {
    fn weight(&self) -> u64 {
        self.memory() as u64
    }
}

/// The texts that a sieve covers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Covered {
    Revision {
        home: u32,
        rev: u32,
    },
    /// The first `count` revisions.
    History {
        home: u32,
        count: u32,
    },
}

impl Weight for Option<Arc<Sieve>> {
    fn weight(&self) -> u64 {
        self.as_ref().map_or(0, |sieve| sieve.memory() as u64)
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
    /// By edition record.
    pub outlines: Bounded<u64, Arc<[Span]>>,
    /// By edition record: those of the texts that were searched.
    pub skeletons: Bounded<u64, Arc<Skeleton>>,
    /// None for texts that were searched in vain only once.
    pub sieves: Bounded<Covered, Option<Arc<Sieve>>>,
    /// These grow with their works, and are weighed again when they have.
    identities: Bounded<IdentityKey, (SharedIdentity, u64)>,
    /// By home.
    milestones: Bounded<u32, (Arc<Mutex<Milestones>>, u64)>,
    /// By pack and home.
    ids: Bounded<(FileId, u32), (IdTable, u64)>,
    /// The last few heads that were replaced. Merges need them, and they share nearly all their
    /// nodes with their successors, so `shapes` would count them far too heavy.
    replaced: Mutex<VecDeque<(u64, Shape)>>,
}

impl Cache {
    pub fn new(bytes: u64) -> Self {
        let share = |parts: u64| bytes / 32 * parts;
        Self {
            blocks: bounded(share(7)),
            shapes: bounded(share(3)),
            milestones: bounded(share(2)),
            texts: bounded(share(8)),
            outlines: bounded(share(3)),
            skeletons: bounded(share(3)),
            sieves: bounded(share(2)),
            ids: bounded(share(1)),
            identities: bounded(share(3)),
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

    /// The milestones of a home; none the first time that they are asked for. For a single read,
    /// making them would only take longer.
    pub fn milestones(&self, home: u32) -> Option<Arc<Mutex<Milestones>>> {
        let found = self.milestones.get(&home);
        if found.is_none() {
            self.milestones.insert(home, Default::default());
        }
        found.map(|(milestones, _)| milestones)
    }

    /// Counts milestones that have grown, and forgets them if they are too large. Like a shape, they
    /// may be over the bound: by a few times what the largest of them takes alone.
    pub fn weigh_milestones(
        &self,
        home: u32,
        shared: &Arc<Mutex<Milestones>>,
        milestones: &mut Milestones,
    ) {
        let bound = self.milestones.shard_capacity() * 7 / 8;
        if milestones.bytes > bound.max(8 * milestones.largest) {
            *milestones = Milestones::default();
        }
        self.milestones.insert(home, (shared.clone(), milestones.bytes.min(bound)));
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

    /// The ids that a work has in a pack. Like a shape, the table is kept even if it alone is over the
    /// bound.
    pub fn ids<E>(
        &self,
        key: (FileId, u32),
        make: impl FnOnce() -> Result<IdTable, E>,
    ) -> Result<IdTable, E> {
        let weigh = |table: IdTable| {
            let weight = (size_of_val(&*table) as u64).min(self.ids.shard_capacity() / 2);
            (table, weight)
        };
        Ok(self.ids.get_or_insert_with(&key, || make().map(weigh))?.0)
    }

    /// The bytes that the caches hold.
    pub fn used(&self) -> u64 {
        self.blocks.weight()
            + self.shapes.weight()
            + self.texts.weight()
            + self.outlines.weight()
            + self.identities.weight()
            + self.ids.weight()
            + self.skeletons.weight()
            + self.sieves.weight()
            + self.milestones.weight()
    }

    /// Drops an edition that a new one has replaced as a head.
    pub fn forget(&self, edition: u64) {
        self.texts.remove(&edition);
        self.skeletons.remove(&edition);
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
        self.outlines.clear();
        self.identities.clear();
        self.ids.clear();
        self.skeletons.clear();
        self.sieves.clear();
        self.milestones.clear();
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
