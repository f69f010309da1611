//! The content of a sealed file: a header, blocks sorted by stream and offset, a table, a footer.
//!
//! Each block describes itself, so the table and footer only make look-ups quick.

use crate::{
    Extent, FileId, Result, Stream, StreamKind, checksum,
    codec::{self, Aids, Codec, Dictionary},
    error::require,
    records::{Field, Totals},
    wire::Reader,
};

/// The first bytes of every block.
pub const BLOCK_MAGIC: [u8; 4] = *b"XBLK";
/// The most stream bytes in a block.
pub const MAX_BLOCK_LEN: u32 = 1 << 20;

/// What precedes a block's directory and content.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BlockHeader {
    /// How the content is stored.
    pub codec: Codec,
    /// The zstd level that was tried, so that compaction need not try it again. 0 stands for a
    /// level below 1.
    pub level: u8,
    /// The length of the directory: the extents that the content is made of.
    pub directory_len: u32,
    /// The length of the content as stored.
    pub stored_len: u32,
    /// The length of the content.
    pub raw_len: u32,
    /// The BLAKE3 of the content.
    pub hash: [u8; 32],
}

impl BlockHeader {
    /// Its size in bytes.
    pub const SIZE: usize = 54;

    /// The encoding, valid only at `position` of `file`.
    pub fn encode(&self, file: FileId, position: u64) -> Vec<u8> {
        let mut out = BLOCK_MAGIC.to_vec();
        out.extend([self.codec as u8, self.level]);
        [self.directory_len, self.stored_len, self.raw_len]
            .iter()
            .for_each(|len| len.put(&mut out));
        out.extend(self.hash);
        checksum::append(&mut out, 0, &file.0, position);
        out
    }

    /// Checks and reads the header at the start of `bytes`.
    pub fn decode(bytes: &[u8], file: FileId, position: u64) -> Result<Self> {
        let bytes = Reader::new(bytes).take(Self::SIZE as u64)?;
        let from = &mut Reader::new(checksum::strip(bytes, &file.0, position)?);
        require(from.array()? == BLOCK_MAGIC, "a block's magic number is missing")?;
        let codec = Codec::from_byte(from.u8()?)?;
        let level = from.u8()?;
        let directory_len = from.u32()?;
        let stored_len = from.u32()?;
        let raw_len = from.u32()?;
        let bounded = directory_len.max(raw_len) <= MAX_BLOCK_LEN && stored_len <= raw_len;
        require(bounded, "a block is too large")?;
        Ok(Self { codec, level, directory_len, stored_len, raw_len, hash: from.array()? })
    }

    /// The size of the whole block.
    pub fn block_len(&self) -> u64 {
        Self::SIZE as u64 + u64::from(self.directory_len) + u64::from(self.stored_len)
    }

    /// Reads this block's directory.
    pub fn directory(&self, bytes: &[u8]) -> Result<Vec<Extent>> {
        let from = &mut Reader::new(bytes);
        let extents = std::iter::from_fn(|| (!from.is_empty()).then(|| Extent::decode(from)));
        let extents: Vec<Extent> = extents.collect::<Result<_>>()?;
        let total = extents.iter().fold(0, |sum: u64, extent| sum.saturating_add(extent.len));
        let ordered = extents.is_sorted_by(|a, b| (a.stream, a.end()) <= (b.stream, b.offset));
        require(ordered && total > 0 && total == self.raw_len.into(), "a directory is wrong")?;
        Ok(extents)
    }

    /// Decodes this block's directory and stored content, and checks the content against its hash.
    /// `dictionary` is that of its pack, which only [`Codec::Text`] needs.
    pub fn unpack(&self, body: &[u8], dictionary: Option<&Dictionary>) -> Result<Vec<u8>> {
        let mut body = Reader::new(body);
        let directory = body.take(self.directory_len.into())?;
        let extents = match self.codec {
            Codec::Records | Codec::Deltas => self.directory(directory)?,
            _ => Vec::new(),
        };
        let raw =
            codec::decode(self.codec, body.rest(), (&extents, self.raw_len as usize), dictionary)?;
        let sound = raw.len() == self.raw_len as usize && blake3::hash(&raw) == self.hash;
        require(sound, "a block's hash does not match").map(|()| raw)
    }
}

/// A block that is ready to be written anywhere.
#[derive(Clone, Debug)]
pub struct Block {
    /// Its header.
    pub header: BlockHeader,
    /// Its directory and stored content.
    pub body: Vec<u8>,
}

impl Block {
    /// Encodes `raw`, the bytes of `extents`.
    pub fn pack(extents: &[Extent], raw: &[u8], level: u8, aids: Aids<'_>) -> Self {
        let (codec, stored) = codec::encode(extents, raw, level, aids);
        Self::new(extents, raw, (codec, level), &stored)
    }

