//! Layers on disk.

use xudanu_format::records::Totals;
use xudanu_recovery::pack::Pack;

use crate::tables::checkpoint::{Checkpoint, CheckpointKind};

/// A pack and the two checkpoints of its index.
pub(crate) struct SealedLayer {
    pub pack: Pack,
    /// The store before its first commit.
    pub start: Totals,
    pub catalog: Checkpoint,
    pub passages: Checkpoint,
}

impl SealedLayer {
    pub fn new(pack: Pack, start: Totals) -> Self {
        let id = pack.entry().id;
        let catalog = Checkpoint::new(id, CheckpointKind::Catalog);
        Self { pack, start, catalog, passages: Checkpoint::new(id, CheckpointKind::Passages) }
    }

    /// The store after its last commit.
    pub fn totals(&self) -> Totals {
        self.pack.entry().totals
    }

    pub fn checkpoint(&self, kind: CheckpointKind) -> &Checkpoint {
        match kind {
            CheckpointKind::Catalog => &self.catalog,
            CheckpointKind::Passages => &self.passages,
        }
    }

    pub fn checkpoints(&self) -> [&Checkpoint; 2] {
        [&self.catalog, &self.passages]
    }
}
