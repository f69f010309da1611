use std::{io::ErrorKind, sync::Arc};

use parking_lot::Mutex;
use xudanu_format::{
    FileId, StoreId,
    file::{
        FileKind, Header, TailEntry,
        frame::{FrameBuilder, FrameHeader},
    },
};

use crate::{
    Context, Error, Result,
    disk::{Disk, File},
    folder::{self, DataName},
};

/// Syncing bytes that replace zeros is quicker than syncing a longer file, so a tail is kept filled
/// ahead: at first by this much, to spare a store that sees one commit, and then in a few growing
/// steps. One large write would get large pages in the cache, which make every later sync slower.
static ZEROS: [u8; 16 << 10] = [0; 16 << 10];

/// Buffered frames are written once they have this many bytes.
const BUFFER_BYTES: usize = 256 << 10;

/// With less free space than this, no frame is buffered. A full disk then fails one commit, where it
/// would otherwise fail many that are taken as made.
const ROOM_TO_BUFFER: u64 = 64 << 20;

/// Other programs fill the disk too, so its free space is measured again after this long.
const ROOM_LASTS_MS: u64 = 100;

/// Whether the disk had room for buffering, and for how long that holds.
#[derive(Debug, Default)]
struct Room {
    is_enough: bool,
    measured_ms: i64,
    /// The length of the tail at which it is measured again.
    until: u64,
}

/// Frames that are not written yet.
#[derive(Debug, Default)]
struct Buffer {
    bytes: Vec<u8>,
    offset: u64,
    last: Option<FrameAt>,
    /// Whether it has a frame that no sync is to follow.
    has_deferred: bool,
    /// Writing it has failed, which is never tried again.
    has_failed: bool,
}

/// Where a frame lies, and its header.
type FrameAt = (u64, [u8; FrameHeader::SIZE]);

/// The file of an open tail, for syncing and checking while appends go on.
#[derive(Debug)]
pub struct TailFile {
    /// The open file.
    pub file: Arc<dyn File>,
    /// Its name in the store's folder.
    pub name: String,
    identity: [u64; 2],
    /// The last frame that [`Self::confirm`] saw, and the last that was written.
    confirmed: Mutex<Option<FrameAt>>,
    written: Mutex<Option<FrameAt>>,
    buffer: Mutex<Buffer>,
}

impl TailFile {
    /// Writes the frames that [`TailWriter::buffer`] has kept. After a failure, every call fails.
    pub fn write_buffered(&self) -> Result<()> {
        // Held while writing, so that frames reach the file in order.
        let mut buffer = self.buffer.lock();
        if buffer.has_failed {
            return Err(std::io::Error::other("an earlier write failed"))
                .during("write", &self.name);
        }
        if !buffer.bytes.is_empty() {
            let outcome = self.file.write_at(buffer.offset, &buffer.bytes);
            buffer.has_failed = outcome.is_err();
            outcome.during("write", &self.name)?;
            buffer.bytes.clear();
            buffer.has_deferred = false;
            *self.written.lock() = buffer.last;
        }
        Ok(())
    }

    /// Fails with [`Error::Changed`] unless the file still has its name and its latest frames. An
    /// older copy that is written over it leaves it the same file, but takes those away.
    pub fn confirm(&self, disk: &dyn Disk) -> Result<()> {
        let written = *self.written.lock();
        let earlier = std::mem::replace(&mut *self.confirmed.lock(), written);
        let is_intact = || {
            let mut is_intact = disk.identity(&self.name)? == self.identity;
            for (offset, header) in [earlier, written].into_iter().flatten() {
                let mut found = [0; FrameHeader::SIZE];
                self.file.read_at(offset, &mut found)?;
                is_intact &= found == header;
            }
            std::io::Result::Ok(is_intact)
        };
        match is_intact() {
            Ok(true) => Ok(()),
            Err(error)
                if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof) =>
            {
                Err(error).during("read", &self.name)
            }
            _ => Err(Error::Changed { file: self.name.clone() }),
        }
    }
}

/// Appends frames to a new tail. A tail is never appended to after a crash, a failure or a close.
#[derive(Debug)]
pub struct TailWriter {
    tail: Arc<TailFile>,
    entry: TailEntry,
    end: u64,
    filled: u64,
    expected_len: u64,
    room: Room,
}

impl TailWriter {
    /// Makes a tail whose first commit will be `first`, to be closed at about `expected_len`. It is
    /// ready to be listed.
    pub fn create(disk: &dyn Disk, store: StoreId, first: u64, expected_len: u64) -> Result<Self> {
        let id = FileId(disk.random().during("name", "a new tail")?);
        let entry = TailEntry { id, first, last: None };
        let name = DataName::from(&entry).to_string();
        let header = Header { kind: FileKind::Tail, store, file: id }.encode();
        let file = folder::write_whole(disk, &name, |file| {
            file.write_at(0, &header).during("write", &name)
        })?;
        let identity = disk.identity(&name).during("look at", &name)?;
        let tail = TailFile {
            file,
            name,
            identity,
            confirmed: Mutex::default(),
            written: Mutex::default(),
            buffer: Mutex::default(),
        };
        let end = header.len() as u64;
        Ok(Self {
            tail: Arc::new(tail),
            entry,
            end,
            filled: end,
            expected_len,
            room: Room::default(),
        })
    }