    /// The block that holds a dictionary. None if that does not compress, and so is of no use.
    pub fn of_dictionary(dictionary: &Dictionary, level: u8) -> Option<Self> {
        let stored = codec::encode_dictionary(dictionary.bytes(), level)?;
        Some(Self::new(
            dictionary.sources(),
            dictionary.bytes(),
            (Codec::Dictionary, level),
            &stored,
        ))
    }

    fn new(extents: &[Extent], raw: &[u8], (codec, level): (Codec, u8), stored: &[u8]) -> Self {
        let mut body = Vec::new();
        extents.iter().for_each(|extent| extent.encode(&mut body));
        let header = BlockHeader {
            codec,
            level,
            directory_len: body.len() as u32,
            stored_len: stored.len() as u32,
            raw_len: raw.len() as u32,
            hash: blake3::hash(raw).into(),
        };
        body.extend_from_slice(stored);
        Self { header, body }
    }

    /// A hash of all that is stored of it, by which a copy is checked without being unpacked.
    pub fn digest(&self) -> [u8; 32] {
        let header = self.header.encode(FileId::default(), 0);
        // The body goes first, since BLAKE3 is quickest on whole chunks.
        blake3::Hasher::new().update(&self.body).update(&header).finalize().into()
    }
}

/// One block, as the table lists it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TableEntry {
    /// The stream of its first byte.
    pub stream: Stream,
    /// The offset of its first byte in that stream.
    pub offset: u64,
    /// Where the block starts in the file's content.
    pub position: u64,
}

impl TableEntry {
    /// Its size in bytes.
    pub const SIZE: usize = 21;

    /// Appends the encoding.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.stream.kind as u8);
        self.stream.home.put(out);
        self.offset.put(out);
        self.position.put(out);
    }

    /// Reads one entry.
    pub fn decode(from: &mut Reader<'_>) -> Result<Self> {
        let stream = StreamKind::from_byte(from.u8()?)?.of(from.u32()?);
        Ok(Self { stream, offset: from.u64()?, position: from.u64()? })
    }
}

/// The last bytes of a sealed file's content. It repeats what the manifest says of the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Footer {
    /// Where the table starts.
    pub table: u64,
    /// The number of blocks.
    pub blocks: u64,
    /// The number of stream bytes.
    pub raw_len: u64,
    /// The LSN of the first commit.
    pub first: u64,
    /// The store after the last commit.
    pub totals: Totals,
}

impl Footer {
    /// Its size in bytes.
    pub const SIZE: usize = 32 + Totals::LEN;

    /// Appends the encoding.
    pub fn encode(&self, out: &mut Vec<u8>) {
        [self.table, self.blocks, self.raw_len, self.first].iter().for_each(|field| field.put(out));
        self.totals.put(out);
    }

    /// Reads the footer of a file that has `content_len` bytes of content.
    pub fn decode(bytes: &[u8], content_len: u64) -> Result<Self> {
        let from = &mut Reader::new(bytes);
        let table = from.u64()?;
        let blocks = from.u64()?;
        let raw_len = from.u64()?;
        let first = from.u64()?;
        let table_end = blocks.saturating_mul(TableEntry::SIZE as u64).saturating_add(table);
        require(table_end <= content_len, "the table runs past the end")?;
        Ok(Self { table, blocks, raw_len, first, totals: Totals::read(from)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_is_compressed_only_if_that_helps_and_no_flip_changes_what_it_unpacks_to() {
        let mut noise = vec![0; 300];
        fastrand::Rng::with_seed(1).fill(&mut noise);
        let extents = [StreamKind::Text.of(1).extent(5, 300)];
        for (raw, compresses) in [(noise, false), (b"abc".repeat(100), true)] {
            for level in [0, 3, 9] {
                let Block { header, body } = Block::pack(&extents, &raw, level, Aids::default());
                assert_eq!(header.codec == Codec::Zstd, compresses);
                let file = FileId([1; 8]);
                assert_eq!(BlockHeader::decode(&header.encode(file, 48), file, 48), Ok(header));
                assert_eq!(header.unpack(&body, None).as_ref(), Ok(&raw));
                for at in 0..body.len() {
                    let mut damaged = body.clone();
                    damaged[at] ^= 1;
                    assert!(
                        header.unpack(&damaged, None).ok().is_none_or(|unpacked| unpacked == raw)
                    );
                }
            }
        }
    }

    #[test]
    fn a_directory_must_be_in_order_and_add_up_to_its_block() {
        let is_sound = |extents: [(u32, u64, u64); 2]| {
            let extents =
                extents.map(|(home, offset, len)| StreamKind::Text.of(home).extent(offset, len));
            let Block { header, body } = Block::pack(&extents, &[0; 10], 1, Aids::default());
            header.directory(&body[..header.directory_len as usize]) == Ok(extents.to_vec())
        };
        assert!(is_sound([(1, 0, 4), (1, 4, 6)]));
        assert!(!is_sound([(1, 0, 4), (1, 3, 6)]));
        assert!(!is_sound([(2, 0, 4), (1, 4, 6)]));
        assert!(!is_sound([(1, 0, 4), (1, 4, 7)]));
    }
}
