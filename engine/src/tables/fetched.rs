//! The parts of a remote checkpoint that look-ups have asked for.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use elsa::sync::FrozenMap;
use xudanu_recovery::disk::File;

const PART: usize = 4096;
/// Beyond this, the checkpoint is dropped after the look-up, and opened anew for the next.
const FULL_BYTES: usize = 2 << 20;

/// Look-ups borrow from it, so nothing can be taken out.
pub(crate) struct Fetched {
    file: Arc<dyn File>,
    pub len: usize,
    parts: FrozenMap<Range<usize>, Box<[u8]>>,
    held: AtomicUsize,
}

impl Fetched {
    pub fn new(file: Arc<dyn File>, len: usize) -> Self {
        Self { file, len, parts: FrozenMap::new(), held: AtomicUsize::new(0) }
    }

    /// None if the range is not in the file, or cannot be fetched.
    pub fn get(&self, range: Range<usize>) -> Option<&[u8]> {
        let start = range.start / PART * PART;
        let around = start..range.end.checked_next_multiple_of(PART)?.min(self.len);
        let bytes = self.parts.get(&around).or_else(|| {
            let mut bytes = vec![0; around.len()];
            self.file.read_at(start as u64, &mut bytes).ok()?;
            self.held.fetch_add(bytes.len(), Relaxed);
            Some(self.parts.insert(around, bytes.into()))
        })?;
        bytes.get(range.start - start..range.end.checked_sub(start)?)
    }

    pub fn is_full(&self) -> bool {
        self.held.load(Relaxed) > FULL_BYTES
    }
}
