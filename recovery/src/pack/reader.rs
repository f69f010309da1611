use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicU64, Ordering},
};

use xudanu_format::{
    Extent, FileId, FormatError, StoreId, Stream,
    codec::{Codec, Dictionary},
    file::{
        FileKind, Header, PackEntry,
        pack::{Block, BlockHeader, Footer, TableEntry},
        parity::{PAYLOAD, UNIT},
    },
    wire::Reader,
};

use super::units::Units;
use crate::{
    Context, Error, Result,
    disk::{Disk, File},
    folder::{self, DataName},
};

/// The table is read this many entries at a time, so that opening a large pack costs nothing.
const PAGE: u64 = 48;

/// A sealed file, open for reading. Every byte that it returns has been checked.
#[derive(Debug)]
pub struct Pack {
    pub(super) units: Units,
    entry: PackEntry,
    table: OnceLock<Table>,
    /// None if both its copies are destroyed.
    dictionary: OnceLock<Option<Arc<Dictionary>>>,
}

#[derive(Debug)]
struct Table {
    footer: Footer,
    pages: Box<[OnceLock<Box<[Slot]>>]>,
}

#[derive(Debug)]
struct Slot {
    entry: TableEntry,
    block: OnceLock<Box<BlockInfo>>,
}

/// What a block says of itself.
#[derive(Clone, Debug)]
pub struct BlockInfo {
    /// Where it starts in the pack's content.
    pub position: u64,
    /// Its header.
    pub header: BlockHeader,
    /// What it holds, and where each extent starts in its unpacked bytes.
    pub extents: Vec<(Extent, usize)>,
}

fn get_or_try<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => make().map(|value| cell.get_or_init(|| value)),
    }
}

impl Pack {
    /// Opens a listed pack. This reads none of it.
    pub fn open(disk: &dyn Disk, entry: PackEntry) -> Result<Self> {
        let name = DataName::from(&entry).to_string();
        let file = folder::open_listed(disk, &name)?;
        let size = file.size().during("read", &name)?;
        if size < entry.len {
            let problem = format!("the file ends here, but should have {} bytes", entry.len);
            return Err(Error::damaged(&name, size, problem));
        }
        Ok(Self::over(file, entry))
    }

    /// Takes `file` as the pack `entry`, whatever state it is in.
    pub fn over(file: Arc<dyn File>, entry: PackEntry) -> Self {
        let name = DataName::from(&entry).to_string();
        let units =
            Units { file, name, id: entry.id, len: entry.len, mended_reads: AtomicU64::new(0) };
        Self { units, entry, table: OnceLock::new(), dictionary: OnceLock::new() }
    }

    /// The same file, with nothing of it read yet.
    pub fn reopen(&self) -> Self {
        Self::over(self.units.file.clone(), self.entry)
    }

    /// Reads from a pack itself what a manifest would say of it.
    pub fn describe(disk: &dyn Disk, name: DataName) -> Result<(StoreId, PackEntry)> {
        let shown = name.to_string();
        let (store, entry) = Self::describe_as(folder::open_listed(disk, &shown)?, name)?;
        if entry.first != name.first {
            return Err(Error::damaged(&shown, entry.len, "the file has no footer"));
        }
        Ok((store, entry))
    }

    /// The same for the pack `id`, whatever its file is called.
    pub fn describe_file(file: Arc<dyn File>, id: FileId) -> Result<(StoreId, PackEntry)> {
        Self::describe_as(file, DataName { first: 1, sealed: true, id })
    }

    fn describe_as(file: Arc<dyn File>, name: DataName) -> Result<(StoreId, PackEntry)> {
        // A pack is whole units, so any rest is no part of it.
        let len = file.size().during("read", &name.to_string())? / UNIT as u64 * UNIT as u64;
        let unknown = Default::default();
        let entry = PackEntry { id: name.id, first: name.first, totals: unknown, len, raw_len: 0 };
        let pack = Self::over(file, entry);
        let Footer { totals, raw_len, first, .. } = pack.read_footer()?;
        if first == 0 || totals.lsn < first {
            return Err(Error::damaged(pack.name(), len, "the file has no footer"));
        }
        Ok((pack.header()?.store, PackEntry { first, totals, raw_len, ..entry }))
    }

