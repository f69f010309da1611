//! What the locks of an open store guard.

use std::{sync::Arc, thread::ThreadId, time::Duration};

use xudanu_format::{file::frame::FrameBuilder, records::Totals};
use xudanu_recovery::tail::{TailFile, TailWriter};

use crate::{
    Error,
    streams::{memory::MemoryLayer, view::Layers},
    write::{caret::Caret, sweep::Sweep},
};

/// Who shares a sync. A thread that commits alone expects nobody, and never waits.
#[derive(Default)]
pub(super) struct Group {
    /// The threads that have come since the last sync began.
    pub waiting: u32,
    /// The threads that were committing when it ended.
    pub expected: u32,
    /// How long the others are worth waiting for, going by how long it took.
    pub patience: Duration,
    /// Whether some thread will start the next sync when that time is up.
    pub timed: bool,
}

/// What only one thread at a time may touch.
#[derive(Default)]
pub(super) struct Writer {
    /// Random, and different each time the store is opened.
    pub id: u64,
    pub tail: Option<(TailWriter, Arc<MemoryLayer>)>,
    pub frame: FrameBuilder,
    /// What the last commit left for the next transaction.
    pub caret: Option<Caret>,
    /// The highest `synced` that a frame in the tail carries.
    pub marked: u64,
    /// When a commit last made sure, before it was written, that the folder is still this writer's.
    pub confirmed_ms: i64,
}

impl Writer {
    pub fn new(id: u64) -> Self {
        Self { id, ..Self::default() }
    }
}

/// What threads tell each other. Its lock is held only for a moment.
pub(super) struct State {
    pub layers: Arc<Layers>,
    /// The last commit that was written. Transactions start from it.
    pub written: Totals,
    /// The last commit that snapshots show. A durable commit shows once it is synced, or a deferred
    /// one follows it.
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
    /// How long it last took to seal one step of `pacing`.
    pub sealing_a_step: Duration,
    pub poison: Option<Error>,
    /// The last failure of background work, and whether a caller has been told.
    pub background_error: Option<(Error, bool)>,
    pub closed: bool,
}
