use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use xudanu_format::{
    Extent, FileId, StoreId, Stream, StreamKind, VERSION,
    codec::{Aids, Codec, Dictionary, Recipes, record_size},
    file::{
        FileKind, Header, PackEntry,
        pack::{Block, Footer, TableEntry},
        parity::{self, GROUP_DATA, PAYLOAD, UNIT},
    },
    records::{DETAILS, Totals},
};

use super::{BlockInfo, Effort, Pack};
use crate::{
    Context, Error, Result,
    disk::{Disk, File},
    folder::{DataName, UNFINISHED},
    parallel,
    right_of_way::give_way,
};

/// How many blocks are compressed together, to give every core some.
const BATCH: usize = 32;

/// A batch that gives way to other threads for this long shows that no core is ever idle.
const STARVED: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
struct RawBlock {
    extents: Vec<Extent>,
    bytes: Vec<u8>,
}

/// Writes a new pack from extents that come in order. Dropped unfinished, it removes its file.
pub struct PackWriter<'a> {
    disk: &'a dyn Disk,
    store: StoreId,
    recipes: Option<&'a dyn Recipes>,
    /// With the block that holds it, which is written first and last.
    dictionary: Option<(Arc<Dictionary>, Block)>,
    file: Arc<dyn File>,
    name: DataName,
    effort: Effort,
    open: RawBlock,
    full: Vec<RawBlock>,
    /// Content that does not fill a group yet.
    pending: Vec<u8>,
    table: Vec<u8>,
    position: u64,
    written: u64,
    raw_len: u64,
    /// The end of the last extent.
    reached: Option<(Stream, u64)>,
    /// The position of each block that was copied, and the hash of what is stored of it.
    copies: Vec<(u64, [u8; 32])>,
    finished: bool,
    /// Whether it compresses only on idle cores. Commits wait for sealing, but never for a compaction.
    gives_way: bool,
}

impl<'a> PackWriter<'a> {
    /// Starts a pack whose first commit is `first`.
    pub fn create(disk: &'a dyn Disk, store: StoreId, first: u64, effort: Effort) -> Result<Self> {
        let id = FileId(disk.random().during("name", "a new pack")?);
        let name = DataName { first, sealed: true, id };
        Ok(Self {
            disk,
            store,
            recipes: None,
            dictionary: None,
            file: disk
                .create(&format!("{name}{UNFINISHED}"))
                .during("create", &name.to_string())?,
            name,
            effort,
            open: RawBlock::default(),
            full: Vec::new(),
            pending: Header { kind: FileKind::Pack, store, file: id }.encode(),
            table: Vec::new(),
            position: Header::SIZE as u64,
            written: 0,
            raw_len: 0,
            reached: None,
            copies: Vec::new(),
            finished: false,
            gives_way: effort == Effort::Thorough,
        })
    }

    /// Has the ids of small edits stored as their recipes.
    pub fn use_recipes(&mut self, recipes: &'a dyn Recipes) {
        self.recipes = Some(recipes);
    }

    /// Gives the pack a dictionary. It must come before all else.
    pub fn use_dictionary(&mut self, dictionary: Arc<Dictionary>, block: Block) -> Result<()> {
        debug_assert_eq!(self.raw_len, 0);
        self.put_unlisted(&block)?;
        self.dictionary = Some((dictionary, block));
        Ok(())
    }

    /// Says that a stream of `len` bytes comes next. If that would straddle two blocks and this
    /// one is nearly full, it starts a new one: a cold read then unpacks fewer blocks.
    pub fn expect(&mut self, stream: Stream, len: u64) -> Result<()> {
        let used = self.open.bytes.len();
        let limit = self.effort.block_len(stream);
        if used >= limit * 3 / 4 && used as u64 + len > limit as u64 { self.cut() } else { Ok(()) }
    }