    /// How the manifest lists it.
    pub fn entry(&self) -> &PackEntry {
        &self.entry
    }

    /// Its name in the store's folder.
    pub fn name(&self) -> &str {
        &self.units.name
    }

    /// The open file.
    pub fn file(&self) -> &dyn File {
        &*self.units.file
    }

    /// How many reads found damage and mended it from parity, in memory.
    pub fn mended_reads(&self) -> u64 {
        self.units.mended_reads.load(Ordering::Relaxed)
    }

    /// Its header.
    pub fn header(&self) -> Result<Header> {
        Header::decode(&self.units.read(0, Header::SIZE)?, FileKind::Pack)
            .map_err(|error| self.units.error(0, error))
    }

    fn read_footer(&self) -> Result<Footer> {
        let content_len = self.units.content_len();
        let position = content_len.saturating_sub(Footer::SIZE as u64);
        Footer::decode(&self.units.read(position, Footer::SIZE)?, content_len)
            .map_err(|error| self.units.error(position, error))
    }

    fn table(&self) -> Result<&Table> {
        get_or_try(&self.table, || {
            let footer = self.read_footer()?;
            if (footer.first, footer.totals) != (self.entry.first, self.entry.totals) {
                let error = FormatError::Malformed("the footer disagrees with the manifest");
                return Err(self.units.error(self.units.content_len(), error));
            }
            let pages = (0..footer.blocks.div_ceil(PAGE)).map(|_| OnceLock::new()).collect();
            Ok(Table { footer, pages })
        })
    }

