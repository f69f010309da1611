//! Reading a pack's content through its checksummed units, mending them on the way.

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use xudanu_format::{
    FileId, FormatError,
    file::{
        pack::{BLOCK_MAGIC, BlockHeader},
        parity::{self, GROUP, GROUP_DATA, Mending, PAYLOAD, UNIT},
    },
};

use crate::{Context, Error, Result, disk::File};

#[derive(Debug)]
pub(super) struct Units {
    pub file: Arc<dyn File>,
    pub name: String,
    pub id: FileId,
    /// The length that the file should have.
    pub len: u64,
    /// Reads that needed parity.
    pub mended_reads: AtomicU64,
}

/// One group, after mending.
pub(super) struct Group {
    pub bytes: Vec<u8>,
    pub mending: Mending,
}

impl Units {
    pub fn content_len(&self) -> u64 {
        parity::content_len(self.len)
    }

    /// A decoding failure at `position` of the content.
    pub fn error(&self, position: u64, error: FormatError) -> Error {
        Error::decoding(&self.name, parity::file_offset(position), error)
    }

    /// Reads `len` bytes of content.
    pub fn read(&self, mut position: u64, len: usize) -> Result<Vec<u8>> {
        if position.saturating_add(len as u64) > self.content_len() {
            return Err(self.error(position, FormatError::Malformed("a read runs past the end")));
        }
        let mut out = Vec::with_capacity(len);
        while out.len() < len {
            let (first, mut skip) = parity::locate(position);
            let wanted = (skip + len - out.len()).div_ceil(PAYLOAD) as u64;
            let units = first..first + wanted.min(GROUP_DATA - first % GROUP);
            for unit in self.read_units(units)?.chunks_exact(UNIT) {
                let take = (PAYLOAD - skip).min(len - out.len());
                out.extend_from_slice(&unit[skip..skip + take]);
                position += take as u64;
                skip = 0;
            }
        }
        Ok(out)
    }

    /// Reads units of one group, each of them sound.
    fn read_units(&self, units: Range<u64>) -> Result<Vec<u8>> {
        let mut bytes = vec![0; (units.end - units.start) as usize * UNIT];
        let read = self.file.read_at(units.start * UNIT as u64, &mut bytes);
        let mut each = units.clone().zip(bytes.chunks_exact(UNIT));
        if read.is_ok() && each.all(|(unit, bytes)| parity::payload(bytes, self.id, unit).is_ok()) {
            return Ok(bytes);
        }
        let group = self.read_group(units.start)?;
        if let Some(unit) = group.mending.destroyed.iter().find(|unit| units.contains(unit)) {
            let problem = "a checksum does not match, and the parity cannot mend it";
            return Err(Error::damaged(&self.name, unit * UNIT as u64, problem));
        }
        self.mended_reads.fetch_add(1, Ordering::Relaxed);
        let start = (units.start % GROUP) as usize * UNIT;
        Ok(group.bytes[start..start + bytes.len()].to_vec())
    }

    /// Reads and mends the group that holds `unit`.
    ///
    /// A unit that the disk will not give counts as damaged if parity makes up for it. Otherwise
    /// the read error stands: it may pass, and must not be taken for a loss.
    pub fn read_group(&self, unit: u64) -> Result<Group> {
        let units = parity::group_of(unit, self.len);
        let start = units.start * UNIT as u64;
        let mut bytes = vec![0; (units.end - units.start) as usize * UNIT];
        let present = self.file.size().during("read", &self.name)?.saturating_sub(start);
        let present = present.min(bytes.len() as u64) as usize;
        let mut failure = Ok(());
        if self.file.read_at(start, &mut bytes[..present]).is_err() {
            for (offset, unit) in (start..).step_by(UNIT).zip(bytes[..present].chunks_mut(UNIT)) {
                if let Err(error) = self.file.read_at(offset, unit) {
                    unit.fill(0);
                    failure = Err(error);
                }
            }
        }
        let mending = parity::mend_group(&mut bytes, self.id, units.start);
        if !mending.destroyed.is_empty() {
            failure.during("read", &self.name)?;
        }
        Ok(Group { bytes, mending })
    }

    /// Finds blocks without the table, by their magic number and place-bound checksum. `open` reads
    /// the one at a position; those that it finds damaged are left out.
    pub fn search<T>(&self, open: impl Fn(u64) -> Result<T>) -> Result<Vec<T>> {
        let len = self.len.min(self.file.size().during("read", &self.name)?);
        let mut blocks = Vec::new();
        // The end of one group is kept, since a header can straddle two.
        let mut content = Vec::new();
        let mut start = 0;
        for first in (0..len.div_ceil(UNIT as u64)).step_by(GROUP as usize) {
            let group = self.read_group(first)?.bytes;
            let data_units = parity::content_len(group.len() as u64) as usize / PAYLOAD;
            group.chunks(UNIT).take(data_units).for_each(|unit| content.extend(&unit[..PAYLOAD]));
            for (position, bytes) in (start..).zip(content.windows(BlockHeader::SIZE)) {
                if bytes.starts_with(&BLOCK_MAGIC)
                    && BlockHeader::decode(bytes, self.id, position).is_ok()
                {
                    match open(position) {
                        Err(Error::Damaged { .. }) => {}
                        block => blocks.push(block?),
                    }
                }
            }
            let searched = content.len().saturating_sub(BlockHeader::SIZE - 1);
            content.drain(..searched);
            start += searched as u64;
        }
        Ok(blocks)
    }
}
