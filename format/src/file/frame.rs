//! The frames of a tail. A frame is one commit: all that it appends, to whichever streams.

use crate::{Extent, FileId, FormatError, Result, checksum, error::require, wire::Reader};

/// The first bytes of every frame.
pub const MAGIC: [u8; 4] = *b"XFRM";
/// Frames start at multiples of this.
pub const ALIGNMENT: u64 = 8;
/// The most bytes that one commit can append.
pub const MAX_PAYLOAD_LEN: u32 = 2 << 30;

/// What precedes a frame's payload. A frame without payload is no commit, only a mark that
/// carries `synced`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameHeader {
    /// The length of the payload.
    pub len: u32,
    /// The commit's LSN; for a mark, that of the next commit.
    pub lsn: u64,
    /// The last LSN that was known to be durable when this frame was written.
    pub synced: u64,
    /// The start of the payload's BLAKE3, which confirms a repair made from the CRC.
    pub digest: [u8; 16],
    /// The payload's CRC.
    pub crc: u32,
}

fn digest(payload: &[u8]) -> [u8; 16] {
    blake3::hash(payload).as_bytes().first_chunk().copied().unwrap_or_default()
}

impl FrameHeader {
    /// Its size in bytes.
    pub const SIZE: usize = 48;

    /// Checks and reads the header at the start of `bytes`, which lie at `offset` of `file`.
    pub fn decode(bytes: &[u8], file: FileId, offset: u64) -> Result<Self> {
        let bytes = Reader::new(bytes).take(Self::SIZE as u64)?;
        let from = &mut Reader::new(checksum::strip(bytes, &file.0, offset)?);
        require(from.array()? == MAGIC, "a frame's magic number is missing")?;
        let len = from.u32()?;
        let lsn = from.u64()?;
        let synced = from.u64()?;
        require(len <= MAX_PAYLOAD_LEN && synced < lsn && lsn < 1 << 56, "a frame is impossible")?;
        Ok(Self { len, lsn, synced, digest: from.array()?, crc: from.u32()? })
    }

    /// The size of the whole frame, with its padding.
    pub fn frame_len(&self) -> u64 {
        (Self::SIZE as u64 + u64::from(self.len)).next_multiple_of(ALIGNMENT)
    }

    /// Whether `payload` is the one that this header was written for.
    pub fn matches(&self, payload: &[u8]) -> bool {
        crc32fast::hash(payload) == self.crc && digest(payload) == self.digest
    }

    /// Mends one flipped bit in `payload`. Returns whether it is sound now.
    pub fn mend(&self, payload: &mut [u8]) -> bool {
        let syndrome = crc32fast::hash(payload) ^ self.crc;
        let mut mended = payload.to_vec();
        let sound = checksum::flip_back(&mut mended, syndrome) && self.matches(&mended);
        if sound {
            payload.copy_from_slice(&mended);
        }
        sound
    }
}

/// Builds frames, keeping its buffer from one to the next.
#[derive(Debug, Default)]
pub struct FrameBuilder {
    bytes: Vec<u8>,
    header: Vec<u8>,
}

impl FrameBuilder {
    /// A buffer above this is given back, so that one large commit does not hold memory for good.
    const KEPT_CAPACITY: usize = 1 << 20;

    /// Starts an empty frame.
    pub fn start(&mut self) {
        self.bytes.clear();
        self.bytes.shrink_to(Self::KEPT_CAPACITY);
        self.bytes.resize(FrameHeader::SIZE, 0);
    }

    /// Adds bytes that lie at `extent`. The caller keeps the total within [`MAX_PAYLOAD_LEN`].
    pub fn append(&mut self, extent: Extent, bytes: &[u8]) {
        extent.encode(&mut self.bytes);
        self.bytes.extend_from_slice(bytes);
    }

    /// Its size so far.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// The finished frame, valid only at `offset` of `file`.
    pub fn finish(&mut self, file: FileId, offset: u64, lsn: u64, synced: u64) -> &[u8] {
        let payload = self.bytes.get(FrameHeader::SIZE..).unwrap_or_default();
        let header = &mut self.header;
        header.clear();
        header.extend(MAGIC);
        header.extend((payload.len() as u32).to_le_bytes());
        header.extend(lsn.to_le_bytes());
        header.extend(synced.to_le_bytes());
        header.extend(digest(payload));
        header.extend(crc32fast::hash(payload).to_le_bytes());
        checksum::append(header, 0, &file.0, offset);
        self.bytes.iter_mut().zip(header).for_each(|(to, from)| *to = *from);
        self.bytes.resize(self.bytes.len().next_multiple_of(ALIGNMENT as usize), 0);
        &self.bytes
    }
}

/// The appends in a payload.
pub fn appends(payload: &[u8]) -> Result<Vec<(Extent, &[u8])>> {
    let from = &mut Reader::new(payload);
    let mut appends: Vec<(Extent, &[u8])> = Vec::new();
    while !from.is_empty() {
        let extent = Extent::decode(from)?;
        if appends.last().is_some_and(|(last, _)| last.stream >= extent.stream) {
            return Err(FormatError::Malformed("a frame's streams are out of order"));
        }
        appends.push((extent, from.take(extent.len)?));
    }
    Ok(appends)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::StreamKind;

    const FILE: FileId = FileId([7; 8]);

    /// A frame at offset 64 that appends three bytes for each of `homes`.
    fn frame(homes: &[u32]) -> Vec<u8> {
        let mut builder = FrameBuilder::default();
        builder.start();
        homes
            .iter()
            .for_each(|&home| builder.append(StreamKind::Text.of(home).extent(9, 3), b"abc"));
        builder.finish(FILE, 64, 5, 4).to_vec()
    }

    fn parts(frame: &[u8]) -> (FrameHeader, Vec<u8>) {
        let header = FrameHeader::decode(frame, FILE, 64).unwrap();
        assert_eq!(header.frame_len(), frame.len() as u64);
        (header, frame[FrameHeader::SIZE..][..header.len as usize].to_vec())
    }

    #[test]
    fn a_frame_is_valid_only_in_its_place_and_with_its_streams_in_order() {
        assert!(FrameHeader::decode(&frame(&[1]), FILE, 72).is_err());
        assert!(FrameHeader::decode(&frame(&[1]), FileId([8; 8]), 64).is_err());
        let count = |homes| appends(&parts(&frame(homes)).1).map(|appends| appends.len()).ok();
        assert_eq!([&[][..], &[1, 2], &[2, 1], &[1, 1]].map(count), [Some(0), Some(2), None, None]);
    }

    #[test]
    fn a_payload_is_mended_only_if_its_digest_confirms_the_repair() {
        let (header, sound) = parts(&frame(&[1, 2]));
        for bit in 0..8 * sound.len() {
            let mut payload = sound.clone();
            payload[bit / 8] ^= 1 << (bit % 8);
            assert!(!header.matches(&payload));
            assert!(!FrameHeader { digest: [0; 16], ..header }.mend(&mut payload));
            assert_ne!(payload, sound);
            assert!(header.mend(&mut payload));
            assert_eq!(payload, sound);
        }
    }
}
