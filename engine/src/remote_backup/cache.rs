//! Where fetched frames are kept: the latest in memory, and more in a file.

use std::{
    collections::VecDeque,
    fs::{DirBuilder, File, OpenOptions},
    io,
    os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt},
    path::Path,
    sync::Arc,
};

use crate::storage::framing::FRAME;

/// A frame's object, by the hash of its name, and its number there.
pub(super) type FrameKey = (u128, u64);

/// Room for a frame with either framing.
const SLOT: u64 = FRAME + 64;

/// Frames that are verified, and decrypted. The oldest go first, so one that was fetched ahead is
/// still there when its turn comes.
pub(super) struct Recent {
    frames: foldhash::HashMap<FrameKey, Arc<[u8]>>,
    order: VecDeque<FrameKey>,
    most: usize,
}

impl Recent {
    pub fn new(bytes: u64) -> Self {
        Self { frames: Default::default(), order: VecDeque::new(), most: (bytes / FRAME) as usize }
    }

    pub fn get(&self, key: FrameKey) -> Option<Arc<[u8]>> {
        self.frames.get(&key).cloned()
    }

    pub fn insert(&mut self, key: FrameKey, frame: Arc<[u8]>) {
        if self.frames.insert(key, frame).is_none() {
            self.order.push_back(key);
        }
        if self.order.len() > self.most {
            self.order.pop_front().and_then(|oldest| self.frames.remove(&oldest));
        }
    }
}

/// Frames as they are stored, each in the one slot that its key leads to.
///
/// It needs no index, lock or sync. A frame is verified whenever it is read, and that covers its
/// object's name. So a slot that is torn, or that another frame has taken, is just a miss.
pub(super) struct CacheFile {
    file: File,
    slots: u64,
}

impl CacheFile {
    pub fn open(path: &Path, bytes: u64) -> io::Result<Option<Self>> {
        const MAGIC: &[u8; 8] = b"XUDANUCF";
        let slots = (bytes / SLOT).saturating_sub(1);
        if slots == 0 {
            return Ok(None);
        }
        DirBuilder::new().recursive(true).mode(0o700).create(path.parent().unwrap_or(path))?;
        let file = OpenOptions::new()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .mode(0o600)
            .open(path)?;
        let len = file.metadata()?.len();
        let mut start = *MAGIC;
        if len == 0 { file.write_all_at(MAGIC, 0) } else { file.read_exact_at(&mut start, 0) }?;
        // A mistaken path must not have a file of the user's overwritten.
        if start != *MAGIC {
            return Err(io::Error::other("the file is not a cache"));
        }
        if len > bytes {
            file.set_len(bytes)?;
        }
        Ok(Some(Self { file, slots }))
    }

    /// The first slot has the magic.
    fn offset(&self, (object, frame): FrameKey) -> u64 {
        (1 + (object as u64).wrapping_add(frame) % self.slots) * SLOT
    }

    /// Whatever is in the frame's slot.
    pub fn get(&self, key: FrameKey, len: usize) -> Option<Vec<u8>> {
        let mut stored = vec![0; len];
        self.file.read_exact_at(&mut stored, self.offset(key)).ok().map(|()| stored)
    }

    /// A failure, as on a full disk, costs only a later request.
    pub fn insert(&self, key: FrameKey, stored: &[u8]) {
        self.file.write_all_at(stored, self.offset(key)).ok();
    }
}