    fn advance(&mut self, extent: Extent) -> Result<()> {
        if self.reached > Some((extent.stream, extent.offset)) {
            let problem = format!("its sources overlap at {extent}");
            return Err(Error::damaged(&self.name.to_string(), self.written, problem));
        }
        self.reached = Some((extent.stream, extent.end()));
        self.raw_len += extent.len;
        Ok(())
    }

    /// Adds `bytes`, which lie at `offset` of `stream`.
    pub fn append(&mut self, stream: Stream, mut offset: u64, mut bytes: &[u8]) -> Result<()> {
        self.advance(stream.extent(offset, bytes.len() as u64))?;
        let is_unlike = |last: &Extent| {
            last.stream.kind != stream.kind || (last.stream == DETAILS) != (stream == DETAILS)
        };
        if self.open.extents.last().is_some_and(is_unlike) {
            self.cut()?;
        }
        let limit = self.effort.block_len(stream);
        while !bytes.is_empty() {
            let (now, later) =
                bytes.split_at(bytes.len().min(limit - self.open.bytes.len() % limit));
            match self.open.extents.last_mut() {
                Some(last) if (last.stream, last.end()) == (stream, offset) => {
                    last.len += now.len() as u64
                }
                _ => self.open.extents.push(stream.extent(offset, now.len() as u64)),
            }
            self.open.bytes.extend_from_slice(now);
            offset += now.len() as u64;
            bytes = later;
            if self.open.bytes.len().is_multiple_of(limit)
                && !self.effort.goes_on(stream.kind, &self.open.bytes)
            {
                self.cut()?;
            }
        }
        Ok(())
    }

    /// Whether `block` of `from` can be copied, and would gain nothing from being encoded again.
    pub fn can_copy(&self, from: &Pack, block: &BlockInfo) -> Result<bool> {
        let Some(&(Extent { stream, .. }, _)) = block.extents.first() else { return Ok(false) };
        let header = &block.header;
        if (header.raw_len as usize) < self.effort.block_len(stream) * 3 / 4
            || header.level < self.effort.level(stream.kind)
        {
            return Ok(false);
        }
        Ok(match header.codec {
            Codec::Text => {
                let own = self.dictionary.as_ref().map(|(own, _)| own);
                own.zip(from.dictionary()?).is_some_and(|(own, theirs)| Arc::ptr_eq(own, theirs))
            }
            Codec::Records => true,
            // Format 1 cuts its blocks amid records, and those that follow must start with a whole one.
            _ if record_size(stream.kind).is_some() => false,
            _ if self.effort == Effort::Quick || stream.kind == StreamKind::Blob => true,
            _ if stream.kind == StreamKind::Text => {
                self.dictionary.is_none() || header.codec == Codec::Raw
            }
            _ => from.version()? == VERSION,
        })
    }

    /// Adds a block of another pack as it is.
    pub fn copy(&mut self, from: &Pack, block: &BlockInfo) -> Result<()> {
        block.extents.iter().try_for_each(|(extent, _)| self.advance(*extent))?;
        self.cut()?;
        self.compress()?;
        let (Some((first, _)), stored) = (block.extents.first(), from.stored(block)?) else {
            return Ok(());
        };
        self.copies.push((self.position, stored.digest()));
        self.put_block(*first, &stored)
    }

    fn cut(&mut self) -> Result<()> {
        if !self.open.bytes.is_empty() {
            self.full.push(std::mem::take(&mut self.open));
        }
        if self.effort == Effort::Quick || self.full.len() >= BATCH {
            self.compress()
        } else {
            Ok(())
        }
    }

    fn compress(&mut self) -> Result<()> {
        let full = std::mem::take(&mut self.full);
        let effort = self.effort;
        // A quick pack has a dictionary only for the blocks that it copies.
        let dictionary = self.dictionary.as_ref().filter(|_| effort == Effort::Thorough);
        let aids = Aids {
            store: self.store,
            dictionary: dictionary.map(|(it, _)| &**it),
            recipes: self.recipes,
        };
        let pack = |raw: &RawBlock| {
            let first = raw.extents[0];
            (first, Block::pack(&raw.extents, &raw.bytes, effort.level(first.stream.kind), aids))
        };
        let started = Instant::now();
        let blocks = if self.gives_way {
            parallel::map_when_idle(&full, pack)
        } else {
            parallel::map(&full, pack)
        };
        self.gives_way &= started.elapsed() < STARVED;
        blocks.iter().try_for_each(|(first, block)| self.put_block(*first, block))
    }

