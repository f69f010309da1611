//! What a transaction must know of a compaction that runs beside it.

use std::sync::Arc;

use xudanu_format::Extent;

use crate::streams::extent_set::ExtentSet;

/// How far a compaction is, as a transaction needs to know: it must not share bytes that are about
/// to be erased.
#[derive(Clone)]
pub(crate) enum Sweep {
    Idle,
    /// Any stored byte may turn out to be dead.
    Marking,
    /// These bytes are dead.
    Erasing(Arc<ExtentSet>),
}

impl Sweep {
    /// Whether these bytes are sure to outlast the compaction.
    pub fn spares(&self, extent: Extent) -> bool {
        match self {
            Self::Idle => true,
            Self::Marking => false,
            Self::Erasing(dead) => !dead.overlaps(extent),
        }
    }
}
