//! Reading a blob from its extents.

use std::io::{self, BufRead, Read, Seek, SeekFrom};

use xudanu_format::{BlobHash, Extent};

use super::lookup;
use crate::{
    Error, Result,
    streams::{gather::Gather, view::View},
};

/// How much is read from the store at a time.
const BUFFER: u64 = 256 << 10;

/// A blob's bytes, read as they are asked for, from [`Snapshot::blob`](crate::Snapshot::blob).
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let store = xudanu_engine::Store::open(&folder)?;
/// use std::io::{Seek, SeekFrom};
///
/// let blob = store.put_blob(&b"header, body"[..])?;
/// let mut reader = store.snapshot().blob(blob.hash)?;
/// reader.seek(SeekFrom::Start(8))?;
/// assert_eq!(std::io::read_to_string(reader)?, "body");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// A read fails with an `io::Error` that wraps an [`Error::Io`] or an [`Error::Damaged`]. A seek to
/// before the start fails with `InvalidInput`.
pub struct BlobReader {
    view: View,
    /// Each extent, with where it starts in the blob.
    extents: Vec<(u64, Extent)>,
    size: u64,
    position: u64,
    /// Where the buffer starts in the blob.
    buffered: u64,
    buffer: Vec<u8>,
}

impl BlobReader {
    pub(crate) fn open(view: &View, hash: BlobHash) -> Result<Self> {
        let blob = lookup::blob(view, hash)?;
        let mut size = 0u64;
        let place = |extent: Extent| {
            let start = size;
            size = size.saturating_add(extent.len);
            (start, extent)
        };
        let extents = lookup::blob_extents(view, &blob)?.into_iter().map(place).collect();
        if size != blob.len {
            return Err(Error::inconsistent(format!(
                "the extents of blob {hash} are not as long as it is"
            )));
        }
        Ok(Self { view: view.clone(), extents, size, position: 0, buffered: 0, buffer: Vec::new() })
    }

    /// The blob's length in bytes.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The next bytes, which it moves past; none at the end.
    pub(crate) fn next_chunk(&mut self) -> Result<&[u8]> {
        let len = self.available()?.len();
        self.position += len as u64;
        Ok(&self.buffer[self.buffer.len() - len..])
    }

    fn available(&mut self) -> Result<&[u8]> {
        if !(self.buffered..self.buffered + self.buffer.len() as u64).contains(&self.position) {
            let start = self.position.min(self.size);
            let end = self.size.min(self.position.saturating_add(BUFFER));
            let first = self.extents.partition_point(|(at, extent)| at + extent.len <= start);
            let mut gather = Gather::new(&self.view);
            let mut buffer = std::mem::take(&mut self.buffer);
            buffer.clear();
            for (at, extent) in self.extents[first..].iter().take_while(|(at, _)| *at < end) {
                let from = start.saturating_sub(*at);
                let to = extent.len.min(end - at);
                gather.visit(extent.stream.extent(extent.offset + from, to - from), |part| {
                    buffer.extend_from_slice(part)
                })?;
            }
            self.buffered = self.position;
            self.buffer = buffer;
        }
        Ok(&self.buffer[(self.position - self.buffered) as usize..])
    }
}

impl BufRead for BlobReader {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.available().map_err(io::Error::other)
    }

    fn consume(&mut self, amount: usize) {
        self.position = self.position.saturating_add(amount as u64);
    }
}

impl Read for BlobReader {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = self.fill_buf()?.read(into)?;
        self.consume(len);
        Ok(len)
    }
}

impl Seek for BlobReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(by) => self.size.checked_add_signed(by),
            SeekFrom::Current(by) => self.position.checked_add_signed(by),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

impl std::fmt::Debug for BlobReader {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("BlobReader")
            .field("size", &self.size)
            .field("position", &self.position)
            .finish_non_exhaustive()
    }
}