    fn put_block(&mut self, first: Extent, block: &Block) -> Result<()> {
        give_way();
        let position = self.position;
        TableEntry { stream: first.stream, offset: first.offset, position }.encode(&mut self.table);
        self.put_unlisted(block)
    }

    fn put_unlisted(&mut self, block: &Block) -> Result<()> {
        self.put(&block.header.encode(self.name.id, self.position))?;
        self.put(&block.body)
    }

    fn put(&mut self, content: &[u8]) -> Result<()> {
        self.pending.extend_from_slice(content);
        self.position += content.len() as u64;
        while self.pending.len() >= GROUP_DATA as usize * PAYLOAD {
            self.write_group(GROUP_DATA as usize * PAYLOAD)?;
        }
        Ok(())
    }

    fn write_group(&mut self, len: usize) -> Result<()> {
        let group =
            parity::encode_group(&self.pending[..len], self.name.id, self.written / UNIT as u64);
        self.file.write_at(self.written, &group).during("write", &self.name.to_string())?;
        self.written += group.len() as u64;
        self.pending.drain(..len);
        Ok(())
    }

    /// Ends the pack, syncs it, and reads every block back against the hash of its source.
    /// `totals` is the store after its last commit.
    pub fn finish(mut self, totals: Totals) -> Result<Pack> {
        self.cut()?;
        self.compress()?;
        let has_dictionary = self.dictionary.is_some();
        // All text depends on the dictionary, so it is there twice, as far apart as can be.
        if let Some((_, block)) = self.dictionary.take() {
            self.put_unlisted(&block)?;
        }
        let mut trailer = std::mem::take(&mut self.table);
        let blocks = (trailer.len() / TableEntry::SIZE) as u64;
        let raw_len = self.raw_len;
        let DataName { first, id, .. } = self.name;
        let end = self.position + (trailer.len() + Footer::SIZE) as u64;
        trailer.resize(trailer.len() + (end.next_multiple_of(PAYLOAD as u64) - end) as usize, 0);
        Footer { table: self.position, blocks, raw_len, first, totals }.encode(&mut trailer);
        self.put(&trailer)?;
        if !self.pending.is_empty() {
            self.write_group(self.pending.len())?;
        }
        self.file.sync().during("sync", &self.name.to_string())?;

        let entry = PackEntry { id, first, totals, len: self.written, raw_len };
        let pack = Pack::over(self.file.clone(), entry);
        if has_dictionary && pack.dictionary()?.is_none() {
            return Err(Error::damaged(pack.name(), 0, "its dictionary does not read back"));
        }
        let mut copies = self.copies.iter().peekable();
        for block in pack.blocks()? {
            give_way();
            let block = block?;
            match copies.next_if(|(position, _)| *position == block.position) {
                // It is as good as its source, which was unpacked when it was written.
                Some((_, digest)) if pack.stored(&block)?.digest() == *digest => {}
                Some(_) => {
                    let offset = parity::file_offset(block.position);
                    return Err(Error::damaged(
                        pack.name(),
                        offset,
                        "a copied block differs from its source",
                    ));
                }
                None => drop(pack.unpack(&block)?),
            }
        }
        let unfinished = format!("{}{UNFINISHED}", self.name);
        self.disk.rename(&unfinished, pack.name()).during("rename", &unfinished)?;
        self.finished = true;
        Ok(pack)
    }
}

impl Drop for PackWriter<'_> {
    fn drop(&mut self) {
        if !self.finished {
            // If this fails too, the next open removes the file.
            self.disk.remove(&format!("{}{UNFINISHED}", self.name)).ok();
        }
    }
}
