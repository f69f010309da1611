use std::sync::Arc;

use xudanu_format::{
    FileId, StoreId,
    file::{FileKind, Header, TailEntry, frame::FrameBuilder},
};

use crate::{
    Context, Result,
    disk::{Disk, File},
    folder::DataName,
};

/// Syncing bytes that replace zeros is quicker than syncing a longer file, so a tail is kept filled
/// ahead: at first by this much, to spare a store that sees one commit, and then in a few growing
/// steps. One large write would get large pages in the cache, which make every later sync slower.
static ZEROS: [u8; 16 << 10] = [0; 16 << 10];

/// Appends frames to a new tail. A tail is never appended to after a crash, a failure or a close.
#[derive(Debug)]
pub struct TailWriter {
    file: Arc<dyn File>,
    name: String,
    entry: TailEntry,
    end: u64,
    filled: u64,
    expected_len: u64,
}

impl TailWriter {
    /// Makes a tail whose first commit will be `first`, to be closed at about `expected_len`. It is
    /// ready to be listed.
    pub fn create(disk: &dyn Disk, store: StoreId, first: u64, expected_len: u64) -> Result<Self> {
        let id = FileId(disk.random().during("name", "a new tail")?);
        let entry = TailEntry { id, first, last: None };
        let name = DataName::from(&entry).to_string();
        let file = disk.create(&name).during("create", &name)?;
        let header = Header { kind: FileKind::Tail, store, file: id }.encode();
        let written = file.write_at(0, &header).during("write", &name);
        // On a full disk every commit comes this way, and must not leave a file each time.
        written
            .and_then(|()| file.sync().during("sync", &name))
            .inspect_err(|_| _ = disk.remove(&name))?;
        let end = header.len() as u64;
        Ok(Self { file, name, entry, end, filled: end, expected_len })
    }

    /// How the manifest lists it while it is open.
    pub fn entry(&self) -> TailEntry {
        self.entry
    }

    /// The file and its name, for syncing while appends go on.
    pub fn handle(&self) -> (Arc<dyn File>, String) {
        (self.file.clone(), self.name.clone())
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
        let bytes = frame.finish(self.entry.id, self.end, lsn, synced);
        let end = self.end + bytes.len() as u64;
        if let Err(error) = self.file.write_at(self.end, bytes).during("write", &self.name) {
            // Gives the space back, and with it a frame that lacks only its padding.
            self.filled = self.end;
            self.file.truncate(self.end).ok();
            return Err(error);
        }
        self.end = end;
        if will_sync && end > self.filled {
            let ahead = (end..end.saturating_mul(8).min(self.expected_len).max(end + 1))
                .step_by(ZEROS.len());
            // Only speed depends on this; a full disk shows at the append that does not fit.
            for offset in ahead.take_while(|&offset| self.file.write_at(offset, &ZEROS).is_ok()) {
                self.filled = offset + ZEROS.len() as u64;
            }
        }
        Ok(())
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
