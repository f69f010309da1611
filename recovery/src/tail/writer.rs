use std::{ops::Range, sync::Arc};

use xudanu_format::{
    FileId, StoreId,
    file::{FileKind, Header, TailEntry, frame::FrameBuilder},
};

use crate::{
    Context, Error, Result,
    disk::{Disk, File},
    folder::DataName,
};

/// Syncing bytes that replace zeros is quicker than syncing a longer file, so a tail is kept
/// filled ahead. The step grows with the file, to spare a store that sees one commit.
const FILL_STEP: Range<u64> = 16 << 10..512 << 10;

/// Appends frames to a new tail. A tail is never appended to after a crash or a close.
#[derive(Debug)]
pub struct TailWriter {
    file: Arc<dyn File>,
    name: String,
    entry: TailEntry,
    end: u64,
    filled: u64,
    /// Set when the remains of a failed append could not be removed.
    stuck: Option<Error>,
}

impl TailWriter {
    /// Makes a tail whose first commit will be `first`. It is ready to be listed.
    pub fn create(disk: &dyn Disk, store: StoreId, first: u64) -> Result<Self> {
        let id = FileId(disk.random().during("name", "a new tail")?);
        let entry = TailEntry { id, first, last: None };
        let name = DataName::from(&entry).to_string();
        let file = disk.create(&name).during("create", &name)?;
        let header = Header { kind: FileKind::Tail, store, file: id }.encode();
        file.write_at(0, &header).during("write", &name)?;
        file.sync().during("sync", &name)?;
        let end = header.len() as u64;
        Ok(Self { file, name, entry, end, filled: end, stuck: None })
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

    /// Whether a failed append may have left a valid frame behind. Nothing can be appended then.
    pub fn is_stuck(&self) -> bool {
        self.stuck.is_some()
    }

    /// Writes the frame in `frame`, without syncing. `will_sync` says that a sync is to follow.
    pub fn append(
        &mut self,
        frame: &mut FrameBuilder,
        lsn: u64,
        synced: u64,
        will_sync: bool,
    ) -> Result<()> {
        self.stuck.clone().map_or(Ok(()), Err)?;
        let bytes = frame.finish(self.entry.id, self.end, lsn, synced);
        let end = self.end + bytes.len() as u64;
        if let Err(error) = self.file.write_at(self.end, bytes).during("write", &self.name) {
            // The next frame takes this one's place, and must not end inside its remains.
            self.filled = self.end;
            self.stuck = self.file.truncate(self.end).during("truncate", &self.name).err();
            return Err(error);
        }
        self.end = end;
        if will_sync && end > self.filled {
            let step = end.clamp(FILL_STEP.start, FILL_STEP.end);
            // Only speed depends on this; a full disk shows at the append that does not fit.
            self.file.write_at(end, &vec![0; step as usize]).ok();
            self.filled = end + step;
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