    fn slot<'a>(&self, table: &'a Table, index: u64) -> Result<&'a Slot> {
        let page = get_or_try(&table.pages[(index / PAGE) as usize], || {
            let first = index / PAGE * PAGE;
            let count = PAGE.min(table.footer.blocks - first) as usize;
            let position = table.footer.table + first * TableEntry::SIZE as u64;
            let bytes = self.units.read(position, count * TableEntry::SIZE)?;
            let from = &mut Reader::new(&bytes);
            let slots = (0..count)
                .map(|_| Ok(Slot { entry: TableEntry::decode(from)?, block: OnceLock::new() }));
            slots.collect::<xudanu_format::Result<_>>().map_err(|e| self.units.error(position, e))
        })?;
        Ok(&page[(index % PAGE) as usize])
    }

    fn block_of<'a>(&self, slot: &'a Slot) -> Result<&'a BlockInfo> {
        let load = || self.block_at(slot.entry.position).map(Box::new);
        get_or_try(&slot.block, load).map(|block| &**block)
    }

    /// The block that starts at `position` of the content.
    pub fn block_at(&self, position: u64) -> Result<BlockInfo> {
        let error = |error: FormatError| self.units.error(position, error);
        // The rest of the header's unit is read anyway, and mostly has the whole directory.
        let after = position.saturating_add(BlockHeader::SIZE as u64);
        let ahead = (PAYLOAD as u64 - after % PAYLOAD as u64) as usize % PAYLOAD;
        let bytes = self.units.read(position, BlockHeader::SIZE + ahead)?;
        let header = BlockHeader::decode(&bytes, self.entry.id, position).map_err(error)?;
        let directory = match bytes[BlockHeader::SIZE..].get(..header.directory_len as usize) {
            Some(directory) => directory.to_vec(),
            None => self.units.read(after, header.directory_len as usize)?,
        };
        let mut end = 0;
        let extents = header.directory(&directory).map_err(error)?.into_iter().map(|extent| {
            end += extent.len as usize;
            (extent, end - extent.len as usize)
        });
        Ok(BlockInfo { position, header, extents: extents.collect() })
    }

    /// Every block, in order. They are read as the iterator goes, and not kept.
    pub fn blocks(&self) -> Result<impl Iterator<Item = Result<BlockInfo>>> {
        let table = self.table()?;
        Ok((0..table.footer.blocks).map(move |index| {
            let entry = self.slot(table, index)?.entry;
            let block = self.block_at(entry.position)?;
            let first = block.extents.first().map(|(extent, _)| (extent.stream, extent.offset));
            if first != Some((entry.stream, entry.offset)) {
                let error = FormatError::Malformed("the table disagrees with a block");
                return Err(self.units.error(entry.position, error));
            }
            Ok(block)
        }))
    }

    /// The last extent of `stream` that starts at or before `offset`, with its block and its
    /// start there.
    pub fn seek(&self, stream: Stream, offset: u64) -> Result<Option<(&BlockInfo, Extent, usize)>> {
        let table = self.table()?;
        let mut low = 0;
        let mut high = table.footer.blocks;
        let mut found = None;
        while low < high {
            let middle = low + (high - low) / 2;
            let slot = self.slot(table, middle)?;
            if (slot.entry.stream, slot.entry.offset) <= (stream, offset) {
                low = middle + 1;
                found = Some(slot);
            } else {
                high = middle;
            }
        }
        // A block holds streams of one kind only.
        let Some(slot) = found.filter(|slot| slot.entry.stream.kind == stream.kind) else {
            return Ok(None);
        };
        let block = self.block_of(slot)?;
        let after =
            block.extents.partition_point(|(e, _)| (e.stream, e.offset) <= (stream, offset));
        let extent = block.extents[..after].last().filter(|(extent, _)| extent.stream == stream);
        Ok(extent.map(|&(extent, start)| (block, extent, start)))
    }

    /// A block as it is stored.
    pub fn stored(&self, block: &BlockInfo) -> Result<Block> {
        let len = block.header.block_len() as usize - BlockHeader::SIZE;
        let body = self.units.read(block.position + BlockHeader::SIZE as u64, len)?;
        Ok(Block { header: block.header, body })
    }

    /// A block's stream bytes, checked against its hash.
    pub fn unpack(&self, block: &BlockInfo) -> Result<Vec<u8>> {
        let Block { header, body } = self.stored(block)?;
        let dictionary = if header.codec == Codec::Text { self.dictionary()? } else { None };
        let unpacked = header.unpack(&body, dictionary.map(|it| &**it));
        unpacked.map_err(|error| self.units.error(block.position, error))
    }

    /// Its dictionary; none if it has none, or if both copies are destroyed.
    pub fn dictionary(&self) -> Result<Option<&Arc<Dictionary>>> {
        let load = |block: &BlockInfo| {
            let sources = block.extents.iter().map(|(extent, _)| *extent).collect();
            Ok(Arc::new(Dictionary::new(sources, &self.unpack(block)?)))
        };
        let find = || {
            let first = self.block_at(Header::SIZE as u64).and_then(|block| {
                (block.header.codec == Codec::Dictionary).then(|| load(&block)).transpose()
            });
            if !matches!(first, Err(Error::Damaged { .. })) {
                return first;
            }
            let blocks = self.units.search(|position| self.block_at(position))?;
            for copy in blocks.iter().filter(|block| block.header.codec == Codec::Dictionary) {
                match load(copy) {
                    Err(Error::Damaged { .. }) => {}
                    outcome => return outcome.map(Some),
                }
            }
            Ok(None)
        };
        get_or_try(&self.dictionary, find).map(Option::as_ref)
    }

    /// The format version that it was written in.
    pub fn version(&self) -> Result<u32> {
        Header::version(&self.units.read(0, Header::SIZE)?).map_err(|e| self.units.error(0, e))
    }
}