    /// How the manifest lists it while it is open.
    pub fn entry(&self) -> TailEntry {
        self.entry
    }

    /// Its file.
    pub fn file(&self) -> &Arc<TailFile> {
        &self.tail
    }

    /// The bytes used.
    pub fn used(&self) -> u64 {
        self.end
    }

    /// Writes the frame in `frame`, without syncing. `will_sync` says that a sync is to follow.
    ///
    /// After a commit has failed here, close the tail: were another written over its remains, a
    /// crash could leave the first in the place of the second.
    pub fn append(
        &mut self,
        frame: &mut FrameBuilder,
        lsn: u64,
        synced: u64,
        will_sync: bool,
    ) -> Result<()> {
        self.tail.write_buffered()?;
        let bytes = frame.finish(self.entry.id, self.end, lsn, synced);
        let TailFile { file, name, written, .. } = &*self.tail;
        if let Err(error) = file.write_at(self.end, bytes).during("write", name) {
            // Gives the space back, and with it a frame that lacks only its padding.
            self.filled = self.end;
            file.truncate(self.end).ok();
            return Err(error);
        }
        *written.lock() = bytes.first_chunk().map(|header| (self.end, *header));
        self.advance(bytes.len(), will_sync);
        Ok(())
    }

    /// Whether `frame` is worth buffering, and the disk is very likely to take it later.
    pub fn has_room_to_buffer(
        &mut self,
        disk: &dyn Disk,
        frame: &FrameBuilder,
        now_ms: i64,
    ) -> bool {
        if self.end >= self.room.until || now_ms.abs_diff(self.room.measured_ms) >= ROOM_LASTS_MS {
            let is_enough = disk.free_space().is_ok_and(|free| free >= ROOM_TO_BUFFER);
            self.room =
                Room { is_enough, measured_ms: now_ms, until: self.end + BUFFER_BYTES as u64 };
        }
        self.room.is_enough && frame.size() < BUFFER_BYTES
    }

    /// Like [`Self::append`], but keeps the frame until [`TailFile::write_buffered`], the next append
    /// or a full buffer. Returns whether it is the first that waits with no sync to follow.
    ///
    /// After a failure here, earlier frames are lost too.
    pub fn buffer(
        &mut self,
        frame: &mut FrameBuilder,
        lsn: u64,
        synced: u64,
        will_sync: bool,
    ) -> Result<bool> {
        let bytes = frame.finish(self.entry.id, self.end, lsn, synced);
        let mut buffer = self.tail.buffer.lock();
        let is_first_deferred = !will_sync && !std::mem::replace(&mut buffer.has_deferred, true);
        if buffer.bytes.is_empty() {
            buffer.offset = self.end;
        }
        buffer.bytes.extend_from_slice(bytes);
        buffer.last = bytes.first_chunk().map(|header| (self.end, *header));
        let is_full = buffer.bytes.len() >= BUFFER_BYTES;
        drop(buffer);
        if is_full {
            self.tail.write_buffered()?;
        }
        self.advance(bytes.len(), will_sync);
        Ok(is_first_deferred)
    }

    /// Moves on past a frame of `len` bytes.
    fn advance(&mut self, len: usize, will_sync: bool) {
        self.end += len as u64;
        if will_sync && self.end > self.filled {
            self.fill_ahead();
        }
    }

    /// Only speed depends on this; a full disk shows at the append that does not fit.
    fn fill_ahead(&mut self) {
        let goal = self.end.saturating_mul(8).min(self.expected_len).max(self.end + 1);
        for offset in (self.end..goal).step_by(ZEROS.len()) {
            if self.tail.file.write_at(offset, &ZEROS).is_err() {
                // The last of the space is better spent on a manifest or a pack.
                self.tail.file.truncate(self.end).ok();
                self.filled = u64::MAX;
                self.room.is_enough = false;
                return;
            }
            self.filled = offset + ZEROS.len() as u64;
        }
    }
}

/// Makes frames that recovery accepted durable, by writing the same `bytes` again and syncing.
///
/// They may be only in the page cache, and after a failed sync the cache can hold them as clean,
/// so that a sync alone would skip them.
pub fn make_durable(disk: &dyn Disk, tail: &TailEntry, offset: u64, bytes: &[u8]) -> Result<()> {
    let name = DataName::from(tail).to_string();
    let file = disk.open(&name, true).during("open", &name)?;
    file.write_at(offset, bytes).during("write", &name)?;
    file.sync().during("sync", &name)
}

/// Cuts a tail that was closed without a commit down to its header, before it leaves the manifest.
///
/// It may hold the frame of a commit that failed or was torn from its predecessor. Should a crash
/// bring the file back, that would look like a commit that the manifest has missed.
pub fn clear(disk: &dyn Disk, tail: &TailEntry) -> Result<()> {
    let name = DataName::from(tail).to_string();
    let file = disk.open(&name, true).during("open", &name)?;
    file.truncate(Header::SIZE as u64).during("truncate", &name)?;
    file.sync().during("sync", &name)
}
